"""Results as JSON, for the service and the page."""

import json
import math
from dataclasses import fields, is_dataclass
from datetime import datetime
from typing import Any

from wfr_graph.values.results import Explanation, Member


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    if not is_dataclass(value):
        return value.tolist()
    found = {each.name: getattr(value, each.name) for each in fields(value)}
    found = {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in found.items()
    }
    if isinstance(value, Member):
        found |= {"text": value.text, "caption": value.caption}
    return found | ({"path": value.path} if isinstance(value, Explanation) else {})


def as_json(value: Any) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))

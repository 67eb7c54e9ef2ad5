"""Results as JSON, for the service and the page."""

import json
import math
from dataclasses import fields, is_dataclass
from datetime import datetime
from typing import Any

from wfr_graph.values.errors import Message
from wfr_graph.values.results import Explanation, Member


def _field(value: Any) -> Any:
    """A message loses its advice, which speaks of options that a page does not have."""
    if isinstance(value, Message):
        return value.said
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    if not is_dataclass(value):
        return value.tolist()
    found = {each.name: _field(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Member):
        found |= {"text": value.text, "caption": value.caption}
    return found | ({"path": value.path} if isinstance(value, Explanation) else {})


def as_json(value: Any) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))

"""Logs as JSON, one object a line, for a process and for those that it starts."""

import json
import logging
import os
from datetime import UTC, datetime

VARIABLE = "WFR_LOG_FORMAT"


class _AsJson(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        trace = {"trace": self.formatException(record.exc_info)} if record.exc_info else {}
        return json.dumps(entry | trace)


def are_json() -> bool:
    return os.environ.get(VARIABLE, "").lower() == "json"


def begin() -> None:
    """For our own programs only: a library leaves the logging to its caller."""
    if are_json():
        (handler := logging.StreamHandler()).setFormatter(_AsJson())
        logging.basicConfig(handlers=[handler], force=True)
        logging.captureWarnings(True)


def as_json(level: str, message: str) -> str:
    return _AsJson().format(logging.makeLogRecord({"levelname": level, "msg": message}))

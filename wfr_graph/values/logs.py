"""How our own programs word their messages and logs: with flags, and as text or as JSON."""

import json
import logging
import os
import re
import shlex
from datetime import UTC, datetime

from wfr_graph.values.errors import Message
from wfr_graph.values.safe_text import for_a_terminal

_CODE = re.compile(r"`(?:(\w+)\(([^`]*)\)|(\w+=[^`]*))`")
_ARGUMENT = re.compile(r"(\w+)=('[^']*'|\"[^\"]*\"|[^,]*)")
_ON_THE_COMMAND_LINE = {
    "force": "yes",
    "format": "input-format",
    "summaries": "list-families",
    "members": "export",
}
"""Any other option or method has the same name there."""


def for_the_command_line(message: object) -> str:
    """Turns the options and methods in a message's advice into flags and commands."""
    if not isinstance(message, Message):
        return str(message)
    return f"{message.said} {_CODE.sub(_as_typed, message.advice)}".strip()


def _as_typed(code: re.Match[str]) -> str:
    def renamed(name: str) -> str:
        return _ON_THE_COMMAND_LINE.get(name, name.replace("_", "-"))

    flags = [
        {"": "--{}", "True": "--{}", "False": "--no-{}"}.get(value, "--{} {}").format(
            renamed(name), shlex.quote(value.strip("'\""))
        )
        for name, value in _ARGUMENT.findall(code[2] or code[3] or "")
    ]
    return f"`{' '.join(['wfr-graph', renamed(code[1]), *flags])}`" if code[1] else " ".join(flags)


def line_for(level: str, text: str, **more: str) -> str:
    """Returns what standard error gets: the text made harmless for a terminal, or JSON."""
    if not are_json():
        return "\n".join([for_a_terminal(text), *more.values()])
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    return json.dumps({"time": now, "level": level, "message": text, **more})


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = record.getMessage() if record.args else for_the_command_line(record.msg)
        trace = {"trace": self.formatException(record.exc_info)} if record.exc_info else {}
        return line_for(record.levelname.lower(), text, **trace)


def are_json() -> bool:
    return os.environ.get("WFR_LOG_FORMAT", "").lower() == "json"


def begin() -> None:
    """For our own programs only: a library leaves the logging to its caller."""
    (handler := logging.StreamHandler()).setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(are_json())

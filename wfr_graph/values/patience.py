"""How long a model's server is waited for: minutes, unless other work waits as well."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

seconds = ContextVar("patience", default=600)
"""For so long, a server that is busy, or has gone away, is asked again."""


@contextmanager
def briefly() -> Iterator[None]:
    given = os.environ.get("WFR_ENDPOINT_PATIENCE", "")
    token = seconds.set(int(given) if given.isdecimal() else 3)
    try:
        yield
    finally:
        seconds.reset(token)

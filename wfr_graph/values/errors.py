"""Every error that a user can cause, under one root."""

import importlib
from collections.abc import Sequence
from types import ModuleType


class WFRError(Exception):
    """The root of this package's errors. The message gives the cause and the remedy."""


class InputError(WFRError, ValueError):
    """A vector, id, file or setting cannot be used. Nothing was changed."""


class NotFoundError(InputError):
    """The collection has no such record, family or correction."""


class ContradictionError(InputError):
    """A correction cannot hold together with the earlier `corrections`. Nothing was changed."""

    def __init__(self, message: str, corrections: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.corrections = tuple(corrections)


class StoreError(WFRError):
    """The database cannot be reached, or is in no state to do what was asked."""


class NoStoreError(StoreError):
    """There is no database, or it lacks the collection."""


class BehindError(StoreError):
    """The logs no longer reach back to the revision that was asked for."""


class ClusterError(WFRError):
    """A Dask cluster cannot be reached, or cannot do the work. Nothing was changed."""


class EndpointError(WFRError):
    """The server that embeds the texts cannot be reached, or will not. Nothing was changed."""


class MissingExtraError(WFRError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, purpose: str, packages: str) -> ModuleType:
    """Imports an optional dependency, or says which packages provide it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs a package that is not installed. Run: pip install {packages}"
        ) from error


def brief(value: object, limit: int = 60) -> str:
    """Returns a repr that fits in a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def some(values: Sequence[object], limit: int = 5) -> str:
    """Lists the first few values and counts the rest."""
    shown = ", ".join(brief(value) for value in values[:limit])
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"

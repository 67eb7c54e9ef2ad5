"""Every error that a user can cause, under one root."""

import importlib
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Self

from wfr_graph.values.safe_text import shortened

_OPTION = re.compile(r"`(?:\w+\()?(\w+)=")


class Message(str):
    """What an error, a warning or a note says: first what is the case, and then any advice.

    The advice names options and methods as Python spells them, in backticks: "Pass `id='none'`."
    The command line turns those into flags and commands, and the page leaves the advice out.
    """

    said: str
    advice: str

    def __new__(cls, said: str, advice: str = "") -> Self:
        if isinstance(said, Message):
            advice, said = advice or said.advice, said.said
        message = super().__new__(cls, f"{said} {advice}".strip())
        message.said, message.advice = said, advice
        return message

    def at(self, place: str) -> "Message":
        return Message(f"{place}: {self.said}", self.advice)


class WFRError(Exception):
    """The root of this package's errors. The message gives the cause and the remedy."""

    def __init__(self, said: str, advice: str = "") -> None:
        self.message = Message(said, advice)
        super().__init__(self.message)

    @property
    def option(self) -> str | None:
        """The option that would settle the matter, such as `encoding`, if there is one."""
        return found[1] if (found := _OPTION.search(self.message.advice)) else None

    def at(self, place: str) -> Self:
        """Returns the same error, saying first where it lies."""
        return type(self)(self.message.at(place))


class InputError(WFRError, ValueError):
    """A vector, id, file or setting cannot be used. Nothing was changed."""


class NotFoundError(InputError):
    """The collection has no such record, family or correction."""


class ContradictionError(InputError):
    """A correction cannot hold together with the earlier `corrections`. Nothing was changed."""

    def __init__(self, said: str, corrections: Sequence[int] = ()) -> None:
        super().__init__(said)
        self.corrections = tuple(corrections)


class OutdatedError(InputError):
    """A change would mean something else now than at the revision that its user saw."""


class HasTenantsError(InputError):
    """The collection holds no records itself, but has tenants."""


class MirrorError(InputError):
    """The next sync of the table that is followed would reverse this. Nothing was changed."""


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
    return shortened(repr(value), limit)


def some(values: Sequence[object], limit: int = 5) -> str:
    """Lists the first few values and counts the rest."""
    shown = ", ".join(brief(value) for value in values[:limit])
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"

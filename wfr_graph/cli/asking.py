"""Asking the person at the terminal about two records."""

import sys
import textwrap

import typer

from wfr_graph.cli.output import line, say
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.results import Clustering, Member

_ANSWERS = {"y": True, "yes": True, "n": False, "no": False, "s": None, "skip": None, "?": None}


def ask_about(first: Member, second: Member, place: str, question: str) -> bool | None:
    """Returns None for a question that is skipped, and raises StopIteration for `done`."""
    say("", f"Question {place}", *_shown(first), *_shown(second))
    gap = " " if len(question) < 40 else "\n"
    while True:
        print(f"{question}{gap}[y]es, [n]o, [s]kip, [d]one: ", end="", file=sys.stderr, flush=True)
        typed = sys.stdin.readline()
        if not typed or (word := typed.strip().lower()) in ("d", "done"):
            raise StopIteration
        if word in _ANSWERS:
            return _ANSWERS[word]


def _shown(member: Member) -> list[str]:
    text = f"{line(member.id, 40)}: {line(member.caption, 400)}".removesuffix(": ")
    return textwrap.wrap(text, 78, initial_indent="  ", subsequent_indent="    ")


def confirm_endings(planned: Clustering) -> None:
    """Says which named families a change would end, and raises unless the person goes ahead."""
    if ended := list(planned.ends.values()):
        say(
            f"This ends the families called {line(some(ended, 20), 1000)}. `recluster --undo` "
            "brings them back."
        )
        if sys.stdin.isatty() and not typer.confirm("Go on?", default=True, err=True):
            raise InputError("Nothing was changed.")

"""JSON Lines in, JSON Lines out."""

import codecs
import io
import json
import sys
from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph import limits
from wfr_graph.cli.options import Model, Overwrite, Refresh, Text, Window
from wfr_graph.cli.output import count, line, say
from wfr_graph.cli.signals import stopping_on_signals
from wfr_graph.errors import InputError
from wfr_graph.progress import watch

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

# It is passed on, so that records keep their lines' numbers.
_BLANK = InputError("The line is blank.")


class Channel(StrEnum):
    stderr = "stderr"
    stdout = "stdout"


def stream(
    store: "FamilyStore",
    settings: dict[str, Any],
    batch_size: Annotated[int, typer.Option(help="The most records in one commit.")] = 1000,
    recluster: Annotated[
        bool, typer.Option("--recluster", help="Recluster when due, without refreshing.")
    ] = False,
    refresh: Refresh = False,
    window: Window = None,
    replace: Overwrite = False,
    model: Model = None,
    text: Text = None,
    errors: Annotated[
        Channel, typer.Option(help="Where refusals go; on stdout, every line gets one answer.")
    ] = Channel.stderr,
) -> int:
    """Label and store JSON Lines from standard input; each answer follows its commit."""
    answered = refused = 0

    def report(number: int, error: InputError) -> None:
        nonlocal refused
        refused += error is not _BLANK
        if errors == Channel.stdout:
            _send({"line": number, "error": str(error)})
        elif error is not _BLANK:
            say(f"line {number}: {line(error, 400)}")

    if not len(store) and not (recluster or refresh):
        say("The first batch will set the families. To let them grow, pass --refresh.")
    with stopping_on_signals() as stop, watch(lambda *_: None):
        answers = store.stream(
            _records(),
            batch_size=batch_size,
            replace=replace,
            recluster=recluster,
            refresh=refresh,
            window=window,
            model=model,
            on_error=report,
            stop=stop,
            text=text,
            **settings,
        )
        for answer in answers:
            _send(vars(answer))
            answered += 1
    say(f"Answered {count(answered, 'record')}; refused {count(refused, 'line')}.")
    return 2 if refused and not answered else 0


def _send(answer: dict[str, Any]) -> None:
    sys.stdout.write(json.dumps(answer) + "\n")
    sys.stdout.flush()


def _records() -> Iterator[Any]:
    """Yields each line's value, or the error that it caused."""
    from wfr_graph.inputs.json_files import parse_line
    from wfr_graph.inputs.source import too_long

    # A reader of our own: Python aborts at exit if a thread is still blocked inside sys.stdin.
    binary = io.BufferedReader(io.FileIO(sys.stdin.fileno(), closefd=False), 1 << 20)
    wide = binary.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = io.TextIOWrapper(
        binary, "utf-16" if wide else "utf-8-sig", "replace" if wide else "surrogateescape", "\n"
    )
    while piece := text.readline(limits.LINE_CHARACTERS + 1):
        if len(piece) > limits.LINE_CHARACTERS:
            while piece and not piece.endswith("\n"):
                piece = text.readline(1 << 20)
            yield too_long()
            continue
        try:
            yield parse_line(piece) if piece.strip() else _BLANK
        except InputError as error:
            yield error

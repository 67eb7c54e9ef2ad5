"""The list of commands."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from wfr_graph import __version__
from wfr_graph.cli.commands import (
    admin,
    clustering,
    corrections,
    demo,
    feeds,
    levels,
    lookup,
    outputs,
    records,
    serve,
    topics,
)
from wfr_graph.cli.options import command


class _WithoutTypes:
    """Typer's help would print Python's types, such as `<bool>` and `<list[str]>`."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            shown = None if getattr(each, "is_flag", True) else "VALUE"
            each.display_type_rich = lambda ctx, shown=shown: shown
        return parameters


class _Command(_WithoutTypes, TyperCommand):
    """One command."""


class _Program(_WithoutTypes, TyperGroup):
    """The list of all the commands."""


app = typer.Typer(
    cls=_Program,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_PANELS: dict[str, list[Callable[..., Any]]] = {
    "Get started": [demo.demo, clustering.fit, topics.list_families, serve.serve],
    "Add and remove records": [
        records.insert,
        records.predict,
        feeds.stream,
        feeds.sync,
        records.delete,
        records.expire,
        records.purge,
    ],
    "Keep the families current": [clustering.refresh, clustering.recluster, clustering.reembed],
    "Explore": [
        topics.trends,
        topics.breakdown,
        lookup.show,
        lookup.search,
        lookup.duplicates,
        lookup.explain,
    ],
    "Make them broader or narrower": [levels.levels, levels.calibrate, levels.evaluate],
    "Name and correct them": [
        topics.name,
        topics.relabel,
        corrections.suggestions,
        corrections.merge,
        corrections.split,
        corrections.move,
        corrections.move_family,
        corrections.keep_apart,
        corrections.teach,
        corrections.corrections,
        corrections.undo,
    ],
    "Write them out": [lookup.membership, outputs.export, outputs.report],
    "Look after the store": [admin.info, admin.check, admin.migrate, admin.drop, serve.token],
}
for panel, functions in _PANELS.items():
    for function in functions:
        app.command(cls=_Command, rich_help_panel=panel)(command(function))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wfr-graph {__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Clusters that live in your SQL database, and stay current as embeddings arrive."""

"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from wfr_graph import __version__
from wfr_graph.cli import (
    admin,
    cluster,
    correct,
    demo,
    look,
    overview,
    records,
    serve,
    stream,
    sync,
    tuning,
)
from wfr_graph.cli.options import command

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_PANELS: dict[str, list[Callable[..., int | None]]] = {
    "Cluster": [demo.demo, cluster.fit, cluster.recluster, cluster.reembed, sync.sync],
    "Find your level": [tuning.calibrate, tuning.evaluate],
    "Keep it current": [
        records.insert,
        records.predict,
        stream.stream,
        serve.serve,
        records.delete,
        records.expire,
        cluster.refresh,
    ],
    "Correct it": [
        correct.suggestions,
        correct.merge,
        correct.split,
        correct.move,
        correct.keep_apart,
        correct.teach,
        correct.corrections,
        correct.undo,
    ],
    "Look": [
        overview.list_,
        overview.trends,
        overview.search,
        overview.duplicates,
        cluster.families,
        cluster.levels,
        look.show,
        look.explain,
        look.report,
        look.export,
    ],
    "Look after": [
        admin.name,
        overview.relabel,
        admin.info,
        admin.check,
        admin.migrate,
        admin.drop,
    ],
}
for panel, functions in _PANELS.items():
    for function in functions:
        app.command(function.__name__.strip("_").replace("_", "-"), rich_help_panel=panel)(
            command(function)
        )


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

"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from wfr_graph import __version__
from wfr_graph.cli.commands import (
    calibrate_evaluate,
    corrections,
    delete_expire,
    demo,
    families_levels,
    fit_reembed,
    insert_predict,
    list_trends,
    name_relabel,
    refresh_recluster,
    report_export,
    search_duplicates,
    serve,
    show_explain,
    stream,
    suggestions,
    sync,
)
from wfr_graph.cli.commands import info_check_migrate_drop as admin
from wfr_graph.cli.options import command

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_PANELS: dict[str, list[Callable[..., int | None]]] = {
    "Get started": [demo.demo, fit_reembed.fit, list_trends.list_],
    "Add and remove records": [
        insert_predict.insert,
        insert_predict.predict,
        stream.stream,
        sync.sync,
        serve.serve,
        delete_expire.delete,
        delete_expire.expire,
        delete_expire.purge,
    ],
    "Keep the families current": [
        refresh_recluster.refresh,
        refresh_recluster.recluster,
        fit_reembed.reembed,
    ],
    "Explore": [
        list_trends.trends,
        show_explain.show,
        search_duplicates.search,
        search_duplicates.duplicates,
        show_explain.explain,
    ],
    "Make them broader or narrower": [
        families_levels.levels,
        calibrate_evaluate.calibrate,
        calibrate_evaluate.evaluate,
    ],
    "Name and correct them": [
        name_relabel.name,
        name_relabel.relabel,
        suggestions.suggestions,
        corrections.merge,
        corrections.split,
        corrections.move,
        corrections.keep_apart,
        corrections.teach,
        corrections.corrections,
        corrections.undo,
    ],
    "Write them out": [families_levels.families, report_export.export, report_export.report],
    "Look after the store": [admin.info, admin.check, admin.migrate, admin.drop],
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

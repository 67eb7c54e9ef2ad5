"""Giving a collection its vectors: `fit` and `reembed`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import wfr_graph
from wfr_graph.cli.arguments import read_files
from wfr_graph.cli.options import DryRun, Files
from wfr_graph.cli.output import say
from wfr_graph.cli.summary import after_fit, after_recluster
from wfr_graph.errors import InputError
from wfr_graph.records import Shards

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def fit(
    store: "FamilyStore",
    reading: dict[str, Any],
    settings: dict[str, Any],
    files: Files,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard the collection's records first.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler, whose workers read npy or Parquet files.")
    ] = None,
) -> None:
    """Load records and cluster them."""
    if scheduler:
        settings |= _for_workers(files, reading) | {"scheduler": scheduler}
    else:
        settings["vectors"] = read_files(wfr_graph.read_records, files, reading)
    say(*after_fit(store, store.fit(replace=replace, **settings)))


def _for_workers(files: list[str], reading: dict[str, Any]) -> dict[str, Any]:
    """Only the table of metadata, if there is one, is read here."""
    from wfr_graph.inputs.reader import read_metadata
    from wfr_graph.inputs.table import Reading

    if reading.keys() & {"text", "input_format", "vector_type", "skip_empty"}:
        raise InputError("With --scheduler, give npy or Parquet files of vectors, as they are.")
    arguments = {"model": reading.pop("model", None)}
    shards = Shards(files, reading.get("id"), reading.get("vector"))
    if path := reading.pop("metadata", None):
        side = read_metadata(path, Reading(**reading))
        arguments |= {"ids": side.ids, "metadata": side.metadata}
        shards = Shards(files, vector=shards.vector)
    return arguments | {"vectors": shards}


def reembed(
    store: "FamilyStore",
    reading: dict[str, Any],
    settings: dict[str, Any],
    files: Annotated[
        list[str] | None,
        typer.Argument(help="The new vectors. Without them, --model embeds the stored text."),
    ] = None,
    dry_run: DryRun = False,
) -> None:
    """Move to another embedding model, keeping ids, names, metadata and corrections."""
    if files:
        settings["vectors"] = read_files(wfr_graph.read_records, files, reading)
    elif others := reading.keys() - {"model", "text"}:
        raise InputError(f"--{others.pop().replace('_', '-')} is for reading a file of vectors.")
    else:
        settings |= reading
    say(*after_recluster(store.reembed(dry_run=dry_run, **settings)))
    say("A dry run: nothing was written." if dry_run else "Published.")

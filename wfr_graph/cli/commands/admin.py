"""Commands that look after a collection."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

import wfr_graph
from wfr_graph.cli.output import answer, count, line, say, table
from wfr_graph.cli.summary import about_tenants, settings_line
from wfr_graph.values.errors import InputError
from wfr_graph.values.settings import Settings

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def info(store: "FamilyStore") -> Iterator[object]:
    """Show the settings, sizes and revision, and whether a recluster is due."""
    if tenants := wfr_graph.Tenants.of(store):
        yield {"collection": store.collection, "field": tenants.field, "tenants": tenants.sizes()}
        answer(*about_tenants(tenants))
        return
    yield (state := store.info())
    main, defaults = settings_line(state.settings), Settings().to_dict()
    others = [
        f"{k}={v}" for k, v in state.settings.items() if v != defaults[k] and f"{k}=" not in main
    ]
    rows = {
        "collection": state.collection,
        "revision": state.revision,
        "records": f"{state.n_records:,} ({count(state.n_distinct, 'distinct vector')})",
        "dimensions": state.dimension,
        "model": state.model,
        "endpoint": state.endpoint,
        "embeds": ", ".join(state.text_fields) or None,
        "families": f"{state.n_families:,}",
        "outliers": f"{state.n_outliers:,}",
        "corrections": state.n_corrections or None,
        "edges": f"{state.n_edges:,}",
        "tau": f"{state.tau:.10g}",
        "min_resemblance": state.min_resemblance and f"{state.min_resemblance:.4g}",
        "settings": ", ".join([main, *others]),
        "note": state.note,
        "since clustering": f"{state.inserted_since_recluster:,} inserted, "
        f"{state.deleted_since_recluster:,} deleted",
        "since refresh": count(state.changed_since_refresh, "change"),
        "recluster": f"due: {state.recluster_due}" if state.recluster_due else "not due",
        "other collections": ", ".join(n for n in store.collections() if n != store.collection)
        or None,
    }
    answer(*table(((k, line(v, 300)) for k, v in rows.items() if v is not None), "<<"))


def check(store: "FamilyStore") -> int:
    """Verify the collection. The exit status is 1 if anything is wrong."""
    if tenants := wfr_graph.Tenants.of(store):
        found = ((tenants[key].collection, p) for key in tenants for p in tenants[key].check())
        problems = [replace(problem, what=f"{name}: {problem.what}") for name, problem in found]
    else:
        problems = store.check()
    answer(
        "\n".join(f"{p.what}\n  {line(p.remedy, 400)}" for p in problems) or "No problems found."
    )
    return 1 if problems else 0


def migrate(store: "FamilyStore") -> None:
    """Create the tables, or bring them up to this release."""
    before, after = store.migrate()
    if before == after:
        say(f"The schema is up to date, at version {after}.")
    else:
        say(f"Migrated from {before} to {after}." if before else f"Created schema {after}.")


def drop(
    store: "FamilyStore",
    yes: Annotated[bool, typer.Option("--yes", help="Confirm it: there is no undo.")] = False,
) -> None:
    """Delete a whole collection."""
    tenants = wfr_graph.Tenants.of(store)
    records = count(sum(tenants.sizes().values()) if tenants else store.info().n_records, "record")
    records += f" of {count(len(tenants), 'tenant')}" if tenants else ""
    if not yes:
        raise InputError(f"This would delete {store.collection!r}, with {records}. Add --yes.")
    table = ":" in store.collection and store.info().follows
    (tenants or store).drop()
    say(f"Dropped {store.collection!r}, with {records}.")
    if table:
        say(f"If {table!r} still has this tenant's rows, later syncs bring them back.")

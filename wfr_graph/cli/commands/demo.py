"""A short story on made-up tickets: a new topic is born in a stream, and a correction lasts."""

import csv
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.output import answer, say, table
from wfr_graph.cli.sample_tickets import Ticket, sample_tickets
from wfr_graph.cli.summary import family_table, what_happened
from wfr_graph.values.errors import InputError

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_OURS = "wfr-graph demo"
_QUERIES = (
    "SELECT family, size, coalesce(name, label) AS title FROM wfr_families\n"
    "WHERE collection = :collection ORDER BY family",
    "SELECT revision, kind, family, records FROM wfr_events\n"
    "WHERE collection = :collection AND revision > 1 ORDER BY revision",
    "SELECT correction, kind, summary FROM wfr_corrections\nWHERE collection = :collection",
)


def demo(
    store: Annotated["FamilyStore", "wfr-demo.db"],
    files: Annotated[
        bool, typer.Option("--files", help="Only write its tickets: tickets.csv and today.jsonl.")
    ] = False,
) -> None:
    """Find topics in made-up tickets, see a new one born, and correct them for good."""
    old, new = sample_tickets()
    if files:
        _write(old, new)
        return
    if len(store) and not (store.model() or "").startswith(_OURS):
        raise InputError(
            "That collection holds records of yours. Give another --db or --collection."
        )
    if store.collection in store.collections():
        store.drop()

    answer(f"1. Fit {len(old):,} support tickets. Their topics get labels from their own words.\n")
    store.fit(_embedded(old), model=f"{_OURS}: word counts", grain="topics", time_field="created")
    answer(*family_table(store.summaries()))

    answer("\n2. The topics about money go to one team, so merge them, and name the result.\n")
    money = [each.family for each in store.summaries() if {"refund", "twice"} & set(each.keywords)]
    answer(*what_happened(store.merge(*money)))
    store.name(money[0], "Billing")

    answer(f"\n3. Stream today's {len(new)} tickets. Each is labelled as it is stored.\n")
    strangers = sum(
        each.family < 0 for each in store.stream(_embedded(new), batch_size=20, refresh=False)
    )
    answer(f"{strangers} of them resemble nothing so far. A refresh looks at what has changed:")
    answer(*what_happened(store.refresh()))
    for trend in store.trends("week"):
        answer(
            f'Trend: "{trend.name or trend.label}" is {trend.kind}, with {trend.recent} this week.'
        )

    answer("\n4. Cluster everything again from scratch. The ids and the correction hold.\n")
    answer(*what_happened(store.recluster(lean=False)))

    answer("\n5. All of it is in SQL.")
    for query in _QUERIES:
        rows = store.query(query, collection=store.collection)
        shown = query.replace(":collection", "'{}'".format(store.collection.replace("'", "''")))
        alignment = "".join("~" if isinstance(value, str) else ">" for value in rows[-1])
        answer("", f"{shown};", *table(rows, alignment))
    answer(f"\nThe store is {store.location}.", "Try `list-families` or `report` with that --db.")


def _embedded(tickets: list[Ticket]) -> list[dict[str, Any]]:
    """Counting words stands in for an embedding model, so the demo needs no download."""
    # On macOS each brings a copy of OpenMP, and only the first that is loaded can run threads.
    import faiss  # noqa: F401
    from sklearn.feature_extraction.text import HashingVectorizer

    counts = HashingVectorizer(n_features=512, stop_words="english").transform(
        ticket["text"] for ticket in tickets
    )
    return [ticket | {"vector": row} for ticket, row in zip(tickets, counts.toarray(), strict=True)]


def _write(old: list[Ticket], new: list[Ticket]) -> None:
    paths = Path("tickets.csv"), Path("today.jsonl")
    if taken := next((path for path in paths if path.exists()), None):
        raise InputError(f"{taken} exists already. Run this in an empty folder.")
    with paths[0].open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(old[0]))
        writer.writeheader()
        writer.writerows(old)
    paths[1].write_text("".join(json.dumps(ticket) + "\n" for ticket in new), encoding="utf-8")
    say(f"Wrote {len(old):,} tickets to {paths[0]}, and {len(new)} more to {paths[1]}.")

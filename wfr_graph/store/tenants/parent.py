"""The parent, which holds what the operator has set, and shares records out among its tenants."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import across, catalog, schema
from wfr_graph.db.tables.state import Chosen, Found, State
from wfr_graph.store.clustering.fit import settings_to_start
from wfr_graph.store.core import tenancy
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records import insert, models
from wfr_graph.text.embedding.embed import endpoint_in_environment, model_name
from wfr_graph.text.embedding.embeddings_api import address_of
from wfr_graph.text.embedding.spelling import SPELLING
from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import FUNCTION, Columns, TextOptions
from wfr_graph.values.records import UPLOAD, Records
from wfr_graph.values.results import Assignment


def begin(
    handle: Handle,
    field: str,
    changes: Mapping[str, Any],
    model: str | None,
    prefix: str | None,
    anew: bool = False,
) -> None:
    """Makes the parent if there is none. Its settings and model may change until it has records."""
    state, fed = handle.peek(), any(each.records for each in tenancy.tallies(handle).values())
    requested = settings_to_start(None if anew else state, changes, fixed=fed and not anew)
    chosen = state.chosen if state and not anew else Chosen(requested, tenant_field=field)
    if anew or not fed:
        chosen = with_model(handle, chosen, model, prefix).but(requested=requested)
    if state and chosen == state.chosen:
        return
    handle.database.create()
    with handle.database.transaction(handle.collection, write=True) as tx:
        stored, state = catalog.find_state(tx), State(chosen, Found(requested))
        taken = [tx.collection] if stored else list(across.tallies(tx, state))
        if taken and not (stored and stored.chosen.tenant_field == field):
            raise InputError(
                f"There is a collection {taken[0]!r} already, so {tx.collection!r} cannot "
                "have tenants. Choose another name, or drop that collection."
            )
        state = replace(stored or state, chosen=chosen, found=state.found)
        if anew:
            tx.clear(schema.files)
        state.advance()
        catalog.save_state(tx, state)


def with_model(handle: Handle, chosen: Chosen, model: str | None, prefix: str | None) -> Chosen:
    """Notes the model that the operator has named, and what serves it."""
    if handle.embedder:
        return chosen.but(model=model or FUNCTION, embedder=FUNCTION)
    if not (model or prefix):
        return chosen
    model = model or chosen.model or model_name(None)
    chosen = chosen.but(text_options=TextOptions(prefix=models.prefix_for(chosen, model, prefix)))
    if (endpoint := handle.endpoint or endpoint_in_environment()) and model != SPELLING:
        return chosen.but(model=model, embedder=address_of(endpoint))
    return chosen.but(model=model_name(model), embedder=None)


def rows_by_tenant(collection: str, field: str, records: Records) -> dict[str, list[int]]:
    """The smallest come first, so that they wait for no large one."""
    rows = defaultdict(list)
    for row, value in enumerate(records.values_of(field)):
        try:
            rows[tenancy.tenant_named(collection, field, value)].append(row)
        except InputError as error:
            raise error.at(records.place(row)) from None
    return dict(sorted(rows.items(), key=lambda each: len(each[1])))


def with_ids(handle: Handle, records: Records) -> Records:
    """Generated ids count through all the records of a call, and never come twice."""
    if records.ids or records.way_in == UPLOAD or not len(records):
        return records
    with tenancy.amending(handle) as (tx, state):
        first = max(
            [state.counts.next_id, *(t.next_id for t in across.tallies(tx, state).values())]
        )
        state.counts = state.counts.but(next_id=first + len(records))
    numbers, follows = range(first, first + len(records)), bool(state.chosen.followed.table)
    return replace(records, ids=[insert.generated(number, follows) for number in numbers])


def remember_columns(handle: Handle, state: State, given: Columns) -> None:
    """The first records that come through the parent bind the later ones."""
    own = state.chosen.columns
    if (columns := given if own == Columns() else own.learning_from(given)) != own:
        with tenancy.amending(handle) as (_, state):
            state.chosen = state.chosen.but(columns=columns)


def gathered_answers(
    records: Records, answers: list[tuple[list[int], Assignment]], own_ids: bool
) -> Assignment:
    """Puts each tenant's answers back in their rows. A row that has none is an outlier."""
    count = len(records)
    ids, nearest = np.array(records.ids or range(count), dtype=object), np.full(count, None)
    labels, runner_up = np.full(count, -1), np.full(count, -1)
    scores, confidence = np.zeros(count), np.zeros(count)
    for rows, found in answers:
        ids[rows] = found.ids if own_ids else ids[rows]
        labels[rows], scores[rows], nearest[rows] = found.labels, found.scores, found.nearest
        confidence[rows], runner_up[rows] = found.confidence, found.runner_up
    return Assignment(ids.tolist(), labels, scores, nearest.tolist(), confidence, runner_up)

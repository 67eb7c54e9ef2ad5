"""Changing what all the tenants have in common. The parent's record of it changes last."""

from collections.abc import Iterator, Mapping
from typing import Any

from wfr_graph.db.tables import points
from wfr_graph.store.clustering import recluster as reclustering
from wfr_graph.store.clustering import reembed as reembedding
from wfr_graph.store.clustering.computing import Options
from wfr_graph.store.clustering.new_vectors import Made
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records import models
from wfr_graph.store.tenants.parent import Parent, save
from wfr_graph.values.errors import InputError
from wfr_graph.values.progress import stage, watch
from wfr_graph.values.provenance import column_names, field_names, text_in


def _each(parent: Parent, doing: str) -> Iterator[Handle]:
    names = [name for name, each in parent.tallies().items() if each.records]
    for at, name in enumerate(names):
        stage(doing, at / len(names))
        yield parent.tenant(name)


def recluster(parent: Parent, changes: Mapping[str, Any]) -> None:
    settings = dict(changes)
    lean, rebuild, if_due = (settings.pop(n, n == "lean") for n in ("lean", "rebuild", "if_due"))
    with parent.handle.open() as (_, state):
        state.chosen.requested.changed(settings)
    for tenant in _each(parent, "Reclustering the tenants"):
        with watch(lambda *_: None):
            reclustering.recluster(tenant, Options(settings, lean, rebuild), if_due=if_due)
    with parent.handle.open(write=True) as (tx, state):
        state.chosen = state.chosen.but(requested=state.chosen.requested.changed(settings))
        state.found = state.found.but(
            settings=state.chosen.requested.continuing(
                state.settings, state.found.dimension, settings
            )
        )
        save(tx, state)


def reembed(parent: Parent, reader: Handle, model: str | None, text: Any) -> None:
    if not (model or reader.embedder):
        raise InputError("Give a model to embed the stored text with.")
    with parent.handle.open() as (_, state):
        fields = field_names(column_names(text)) or state.text_fields or ("text",)
    embedder, dimension = models.new_embedder(reader, model), 0
    embedder.prepare(_texts(parent, fields))
    for tenant in _each(parent, "Embedding the tenants"):
        with watch(lambda *_: None):
            reembedding.reembed(tenant, Made(None, embedder.model, fields, embedder), {}, False)
        with tenant.open() as (_, state):
            dimension, precision = state.found.dimension, state.found.precision
    with parent.handle.open(write=True) as (tx, state):
        Made(None, embedder.model, fields).describe(state)
        models.record(tx, state, embedder)
        if dimension:
            state.found = state.found.but(precision=precision)
            state.found = state.found.but(settings=state.chosen.requested.resolved(dimension))
        state.found = state.found.but(dimension=dimension)
        if not dimension:  # With no records left, the next ones begin it afresh.
            state.chosen = state.chosen.but(model=None, embedder=None)
        save(tx, state)
    embedder.finish()


def _texts(parent: Parent, fields: tuple[str, ...]) -> Iterator[str]:
    for tenant in _each(parent, "Reading the texts"):
        with tenant.open() as (tx, _):
            rows = points.metadata_of(tx, points.families_by_point(tx)[0].tolist())
        yield from (text_in(row, fields) for row in rows)

"""Where `reembed` gets each record's new vector: from the caller, or from its stored text."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import points, vertices
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import Chosen, State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.tenancy import followed_by
from wfr_graph.text.embedding.embedder import Embedder
from wfr_graph.values.arrays import Floats, blocks
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.progress import stage, watch
from wfr_graph.values.provenance import text_in
from wfr_graph.values.records import Records, as_matrix, refuse_repeats
from wfr_graph.values.results import Member

_AT_ONCE = 2048


def _versions(tx: Transaction, roster: Roster) -> list[tuple[int, int]]:
    """Returns each record's point, with the digest of its present vector."""
    return list(
        zip(
            roster.point.tolist(),
            vertices.column(tx, roster.vertex, "digest").tolist(),
            strict=True,
        )
    )


class Given:
    """By the caller, as finished vectors."""

    def __init__(self, records: Records) -> None:
        self.records, self.embedder = records, records.embedder
        self._used: dict[str, tuple[int, int]] = {}
        """The point and the vector's digest that each id had when it was given its new vector."""

    def of(self, tx: Transaction, state: State, roster: Roster, late: bool) -> Floats:
        """`late` says that these records came, or were replaced, while the others were done."""
        records, keys = self.records, list(map(str, roster.ids))
        if records.ids is None:
            if late or len(records) != len(keys):
                raise InputError(
                    f"There are {len(records):,} vectors for {state.counts.records:,} records. "
                    "Give each one's id, or one for each record in their order of insertion."
                )
            self.records = records = replace(records, ids=list(roster.ids))
        refuse_repeats(records.ids or (), records.origins)
        row = {str(id_): at for at, id_ in enumerate(records.ids or ())}
        now = dict(zip(keys, _versions(tx, roster), strict=True))
        if missing := [k for k in keys if k not in row or self._used.get(k, now[k]) != now[k]]:
            why = "came or changed meanwhile, and have no" if self._used else "have no"
            raise InputError(
                f"The records {some(missing)} {why} new vector. Nothing was changed. Give every "
                "record one, or let reembed make them (a model, or in Python a function)."
            )
        if not late and len(row) > len(keys):
            logging.getLogger("wfr_graph").warning(
                "Passing over %s: not stored.", some([key for key in row if key not in now])
            )
        self._used |= now
        rows = np.array([row[key] for key in keys])
        return (
            records.vectors
            if np.array_equal(rows, np.arange(len(records)))
            else records.vectors[rows]
        )

    def described(self, chosen: Chosen) -> Chosen:
        """Notes what makes the collection's vectors from now on."""
        given, old = self.records.columns, chosen.columns
        columns = replace(
            old,
            vector=given.vector or (old.vector[:1] if old.listed else ()),
            listed=given.listed,
            vector_type=given.vector_type,
            text=given.text or old.text,
        )
        return chosen.but(model=self.records.model, columns=columns)


@dataclass
class Made:
    """By the caller's function of some records, or else by a model from their `text` fields."""

    function: Callable[[list[Any]], Any]
    """It takes `Member`s, or their texts if it is the `embedder`."""
    model: str | None
    text: tuple[str, ...] = ()
    embedder: Embedder | None = None
    _made: dict[int, tuple[object, Floats]] = field(default_factory=dict)
    """By point, so that another attempt embeds nothing twice. Each comes with what it was made
    from: a new fit numbers its points afresh, and metadata may change in place."""

    def of(self, tx: Transaction, state: State, roster: Roster, late: bool) -> Floats:
        if followed_by(tx, state).vector and self.embedder:
            raise InputError(
                f"This collection follows the vectors in {followed_by(tx, state).table!r}, which "
                "the next sync would bring back. Write the new ones there, and give them to "
                "reembed."
            )
        seen: dict[int, object] = {}
        for part in blocks(len(roster), cells=_AT_ONCE):
            some_of = roster[np.arange(part.start, part.stop)]
            texts = points.metadata_text(tx, some_of.point)
            for id_, (point, digest) in zip(some_of.ids, _versions(tx, some_of), strict=True):
                seen[point] = id_, digest, hash(texts[point])
        wanted = [p for p in seen if p not in self._made or self._made[p][0] != seen[p]]
        if self.embedder:
            parts = (wanted[part] for part in blocks(len(wanted), cells=_AT_ONCE))
            self.embedder.prepare(t for p in parts for t in self._texts(members_of(tx, state, p)))
        for part in blocks(len(wanted), cells=_AT_ONCE):
            stage("Embedding the records", part.start / len(wanted))
            members = members_of(tx, state, wanted[part])
            with watch(lambda *_: None):
                made = as_matrix(self.function(self._texts(members) if self.embedder else members))
            if len(made) != len(members):
                raise InputError(
                    f"The function gave {len(made)} vectors for {len(members)} records."
                )
            self._made |= {p: (seen[p], row) for p, row in zip(wanted[part], made, strict=True)}
        return as_matrix([self._made[point][1] for point in roster.point.tolist()])

    def _texts(self, members: list[Member]) -> list[str]:
        self.text = self.text or members[0].text_fields or ("text",)
        texts = [
            text_in(m.metadata, self.text) or (m.text_fields and m.text) or "" for m in members
        ]
        if missing := [m.id for m, text in zip(members, texts, strict=True) if not text]:
            raise InputError(
                f"The records {some(missing)} have no {some(self.text)} to embed.",
                "Name the metadata field that holds their text with `text=`, or give vectors.",
            )
        return texts

    def described(self, chosen: Chosen) -> Chosen:
        old = chosen.columns
        # Another name for the old text would now stand for the wrong column.
        renamed = {
            new: own for new, own in old.renamed.items() if own not in old.text or own in self.text
        }
        columns = replace(
            old,
            vector=old.vector if old.listed and not self.text else (),
            listed=True,
            vector_type=None,
            text=self.text or old.text,
            renamed=renamed,
        )
        return chosen.but(model=self.model, columns=columns)


NewVectors = Given | Made

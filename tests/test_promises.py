"""Released programs keep working, and released stores keep opening."""

import gzip
import json

import numpy as np
import pytest
import sqlalchemy as sa
from freeze import FROZEN, surface

from wfr_graph import FamilyStore
from wfr_graph.db.schema import VERSIONS


def test_the_public_surface_is_the_recorded_one():
    recorded, present = set((FROZEN / "surface.txt").read_text().splitlines()), set(surface())
    assert recorded - present == set(), "these were released, and must stay"
    assert present - recorded == set(), "record these with `python tests/freeze.py`"


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_store_opens_whole_and_goes_on_working(url, sql, version):
    frozen = json.loads(gzip.decompress((FROZEN / f"{version}.json.gz").read_bytes()))
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        raw = connection.connection.driver_connection
        (raw.executescript if engine.name == "sqlite" else raw.execute)(frozen[engine.name])

    for collection, expected in frozen["expected"].items():
        with FamilyStore(url, collection) as store:
            store.migrate()
            assert store.check() == []
            published = store.membership()
            assert (published.ids, published.labels.tolist()) == (
                expected["ids"],
                expected["labels"],
            )
            assert store.record("r2").member.metadata == {"text": "é 2"}
            answer = store.insert([expected["r2"], np.add(expected["r2"], 1e-4)], ["r2", "new"])
            assert answer.labels.tolist() == [expected["labels"][2]] * 2
            assert store.recluster().labels[2] == expected["labels"][2]
            assert (len(store), store.check()) == (len(published) + 1, [])
    assert sql("SELECT name FROM wfr_families WHERE family = 1") == [("one",), ("one",)]

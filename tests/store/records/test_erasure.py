"""What is deleted is gone: from the tables at once, and from the files after a purge."""

import numpy as np
import pytest
from helpers import dump, embeddings, files_holding, on_postgres
from sqlalchemy import make_url

from wfr_graph import FamilyStore

POINTS, CLASSES = embeddings(120, centres=3)
TOLD = np.flatnonzero(CLASSES == 0)[:12].tolist()
METADATA = [
    {"text": f"refund for Quillfeather {row}", "at": "2020-01-01"}
    if row in TOLD
    else {"text": f"{('parcel', 'password', 'invoice')[each]} trouble", "at": "2021-01-01"}
    for row, each in enumerate(CLASSES)
]
PLAIN = [{"text": "parcel trouble", "at": "2021-01-01"}] * len(TOLD)
WAYS = {
    "delete": lambda store: store.delete(TOLD),
    "expire": lambda store: store.expire("2020-06-01"),
    "new text": lambda store: store.insert(POINTS[TOLD], TOLD, PLAIN, replace=True),
    "new vector": lambda store: store.insert(-POINTS[TOLD], TOLD, PLAIN, replace=True),
    "refit": lambda store: store.fit(POINTS, replace=True),
}


def mentions(sql):
    return "quillfeather" in repr(dump(sql)).lower()


@pytest.mark.parametrize("way", WAYS)
def test_no_table_keeps_the_text_past_the_commit(store, sql, way):
    family = int(store.fit(POINTS, None, METADATA, time_field="at").labels[TOLD[0]])
    store.undo(store.split(family, 2).id)
    store.merge(family, (family + 1) % 3)
    assert "quillfeather" in repr(sql("SELECT * FROM wfr_families")).lower()
    WAYS[way](store)
    assert not mentions(sql)
    assert all(each.label for each in store.summaries()) == (way != "refit")


def test_corrections_forget_the_ids_and_classes_of_records_that_go(store, sql):
    ids = ["quillfeather@example.org", *range(1, 120)]
    labels = store.fit(POINTS, ids).labels
    others = np.flatnonzero(labels == labels[0])[1:3].tolist()
    store.move([ids[0], *others], (int(labels[0]) + 1) % 3)
    store.delete(ids[:1])
    assert len(store.corrections()) == 1
    assert "quillfeather" not in repr(
        sql("SELECT * FROM wfr_corrections") + sql("SELECT * FROM wfr_undoings")
    )


@pytest.mark.parametrize("index", ["flat", "hnsw"])
def test_after_a_purge_no_file_has_the_text_or_the_vector(url, store, tmp_path, index):
    store.fit(POINTS, None, METADATA, index=index)
    store.close()
    with FamilyStore(url) as writer, FamilyStore(url) as reader:
        reader.predict(POINTS[:1])
        vector = POINTS[TOLD[0]]
        traces = [b"Quillfeather", b"quillfeather", vector.tobytes()]
        unit = (vector / np.linalg.norm(vector)).astype("f2").tobytes()
        cached = {
            path: path.read_bytes() for path in (tmp_path / "cache").rglob("*") if path.is_file()
        }
        assert bool(cached) == (index == "hnsw")
        assert bool(files_holding(tmp_path, traces[0])) == url.startswith("sqlite")
        writer.delete(TOLD)
        writer.purge()
        assert reader.predict(POINTS[TOLD]).nearest[0] not in TOLD
        assert (len(writer), writer.check()) == (108, [])
    assert not [found for each in (*traces, unit) for found in files_holding(tmp_path, each)]
    assert not [path for path in cached if path.exists() and path.read_bytes() == cached[path]]


@on_postgres
def test_a_purge_renews_the_servers_statistics_or_says_that_it_may_not(store, url, sql, caplog):
    def quoted():
        stats = "SELECT concat(histogram_bounds, most_common_vals) FROM pg_stats"
        return "quillfeather" in repr(sql(f"{stats} WHERE tablename LIKE 'wfr%'")).lower()

    store.fit(POINTS, None, METADATA)
    name = f"guest_{(address := make_url(url)).database}"
    sql(f"CREATE ROLE {name} LOGIN")
    sql(f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {name}; ANALYZE")
    store.delete(TOLD)
    assert quoted()
    store.purge()
    assert (quoted(), caplog.text) == (False, "")
    with FamilyStore(address.set(username=name)) as guest:
        guest.purge()
    assert "as the owner" in caplog.text


def test_a_purge_finds_the_index_of_a_collection_that_was_dropped_elsewhere(url, tmp_path):
    here, vectors = tmp_path / "here", embeddings()[0]
    for database, name in ((url, "gone"), (url, "kept"), (tmp_path / "other.db", "gone")):
        with FamilyStore(database, name, cache_dir=here) as store:
            store.fit(vectors, index="hnsw")
    with FamilyStore(url, "gone") as store:
        store.drop()
    assert len(list(here.glob("*.index"))) == 3
    with FamilyStore(url, "kept", cache_dir=here) as store:
        store.purge()
    assert len(list(here.glob("*.index"))) == 2


def test_a_purge_forgets_an_id_that_is_a_hash_of_a_deleted_text(store, sql):
    store.fit(embeddings(20)[0], [f"row-{n:012x}" for n in range(20)])
    store.delete([gone := f"row-{3:012x}"])
    store.purge()
    assert not sql("SELECT 1 FROM wfr_moves WHERE id = :id", id=gone)
    assert not store.check()

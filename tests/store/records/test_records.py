import json
import re
from unittest.mock import Mock

import numpy as np
import pytest
import sqlalchemy as sa
from helpers import as_text, blobs, dump, edge_components, embeddings, families_of
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy.engine.default import DefaultDialect

from wfr_graph import WFR, FamilyStore, InputError, StoreError, WFRError, export, write_report
from wfr_graph.db.tables.vertices import pack_measures, unpack_measures


def test_the_store_and_the_estimator_agree(store, linkage):
    points, _ = embeddings(spread=1.2)
    model = WFR(linkage=linkage).fit(points[:200])
    result = store.fit(points[:200], linkage=linkage)
    assert result.tau == model.tau_
    for clustering in (result, store.membership(), store.families(result.tau)):
        assert np.array_equal(clustering.labels, model.labels_)
    assert np.array_equal(store.predict(points[150:]).labels, model.predict(points[150:]))


@given(
    seed=st.integers(0, 999), count=st.integers(1, 60), taus=st.lists(st.floats(0, 1), max_size=3)
)
@settings(max_examples=15)
def test_every_cut_is_the_components_of_the_edge_table(store, sql, linkage, seed, count, taus):
    points = np.random.default_rng(seed).normal(size=(count + 10, 2)).round(1)
    store.fit(points[:count], linkage=linkage, outliers="none", n_neighbors=4, replace=True)
    store.insert(points[count:])
    exact_scores = [score for (score,) in sql("SELECT score FROM wfr_edges LIMIT 2")]
    for tau in [0, 1, *taus, *exact_scores]:
        assert as_text(families_of(store.families(tau))[0]) == edge_components(sql, tau)


def test_a_cut_reads_no_vectors(store, sql):
    result = store.fit(blobs()[0])
    sql("DELETE FROM wfr_vectors")
    assert np.array_equal(store.families(result.tau).labels, result.labels)


def test_sql_sees_families_metadata_and_inserted_labels(store, sql):
    points, _ = embeddings()
    ids = [f"t{n}" for n in range(240)]
    fitted = store.fit(points[:200], ids[:200], [{"text": f"é {n}"} for n in range(200)])
    inserted = store.insert(points[200:], ids[200:])
    labels = dict(zip(ids, [*fitted.labels, *inserted.labels], strict=True))
    assert dict(sql("SELECT id, family FROM wfr_membership")) == labels
    assert dict(sql("SELECT family, size FROM wfr_families")) == store.membership().sizes
    assert sql("SELECT metadata ->> 'text' FROM wfr_membership WHERE id = 't7'") == [("é 7",)]
    assert len(store) == 240


def test_predict_writes_nothing_and_foretells_a_lone_insert(store, sql, linkage):
    points, _ = embeddings()
    store.fit(points[1:], linkage=linkage)
    before = dump(sql)
    foretold = store.predict(points[:1])
    assert dump(sql) == before
    inserted = store.insert(points[:1])
    assert (foretold.labels[0], foretold.nearest) == (inserted.labels[0], inserted.nearest)
    assert foretold.scores == pytest.approx(inserted.scores)


def test_ids_come_back_as_they_went_in(store):
    ids = ["007", 7, "x'; DROP TABLE wfr_edges", -3, 2**70, "日本", "12", np.int32(5), 'a"\\{,}']
    store.fit(blobs(len(ids))[0], ids=ids)
    assert store.membership().ids == ids
    assert [type(id_) for id_ in store.membership().ids[5:8]] == [str, str, int]
    assert store.insert([[0, 0], [1, 1]]).ids == [13, 14]
    assert store.delete(ids) == len(ids)


def test_collections_do_not_meet(url, store):
    first = store.fit(blobs()[0])
    with FamilyStore(url, "other") as other:
        other.fit(embeddings()[0])
        assert other.collections() == ["default", "other"]
        other.drop()
        assert len(other) == 0
    assert np.array_equal(store.families(first.tau).labels, first.labels)
    assert store.check() == []


def test_fit_needs_leave_to_replace_and_then_reuses_no_family_id(store):
    old = store.fit(blobs()[0])
    with pytest.raises(WFRError, match="replace=True"):
        store.fit(blobs()[0])
    new = store.fit(embeddings()[0], replace=True)
    assert len(store) == 240
    assert not set(old.sizes) & set(new.sizes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.insert([[0, 0], [1, np.nan]], ids=["a", "b"]), r"NaN.* row 1 \(id 'b'"),
        (lambda s: s.insert([[0, 0, 0]]), "2-dimensional vectors; these have 3"),
        (lambda s: s.insert([[0, 0], [1]]), "row 1 has 1"),
        (lambda s: s.insert([0, 0]), r"pass \[vector\]"),
        (lambda s: s.insert([[1e200, 0]]), "beyond"),
        (lambda s: s.insert([[0, 0]], ids=[3]), "already stands for another vector"),
        (lambda s: s.insert([[0, 0], [1, 1]], ids=["a", "a"]), "another vector"),
        (lambda s: s.insert([[0, 0]], ids=["a", "b"]), "1 vectors but 2 ids"),
        (lambda s: s.insert([[0, 0]], ids=[1.5]), "string or an integer"),
        (lambda s: s.insert([[0, 0]], ids=["a\0"]), "NUL"),
        (lambda s: s.insert([[0, 0]], ids=["a" * 2000]), "1,024 bytes"),
        (lambda s: s.insert([[0, 0]], metadata=[{"a": object()}]), "JSON cannot store"),
        (lambda s: s.insert([[0, 0]], metadata=[{"a": "\0"}]), "NUL"),
        (lambda s: s.insert([[0, 0]], metadata=[{"a": "x" * 2**20}]), "limit"),
        (
            lambda s: s.insert([[0, 0]], metadata=[json.loads('{"a":' * 40 + "1" + "}" * 40)]),
            "nested",
        ),
        (lambda s: s.fit([[0, 0], [1, 1]], ids=[1, "1"], replace=True), "Repeated ids: '1'"),
        (lambda s: s.fit([[0, 0]], replace=True, n_neighbours=3), "Did you mean n_neighbors"),
        (lambda s: s.fit([], replace=True), "nothing to fit"),
        (lambda s: s.stream("new.jsonl"), "use insert"),
        (lambda s: export(s, None), "file's path"),
        (lambda s: write_report("families.db", "-"), "open FamilyStore"),
        (lambda s: s.families(2), "from 0 to 1"),
        (lambda s: s.delete([1, "nobody"]), "'nobody'"),
        (lambda s: s.recluster(linkage="complete"), "single, weighted"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(store, sql, call, message):
    store.fit(blobs(30)[0])
    before = dump(sql)
    with pytest.raises(InputError, match=message):
        call(store)
    assert dump(sql) == before


def test_a_resemblance_function_must_be_given_again(url, store):
    def closeness(a, b):
        return 1 / (1 + np.abs(a - b).sum())

    points, _ = blobs()
    labels = store.fit(points, resemblance=closeness, tau=0.7).labels
    assert np.array_equal(store.predict(points + 1e-4).labels, labels)
    with FamilyStore(url) as bare, pytest.raises(InputError, match="resemblance=function"):
        bare.predict(points + 1e-4)
    with FamilyStore(url, resemblance=closeness) as again:
        assert np.array_equal(again.insert(points + 1e-4).labels, labels)


@pytest.mark.parametrize(
    "options",
    [{}, {"isolation_level": "AUTOCOMMIT"}, {"execution_options": {"stream_results": True}}],
)
def test_a_users_engine_gets_whole_transactions_and_stays_open(url, sql, options):
    def fails_far_away(a, b):
        if abs(a[0]) > 1000:
            raise KeyboardInterrupt
        return 1 / (1 + np.abs(a - b).sum())

    engine = sa.create_engine(url, **options)
    with FamilyStore(engine) as store:
        store.fit(blobs(12)[0], resemblance=fails_far_away, n_neighbors=2)
        before = dump(sql)
        with pytest.raises(KeyboardInterrupt):
            store.insert([*blobs(1100, seed=1)[0], [2000, 0]])
        assert dump(sql) == before
        assert store.insert(blobs(5, seed=1)[0]).ids == [12, 13, 14, 15, 16]
        assert store.check() == []
    with engine.connect() as connection:
        assert connection.scalar(sa.text("SELECT count(*) FROM wfr_membership")) == 17
    engine.dispose()


@pytest.mark.parametrize("pool", [sa.StaticPool, sa.SingletonThreadPool])
def test_a_transaction_on_a_shared_connection_is_not_undone(pool):
    engine = sa.create_engine("sqlite://", poolclass=pool)
    with FamilyStore(engine) as store, engine.begin() as connection:
        connection.exec_driver_sql("CREATE TABLE mine (x)")
        connection.exec_driver_sql("INSERT INTO mine VALUES (1)")
        with pytest.raises(StoreError, match="transaction of yours"):
            len(store)
        assert connection.exec_driver_sql("SELECT x FROM mine").all() == [(1,)]


def test_an_in_memory_database_works_and_survives_an_interrupt(monkeypatch):
    with FamilyStore(":memory:") as store:
        assert store.fit(blobs()[0]).n_families == 3
        monkeypatch.setattr(DefaultDialect, "do_execute", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            store.membership()
        monkeypatch.undo()
        assert store.insert(blobs()[0][:1] + 0.01).labels[0] >= 0


def test_queries_use_indexes(url, store, sql):
    store.fit(blobs(6000, centres=100)[0], tau=0.7)
    explain = "EXPLAIN QUERY PLAN" if url.startswith("sqlite") else "EXPLAIN"
    for query, index in [
        ("SELECT * FROM wfr_edges WHERE collection = 'default' AND score >= 0.999", "score ?>"),
        ("SELECT * FROM wfr_membership WHERE id = '7'", "wfr_points_id"),
        ("SELECT * FROM wfr_membership WHERE collection = 'default' AND family = 7", "_family"),
        ("SELECT * FROM wfr_neighbors WHERE id = '7'", "wfr_points_id"),
    ]:
        plan = "\n".join(row[-1] for row in sql(f"{explain} {query}"))
        assert re.search(f"(SEARCH|Index).*{index}", plan), plan


def test_what_is_no_database_is_left_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("not a database, but long enough to be read as one\n" * 9)
    with pytest.raises(StoreError, match="not a database"):
        FamilyStore(path)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(StoreError, match="folder"):
        FamilyStore(tmp_path / "missing" / "families.db")


@pytest.mark.parametrize(
    "target",
    [
        "postgresql://me:hunter2@/db?host={folder}",
        "postgresql://me@/db?host={folder}&password=hunter2",
        "postgresql://me:x@hunter2@/db?host={folder}",
        "postgresql:/me:hunter2@/db",
        "mysql://me:hunter2@/db",
        "dbname=db password=hunter2",
    ],
)
def test_no_error_shows_a_password(tmp_path, target):
    with pytest.raises(WFRError) as raised:
        FamilyStore(target.format(folder=tmp_path.parent))
    assert "hunter2" not in str(raised.value)


@given(st.lists(st.booleans(), min_size=1, max_size=6), st.integers(1, 4), st.integers(0, 99))
def test_lists_come_back_exactly_from_either_packed_form(short, k, seed):
    rng = np.random.default_rng(seed)
    distances = rng.uniform(0, 2, (len(short), k))
    distances[short] = distances[short].astype(np.float32)
    distances[:, 1:][rng.random((len(short), k - 1)) < 0.2] = np.inf
    resemblances = 1 - distances**2 / 2
    blobs = [pack_measures(distances[[row]], resemblances[[row]])[0] for row in range(len(short))]
    assert [len(blob) == 4 * k for blob in blobs] == short
    assert np.array_equal(unpack_measures(None, blobs, k), (distances, resemblances))

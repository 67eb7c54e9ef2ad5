"""Inputs that have broken other clustering tools.

Batch sizes are in test_history, redelivery in test_growth, and concurrent writers in test_faults.
"""

import numpy as np
import pytest
from helpers import blobs, embeddings, families_of, on_sqlite, partition

from wfr_graph import WFR, InputError


@pytest.mark.parametrize("index", ["flat", "hnsw"])
def test_thousands_of_copies_share_a_family_and_harm_no_neighbours(store, sql, linkage, index):
    points, _ = embeddings()
    query = "SELECT id, rank, neighbor FROM wfr_neighbors WHERE CAST(id AS INTEGER) < 240"
    store.fit(points, linkage=linkage, index=index)
    plain = sorted(sql(query))
    store.fit([*points, *[points[0]] * 3000], linkage=linkage, index=index, replace=True)
    assert sorted(sql(query)) == plain
    for cut in (store.membership(), store.families(1)):
        assert cut.sizes[cut.labels[0]] > 3000
        assert set(cut.labels[240:]) == {cut.labels[0]}


@pytest.mark.parametrize("dimension", [1, 2, 12, 48])
@pytest.mark.parametrize("rows", [[0] * 9, [0], [0, 1], [0, 1, 2, 1]])
def test_degenerate_sizes_give_a_result(store, linkage, dimension, rows):
    points = blobs(4, dimension)[0]
    labels = store.fit(points[rows], linkage=linkage).labels
    assert len(set(zip(rows, labels, strict=True))) == len(set(rows))
    assert labels.min() == 0
    assert store.levels()
    assert store.insert(points).labels[0] == labels[0]
    assert len(store.recluster()) == len(rows) + 4


def test_no_edge_or_every_edge_reaching_tau_comes_with_a_note(store, linkage):
    points, _ = blobs(40, centres=1)
    apart = store.fit(points, tau=1, linkage=linkage)
    assert (apart.n_families, "a family of its own" in apart.note) == (40, True)
    together = store.families(0)
    assert (together.n_families, "one family" in together.note) == (1, True)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "infinity"), (0, "zero")])
def test_unusable_rows_are_named_before_any_write(store, value, message):
    points, _ = embeddings()
    points[[3, 17]] = value
    with pytest.raises(InputError, match=f"{message}.* rows 3, 17"):
        store.fit(points)
    assert store.collections() == []


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("dimension", [3, 48])
@on_sqlite
def test_any_array_layout_gives_the_same_result_and_is_untouched(
    store, tmp_path, metric, dimension
):
    points = (blobs(90, dimension, spread=0.8)[0] * 20).round()
    np.save(tmp_path / "points.npy", points.astype(np.float32))
    expected = WFR(metric=metric).fit_predict(points)
    for given in (
        *(points.astype(kind) for kind in ("f2", "i2", "i8", ">f4", ">f8", object)),
        np.asfortranarray(points),
        np.repeat(points, 2, axis=1)[:, ::2],
        np.load(tmp_path / "points.npy", mmap_mode="r"),
    ):
        assert np.array_equal(WFR(metric=metric).fit_predict(given), expected)
        assert families_of(store.fit(given, metric=metric, replace=True)) == partition(expected)
        assert np.array_equal(given, points)


def test_a_cosine_above_one_is_clamped_and_a_score_equal_to_tau_links(store, sql):
    direction = np.random.default_rng(0).normal(size=3)
    along = direction * np.arange(1, 40)[:, None]
    store.fit(along, resemblance="cosine", metric="cosine", linkage="single")
    assert sql("SELECT max(score), max(resemblance) FROM wfr_edges") == [(1, 1)]
    store.fit([[0], [1], [3]], outliers="none", replace=True, linkage="single")
    ((score,),) = sql("SELECT max(score) FROM wfr_edges")
    assert store.families(score).labels.tolist() == [0, 0, 1]
    assert store.families(np.nextafter(score, 1)).n_families == 3


@pytest.mark.parametrize(
    ("dimension", "index"), [(2, "auto"), (2, "flat"), (40, "flat"), (40, "hnsw")]
)
def test_an_offset_of_a_million_changes_nothing(store, dimension, index):
    points, _ = blobs(2500, dimension, spread=0.01)
    settings = {"metric": "euclidean", "resemblance": "log", "index": index, "linkage": "single"}
    plain = WFR(n_families=40, outliers="none", **settings).fit(points[:2400])
    shifted = store.fit(points[:2400] + 1e6, n_families=40, outliers="none", **settings)
    assert families_of(shifted) == partition(plain.labels_)
    assert np.array_equal(store.predict(points[2400:] + 1e6).labels, plain.predict(points[2400:]))


def test_another_models_vectors_are_refused(store):
    points, _ = embeddings()
    store.fit(points, model="first")
    with pytest.raises(InputError, match="48-dimensional"):
        store.insert(points[:, :40])
    for call in (store.insert, store.predict):
        with pytest.raises(InputError, match="from first, not second"):
            call(points, model="second")


def test_a_call_takes_more_ids_than_a_statement_can(store, url):
    points, _ = blobs(30)
    count = 251_000 if url.startswith("sqlite") else 66_000  # Debian builds SQLite for 250,000.
    store.fit(points)
    ids = [f"r{row}" for row in range(count)]
    assert len(store.insert(points[np.arange(count) % 30], ids)) == count
    assert store.delete(ids) == count
    assert (len(store), store.info().revision) == (30, 3)

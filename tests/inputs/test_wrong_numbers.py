"""Input that gives numbers however it is read. It must be read rightly, or refused by name."""

import base64
import io
import json
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import embeddings, families_of, partition
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_digits

from wfr_graph import WFR, FamilyStore, InputError, read_records

POINTS, CLASSES = embeddings(90, centres=3, dimension=64)
UNIT = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
ENCODINGS = {
    "float64": lambda v: v.astype("<f8"),
    "float16": lambda v: v.astype("<f2"),
    "bfloat16": lambda v: (v.astype("<f4").view("<u4") >> 16).astype("<u2"),
    "int8": lambda v: (v * 250).astype("i1"),
    "uint8": lambda v: (v * 250 + 128).astype("u1"),
    "bits": lambda v: np.packbits(v > 0, axis=1),
    "float32-be": lambda v: v.astype(">f4"),
    "float64-be": lambda v: v.astype(">f8"),
}


def blobs(rows):
    return pd.DataFrame({"embedding": [row.tobytes() for row in rows], "stars": 1, "views": 2})


@pytest.mark.parametrize("kind", ENCODINGS)
def test_bytes_of_another_type_are_refused_until_it_is_named(kind):
    frame = blobs(ENCODINGS[kind](UNIT))
    with pytest.raises(InputError, match=r"row 0, column 'embedding'.*vector_type="):
        read_records(frame)
    records = read_records(frame, vector_type=kind)
    expected = {"bits": np.sign(UNIT), "int8": UNIT * 250, "uint8": UNIT * 250 + 128}.get(
        kind, UNIT
    )
    assert np.allclose(records.vectors, expected, atol=1 if "int" in kind else 0.004)


@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(1, 40), st.integers(1, 100)),
    scale=st.sampled_from([1e-9, 1e-3, 1, 1e6]),
    style=st.sampled_from(["normal", "sparse", "whole", "signs", "from float16", "offset"]),
)
@settings(max_examples=300)
def test_true_float32_is_never_doubted(seed, shape, scale, style):
    values = np.random.default_rng(seed).normal(size=shape)
    styled = {
        "normal": values,
        "sparse": values * (values > 1),
        "whole": np.rint(values * 50),
        "signs": np.sign(values),
        "from float16": values.astype("f2").astype("f8"),
        "offset": values + 1000,
    }
    rows = (styled[style] * scale).astype("<f4")
    assert np.array_equal(read_records(blobs(rows)).vectors, rows)


def saved(row):
    np.save(file := io.BytesIO(), row.astype("f8"))
    return file.getvalue()


@pytest.mark.parametrize(
    "spell",
    [
        saved,
        lambda row: base64.b64encode(row.tobytes()).decode(),
        lambda row: base64.urlsafe_b64encode(row.tobytes()).decode(),
        lambda row: "\\x" + row.tobytes().hex(),
        lambda row: json.dumps(row.tolist()).encode(),
        lambda row: {"type": 1, "values": row.tolist()},
        lambda row: {"size": 64, "indices": list(range(63, -1, -1)), "values": row[::-1].tolist()},
    ],
)
def test_a_vector_that_says_what_it_is_needs_no_flag(spell):
    frame = pd.DataFrame({"stars": 1, "views": 2, "embedding": list(map(spell, POINTS))})
    assert np.array_equal(read_records(frame).vectors, POINTS)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("[object Object]", "not a list of numbers"),
        (None, "missing"),
        (pickle.dumps(POINTS[0]), "pickles"),
        ({"indices": [1, 5], "values": [0.5, 0.5]}, "sparse"),
        ({"size": 4, "indices": [-1], "values": [0.5]}, "sparse"),
    ],
    ids=range(5),
)
@pytest.mark.parametrize("name", ["embedding", "ada_embedding", "titleVector"])
def test_an_unreadable_embedding_is_not_replaced_by_the_numbers_beside_it(name, cell, message):
    with pytest.raises(InputError, match=f"column '{name}'.*{message}"):
        read_records(pd.DataFrame({"x": [1, 2], "y": [3, 4], name: [cell, cell]}))


def test_the_values_of_a_sparse_vector_keep_their_places():
    vectors = [{"size": 3, "indices": [at], "values": [7.0]} for at in range(3)]
    records = read_records(pd.DataFrame({"features": vectors}), vector="features.values")
    assert np.array_equal(records.vectors, 7 * np.eye(3))
    with pytest.raises(InputError, match="sparse"):
        read_records(pd.DataFrame(vectors))


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_a_sparse_matrix_is_read_as_its_rows(tmp_path, layout):
    sparse.save_npz(tmp_path / "m.npz", layout(POINTS.clip(min=0)))
    assert np.array_equal(read_records(tmp_path / "m.npz").vectors, POINTS.clip(min=0))


def test_text_beside_a_few_numbers_is_not_passed_over_in_silence():
    frame = pd.DataFrame(
        {"note": ["where is my parcel", "退款需要几天才能到账"], "a": [1, 2], "b": [3, 4]}
    )
    with pytest.raises(InputError, match=r"text='note'.*vector='a,b'"):
        read_records(frame)
    assert read_records(frame, vector="a,b").vectors.tolist() == [[1, 3], [2, 4]]
    places = read_records(frame.rename(columns={"a": "lat", "b": "lon"}))
    assert places.vectors.shape == (2, 2)
    assert "text='note'" in places.notes[0]


@pytest.mark.parametrize("offset", [0, 128])
def test_packed_bits_are_refused_then_unpacked_and_remembered(cli, tmp_path, offset):
    points, classes = embeddings(200, centres=4, dimension=256, spread=1)
    packed = np.packbits(points > 0, axis=1)
    packed = (packed.astype(int) - offset).astype("i1" if offset else "u1")
    np.save(tmp_path / "old.npy", packed[:180])
    (tmp_path / "old.json").write_text(json.dumps(packed.tolist()))
    for name in ("old.npy", "old.json"):
        assert "--vector-type bits" in cli("fit", name, "--db", "a.db", status=2).err
    cli("fit", "old.npy", "--vector-type", "bits", "--db", "a.db")
    with FamilyStore(tmp_path / "a.db") as store:
        store.insert(packed[180:])
        assert families_of(store.recluster()) == partition(classes)
        for fit in (lambda rows: store.fit(rows, replace=True), WFR().fit):
            with pytest.raises(InputError, match="packed bits"):
                fit(packed)


@pytest.mark.parametrize(
    "rows",
    [
        (UNIT * 250).astype("i1"),
        (UNIT * 250 + 128).astype("u1"),
        (load_digits().data * 15.9).astype("u1"),
        (POINTS * 200).clip(0, 255).astype("u1"),
        np.random.default_rng(0).integers(256, size=(500, 48), dtype="u1"),
    ],
    ids=["int8", "uint8", "pixels", "saturated", "noise"],
)
def test_bytes_that_are_numbers_stay_numbers(rows):
    assert np.array_equal(read_records(pd.DataFrame({"embedding": list(rows)})).vectors, rows)


INDEXES = {
    "from one": pd.RangeIndex(1, 7),
    "named": pd.Index([9, 3, 5, 1, 0, 2], name="ticket"),
    "filtered": pd.Index([0, 2, 3, 7, 8, 9]),
    "text": pd.Index(list("fedcba")),
}
SAVERS = {
    "frame": lambda frame, path: frame,
    "series": lambda frame, path: frame["embedding"],
    "arrow": lambda frame, path: pa.Table.from_pandas(frame),
    "parquet": lambda frame, path: frame.to_parquet(path) or path,
    "csv": lambda frame, path: frame.rename_axis(None).to_csv(path) or path,
    "json": lambda frame, path: frame.to_json(path) or path,
    "json by row": lambda frame, path: frame.to_json(path, orient="index") or path,
    "json split": lambda frame, path: frame.to_json(path, orient="split") or path,
}


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("index", [*INDEXES, "plain"])
def test_a_frames_index_gives_the_ids(tmp_path, index, saver):
    frame = pd.DataFrame({"embedding": np.eye(6).tolist()}, index=INDEXES.get(index))
    records = read_records(SAVERS[saver](frame, tmp_path / "saved"))
    assert list(map(str, records.ids or range(6))) == list(map(str, frame.index))
    assert (records.vectors.tolist(), records.metadata) == (np.eye(6).tolist(), None)


def test_an_index_that_starts_over_does_not_collide_with_generated_ids():
    frame = pd.DataFrame({"embedding": list(POINTS)})
    with FamilyStore(":memory:") as store:
        store.fit(frame[:50])
        assert store.insert(frame.iloc[[70, 60]]).ids == [70, 60]
        assert store.insert(frame[80:].reset_index(drop=True).iloc[[1, 3]]).ids == [71, 72]
    assert read_records(pd.concat([frame, frame])).ids is None
    assert read_records([frame[:9], frame[9:]]).ids is None
    assert read_records([frame[:2], frame[5:6]]).ids == [0, 1, 5]


def test_a_mappings_keys_are_its_ids():
    ids = [f"doc-{row}" for row in range(90)]
    with FamilyStore(":memory:") as store:
        result = store.fit(dict(zip(ids, POINTS, strict=True)))
        assert families_of(result) == partition(CLASSES, ids)
        assert store.predict({"id": [7], "embedding": POINTS[:1]}).to_dict()["id"] == [7]


def test_an_unnamed_index_never_overwrites_a_record():
    frame = pd.DataFrame({"embedding": list(POINTS)})
    other = frame[50:].reset_index(drop=True)[1:4]
    with FamilyStore(":memory:") as store:
        store.fit(frame[1:50])
        with pytest.raises(InputError, match="id='none'"):
            store.insert(other, replace=True)
        assert store.insert(other).ids == [50, 51, 52]
        assert store.insert(frame[1:3]).ids == [1, 2]


@pytest.mark.parametrize(
    ("beside", "dimension"),
    [
        ({"clip": [0.5] * 16, "place": {"point": [1, 1.5]}, "meta": {"tokens": [1] * 40}}, 16),
        ({"lat": 1, "lon": 2, "stats": {"monthly": [1] * 12}}, 2),
        ({"a": 10100000, "b": 1, "c": 2, "has_embedding": True, "vector": "mosquito"}, 3),
        ({"embeddings": [[0.5] * 5]}, 5),
    ],
)
def test_other_lists_and_names_do_not_displace_the_vector(beside, dimension):
    records = read_records(pd.DataFrame([{"post_id": 7, "author.id": 1} | beside]))
    assert (records.ids, records.vectors.shape) == ([7], (1, dimension))


@pytest.mark.parametrize(("columns", "orient"), [(None, "columns"), (["x0", "x1", "x2"], "index")])
def test_a_frame_saved_as_json_is_not_transposed(tmp_path, columns, orient):
    frame = pd.DataFrame(np.arange(12).reshape(4, 3) + 0.5, ["d0", "label", "text", "d3"], columns)
    frame.to_json(tmp_path / "a.json", orient=orient)
    records = read_records(tmp_path / "a.json")
    assert (records.ids, records.vectors.tolist()) == (list(frame.index), frame.to_numpy().tolist())


def test_a_mapping_of_columns_is_not_taken_for_one_of_ids():
    with FamilyStore(":memory:") as store:
        assert len(store.fit({"x": [1, 2, 3], "y": [4, 5, 6]})) == 3
        assert store.insert(
            {"id": [8, 9], "vector": [[1, 4], [2, 4]], "tags": [["a"], None]}
        ).ids == [8, 9]

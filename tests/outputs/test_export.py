import csv
import json

import networkx as nx
import pytest
from helpers import blobs, on_sqlite
from pyarrow import parquet

from wfr_graph import InputError, export

TEXTS = ["=SUM(A1)", "+1 555", "-5", "@cmd", " =1", "plain, é\n\x07<b>"]


@pytest.fixture
def result(store):
    metadata = [
        {"text": TEXTS[n % 6], "family": "mine", "mixed": [n] if n else 0.5} for n in range(60)
    ]
    return store.fit(blobs(60)[0], [f"r{n}" for n in range(60)], metadata)


def test_csv_keeps_formulas_inert(cli, url, store, result):
    store.name(result.labels[0], "=name")
    rows = list(csv.DictReader(cli("export", "--db", url).out.splitlines(keepends=True)))
    assert [row["text"] for row in rows[:6]] == [
        "'=SUM(A1)",
        "'+1 555",
        "-5",
        "'@cmd",
        "' =1",
        TEXTS[5],
    ]
    assert [int(row["family"]) for row in rows] == result.labels.tolist()
    assert (rows[0]["family_name"], rows[0]["metadata_family"]) == ("'=name", "mine")


@pytest.mark.parametrize("kind", ["jsonl", "parquet", "graphml"])
def test_other_formats_hold_any_cut_with_its_metadata(store, result, tmp_path, kind):
    export(store, path := tmp_path / f"out.{kind}", tau=0.95)
    rows = {
        "jsonl": lambda: list(map(json.loads, path.read_text().splitlines())),
        "parquet": lambda: parquet.read_table(path).to_pylist(),
        "graphml": lambda: [{"id": n, **row} for n, row in nx.read_graphml(path).nodes(data=True)],
    }[kind]()
    assert [row["id"] for row in rows] == result.ids
    assert [row["family"] for row in rows] == store.families(0.95).labels.tolist()
    assert [row["text"] for row in rows[:5]] == TEXTS[:5]


@on_sqlite
def test_a_failed_export_overwrites_nothing(store, result, tmp_path):
    (path := tmp_path / "out.csv").write_text("precious")
    with pytest.raises(InputError, match="no family 99"):
        export(store, path, family=99)
    assert path.read_text() == "precious"
    with pytest.raises(InputError, match="is a database"):
        export(store, store.location, format="csv")


@on_sqlite
def test_a_line_of_json_holds_only_its_own_records_fields(store, tmp_path):
    metadata = [{f"tag {n}": n, "score": None} for n in range(60)]
    store.fit(blobs(60)[0], metadata=metadata)
    export(store, path := tmp_path / "out.jsonl")
    for n, row in enumerate(map(json.loads, path.read_text().splitlines())):
        assert row.keys() == {
            "id",
            "family",
            "score",
            f"tag {n}",
            "metadata_score",
            "confidence",
            "runner_up",
        }
        assert (row["id"], row[f"tag {n}"], row["metadata_score"]) == (n, n, None)
    assert n == 59

    export(store, path := tmp_path / "out.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [row["tag 7"] for row in rows] == [""] * 7 + ["7"] + [""] * 52

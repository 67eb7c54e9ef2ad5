import csv
import json
from datetime import datetime

import networkx as nx
import openpyxl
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


@on_sqlite
def test_the_guard_is_said_and_an_exact_file_has_none(cli, url, store, result):
    assert "40 cells got a leading apostrophe" in cli("export", "--db", url).err
    exact = cli("export", "--exact", "--db", url)
    rows = csv.DictReader(exact.out.splitlines(keepends=True))
    assert ([row["text"] for row in rows], exact.err) == (TEXTS * 10, "")


@on_sqlite
@pytest.mark.parametrize("id_column", ["Ticket #", "Ref"])
def test_a_download_reads_as_the_file_did(store, tmp_path, id_column):
    (source := tmp_path / "in.csv").write_text(
        f"""{id_column};body;opened;due;seen;refund;share;phone
101;parcel is lost;25/04/26;03/04/2026;2026-03-04T23:30:00-08:00;2,500;12,5 %;+49 30 123456
102;parcel is late;03/04/26;n/a;2026-03-05T00:30:00+09:00;n/a;1.234,50 %;+49 30 123457
103;wrong password;04/04/26;05/04/2026;;12.50;;+49 30 123458
"""
    )
    named = {"id": "Ref"} if id_column == "Ref" else {}
    store.fit(source, text="body", model="spelling", time_field="opened", n_families=2, **named)
    store.name(store.members()[2].family, "Access")

    def sheet(**how):
        export(store, tmp_path / "out.xlsx", **how)
        rows = openpyxl.load_workbook(tmp_path / "out.xlsx")["Records"].values
        return {name: cells for name, *cells in zip(*rows, strict=True)}

    found = sheet()
    assert [*found][:3] == [id_column, "family", "name or label"]
    assert ("id" in found, found[id_column]) == (False, [101, 102, 103])
    assert found["opened"] == [datetime(2026, 4, day) for day in (25, 3, 4)]
    assert found["due"] == [datetime(2026, 4, 3), "n/a", datetime(2026, 4, 5)]
    assert found["seen"] == [datetime(2026, 3, 4, 23, 30), datetime(2026, 3, 5, 0, 30), None]
    assert (found["refund"], found["share"]) == ([2500, "n/a", 12.5], [12.5, 1234.5, None])
    assert found["phone"][0] == "+49 30 123456"
    assert [sheet(exact=True)[name][0] for name in ("opened", "refund")] == ["25/04/26", "2,500"]

    export(store, tmp_path / "out.csv")
    *_, last = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (last["id"], last[id_column], last["name or label"]) == ("103", "103", "Access")
    assert [*last][-5:] == ["label", "confidence", "runner_up", "theme", "theme title"]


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
            "theme",
            "theme title",
        }
        assert (row["id"], row[f"tag {n}"], row["metadata_score"]) == (n, n, None)
    assert n == 59

    export(store, path := tmp_path / "out.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [row["tag 7"] for row in rows] == [""] * 7 + ["7"] + [""] * 52

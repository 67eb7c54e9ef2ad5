"""One clean table, spelt in every way that people save it, must always read the same."""

import csv
import gzip
import io
import json
import pickle
import sys
from unittest.mock import Mock

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import blobs, families_of, partition
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pyarrow import parquet

from wfr_graph import FamilyStore, InputError, MissingExtraError, read_records
from wfr_graph.values import limits

POINTS, CLASSES = blobs(60, dimension=4)
POINTS = POINTS.round(4)
IDS = [f"{row:03}" for row in range(60)]
NOTES = [f'café {row}; "so", €\nmore' for row in range(60)]


def listed(ids=IDS, points=POINTS, notes=NOTES):
    return pd.DataFrame({"id": ids, "embedding": points.tolist(), "note": notes})


def wide(ids=IDS, points=POINTS, notes=NOTES):
    columns = {f"x{at}": column for at, column in enumerate(points.T)}
    return pd.DataFrame({"id": ids, **columns, "note": notes})


def cells(spell):
    return listed().assign(embedding=[spell(point) for point in POINTS]).to_csv(index=False)


def saved(save, *arguments, **named):
    save(file := io.BytesIO(), *arguments, **named)
    return file.getvalue()


CLEAN = wide().to_csv(index=False)
EUROPEAN = wide().to_csv(index=False, sep=";", decimal=",")
LINES = listed().to_json(orient="records", lines=True, force_ascii=False)
SPELLINGS = {
    "clean.csv": CLEAN,
    "UPPER.CSV": wide()
    .rename(columns=lambda n: n if n == "note" else n.upper())
    .to_csv(index=False),
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf16.txt": wide().to_csv(index=False, sep="\t").encode("utf-16"),
    "utf16be.csv": CLEAN.encode("utf-16-be"),
    "windows.csv": EUROPEAN.encode("cp1252"),
    "european.csv": EUROPEAN,
    "quoted_commas.csv": wide().to_csv(index=False, decimal=","),
    "declared.csv": "sep=;\n" + EUROPEAN,
    "crlf.csv": wide().to_csv(index=False, lineterminator="\r\n"),
    "cr.csv": wide().to_csv(index=False, lineterminator="\r"),
    "empty_rows.csv": "\n" + CLEAN.replace("\n010,", "\n\n,,,,,\n010,") + ",,,,,\n\n",
    "title.csv": "Tickets, March\n\n" + CLEAN,
    "padded_title.csv": "Tickets;;;;;\n" + EUROPEAN,
    "pandas_index.csv": wide().to_csv(),
    "saved_twice.csv": wide().rename_axis("Unnamed: 0").reset_index().to_csv(),
    "counted_columns.csv": wide().rename(columns=lambda n: n.lstrip("x")).to_csv(index=False),
    "columns_reversed.csv": wide().iloc[:, ::-1].to_csv(index=False),
    "all_quoted.tsv": wide().to_csv(index=False, sep="\t", quoting=csv.QUOTE_ALL),
    "json_cell.csv": listed().to_csv(index=False),
    "numpy_cell.csv": cells(lambda point: np.array2string(point, max_line_width=20)),
    "numpy_repr.csv": cells(repr),
    "numpy_scalars.csv": cells(lambda point: str(list(point))),
    "pgvector_cell.csv": cells(lambda point: str(point.tolist()).replace(" ", "")),
    "postgres_array.csv": cells(lambda point: "{" + ",".join(map(str, point)) + "}"),
    "zipped.csv.gz": gzip.compress(CLEAN.encode()),
    "lines.jsonl": LINES,
    "lines_misnamed.json": LINES.encode("utf-16"),
    "lines.jsonl.gz": gzip.compress(LINES.replace("}\n", "}\r\n\r\n").encode("utf-8-sig")),
    "wide.ndjson": wide().to_json(orient="records", lines=True),
    "records.json": listed().to_json(orient="records", indent=2),
    "columns.json": listed().to_json(),
    "split.json": listed().to_json(orient="split"),
    "lists.json": json.dumps(listed().to_dict("list")),
    "wrapped.json": json.dumps({"object": "list", "data": listed().to_dict("records")}),
    "list.parquet": listed().to_parquet(),
    "wide_indexed.parquet": wide().set_index(np.arange(60) ** 2).to_parquet(),
    "arrays.npz": saved(np.savez_compressed, ids=IDS, vectors=POINTS, note=NOTES),
}
BARE = {
    "array.npy": saved(np.save, POINTS),
    "fortran.npy.gz": gzip.compress(saved(np.save, np.asfortranarray(POINTS, dtype=">f8"))),
    "savetxt.txt": saved(np.savetxt, POINTS),
    "no_header.csv": saved(np.savetxt, POINTS, delimiter=","),
    "no_header_european.csv": pd.DataFrame(POINTS).to_csv(
        index=False, header=False, sep=";", decimal=","
    ),
    "pandas_default.csv": pd.DataFrame(POINTS).to_csv(),
    "arrays.json": json.dumps(POINTS.tolist()),
    "arrays.jsonl": "\n".join(map(json.dumps, POINTS.tolist())),
}


@pytest.fixture
def read(tmp_path):
    def run(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_records(tmp_path / name, **options)

    return run


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_records_and_families(read, monkeypatch, name, piped):
    content = SPELLINGS[name]
    data = content.encode() if isinstance(content, str) else content
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    records = read_records("-") if piped else read(name, content)
    assert records.ids == IDS
    assert np.allclose(records.vectors, POINTS, rtol=0, atol=1e-12)
    assert records.metadata == [{"note": note} for note in NOTES]
    with FamilyStore(":memory:") as store:
        assert families_of(store.fit(records)) == partition(CLASSES, IDS)


@pytest.mark.parametrize("name", BARE)
def test_bare_vectors_are_all_read(read, name):
    records = read(name, BARE[name])
    assert np.array_equal(records.vectors, POINTS)
    assert (records.ids, records.metadata) == (None, None)


def test_a_file_without_a_header_keeps_its_ids(read):
    records = read("table.csv", wide().to_csv(index=False, header=False))
    assert (records.ids, records.vectors.tolist()) == (IDS, POINTS.tolist())


def test_flags_override_what_is_detected(read):
    content = "id,ref,a,b,c,label\n1,x,1.5,2,3,9\n1,y,4,5,6,8\n"
    assert read("t.csv", content).vectors.tolist() == [[1.5, 2, 3], [4, 5, 6]]
    records = read("t.csv", content, id="REF", vector="b:c,label")
    assert (records.ids, records.vectors.tolist()) == (["x", "y"], [[2, 3, 9], [5, 6, 8]])
    assert "ids from 'ref'; vectors from 3 columns" in records.notes[-1]
    assert read("t.csv", content, id="none").ids is None
    assert read("t.csv", "0,1\n5,6\n", header=False).vectors.tolist() == [[0, 1], [5, 6]]
    assert read("t.csv", "a;b\n1,234;5\n", decimal=",").vectors.tolist() == [[1.234, 5]]
    assert read("t.csv", "id,a,b\nя,1,2\n".encode("cp1251"), encoding="cp1251").ids == ["я"]


SENTENCES = {
    "cp1250": ["Paczka dotarła uszkodzona", "Proszę o szybką odpowiedź"],
    "cp1251": ["Посылка до сих пор не пришла", "Верните деньги"],
    "cp1252": ["Größe passt nicht", "Problème de paiement"],
    "cp1253": ["Το δέμα δεν έχει φτάσει ακόμα", "Άλλαξα διεύθυνση"],  # noqa: RUF001
    "cp1254": ["Şifremi değiştiremiyorum", "Ödeme alınmadı"],  # noqa: RUF001
    "cp932": ["荷物がまだ届きません", "返金してください"],
    "gbk": ["包裹还没有到", "我无法登录账户", "请给我退款"],
    "utf-8": ['<meta charset="koi8-r"> café', "\x1b[1m bold"],
    "utf-16-le": ["荷物がまだ届きません", "café"],
    "utf-32": ["good 👍", "café"],
}
WESTERN = ["café", "naïve", "Noël", "Peña", "£5", "5 €", "“so”", "20 °C", "½ price", "déjà vu"]


@pytest.mark.parametrize("plain_rows", [0, 20_000])
@pytest.mark.parametrize(
    ("encoding", "notes"), [*SENTENCES.items(), *(("cp1252", [word]) for word in WESTERN)]
)
def test_letters_are_kept_however_few_and_late_they_are(read, encoding, notes, plain_rows):
    notes = ["my parcel is late"] * plain_rows + notes
    content = "x;y;note\r\n" + "".join(f"1;2;{note}\r\n" for note in notes)
    records = read("t.csv", content.encode(encoding), vector="x,y")
    assert [row["note"] for row in records.metadata] == notes
    assert ("not UTF-8" in records.notes[0]) == (not encoding.startswith("utf"))


@pytest.mark.parametrize("name", ["klingon", "base64"])
def test_an_unknown_encoding_is_named(read, name):
    with pytest.raises(InputError, match=f"Unknown encoding '{name}'"):
        read("t.csv", CLEAN, encoding=name)


IMPORT_IDS = '"{""ImportId"":""_recordId""}","{""ImportId"":""QID1_TEXT""}",'


@pytest.mark.parametrize(
    ("top", "records"),
    [
        (["ResponseId,Q1,Q2", "Response ID,What went wrong?,Why?", IMPORT_IDS], 0),
        (["Antwort,Q1,Q2", "Antwort-ID,Was ging schief?,Warum?", IMPORT_IDS], 0),
        (["ResponseId,Q1,Q2", "Response ID,What went wrong?,Why?"], 0),
        (["Respondent ID,Q1,", ",Open-Ended Response,Other"], 0),
        (["respondent_id,Q1,collector_id", ",First reason,"], 0),
        (["Respondent ID,Q1,Q2", ",Who lost my id?,No"], 1),
        (["Respondent ID,Q1,Q2", "7,Response,No"], 1),
        (["Red,Q1,Blue", "Red,Why?,Blue"], 1),
        (["n,Q1,Q2", "1,late,No", '2,"{""ImportId"":""x""} is in my export",No'], 2),
    ],
)
def test_a_surveys_further_headers_are_skipped_and_no_answer_is(read, top, records):
    content = "\n".join([*top, "8,too slow,Yes", "9,too dear,No"])
    found = read("t.csv", content, text="Q1", id="none", model="spelling")
    answers = [cells[1] for cells in csv.reader(content.splitlines())][-2 - records :]
    assert [row["Q1"] for row in found.metadata] == answers


def test_long_json_lines_are_told_from_one_object_whatever_the_name(read):
    line = json.dumps({"vector": [0.123456789] * 30_000})
    assert read("t.json", f"{line}\n{line}\n").vectors.shape == (2, 30_000)


def test_a_second_table_is_paired_by_id_where_both_have_ids(read, tmp_path):
    (tmp_path / "side.csv").write_text("id,colour\nb,blue\na,red\n")
    records = read("t.csv", "id,x,y\na,1,2\nb,3,4\n", metadata=tmp_path / "side.csv")
    assert records.metadata == [{"colour": "red"}, {"colour": "blue"}]


WRITERS = {
    "csv": lambda *table: wide(*table).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC),
    "tsv": lambda *table: listed(*table).to_csv(index=False, sep="\t", quoting=csv.QUOTE_ALL),
    "jsonl": lambda *table: "\n".join(map(json.dumps, listed(*table).to_dict("records"))),
    "json": lambda *table: json.dumps(listed(*table).to_dict("records"), ensure_ascii=False),
    "parquet": lambda *table: listed(*table).to_parquet(),
    "npz": lambda ids, points, notes: saved(np.savez, id=ids, embedding=points, note=notes),
    "npy": lambda ids, points, notes: saved(np.save, points),
}
text = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=12)


@pytest.mark.parametrize("kind", WRITERS)
@given(data=st.data(), rows=st.integers(1, 7), dimension=st.integers(2, 5))
@settings(max_examples=40)
def test_each_reader_round_trips(read, monkeypatch, kind, data, rows, dimension):
    monkeypatch.setattr("wfr_graph.inputs.files.grid.CHUNK_CELLS", 10)
    monkeypatch.setattr("wfr_graph.inputs.files.json_files._CHUNK_ROWS", 2)
    monkeypatch.setattr("wfr_graph.inputs.files.json_files._PIECE", 16)
    monkeypatch.setattr("wfr_graph.inputs.frames._PARQUET_ROWS", 2)
    points = data.draw(arrays(float, (rows, dimension), elements=st.floats(-1e9, 1e9)))
    ids = [f"i{row}{data.draw(text)}." for row in range(rows)]
    notes = [f"n{data.draw(text)}" for _ in range(rows)]
    records = read(f"table.{kind}", WRITERS[kind](ids, points, notes))
    assert np.array_equal(records.vectors, points)
    if kind != "npy":
        assert (records.ids, records.metadata) == (ids, [{"note": note} for note in notes])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", "id,x,y\na,1,2\n\nb,oops,3\nc,1,2\n", r"t.csv, row 4, column 'x': 'oops' is not"),
        ("t.csv", "id,x,y\na,1,2\nb,3,\n", "row 3, column 'y': the value is missing"),
        ("t.csv", "id,x,y\na,1,2\nb,3,NaN\n", "row 3, column 'y': the value is NaN"),
        ("t.csv", "id,x,y\na,1,2\n,3,4\n", "row 3, column 'id': the id is missing"),
        ("t.csv", "id,x,y\na,1,2\nb,3\nc,1,2\n", "row 3: 2 cells where there are 3"),
        ("t.csv", 'id,x,y\na,1,2\n"b,3,4\n', "row 3.*quotation mark"),
        (
            "t.csv",
            f'id,v\na,"{np.zeros(2000)}"\n',
            r"row 2, column 'v': NumPy abbreviated .* '\.\.\.'",
        ),
        ("t.csv", "id,v\na,[1 2]\nb,[1 2 3]\n", "row 3, column 'v': 3 dimensions.* 2"),
        ("t.csv", "id,v\na,[1 2]\nb,[1 2\n", "row 3.*cut short"),
        ("t.csv", "u,v\n[1 2],[3 4]\n", "Choose with `vector="),
        ("t.csv", "0,1\n5,6\n", "header=True.*header=False"),
        ("t.csv", "land,2019,2020,2021\nA,1.5,2,3\n", "header=True.*header=False"),
        ("t.csv", "x0,x1,x2\n1,(2.5),3\n", "row 2, column 'x1'.*not a number"),
        ("t.csv", "a,b,c\n2.5-,1,3\n", "row 2, column 'a'.*not a number"),
        ("t.csv", "a;b\n1,234;5\n", "decimal="),
        ("t.csv", "a,a\n1,2\n", "more than one column 'a'"),
        ("t.csv", "id,a,b\né,1,2\n".encode() + b"\xe9,3,4\n", "row 3.*encoding="),
        ("t.csv", "id,a,b\nZoë,1,2\n".encode() + b"Ren\xe9,3,4\n" * 9, "row 3.*encoding="),
        ("t.csv", ("id,a,b\n" + "żółw,1,2\n" * 2000).encode() + b"\xc5", "row 2002.*encoding="),
        ("t.csv", "id,a,b\nx,1,2\n".encode("utf-16")[:-1], "not valid UTF-16.*encoding="),
        ("t.csv", b"id,a,b\n\xe9" + "é,1,2\n".encode(), "row 2.*encoding="),
        ("t.csv", "", "is empty"),
        ("t.jsonl", '{"vector": [1]}\n{"vector": [1}\n', "row 2: not valid JSON"),
        ("t.jsonl", '{"vector": [1]}\n{"vector": [null]}\n', "row 2, column 'vector'.*NaN"),
        ("t.jsonl", '{"vector": [1]}\n{"note": 1}\n', "row 2.*missing"),
        ("t.jsonl", '{"vector":' + "[" * 10**5, "nested too deeply"),
        ("t.json", "[[1, 2], [3, 4]", "row 3.*not whole"),
        ("t.json", "[[1, 2]]\n[[3, 4]]", "row 2.*not whole"),
        ("t.jsonl", json.dumps({"vector": [0] * 70_000}), "65,536 dimensions"),
        ("t.npy", saved(np.save, np.zeros((1, 70_000), "u1"))[:200], "65,536 dimensions"),
        ("t.npy", saved(np.save, POINTS)[:-8], "shorter than its header"),
        ("t.npy", saved(np.save, np.array([[1], [1, 2]], dtype=object)), "unpickled"),
        ("t.npz", saved(np.savez, x=POINTS, ids=np.array(IDS, dtype=object)), "'ids'.*unpickled"),
        ("t.pkl", pickle.dumps(POINTS), "pickles"),
        ("t.npy", CLEAN, "not a npy file"),
        ("t.parquet", listed().to_parquet()[:-20], "Cannot read"),
        ("t.csv.gz", gzip.compress(CLEAN.encode())[:-20], "Cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_bad_file_is_refused_with_its_place(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(name, content)


@pytest.mark.parametrize("indent", [None, 1])
def test_an_array_may_be_longer_than_a_line_but_an_element_may_not(read, monkeypatch, indent):
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 200)
    monkeypatch.setattr("wfr_graph.inputs.files.json_files._PIECE", 16)
    rows = [{"vector": point, "score": float("nan")} for point in POINTS.tolist()]
    assert np.array_equal(read("t.json", json.dumps(rows, indent=indent)).vectors, POINTS)
    rows[6]["note"] = "x" * 1000
    with pytest.raises(InputError, match=r"row 7.*longer than the limit"):
        read("t.json", json.dumps(rows, indent=indent))


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl"])
def test_an_endless_line_is_refused(read, monkeypatch, name):
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 1000)
    with pytest.raises(InputError, match="row 1: the line is longer"):
        read(name, "[" + "1," * 10_000)


def test_an_endless_pipe_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 1000)
    pipe = Mock(**{"buffer.read.side_effect": [b"1," * 1000] * 9})
    monkeypatch.setattr(sys, "stdin", pipe)
    with pytest.raises(InputError, match="standard input: the line is longer"):
        read_records("-")


def test_a_missing_extra_names_the_package(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(MissingExtraError, match="pip install pyarrow"):
        read("t.parquet", SPELLINGS["list.parquet"])


@pytest.mark.parametrize("layout", [listed, wide])
@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_frames_go_in_whole_or_by_column_and_come_out(layout, library):
    frame = library(layout())
    with FamilyStore(":memory:") as store:
        result = store.fit(frame)
        assert families_of(result) == partition(CLASSES, IDS)
        by_column = store.predict(library(listed())["embedding"], ids=frame["id"])
    for converted in (by_column.to_pandas(), by_column.to_polars(), by_column.to_arrow()):
        assert np.array(converted["family"]).tolist() == result.labels.tolist()
        assert np.array(converted["id"]).tolist() == IDS


def test_named_columns_are_lined_up_whatever_their_order(store):
    frame = pd.DataFrame(POINTS, pd.Index(range(5, 65), name="ticket_id"), list("abcd"))
    result = store.fit(frame)
    assert result.ids == list(range(5, 65))
    assert store.predict(frame[list("dcba")]).nearest == result.ids
    both = read_records([frame, frame[list("badc")]])
    assert np.array_equal(both.vectors, [*POINTS, *POINTS])
    assert np.array_equal(read_records(frame, vector=["c", "a"]).vectors, POINTS[:, [2, 0]])


def test_two_columns_of_one_name_are_refused_in_arrow_and_parquet(tmp_path):
    table = pa.table(list(POINTS.T), names=["x", "x", "y", "z"])
    parquet.write_table(table, tmp_path / "t.parquet")
    for source in (table, tmp_path / "t.parquet"):
        with pytest.raises(InputError, match="two columns of one name"):
            read_records(source)


def test_columns_may_be_named_by_a_slice_of_a_frames_own(tmp_path):
    frame = pd.DataFrame(POINTS, columns=list("abcd"))
    assert np.array_equal(read_records(frame, vector=frame.columns[1:]).vectors, POINTS[:, 1:])
    with FamilyStore(tmp_path / "t.db") as store:
        store.fit(frame, vector=frame.columns[1:])
        assert store.predict(POINTS[:2, 1:]).to_dict()["nearest"] == [0, 1]


def test_ticket_numbers_in_a_second_table_are_known_when_they_come_again(tmp_path):
    np.save(tmp_path / "v.npy", POINTS)
    side = tmp_path / "m.csv"
    side.write_text("Ticket #,team\n" + "".join(f'"1,{row:03}",red\n' for row in range(60)))
    with FamilyStore(tmp_path / "t.db") as store:
        store.fit(tmp_path / "v.npy", metadata=side)
        assert list(store.insert(tmp_path / "v.npy", metadata=side).ids) == [*range(1000, 1060)]
        assert len(store) == 60

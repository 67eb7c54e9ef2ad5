"""A collection remembers how it is fed, so that later records are read the same way."""

import json

import pandas as pd
import pytest
import tiny_model
from helpers import embeddings

from wfr_graph import FamilyStore, Files, InputError, Synced, Upload, read_records, watch

SUBJECTS = ["red cat", "blue dog", "green bird"]


@pytest.fixture
def model(tmp_path):
    return tiny_model.save(tmp_path / "model")


@pytest.fixture
def tickets(cli, url, model, tmp_path, monkeypatch):
    monkeypatch.setenv("WFR_DB", url)
    rows = "".join(
        f"{n},t{n},{subject},one two one two one\n" for n, subject in enumerate(SUBJECTS)
    )
    (tmp_path / "old.csv").write_text(f"id,ref,subject,text\n{rows}")
    cli("fit", "old.csv", "--id", "ref", "--text", "subject", "--model", model)


def test_every_way_in_embeds_the_column_that_the_fit_embedded(cli, tickets, store, tmp_path, model):
    record = {"id": 0, "ref": "new", "subject": "blue dog", "text": "red cat"}
    pd.DataFrame([record]).to_csv(tmp_path / "new.csv", index=False)
    assert cli("predict", "new.csv").out.splitlines()[1].endswith(",1.0,t1")
    assert store.predict(pd.DataFrame([record])).to_dict()["nearest"] == ["t1"]
    assert [(a.id, a.score) for a in store.stream([record])] == [("new", 1)]
    assert store.record("new").member.text == "blue dog"
    assert store.record("t1").copies == 1
    assert cli("predict", "new.csv", "--text", "text").out.splitlines()[1].endswith(",t0")
    with pytest.raises(InputError, match="embeds 'subject'"):
        store.insert(read_records(tmp_path / "new.csv", model=model))


def test_another_column_does_not_stand_in_for_the_embedded_one(cli, tickets, store, tmp_path):
    (tmp_path / "new.csv").write_text("ref,text,stars,views\nnew,red cat,1,2\n")
    assert "no column 'subject'" in cli("insert", "new.csv", status=2).err
    with pytest.raises(InputError, match="no 'subject' to embed"):
        list(store.stream([{"ref": "new", "text": "red cat"}]))


def test_a_sentence_is_not_taken_for_a_header(cli, tickets, tmp_path):
    (tmp_path / "one.txt").write_text("blue dog\n")
    assert "--input-format lines" in cli("predict", "one.txt", status=2).err
    assert cli("predict", "one.txt", "--input-format", "lines").out.endswith(",1.0,t1\n")
    (tmp_path / "none.csv").write_text("ref,subject\n")
    assert cli("insert", "none.csv").out == "id,family,score,nearest\n"


@pytest.mark.parametrize("flags", [["--text", "a,b.c"], ["--text", "a", "--text", "b.c"]])
def test_several_fields_are_embedded_as_one_text(cli, model, tmp_path, flags):
    records = [{"a": "red", "b": {"c": "cat"}}, {"a": None, "b": {"c": "dog"}}, {"a": " "}]
    (tmp_path / "a.json").write_text(json.dumps(records))
    command = "fit", "a.json", *flags, "--model", model, "--db", "a.db"
    assert "row 3" in cli(*command, status=2).err
    assert "text is empty: 1." in cli(*command, "--skip-empty").err
    with FamilyStore(tmp_path / "a.db") as store:
        assert store.predict(["red cat", "dog"]).scores.tolist() == [1, 1]
        assert [member.text for member in store.members()] == ["red\ncat", "dog"]


def test_the_chosen_vector_column_is_read_again_but_a_longer_series_is_not_cut(store):
    points, _ = embeddings(60)
    frame = pd.DataFrame({"embedding": list(-points), "title_vector": list(points)})
    store.fit(read_records(frame, vector="title_vector"))
    assert store.predict(frame).nearest == list(range(60))
    wide = pd.DataFrame(points).add_prefix("x")
    store.fit(wide.iloc[:, :40], replace=True)
    with pytest.raises(InputError, match="40-dimensional"):
        store.insert(wide)


def test_a_stream_starts_a_collection_on_the_text_that_it_is_told(store, model):
    records = [{"id": n, "subject": subject, "text": "one"} for n, subject in enumerate(SUBJECTS)]
    list(store.stream(records[:2], text="subject", model=model))
    list(store.stream(records[2:]))
    assert store.predict(SUBJECTS).nearest == [0, 1, 2]


def test_sync_embeds_only_the_text_that_is_new(store, sql, model):
    sql("CREATE TABLE docs (id INTEGER, subject TEXT, body TEXT)")
    sql("INSERT INTO docs VALUES (0, 'red', 'cat'), (1, 'blue', NULL), (2, NULL, '')")
    assert store.sync("docs", text=["subject", "body"], model=model) == Synced(True, 2, 0, 0, 1)
    stages = []
    with watch(lambda stage, share: stages.append(stage)):
        assert store.sync("docs") == Synced(False, 0, 0, 0, 1)
    assert "Embedding text" not in stages
    sql("UPDATE docs SET body = 'dog' WHERE id > 0")
    assert store.sync("docs") == Synced(False, 1, 1, 0, 0)
    assert store.predict(["red cat", "blue dog", "dog"]).nearest == [0, 1, 2]
    assert store.record(1).member.text == "blue\ndog"


def test_vectors_that_come_with_the_text_are_used_and_kept_out_of_the_metadata(store, model):
    store.fit(SUBJECTS, model=model)
    vector = tiny_model.tokens("blue dog").mean(0).tolist()
    assert store.predict(pd.DataFrame([{"text": "red cat", "embedding": vector}])).nearest == [1]
    record = {"_id": {"$oid": "a"}, "doc": {"vec": vector, "n": 1}}
    store.fit(pd.DataFrame([record]), replace=True)
    list(store.stream([record | {"_id": {"$oid": "b"}}]))
    assert store.record("b").member.metadata == {"doc": {"n": 1}}


def tickets_with(header, last=129):
    rows = [f"{min(100 + n, last)},2021-03-{1 + n % 28:02},parcel {n} is late" for n in range(30)]
    return "\n".join([header, *rows]).encode()


def test_one_repeated_ticket_number_is_reported_with_its_rows(store):
    with pytest.raises(InputError, match=r"128.*row 30.*row 31"):
        store.fit(
            Upload("a.csv", tickets_with("Ticket #,day,text", 128)), text="text", model="spelling"
        )


@pytest.mark.parametrize(
    ("name", "used"), [("created_at", True), ("birth_date", False), ("due", False)]
)
def test_only_a_column_that_says_when_a_record_arose_gives_the_times(store, name, used):
    file = Upload("a.csv", tickets_with(f"id,{name},text"))
    assert Files(store).preview(file).time == (name if used else None)
    store.fit(file, text="text", model="spelling")
    assert (store.record(100).member.time.year == 2021) == used


def test_a_renamed_column_is_named_with_its_likely_successor(store):
    store.fit(Upload("a.csv", tickets_with("id,date,text")), text="text", model="spelling")
    later = Upload("b.csv", tickets_with("ID,Created,Text"))
    with pytest.raises(InputError, match=r"no column 'date'.*'Created'"):
        store.insert(later)
    for said in ({"time_field": "Created"}, {}):
        found = store.insert(later, replace=True, **said)
        assert (found.n_new, len(store), store.record(100).member.time.year) == (0, 30, 2021)

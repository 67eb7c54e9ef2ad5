"""A help desk's or a spreadsheet's export, as it comes."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tiny_model
from helpers import embeddings

from wfr_graph import FamilyStore, InputError, read_records

POINTS, CLASSES = embeddings(90, centres=3)
SUBJECTS = ("red cat", "green dog", "blue bird")


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setenv("WFR_DB", str(tmp_path / "a.db"))
    return tiny_model.save(tmp_path / "model")


@pytest.fixture
def no_embedding(monkeypatch):
    monkeypatch.setattr(
        "wfr_graph.text.embedding.encoder.Encoder.encode", lambda *_: pytest.fail("embedded")
    )


def export(path, header, numbers, *more, date="2026-03-14"):
    rows = (f"{n},{SUBJECTS[at % 3]}{' one' * (at % 4)},{date}" for at, n in enumerate(numbers))
    Path(path).write_text("\n".join([header, *rows, *more]) + "\n")
    return path


@pytest.mark.parametrize(
    "name", ["Ticket #", "Case Number", "Issue key", "Ticket-Nr.", "#", "TicketNo"]
)
def test_overlapping_exports_count_a_ticket_once(cli, model, name):
    header = f"{name},Subject,Created"
    said = cli(
        "fit", export("a.csv", header, range(100, 124)), "--text", "Subject", "--model", model
    )
    cli("insert", export("b.csv", header, range(112, 130)))
    with FamilyStore("a.db") as store:
        assert [(m.id, m.metadata[name]) for m in store.members()] == [
            (n, str(n)) for n in range(100, 130)
        ]
        assert store.record(129).member.time.date().isoformat() == "2026-03-14"
    assert "times are those in 'Created'" in said.err


@pytest.mark.parametrize(
    ("name", "numbers"), [("#", range(1, 9)), ("Order No", [*range(9, 70), 9])]
)
def test_a_row_count_or_a_number_that_repeats_is_no_id(model, tmp_path, name, numbers):
    path = export(tmp_path / "a.csv", f"{name},Subject,Created", numbers)
    assert read_records(path, text="Subject", model=model).ids is None


@pytest.mark.parametrize(
    "last", ["Total,12,", ",Total: 12,", "Grand Total (12 records),,", "SUMME,,12"]
)
def test_a_row_of_totals_is_left_out(model, tmp_path, last):
    path = export(tmp_path / "a.csv", "id,Subject,Created", range(12), last)
    found = read_records(path, text="Subject", model=model)
    assert found.ids == list(range(12))
    assert "totals" in found.notes[0]


@pytest.mark.parametrize("last", ["Total,red cat,", "Sum,Total,", "Total,99,"])
def test_a_last_row_that_has_a_text_is_a_record(model, tmp_path, last):
    path = export(tmp_path / "a.csv", "id,Subject,Created", range(12), last)
    assert len(read_records(path, text="Subject", model=model)) == 13


def test_one_repeated_ticket_number_is_reported_with_its_rows(cli, model):
    export("a.csv", "Ticket #,Subject,Created", [*range(100, 110), 104])
    said = cli("fit", "a.csv", "--text", "Subject", "--model", model, status=2).err
    assert "'104'. The first is in a.csv, row 6 and a.csv, row 12" in said


@pytest.mark.parametrize(("last", "count"), [("Total,4,6", 2), ("total,0.3,0.1", 3)])
def test_a_vector_is_a_total_only_if_it_is_the_sum(tmp_path, last, count):
    (tmp_path / "a.csv").write_text(f"id,x,y\na,1,2\nb,3,4\n{last}\n")
    assert len(read_records(tmp_path / "a.csv")) == count


def test_blank_texts_are_counted(model, tmp_path):
    path = export(tmp_path / "a.csv", "id,Subject,Created", range(5), "7,,x", "8, ,x", "9,,x")
    with pytest.raises(InputError, match=r"row 7.*in 2 more rows.*skip_empty=True"):
        read_records(path, text="Subject", model=model)


def test_times_ids_and_sizes_are_checked_before_texts_are_embedded(cli, model, no_embedding):
    flags = "--text", "Subject", "--model", model, "--time-field", "Created"
    export("a.csv", "id,Subject,Created", range(9))
    export("b.csv", "id,Subject,Created", range(9, 12), date="soon")
    assert "--time-format" in cli("fit", "a.csv", "b.csv", *flags, status=2).err
    assert "Repeated ids" in cli("fit", "a.csv", "a.csv", *flags, status=2).err
    with FamilyStore("a.db") as store, pytest.raises(InputError, match="1,048,576 bytes"):
        store.fit(["red", "1" * 2**21], None, [{}, {}], model=model)


def test_a_sentence_may_end_like_a_file_and_the_export_has_labels(cli, model):
    cli(
        "fit",
        export("a.csv", "id,Subject,Created", range(60)),
        "--text",
        "Subject",
        "--model",
        model,
    )
    assert "blue bird" in cli("search", "one blue bird report.csv").out
    assert "my tickets.csv" in cli("search", "my tickets.csv", status=2).err
    with FamilyStore("a.db") as store:
        labels = {str(each.family): each.label for each in store.summaries()}
    rows = list(csv.DictReader(cli("export", "-").out.splitlines()))
    assert {row["family"]: row["label"] for row in rows} == labels


@pytest.mark.parametrize("mark", [-1, "-1", "NA", "n/a", "NULL", "-"])
def test_a_mark_for_no_class_is_not_one(tmp_path, caplog, mark):
    given = {row: f"c{each}" if row < 20 else mark for row, each in enumerate(CLASSES)}
    with FamilyStore(tmp_path / "a.db") as store:
        store.fit(POINTS)
        assert store.evaluate(given).n_labelled == 20
        assert store.evaluate({0: 1, 1: -1, 2: 1}).n_labelled == 3
        store.teach(given)
        assert sorted(store.names().values()) == ["c0", "c1", "c2"]
    assert "Left out 70 records" in caplog.text


def test_copies_with_different_classes_are_taught_by_their_majority(store, caplog):
    a, b = (int(np.flatnonzero(each == CLASSES)[0]) for each in (0, 1))
    store.fit(np.vstack([POINTS, POINTS[[a, a, b]]]))
    store.teach({a: "wrong", 90: "right", 91: "right", b: "one", 92: "other"})
    assert store.names() == {store.record(a).member.family: "right"}
    assert "Left out 3 records" in caplog.text


def test_near_copies_beyond_the_lists_are_one_group_the_oldest_first(store):
    rng = np.random.default_rng(0)
    copies = np.repeat(POINTS[0] + rng.normal(0, 0.02, (5, 48)), 30, axis=0)
    points = np.vstack([POINTS[1:], copies + rng.normal(0, 1e-3, copies.shape)])
    times = [{"at": 1_700_000_000 - row} for row in range(len(points))]
    store.fit(points, None, times, time_field="at")
    assert [group.ids for group in store.duplicates()] == [list(range(238, 88, -1))]


def test_texts_that_the_model_cannot_read_are_duplicates_only_to_the_letter(store, model):
    store.fit(
        ["red cat", "cat red", "ขอคืนเงิน", "บัตรหาย", "one ขอคืน", "one บัตร", "บัตรหาย"], model=model
    )
    assert [group.ids for group in store.duplicates()] == [[0, 1], [3, 6]]

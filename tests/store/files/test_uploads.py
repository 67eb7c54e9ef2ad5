"""A file can be looked at before it is stored, and taken out afterwards."""

import io
import random
from datetime import datetime

import openpyxl
import pytest

from wfr_graph import Files, InputError, NotFoundError, Tenants, Upload, read_records, watch

TOPICS = ["parcel late", "password reset", "invoice wrong", "refund pending"]
HEADER = ["ID", "Ticket #", "Created", "Description", "Town"]


def tickets(numbers):
    """`ID` counts the rows of each export."""

    def text(number):
        letters = random.Random(number).choices("abcdefghijklmnopqrstuvwxyz", k=24)
        return f"{TOPICS[number % 4]} {''.join(letters)}"

    return [
        [row, 1000 + n, f"{1 + n % 12:02}/03/2026", text(n), ("Ulm", "Graz")[n % 2]]
        for row, n in enumerate(numbers, 1)
    ]


def csv(rows, header=HEADER, name="a.csv"):
    return Upload(name, "\n".join(",".join(map(str, row)) for row in [header, *rows]).encode())


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return Upload("a.xlsx", content.getvalue())


@pytest.fixture
def files(store):
    return Files(store, model="spelling", grain="topics")


@pytest.fixture
def week_one(files):
    return files.add(csv(tickets(range(40)), name="one.csv"), date_order="dmy")["file"]


def listed(files):
    return [(f["name"], f["added"], f["replaced"], f["remaining"]) for f in files.stored()]


@pytest.mark.parametrize(
    ("header", "step", "wanted"),
    [("ID,Ticket #", 1, "Ticket #"), ("ID,Ticket #", 2, "ID"), ("ID,Phone number", 1, "ID")],
)
def test_a_real_key_is_proposed_before_a_row_counter(files, tmp_path, header, step, wanted):
    file = csv([[1 + step * n, 500 + n, f"late {n}"] for n in range(9)], [header, "text"])
    (path := tmp_path / "a.csv").write_bytes(file.content)
    assert files.preview(file).id == wanted
    assert read_records(path, text="text", model="spelling").columns.id == wanted


@pytest.mark.parametrize("width", [3, 5])
@pytest.mark.parametrize("title", [["Exported:", datetime(2026, 3, 1)], ["Exported by:", "Ann"]])
def test_a_title_of_two_cells_is_not_the_header(files, title, width):
    header, *rows = (row[-width:] for row in [HEADER, *tickets(range(9))])
    for file in (workbook([title, header, *rows]), csv([header, *rows], title)):
        seen = files.preview(file)
        assert (seen.header, seen.columns, seen.count) == (2, header, 9)
        assert [row["row"] for row in seen.top] == list(range(1, 9))


def test_the_header_can_be_chosen_by_its_row_also_after_a_wrong_guess(files):
    rows = [['"Two\nlines"', "a", "a", "b", "c"], [], HEADER, *tickets(range(9))]
    file = csv(rows[1:], rows[0])
    guessed, chosen = files.preview(file, text=["a"]), files.preview(file, header=3)
    assert "more than one column" in guessed.problem["error"]
    assert guessed.top[1] == {"row": 3, "cells": HEADER}
    assert (chosen.header, chosen.columns, chosen.problem) == (3, HEADER, None)


def test_the_preview_counts_what_storing_then_does(store, files, week_one):
    rows = tickets(range(50))[20:]
    rows[0][3] += " and a reply"
    rows[1][4] = "Linz"
    rows[2][3] = ""
    revision, seen = store.info().revision, files.preview(csv(rows))
    assert seen.counts == {"new": 10, "unchanged": 17, "replaced": 2, "unlike": 0, "skipped": 1}
    assert store.info().revision == revision
    done = files.add(csv(rows))
    assert [done[n] for n in ("added", "unchanged", "replaced", "skipped")] == [10, 17, 2, 1]
    assert files.add(csv(rows))["file"] is None


def test_week_two_overwrites_week_one_only_after_a_yes(store, files):
    files.add(csv(tickets(range(20))), id="ID", date_order="dmy")
    later = csv(tickets(range(20, 40)))
    seen = files.preview(later)
    assert (seen.counts["unlike"], len(seen.unlike)) == (20, 3)
    assert seen.unlike[0] == {"id": 1, "old": tickets([0])[0][3], "new": tickets([20])[0][3]}
    with pytest.raises(InputError) as refused:
        files.add(later)
    assert (refused.value.option, store.record(1).member.text) == ("unlike", seen.unlike[0]["old"])
    assert files.add(later, unlike=True)["replaced"] == 20


def test_a_missing_column_leaves_the_menus_to_say_which_it_is_now(files, week_one):
    file = csv(tickets(range(45)), ["ID", "Ref", "Day", "Body", "Town"])
    said = {}
    for option, name in (("text", "Body"), ("time_field", "Day"), ("id", "Ref")):
        seen = files.preview(file, **said)
        assert (seen.problem["field"], seen.counts) == (option, None)
        assert ("Ref" in [c["name"] for c in seen.ids], seen.dates[0]["name"]) == (True, "Day")
        said[option] = name
    assert files.add(file, **said)["added"] == 5
    seen = files.preview(file)
    assert (seen.text, seen.id, seen.time) == (("Body",), "Ref", "Day")


def test_bad_cells_are_named_and_no_row_is_lost(store, files):
    rows = tickets(range(40))
    rows[7][2], rows[15][1], rows[20][1] = "tbd", "", 1003
    choices = {"id": "Ticket #", "date_order": "mdy"}
    seen = files.preview(file := csv(rows), **choices)
    assert seen.ids[1] == {"name": "Ticket #", "flaw": "Row 17 has no id. See also row 22."}
    assert seen.dates == [
        {"name": "Created", "ambiguous": True, "flaw": "Row 9 has “tbd”, which is no date."}
    ]
    with pytest.raises(InputError, match="Row 17 has no id") as refused:
        files.add(file, **choices)
    assert (refused.value.option, len(store)) == ("lenient", 0)
    assert files.add(file, lenient=True, **choices)["added"] == 40
    assert files.add(file, lenient=True)["unchanged"] == 40
    assert files.add(csv(tickets(range(40, 44))))["added"] == 4
    files.change_columns(date_order="dmy")
    undated, dated = (store.record(id_).member for id_ in (1007, 1008))
    assert (undated.id, undated.time, undated.metadata["Created"]) == (1007, None, "tbd")
    assert (dated.time.day, dated.time.month) == (9, 3)


def test_a_ticket_number_is_the_same_however_it_is_formatted(files):
    rows = [[f'"{1000 + n:,}"', f"parcel {n} is late"] for n in range(9)]
    files.add(csv(rows, ["Ticket #", "text"]), id="Ticket #")
    plain = csv([[1000 + n, text] for n, (_, text) in enumerate(rows)], ["Ticket #", "text"])
    assert files.preview(plain).counts["new"] == 0


def test_a_text_is_never_altered_to_make_an_id_of_it(files):
    file = csv([["Ada"], ["Bo"], ["Ada"]], ["Name"])
    assert files.preview(file, id="Name").problem["field"] == "id"


def test_dates_in_the_other_order_are_a_problem_and_not_a_flaw(files, week_one):
    rows = [[*row[:2], f"03/{13 + n}/2026", *row[3:]] for n, row in enumerate(tickets(range(9)))]
    assert files.preview(csv(rows)).problem["field"] == "date_order"


def test_the_report_of_what_is_new_stays_true(store, files, week_one):
    before = store.membership()
    news = files.add(csv(tickets(range(40, 64))))
    assert store.info().recluster_due is None
    assert list(store.upkeep().steps()) == []
    now = store.membership()
    assert news["revision"] == store.info().revision
    assert news["moved"] == (before.labels != now.labels[:40]).sum()
    assert news["new_families"] == len(now.sizes.keys() - before.sizes.keys())


def test_removing_a_file_takes_out_only_what_it_added(store, files, week_one):
    second, third = tickets(range(50))[30:], tickets(range(55))[45:]
    second[0][3] += " edited"
    third[0][3] += " edited"
    two = files.add(csv(second, name="two.csv"))["file"]
    files.add(csv(third, name="three.csv"))
    store.delete([1041])
    assert listed(files) == [("three.csv", 5, 1, 5), ("two.csv", 10, 1, 9), ("one.csv", 40, 0, 40)]
    assert files.remove(two) == 9
    assert sorted(store.membership().ids) == [*range(1000, 1040), *range(1050, 1055)]
    assert (store.check(), store.info().changed_since_refresh) == ([], 0)
    with pytest.raises(NotFoundError):
        files.remove(two)


def test_a_file_leaves_no_name_once_its_records_are_gone(store, sql, files, week_one):
    files.add(csv(tickets([40]), name="two.csv"))
    store.delete([1040])
    assert listed(files) == [("one.csv", 40, 0, 40)]
    store.purge()
    assert sql("SELECT name FROM wfr_files") == [("one.csv",)]
    assert files.remove(week_one) == 40
    assert (sql("SELECT name FROM wfr_files"), store.collections()) == ([], [])
    assert files.add(csv([["Ada Quill"], ["Bo Marrow"]], ["Name"]))["first"]


def test_a_file_is_taken_out_of_all_its_tenants_and_none_sees_its_name(store):
    (tenants := Tenants(store, field="Town")).clear()
    files = Files(store, model="spelling")
    one = files.add(csv(tickets(range(20)), name="one.csv"), date_order="dmy")["file"]
    later = csv(tickets(range(26)), name="two.csv")
    assert [files.preview(later).counts[n] for n in ("new", "unchanged")] == [6, 20]
    two = files.add(later)["file"]
    assert listed(files) == [("two.csv", 6, 0, 6), ("one.csv", 20, 0, 20)]
    assert Files(tenants["Ulm"]).stored() == []
    files.change_columns(text=["Description", "Town"], date_order="mdy")
    assert files.preview(later).counts["unchanged"] == 26
    assert tenants["Graz"].record(1001).member.time.month == 2
    assert (files.remove(two), tenants.sizes()) == (6, {"Graz": 10, "Ulm": 10})
    assert (files.remove(one), tenants.sizes()) == (20, {})
    files.add(csv([["Ada Quill", "Linz"]], ["Name", "Town"]))
    assert tenants.sizes() == {"Linz": 1}


def test_other_columns_keep_the_names_and_a_cancelled_change_keeps_everything(
    store, files, week_one
):
    def cancel(stage, share):
        raise KeyboardInterrupt

    store.name(0, "Parcels")
    before = files.columns()
    with pytest.raises(KeyboardInterrupt), watch(cancel):
        files.change_columns(text=["Town"], date_order="mdy")
    with pytest.raises(InputError, match="no field 'Nope'"):
        files.change_columns(text=["Nope"])
    assert files.columns() == before
    files.change_columns(text=["Description", "Town"], time_field="none")
    member = store.record(1000).member
    assert (member.text.endswith("\nUlm"), list(store.names().values())) == (True, ["Parcels"])
    assert member.time.date() != datetime(2026, 3, 1).date()


def test_removing_the_latest_file_brings_back_the_families_from_before(store, files, week_one):
    def families():
        return {each.family: (each.size, each.name) for each in store.summaries()}

    store.name(0, "First")
    before = families()
    other = [
        [n, 5000 + n, "04/03/2026", f"recipe for {['soup', 'cake'][n % 2]} {n}", "Ulm"]
        for n in range(90)
    ]
    files.remove(files.add(csv(other))["file"])
    assert (families(), store.check()) == (before, [])


def test_a_preview_warns_of_other_ids_and_of_renamed_fields(files, week_one):
    def warnings(header=HEADER, **said):
        return " ".join(files.preview(csv(tickets(range(30, 50)), header), **said).warnings)

    assert warnings() == ""
    assert "stored twice: 10" in warnings(id="ID")
    assert "'City' instead" in warnings([*HEADER[:-1], "City"])

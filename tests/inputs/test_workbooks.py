import datetime
import errno
import gc
import io
import pickle
import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from wfr_graph import Files, InputError, Upload, export, read_records
from wfr_graph.outputs.workbook import write_workbook
from wfr_graph.values import limits
from wfr_graph.values.times import read_times

HEADER = ["id", "body", "opened", "team", "rating"]
ROWS = [
    [
        9_000_000_000_000_001 + n,
        f"{word} order {n}",
        datetime.datetime(2026, 3, n + 1, 9, 30),
        team,
        n / 2,
    ]
    for n, (word, team) in enumerate(zip(["late", "broken"] * 3, "aaabbb", strict=True))
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(change=lambda book, sheet: None, above=(), name="a.xlsx"):
    book = openpyxl.Workbook()
    for row in (*above, HEADER, *ROWS):
        book.active.append(row)
    change(book, book.active)
    book.save(name)
    return name


def read(path, **options):
    found = read_records(path, **{"text": "body", "model": "spelling"} | options)
    return found.ids, found.metadata, found.vectors.tolist()


@pytest.fixture
def as_csv():
    rows = ([*row[:4], f"{row[4]:g}"] for row in ROWS)
    Path("a.csv").write_text("\n".join(",".join(map(str, row)) for row in (HEADER, *rows)))
    return read("a.csv")


def merge_teams(book, sheet):
    sheet.merge_cells("D2:D4")
    sheet.merge_cells("D5:D7")


def two_header_rows(book, sheet):
    sheet["A2"] = None
    for area in ("A1:A2", "B1:C1", "D1:E1"):
        sheet.merge_cells(area)


def other_sheets(book, sheet):
    book.create_sheet("Empty", 0)
    for row in (["Team", "Count"], ["a", 3]):
        book.create_sheet("Hidden").append(HEADER)
        (book["Summary"] if "Summary" in book else book.create_sheet("Summary", 0)).append(row)


def old_mac_dates(book, sheet):
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904


def styled_far_away(book, sheet):
    sheet["Z5000"].number_format = "0.00"


@pytest.mark.parametrize(
    ("change", "above"),
    [
        (lambda book, sheet: None, ()),
        (lambda book, sheet: sheet.merge_cells("A1:E1"), (["Tickets"], [])),
        (lambda book, sheet: None, (["Tickets"], ["Exported:", datetime.date(2026, 4, 1)], [])),
        (lambda book, sheet: None, ([None, None, "Tickets in March"],)),
        (lambda book, sheet: sheet.append(["Total", None, None, None, 7.5]), ()),
        (two_header_rows, (["id", "Ticket", None, "Handling"],)),
        (merge_teams, ()),
        (other_sheets, ()),
        (old_mac_dates, ()),
        (styled_far_away, ()),
    ],
)
def test_a_workbook_gives_what_a_csv_of_the_table_gives(as_csv, change, above):
    assert read(saved(change, above)) == as_csv


def test_the_contents_count_and_not_the_name(as_csv):
    assert read(saved(name="b.csv")) == read(Path("a.csv").rename("c.xlsx")) == as_csv


def test_cells_are_read_as_they_are_shown():
    with xlsxwriter.Workbook("a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["body", "zip", "day", "paid", "sum", "none"])
        sheet.write_formula(1, 0, '="a"&"b"', None, "two\r\nlines")
        sheet.write(1, 1, 1234, book.add_format({"num_format": "00000"}))
        sheet.write(1, 2, datetime.date(2026, 3, 4), book.add_format({"num_format": "d/m/yy"}))
        sheet.write(1, 3, True)
        sheet.write_formula(1, 4, "=1+1", None, 2)
        sheet.write_formula(1, 5, "=NA()", None, "#N/A")
        sheet.write_row(0, 6, ["japanese", "took", "emoji"])
        sheet.write(1, 6, datetime.date(2026, 3, 14), book.add_format({"num_format": 31}))
        sheet.write(1, 7, 1.5, book.add_format({"num_format": "[h]:mm"}))
        sheet.write(1, 8, "good _xD83D__xdc4d_")
    (row,) = read("a.xlsx")[1]
    assert row.pop("body").split() == ["two", "lines"]
    later = "2026-03-14", "36:00:00", "good 👍"
    assert list(row.values()) == ["01234", "2026-03-04", "TRUE", "2", "", *later]


def test_a_date_cell_is_not_read_by_the_format_of_written_dates():
    cell = pickle.loads(pickle.dumps(read(saved())[1][3]["opened"]))
    assert cell == "2026-03-04 09:30:00"
    seconds, _ = read_times([cell, ROWS[3][2], str(cell)], "dmy", str, "%Y-%d-%m %H:%M:%S")
    days = [datetime.datetime.fromtimestamp(each, datetime.UTC).date() for each in seconds]
    assert list(map(str, days)) == ["2026-03-04", "2026-03-04", "2026-04-03"]


def with_formulas(*results):
    with xlsxwriter.Workbook("a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["body", "left"])
        for row, result in enumerate(results, 1):
            sheet.write(row, 0, "late order")
            sheet.write_formula(row, 1, f"=C{row}-D{row}", None, result)
    return "a.xlsx"


@pytest.mark.parametrize("results", [[0], [0, 0, 3], [3, 0, 0]])
def test_a_formula_may_give_zero(results):
    assert [row["left"] for row in read(with_formulas(*results))[1]] == list(map(str, results))


def test_the_zeros_that_a_library_writes_for_all_formulas_are_refused():
    with pytest.raises(InputError, match="cell B2: its formula has never been calculated"):
        read(with_formulas(0, 0, 0))


def test_an_error_is_no_text_unless_it_was_typed():
    def errors(book, sheet):
        sheet["B2"], sheet["B3"], sheet["B4"] = "#N/A", "#DIV/0!", "#N/A"
        sheet["B4"].data_type = "s"

    assert read(saved(errors), skip_empty=True)[0] == [row[0] for row in ROWS[2:]]


def test_a_workbook_beside_other_files_is_not_passed_over(as_csv):
    saved()
    with pytest.raises(InputError, match="several kinds"):
        read(".")


def test_a_sheet_must_be_named_when_several_would_do(as_csv):
    path = saved(lambda book, sheet: book.copy_worksheet(sheet).delete_rows(2))
    with pytest.raises(InputError, match=r"'Sheet', 'Sheet Copy'.*sheet="):
        read(path)
    assert read(path, sheet="sheet") == as_csv
    assert read(path, sheet="2")[0] == as_csv[0][1:]
    with pytest.raises(InputError, match="no sheet 'March'"):
        read(path, sheet="March")


@pytest.mark.parametrize(
    ("cell", "value", "cause"),
    [
        ("B3", '=A3&"x"', "cell B3: its formula has never been calculated"),
        ("A3", 1.23456789012345e18, "row 3, column 'id': a spreadsheet has rounded"),
        ("XFD1000000", "note", "limit of 100,000 cells"),
    ],
)
def test_what_cannot_be_read_rightly_is_named(cell, value, cause, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 100_000)
    with pytest.raises(InputError, match=cause):
        read(saved(lambda book, sheet: sheet.__setitem__(cell, value)))


def test_other_files_that_pass_for_workbooks_are_named(monkeypatch):
    whole = Path(saved()).read_bytes()
    with zipfile.ZipFile("b.ods", "w") as archive:
        archive.writestr("content.xml", "")
    for content, cause in [
        (whole[:-100], "Cannot read the workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "password"),
        (b"<html><table>", "web page"),
        (Path("b.ods").read_bytes(), "another kind of spreadsheet"),
    ]:
        Path("b.xlsx").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read("b.xlsx")
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", len(whole))
    with pytest.raises(InputError, match="unpacks to more than"):
        read("a.xlsx")


def test_numbers_beside_texts_with_decimal_commas_are_not_misread():
    (book := openpyxl.Workbook()).active.append(["x", "y"])
    book.active.append([1.125, "0,5"])
    book.save("a.xlsx")
    with pytest.raises(InputError, match="decimal="):
        read_records("a.xlsx")
    assert read_records("a.xlsx", decimal=",").vectors.tolist() == [[1.125, 0.5]]


def test_an_exported_workbook_holds_the_records_and_the_families(store, caplog):
    store.fit(saved(), text="body", model="spelling", time_field="opened")
    odd = ["=1+1", "007", "<r><t>x</t></r>", "http://example.com", "{=A1}", "x" * 40_000]
    store.insert([{"id": text[:20], "body": text} for text in odd])
    export(store, "out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    rows = list(book["Records"].iter_rows(min_row=2))
    family = [row[1].value for row in rows]
    assert family == sorted(family, key=family.index), "each entity's records are together"
    assert {r[0].value: r[1].value for r in rows} == {str(m.id): m.family for m in store.members()}
    assert [(r[4].value, r[4].data_type) for r in rows[6:-1]] == [(t, "s") for t in odd[:-1]]
    assert "32,767 characters" in caplog.text
    sizes = [row[:2] for row in book["Families"].iter_rows(min_row=2, values_only=True)]
    assert sizes == [(each.family, each.size) for each in store.summaries()]


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.characters(exclude_categories=["Cs", "Cn"]), max_size=20))
@example("First_x0020_Name")
def test_any_text_comes_back_from_a_workbook(text):
    with Path("a.xlsx").open("wb") as file:
        write_workbook(file, {"Records": {"body": ["word"], "note": [f"{text}."]}}, ())
    assert read("a.xlsx", header=True)[1][0]["note"] == f"{text}."


def test_only_columns_that_would_look_the_same_get_their_type_back():
    columns = {
        "id": ["1", "2"],
        "rating": ["-4.5", ""],
        "day": ["2026-03-04", "2026-03-05T10:20:30"],
        "zip": ["80331", "01067"],
        "version": ["1.2", "1.10"],
        "card": ["1", "4111111111111111"],
        "never": ["2026-03-04", "2026-02-30"],
    }
    with Path("a.xlsx").open("wb") as file:
        write_workbook(file, {"Records": columns}, ["id"])
    found = {
        n: list(v) for n, *v in zip(*openpyxl.load_workbook("a.xlsx").active.values, strict=True)
    }
    days = [datetime.datetime(2026, 3, 4), datetime.datetime(2026, 3, 5, 10, 20, 30)]
    assert found == columns | {"rating": [-4.5, None], "day": days}


def test_a_header_may_be_merged_downwards_or_sideways(as_csv):
    def units(book, sheet):
        sheet.insert_rows(2)
        sheet["E2"] = "stars"
        for column in "ABCD":
            sheet.merge_cells(f"{column}1:{column}2")

    assert read(saved(units)) == as_csv
    assert read(saved(lambda book, sheet: sheet.merge_cells("D1:E1")))[::2] == as_csv[::2]


def test_ids_that_all_lack_their_sixteenth_digit_are_refused():
    def rounded(book, sheet):
        for at, cell in enumerate(sheet["A"][1:]):
            cell.value = 1_234_567_890_123_450 + 70 * at

    with pytest.raises(InputError, match="rounded the ids in 'id' to 15 digits"):
        read(saved(rounded))


@pytest.mark.parametrize("notes", [[], [["Notes"], ["Exported on Monday"]]])
def test_a_preview_finds_a_small_table_before_other_sheets(store, notes):
    def change(book, sheet):
        sheet.delete_rows(5, 3)
        other = book.create_sheet("Other")
        for row in notes:
            other.append(row)

    seen = Files(store).preview(Upload("a.xlsx", Path(saved(change)).read_bytes()))
    assert (seen.sheet, seen.count) == ("Sheet", 3)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_full_disk_is_reported_as_for_any_other_file():
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space left"):
        write_workbook(Full(), {"Records": {"body": ["word"]}}, ())
    gc.collect()  # The library's unfinished archive complains as it goes.

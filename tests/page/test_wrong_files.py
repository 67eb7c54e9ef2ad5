"""A file can be looked at before it is stored, and taken out again after."""

from browsing import choose_file, press, says, tab
from playwright.sync_api import expect

from wfr_graph.cli.sample_tickets import sample_tickets

TEXTS = [each["text"] for each in sample_tickets()[0]]


def export(path, start, head="ID,Ticket #,Created,Text", change=lambda row, cells: cells):
    """Forty tickets. The column ID only numbers the rows of each file."""
    rows = (
        change(n, [n + 1, f"T-{start + n}", f"0{n % 9 + 1}/03/2026", f'"{TEXTS[start + n]}"'])
        for n in range(40)
    )
    path.write_text("\n".join([head, *(",".join(map(str, cells)) for cells in rows)]))
    return path


def begin(page, path, ids=None):
    choose_file(page, path)
    says(page, "40 records will be stored", "#outcome")
    if ids:
        page.get_by_label("Column of ids").select_option(ids)
    page.get_by_label("A date such as").select_option("dmy")
    press(page, "Start")


def test_a_file_is_counted_before_and_removed_after(visit, served, tmp_path):
    begin(page := visit(), export(tmp_path / "first.csv", 0))
    says(page, "in 40 records")
    choose_file(page, export(tmp_path / "second.csv", 30))
    says(page, "“Ticket #”. 30 rows are new", "#outcome")
    press(page, "Add")
    says(page, "30 records are new", "dialog")
    assert served.info().recluster_due is None
    press(page, "Close")

    page.reload()
    says(page, "last file: second.csv", "#about")
    tab(page, "Files")
    press(page, "Remove second.csv")
    press(page, "Remove its records")
    says(page, "Removed the 30 records")
    assert sorted(served.membership().ids) == sorted(f"T-{n}" for n in range(40))

    press(page, "Columns…")
    page.get_by_label("A date such as").select_option("mdy")
    press(page, "Change them")
    says(page, "The columns are changed")
    assert served.record("T-0").member.time.month == 1
    press(page, "Delete the collection…")
    press(page, "Delete it")
    expect(page.locator("#welcome")).to_be_visible()
    assert served.collection not in served.collections()


def test_replacing_texts_by_unlike_ones_needs_a_yes(visit, served, tmp_path):
    begin(page := visit(), export(tmp_path / "first.csv", 0), ids="ID")
    says(page, "in 40 records")
    choose_file(page, export(tmp_path / "second.csv", 100))
    says(page, "would be replaced by quite different ones", "dialog")
    press(page, "Add")
    assert served.record(1).member.text == TEXTS[0]
    page.get_by_label("Yes, replace them").check()
    press(page, "Add")
    says(page, "40 were brought up to date", "dialog")
    assert served.record(1).member.text == TEXTS[100]


def test_the_header_can_be_chosen_and_a_bad_cell_hides_no_column(visit, served, tmp_path):
    def spoil(row, cells):
        return [*cells[:2], "tbd", cells[3]] if row == 6 else cells

    head = "Exported:,2026-03-10\nID,Ticket #,Created,Text"
    choose_file(page := visit(), export(tmp_path / "first.csv", 0, head, spoil))
    expect(header := page.get_by_label("Row with the columns' names")).to_have_value("2")
    header.select_option("3")
    says(page, "T-0", "dialog tr:has(th)")
    header.select_option("2")
    says(page, "Ticket #", "dialog tr:has(th)")
    page.get_by_label("Column of dates").select_option("Created")
    page.get_by_label("A date such as").select_option("dmy")
    says(page, "Row 9", ".warning")
    page.get_by_label("Go on").check()
    press(page, "Start")
    says(page, "in 40 records")
    assert [m.id for m in served.members() if m.time is None] == ["T-6"]


def test_cancel_and_reload_say_what_became_of_the_file(visit, served, tmp_path):
    page, polls = visit(), "**/uploads/*"
    choose_file(page, export(tmp_path / "first.csv", 0))
    page.get_by_label("A date such as").select_option("dmy")
    says(page, "40 records will be stored", "#outcome")
    page.route(polls, lambda route: route.abort())
    press(page, "Start")
    says(page, "keeps asking", "dialog")
    page.reload()
    page.unroute(polls)
    says(page, "in 40 records")

    choose_file(page, export(tmp_path / "second.csv", 40))
    says(page, "40 rows are new", "#outcome")
    page.route(polls, lambda route: route.abort())
    press(page, "Add")
    says(page, "80 records", "#about")
    press(page, "Cancel")
    page.unroute(polls)
    says(page, "too late to cancel: second.csv is stored")
    press(page, "Undo")
    press(page, "Remove its records")
    says(page, "Removed the 40 records")
    assert len(served) == 40

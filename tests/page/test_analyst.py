"""An analyst's whole job, in a real browser, with no command but `serve`."""

import datetime
import re

import numpy as np
import openpyxl
from browsing import look_over, page_of, press, says
from helpers import on_sqlite
from playwright.sync_api import expect
from service import serving

from wfr_graph.cli.sample_tickets import sample_tickets

FORMULA, MARKUP = "=1+1", '<img src=x onerror="document.title=1"><b>bold</b>'


def workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["Ticket #", "Created", "Description", "Country", "Rating", MARKUP])
    for row in rows:
        book.active.append(row)
        for cell in book.active[book.active.max_row]:
            cell.data_type = "s" if cell.value == FORMULA else cell.data_type
    book.save(path)
    return path


def tickets():
    """Germans are charged twice, and mind it. The second week brings an outage."""
    usual, later = sample_tickets()
    texts = [FORMULA, MARKUP, *(each["text"] for each in (*usual[:498], *later))]
    rng, rows = np.random.default_rng(0), []
    for at, text in enumerate(texts):
        day = datetime.datetime(2026, 3, 1) + datetime.timedelta(
            min(at, 560) / 20 + 6 * (at >= 500)
        )
        twice = "twice" in text
        country = "DE" if twice else str(rng.choice(["DE", "FR", "UK", "ES"]))
        rows.append(
            [1000 + at, day, text, country, 1 if twice else int(rng.integers(2, 6)), FORMULA]
        )
    return rows


@on_sqlite
def test_from_a_workbook_to_an_answer(browser, url, sql, tmp_path):
    rows = tickets()
    with serving(url) as service, page_of(browser, service.address) as page:
        expect(page.locator("#welcome")).to_be_visible()
        look_over(page, "1-empty")
        with page.expect_file_chooser() as asked:
            press(page, "Choose a file")
        asked.value.set_files(workbook(tmp_path / "march.xlsx", rows[:500]))
        expect(page.get_by_label("Column of ids")).to_have_value("Ticket #")
        expect(page.get_by_label("Column of dates")).to_have_value("Created")
        assert page.locator("[name=text]:checked").input_value() == "Description"
        look_over(page, "2-preview")
        press(page, "Start")
        expect(page.locator("#notice")).to_contain_text("in 500 records")
        expect(page.locator("#caption")).to_contain_text("Scroll to zoom")
        look_over(page, "3-families")

        page.locator("#suggested button[aria-pressed=false]").last.click()
        previewed = int(page.inner_text("#family-count"))
        look_over(page, "4-level")
        press(page, "Publish this level")
        expect(page.locator("#notice")).to_contain_text("Published")
        assert sql("SELECT count(*) FROM wfr_families") == [(previewed,)]
        press(page, "Undo")
        expect(page.locator("#family-count")).not_to_have_text(str(previewed))
        for wanted in ("9", "6"):
            page.click("#how-many")
            page.fill("dialog input", wanted)
            page.keyboard.press("Enter")
            expect(page.locator("#notice")).to_contain_text(f"Published {wanted} families")
            assert sql("SELECT count(*) FROM wfr_families") == [(int(wanted),)]

        page.locator("button.family:has-text('password')").first.click()
        for name in ("A mistake", FORMULA):
            press(page, "Rename")
            page.fill("dialog input", name)
            page.keyboard.press("Enter")
            expect(page.locator("#bar .name")).to_have_text(name)
        press(page, "Undo", "#notice")
        expect(page.locator("#bar .name")).to_have_text("A mistake")
        press(page, "Rename")
        page.fill("dialog input", MARKUP)
        page.keyboard.press("Enter")
        expect(page.locator("#bar .name")).to_have_text(MARKUP)
        (before,) = sql("SELECT count(*) FROM wfr_families")
        press(page, "Merge")
        page.locator("dialog .family").last.click()
        expect(page.locator("#family-count")).to_have_text(str(before[0] - 1))

        press(page, "Filter…")
        page.locator("dialog select").select_option("Country")
        page.get_by_role("checkbox", name="FR", exact=True).check()
        look_over(page, "5-filter")
        press(page, "Apply")
        press(page, "Least sure first")
        french = "FROM wfr_membership m JOIN wfr_families f USING (collection, family) "
        french += "WHERE f.name = :name AND m.metadata ->> 'Country' = 'FR' ORDER BY confidence"
        sure = [f"confidence {c:.2f}" for (c,) in sql(f"SELECT confidence {french}", name=MARKUP)]
        expect(page.locator(".member")).to_have_count(len(sure))
        expect(page.locator(".member .facts").first).to_contain_text(sure[0])
        look_over(page, "6-members")

        other = page.context.new_page()
        other.goto(page.url)
        expect(other.locator("#bar .name")).to_have_text(MARKUP)
        expect(other.locator(".member")).to_have_count(len(sure))
        other.close()
        # Back must not bring the filter again, however slowly the service answers.
        remove = page.get_by_role("button", name="Remove the filter Country: FR")
        assert "where" not in remove.evaluate("chip => (chip.click(), location.hash)")
        press(page, "← All families")
        page.go_back()
        expect(page.locator("#bar .name")).to_have_text(MARKUP)

        press(page, "← All families")
        press(page, "Filter…")
        page.get_by_label("From this day on").fill("2026-03-02")
        page.get_by_label("Up to and including this day").fill("2026-03-03")
        press(page, "Apply")
        press(page, "Download")
        with page.expect_download() as download:
            press(page, "CSV for a spreadsheet")
        days = re.findall(r"2026-03-(\d\d)", download.value.path().read_text("utf-8"))
        assert days == ["02"] * 20 + ["03"] * 20
        press(page, "Remove the filter since 2026-03-02")
        press(page, "Remove the filter up to 2026-03-03")

        page.get_by_role("tab", name="Families").focus()
        for _ in range(3):
            page.keyboard.press("ArrowRight")
        page.get_by_label("Field", exact=True).select_option("Rating")
        expect(page.locator("button.family").first).to_contain_text("Lower than")
        expect(page.locator("button.family").first).to_contain_text("twice")
        look_over(page, "7-breakdown")

        with page.expect_file_chooser() as asked:
            press(page, "Add a file")
        asked.value.set_files(workbook(tmp_path / "april.xlsx", rows[400:]))
        page.get_by_role("button", name="Add", exact=True).click()
        expect(page.locator("dialog")).to_contain_text("120 records are new, 100 were")
        expect(page.locator("dialog")).to_contain_text("New families")
        told = page.locator("dialog .size:text-matches('new$')").all_inner_texts()
        assert sum(int(each.split()[-2]) for each in told) == 120
        look_over(page, "8-news")
        press(page, "Close")
        page.get_by_role("tab", name="Trends").click()
        expect(page.locator("button.family").first).to_contain_text("new: ")
        look_over(page, "9-trends")
        press(page, "Filter…")
        page.get_by_label("Up to and including this day").fill("2026-04-30")
        press(page, "Apply")
        says(page, "What stands out", "#status")
        expect(page.locator("button.family").first).to_contain_text("new: ")
        press(page, "Remove the filter up to 2026-04-30")
        press(page, "Filter…")
        page.get_by_label("From this day on").fill("2099-01-01")
        press(page, "Apply")
        expect(page.get_by_text("no whole week before it to compare with")).to_be_visible()
        press(page, "Remove the filter since 2099-01-01")

        press(page, "Download")
        with page.expect_download() as download:
            press(page, "Excel workbook")
        download.value.save_as(tmp_path / "out.xlsx")
        stored = sql("SELECT id, family, confidence FROM wfr_membership ORDER BY id")
        titles = sql("SELECT coalesce(name, label) FROM wfr_families")
        families = sql("SELECT family, size, name FROM wfr_families ORDER BY family")

    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    header, *lines = book["Records"].values
    records = [dict(zip(header, line, strict=True)) for line in lines]
    assert [(str(r["Ticket #"]), r["family"], r["confidence"]) for r in records] == stored
    assert [(r["Description"], r[MARKUP]) for r in records] == [(r[2], FORMULA) for r in rows]
    assert [(r["Created"], r["Rating"]) for r in records] == [(r[1], r[4]) for r in rows]
    assert {r["name or label"] for r in records} == {title for (title,) in titles}
    assert sorted(line[:3] for line in [*book["Families"].values][1:]) == families
    assert {c.data_type for sheet in book for row in sheet.rows for c in row} == set("snd")

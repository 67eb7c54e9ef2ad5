"""Themes, categories and the summary, in a real browser."""

import re

from browsing import MARKUP, enter, look_over, page_of, press, says, tab
from playwright.sync_api import expect
from taxonomy import embedder, families, texts

from wfr_graph import write_report


def fit(store):
    """The cables all date from the last week."""
    rows = [
        {
            "text": text,
            "at": f"2026-03-{28 if 'cable' in text else 1 + n // 12 % 28:02}",
            "side": n // 12 % 2,
        }
        for n, text in enumerate(texts(each=56))
    ]
    store.fit(embedder(texts(each=56)), None, rows, n_themes=4, time_field="at")


def test_families_stand_under_themes_that_can_be_changed(visit, served):
    fit(served)
    expect((page := visit()).locator(".theme h2")).to_have_count(4)
    look_over(page, "themes")
    press(page, "Rename the theme billing")
    enter(page, MARKUP)
    says(page, "Renamed")
    page.click("button.family:has-text('cable')")
    press(page, "Theme…")
    page.click("dialog .family:has-text('bold')")
    says(page, "Put “cable")
    assert (served.themes()[0].name, served.themes()[0].size) == (MARKUP, 224)
    press(page, "Undo", "#notice")
    says(page, "Undone")
    assert families(served)["cable"].theme == families(served)["screen"].theme

    tab(page, "Breakdown")
    page.get_by_label("Rows").select_option("themes")
    expect(page.locator("#list .family")).to_have_count(4)
    press(page, "Choose how many…")
    page.get_by_label("Themes, each").check()
    page.get_by_label("How many", exact=True).fill("3")
    press(page, "Group them")
    says(page, "under 3 themes")
    tab(page, "Summary")
    says(page, "into 3 themes", "#status")


def test_a_pasted_list_becomes_categories(visit, served):
    frames = ["I lost my bank card {}", "Will it rain on day {}", "How do I bake bread number {}"]
    served.fit([frame.format(n) for frame in frames for n in range(20)], grain="topics")
    served.name(served.record(0).member.family, "Mine")
    press(page := visit(), "Use your own categories…")
    page.fill("textarea", "Cards: lost bank cards\n\n  Sky\tweather and rain\nFootball\n")
    press(page, "Sort into 3 categories")
    says(page, "No record fits “Football”. They take the place of “Mine”.")
    assert {s.name: s.size for s in served.summaries() if s.name} == {"Cards": 20, "Sky": 20}


def test_the_report_opens_on_a_summary_of_its_slice(browser, served, tmp_path):
    fit(served)
    served.name_theme(families(served)["refund"].theme, MARKUP)
    write_report(served, path := tmp_path / "report.html", where={"side": 1})
    with page_of(browser, path.as_uri()) as page:
        says(page, "into 4 themes and 12 topics", "#status")
        says(page, "336 records · only those with side: 1", "#about")
        expect(page.locator("#summary li").first).to_have_text(
            re.compile("cable.* is new: 28 records")
        )
        cells = page.locator("#summary tr", has_text="hardware").first.locator("td")
        expect(cells).to_have_text(["84", "25.0%", "12", "44", "+32"])
        look_over(page, "summary")
        page.emulate_media(media="print")
        assert page.evaluate("list.scrollHeight <= list.clientHeight && !tabs.offsetHeight")
        page.emulate_media(media="screen")
        page.locator("#summary li button").first.click()
        says(page, "28 members", "#status")

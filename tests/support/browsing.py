"""Driving the page as a person would."""

import os
import re
from contextlib import contextmanager
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from helpers import embeddings
from playwright.sync_api import expect

expect.set_options(timeout=60_000)

TOPICS = ["late refund", "lost password", "slow delivery", "wrong invoice"]
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'


@contextmanager
def page_of(browser, address, path="", **options):
    """Afterwards it requires that no error was raised, nothing fetched elsewhere, no markup run."""
    with browser.new_context(**options) as context:
        trouble, ours = [], (address, "blob:", "data:")
        context.on("request", lambda r: r.url.startswith(ours) or trouble.append(r.url))
        context.on("weberror", lambda error: trouble.append(error.error))
        context.set_default_timeout(60_000)
        (page := context.new_page()).goto(address + path)
        yield page
        assert (trouble, page.locator("img, b").count()) == ([], 0)


def press(page, name, within="body"):
    page.locator(within).get_by_role("button", name=name, exact=True).click()


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def says(page, text, where="#notice"):
    expect(page.locator(where)).to_contain_text(text)


def enter(page, text):
    page.fill("dialog input", text)
    page.keyboard.press("Enter")


def choose_file(page, path):
    with page.expect_file_chooser() as asked:
        page.get_by_role("button", name=re.compile("(Choose|Add) a file")).click()
    asked.value.set_files(path)


def fit_topics(store, count=240, **fields):
    """Fits four topics of equal size, whose ids are too large for JavaScript's numbers.

    Each of `fields` makes its value from a record's row and topic.
    """
    points, classes = embeddings(count, centres=4, spread=1.3)
    metadata = [
        {"text": f"{TOPICS[topic]}. {MARKUP}"} | {k: make(row, topic) for k, make in fields.items()}
        for row, topic in enumerate(classes.tolist())
    ]
    ids, timed = [2**60 + n for n in range(count)], "at" if "at" in fields else None
    store.fit(points, ids, metadata, n_families=4, time_field=timed)
    return {
        topic: next(s.family for s in store.summaries() if topic in s.typical.text)
        for topic in TOPICS
    }


def look_over(page, step):
    """Checks one view for accessibility. With WFR_SCREENSHOTS, it saves pictures to that folder."""
    folder = os.environ.get("WFR_SCREENSHOTS")
    for width, scheme in ((390, "dark"), (1280, "light")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        found = Axe().run(page).response["violations"]
        serious = [v for v in found if v["impact"] in ("serious", "critical")]
        assert [(v["id"], v["nodes"][0]["html"]) for v in serious] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        if folder:
            page.screenshot(path=Path(folder, f"{step}-{width}.png"))

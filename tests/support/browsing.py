"""Driving the page as a person would."""

import os
from contextlib import contextmanager
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe


@contextmanager
def page_of(browser, service, **options):
    """Afterwards it requires that no error was raised, nothing fetched elsewhere, no markup run."""
    with browser.new_context(**options) as context:
        trouble, ours = [], (service.address, "blob:")
        context.on("request", lambda r: r.url.startswith(ours) or trouble.append(r.url))
        context.on("weberror", lambda error: trouble.append(error.error))
        (page := context.new_page()).goto(service.address)
        yield page
        assert (trouble, page.locator("img, b").count()) == ([], 0)


def press(page, name, within="body"):
    page.locator(within).get_by_role("button", name=name, exact=True).click()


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

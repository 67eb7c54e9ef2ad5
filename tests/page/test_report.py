import pytest
from browsing import says, tab
from helpers import embeddings
from playwright.sync_api import expect

from wfr_graph import FamilyStore, show_report, write_report

POINTS, CLASSES = embeddings(600, spread=1.3)
TOPICS = ["refund", "password", "delivery", "invoice", "crash", "upgrade"]
MARKUP = '</script><img src=x onerror="document.title=1"><b>bold</b> $title'


@pytest.fixture(scope="module")
def fitted():
    metadata = [
        {"text": f"about my {TOPICS[c]}", "at": f"2026-03-{28 if c == 2 else n % 28 + 1:02}"}
        for n, c in enumerate(CLASSES)
    ]
    metadata[0] = {"text": "Far down. " * 40 + MARKUP, "at": "2026-03-01"}
    with FamilyStore(":memory:") as store:
        store.fit(POINTS[:550], metadata=metadata[:550], min_family_size=3, time_field="at")
        store.insert(POINTS[550:], metadata=metadata[550:])
        store.name(0, "<i>named</i>")
        yield store


@pytest.fixture
def opened(browser, fitted, tmp_path):
    """Opens a report, and afterwards requires that it made no request and raised no error."""
    page, trouble, path = browser.new_page(), [], tmp_path / "report.html"
    page.on(
        "request",
        lambda request: (
            request.url.startswith((path.as_uri(), "data:")) or trouble.append(request.url)
        ),
    )
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))

    def open_(**options):
        write_report(fitted, path, **options)
        page.goto(path.as_uri())
        tab(page, "Families")
        return page

    yield open_
    page.close()
    assert trouble == []


@pytest.mark.parametrize("sample", [100, 600])
def test_the_slider_shows_the_counts_of_families_at_tau(opened, fitted, sample):
    page = opened(sample=sample)
    assert ("random sample of 100" in page.inner_text("#caption")) == (sample == 100)
    pictures, counts = set(), []
    for step in range(int(page.get_attribute("#tau", "max")) + 1):
        page.locator("#tau").fill(str(step))
        expect(page.locator("#family-count")).not_to_have_text("…")
        tau = float(page.get_attribute("#tau-value", "title"))
        cut = fitted.families(None if tau == fitted.info().tau else tau)
        assert page.inner_text("#family-count") == str(cut.n_families)
        assert page.inner_text("#outlier-count") == str(cut.n_outliers)
        counts.append((cut.n_families, cut.n_outliers))
        if step % 8 == 0:
            pictures.add(page.locator("#map").screenshot())
    assert len(pictures) >= 3
    assert len(set(counts)) > 0.7 * len(counts), "nearly every step changes something"
    assert page.locator("#curve .mark").count() == len(fitted.levels())


def test_search_finds_a_family_and_markup_stays_text(opened):
    page = opened(title="<u>Mine</u>")
    assert page.title() == page.inner_text("h1") == "<u>Mine</u>"
    says(page, "<i>named</i>", "#list")
    page.fill("#search", "BOLD")
    expect(page.locator("button.family")).to_have_count(1)
    page.click("button.family")
    assert MARKUP in page.inner_text(".member")
    assert page.locator("img, b, i, u").count() == 0
    page.fill("#search", "")
    expect(page.locator("button.family")).not_to_have_count(1)
    says(page, "largest first", "#status")
    page.click("button.family")
    expect(page.locator(".member").nth(80)).to_be_attached()


def test_the_timeline_shows_what_is_new(opened):
    page = opened()
    tab(page, "Trends")
    page.reload()
    expect(page.locator(".timeline rect")).to_have_count(2 * 4)
    assert "new: " in page.inner_text("button.family")
    page.click("button.family")
    assert page.inner_text(".member").startswith("about my delivery")
    page.go_back()
    says(page, "What stands out", "#status")


def test_a_notebook_shows_the_report_in_a_frame_without_an_address(browser, fitted):
    with browser.new_page() as page:
        page.set_content(show_report(fitted)._repr_html_())
        (frame := page.frame_locator("iframe")).locator("button.link").first.click()
        says(frame, "most typical first", "#status")

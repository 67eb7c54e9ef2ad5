import numpy as np
import pytest
from helpers import embeddings
from matplotlib.figure import Figure
from sklearn.metrics import silhouette_score

from wfr_graph import FamilyStore, plot_families, plot_graph, plot_points, plot_sweep, write_report

POINTS, CLASSES = embeddings(600, spread=1.3)
TOPICS = ["refund", "password", "delivery", "invoice", "crash", "upgrade"]
MARKUP = '</script><img src=x onerror="document.title=1"><b>bold</b> $title'


@pytest.fixture(scope="module")
def fitted():
    metadata = [
        {"text": f"about my {TOPICS[c]}", "at": f"2026-03-{28 if c == 2 else n % 28 + 1:02}"}
        for n, c in enumerate(CLASSES)
    ]
    metadata[0] = {"text": MARKUP, "at": "2026-03-01"}
    with FamilyStore(":memory:") as store:
        store.fit(POINTS[:550], metadata=metadata[:550], min_family_size=3, time_field="at")
        store.insert(POINTS[550:], metadata=metadata[550:])
        store.name(0, "<i>named</i>")
        yield store


@pytest.fixture
def opened(browser, fitted, tmp_path):
    """Opens a report, and afterwards requires that it made no request and raised no error."""
    page, trouble, path = browser.new_page(), [], tmp_path / "report.html"
    page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))

    def open_(**options):
        write_report(fitted, path, **options)
        page.goto(path.as_uri())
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
    assert "<i>named</i>" in page.inner_text("#list")
    page.fill("#search", "BOLD")
    assert page.locator("button.family").count() == 1
    page.click("button.family")
    assert MARKUP in page.inner_text(".member")
    assert page.locator("img, b, i, u").count() == 0
    page.fill("#search", "")
    page.click("button.family")
    assert page.locator(".member").count() > 80


def test_the_timeline_shows_what_is_new(opened):
    page = opened()
    page.get_by_role("tab", name="Trends").click()
    assert page.locator(".timeline rect").count() == 2 * 4
    assert "new: " in page.inner_text("button.family")
    page.click("button.family")
    assert page.inner_text(".member").startswith("about my delivery")


def test_plots_draw_every_record_with_the_families_apart(fitted):
    axes = Figure().subplots(1, 4)
    dots = plot_points(POINTS, [f"class {n}" for n in CLASSES], axes[0]).collections[0]
    assert silhouette_score(dots.get_offsets(), CLASSES) > 0.6
    assert len(np.unique(dots.get_facecolors(), axis=0)) == 6
    assert len(plot_families(fitted, ax=axes[1]).collections[0].get_offsets()) == 600
    assert len(axes[1].texts) == 6
    lines = plot_graph(fitted, 0.85, axes[2]).collections[1].get_segments()
    assert len(lines) == fitted.to_networkx(0.85).number_of_edges()
    curve = plot_sweep(fitted, axes[3]).lines[0]
    assert list(curve.get_ydata()) == [level.n_families for level in fitted.sweep()]

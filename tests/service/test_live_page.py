"""Curating in a real browser, with each step seen in SQL."""

from contextlib import contextmanager

from browsing import page_of, press
from helpers import embeddings, on_sqlite
from playwright.sync_api import expect
from service import serving

from wfr_graph import FamilyStore

POINTS, CLASSES = embeddings(240, centres=4, spread=1.3)
TOPICS = ["late refund", "lost password", "slow delivery", "wrong invoice"]
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'


@contextmanager
def opened(browser, url, **variables):
    with FamilyStore(url) as store:
        metadata = [{"text": f"{TOPICS[number]}. {MARKUP}"} for number in CLASSES]
        store.fit(POINTS, [2**60 + n for n in range(240)], metadata, n_families=4)
    with serving(url, **variables) as service, page_of(browser, service) as page:
        yield page


@on_sqlite
def test_merge_move_undo_rename_and_split(browser, url, sql):
    def sizes():
        return sorted(size for (size,) in sql("SELECT size FROM wfr_families"))

    with opened(browser, url) as page:
        page.click("button.family:has-text('late refund')")
        press(page, "Merge")
        page.fill("dialog input", "lost pass")
        page.keyboard.press("Enter")
        expect(page.locator("#toast")).to_contain_text("Merged families")
        assert sizes() == [60, 60, 120]

        record = page.locator(".member .hint").first.inner_text()
        page.locator(".member input").first.check()
        press(page, "Move")
        page.click("dialog .family:has-text('slow delivery')")
        expect(page.locator("#toast")).to_contain_text(f"Moved {record}")
        assert sizes() == [60, 61, 119]
        assert sql("SELECT id FROM wfr_moves ORDER BY revision DESC LIMIT 1") == [(record,)]

        press(page, "Undo", "#toast")
        expect(page.locator("#toast")).to_contain_text("Undone")
        assert (sizes(), sql("SELECT kind FROM wfr_corrections")) == ([60, 60, 120], [("merge",)])

        press(page, "Rename")
        page.fill("dialog input", MARKUP)
        page.keyboard.press("Enter")
        expect(page.locator("#bar .name")).to_have_text(MARKUP)
        assert sql("SELECT size FROM wfr_families WHERE name = :name", name=MARKUP) == [(120,)]

        press(page, "Split")
        expect(page.locator("#toast")).to_contain_text("contradicts correction 1")
        press(page, "← All families")
        page.click("button.family:has-text('wrong invoice')")
        press(page, "Split")
        press(page, "Split", "dialog")
        expect(page.locator("#family-count")).to_have_text("4")
        assert len(sizes()) == 4


def test_a_token_the_review_list_and_calibrating_by_keyboard(browser, tmp_path):
    with (
        opened(browser, path := tmp_path / "a.db", WFR_TOKEN="s3cret") as page,
        FamilyStore(path) as store,
    ):
        for token in ("wrong", "s3cret"):
            page.fill("dialog input[type=password]", token)
            page.keyboard.press("Enter")
        page.get_by_role("tab", name="Review").click()
        expect(page.locator(".question")).to_have_count(2, timeout=60_000)
        page.keyboard.press("n")
        expect(page.locator("#toast")).to_be_visible()
        assert len(store.corrections()) == 1

        page.get_by_role("tab", name="Calibrate").click()
        press(page, "Start Y")
        for number in range(1, 7):
            expect(page.locator("#status")).to_have_text(f"Question {number} of 20", timeout=60_000)
            first, second = (text[:6] for text in page.locator(".question").all_inner_texts())
            page.keyboard.press("d" if number == 6 else "y" if first == second else "n")
        expect(page.locator("#toast")).to_contain_text("Published", timeout=60_000)
        assert store.info().settings["tau"] != "auto"


def test_records_are_selected_on_the_map_and_made_a_family(browser, tmp_path):
    with opened(browser, path := tmp_path / "a.db") as page, FamilyStore(path) as store:
        expect(page.locator("#caption")).to_contain_text("Scroll to zoom", timeout=60_000)
        press(page, "Select")
        frame = page.locator("#map").bounding_box()
        xs, ys = page.evaluate(
            "[view.screenX, view.screenY].map((at) => state.families[0].members.map((i) => at[i]))"
        )
        left, right, top, bottom = min(xs) - 3, sorted(xs)[20], min(ys) - 3, max(ys) + 3
        for at, (x, y) in enumerate([(left, top), (right, top), (right, bottom), (left, bottom)]):
            page.mouse.move(frame["x"] + x, frame["y"] + y, steps=3)
            if not at:
                page.mouse.down()
        page.mouse.up()
        expect(page.locator("#status")).to_contain_text("selected")
        count = int(page.inner_text("#status").split()[0])
        page.locator(".member input").first.uncheck()
        press(page, "Make a family")
        expect(page.locator("#family-count")).to_have_text("5")
        assert 18 <= count <= 23
        assert store.summaries()[-1].size == count - 1


def test_zooming_gives_every_family_a_caption(browser, tmp_path):
    with FamilyStore(path := tmp_path / "a.db") as store:
        families = set(store.fit(embeddings(900, centres=300)[0], grain="entities").sizes)
    with serving(path) as service, page_of(browser, service) as page:
        expect(page.locator("#caption")).to_contain_text("Scroll to zoom", timeout=60_000)
        assert 20 < len(page.evaluate("view.captioned")) < len(families)
        page.focus("#map")
        for _ in range(12):
            page.keyboard.press("+")
        seen = page.evaluate(
            """() => state.families.filter(({ family, members: [i] }) => {
                view.x += map.clientWidth / 2 - view.screenX[i];
                view.y += map.clientHeight / 2 - view.screenY[i];
                drawMap();
                return view.captioned.includes(family);
            }).map(({ family }) => family)"""
        )
        assert set(seen) == families
        filling_the_frame = page.evaluate(
            """() => {
                const [family] = state.families;
                for (const [n, i] of family.members.entries())
                    [view.screenX[i], view.screenY[i]] = [100, n % 2 ? map.clientHeight : 0];
                const lit = [[family, family.members]];
                drawCaptions(map.getContext("2d"), lit, map.clientWidth, map.clientHeight);
                return view.captioned;
            }"""
        )
        assert len(filling_the_frame) == 1

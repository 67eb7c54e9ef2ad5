"""Curating in a real browser, with each step seen in the store."""

from browsing import MARKUP, enter, fit_topics, press, says, tab
from playwright.sync_api import expect


def sizes(store):
    return sorted(each.size for each in store.summaries())


def test_merge_move_undo_rename_and_split(visit, served):
    fit_topics(served)
    (page := visit()).click("button.family:has-text('late refund')")
    press(page, "Merge")
    expect(page.locator("dialog .family")).to_have_count(3)
    enter(page, "lost pass")
    says(page, "Merged “lost password")
    assert sizes(served) == [60, 60, 120]

    says(page, "120 members", "#status")
    record = page.locator(".member .hint").first.inner_text()
    page.locator(".member input").first.check()
    press(page, "Move")
    page.click("dialog .family:has-text('slow delivery')")
    says(page, f"Moved record {record} to “slow delivery")
    assert sizes(served) == [60, 61, 119]
    assert "slow" in served.family(served.record(record).member.family).label

    tab(page, "Corrections")
    says(page, record, "#list")
    says(page, "“slow delivery", "#list")
    says(page, MARKUP, "#list")
    press(page, "Undo", "#notice")
    says(page, "Undone")
    assert (sizes(served), [c.kind for c in served.corrections()]) == ([60, 60, 120], ["merge"])

    tab(page, "Families")
    press(page, "Rename")
    enter(page, MARKUP)
    expect(page.locator("#bar .name")).to_have_text(MARKUP)
    press(page, "Split")
    press(page, "Split", "dialog")
    expect(page.locator("#family-count")).to_have_text("4")
    assert (sizes(served), list(served.names().values())) == ([60] * 4, [MARKUP])


def test_a_name_ends_only_after_a_warning_and_comes_back(visit, served):
    for topic, family in fit_topics(served).items():
        served.name(family, topic.upper())
    named = served.names()
    (page := visit()).click("#how-many")
    enter(page, "2")
    says(page, "This ends 2 names", "dialog")
    warning = page.inner_text("dialog")
    press(page, "Go on")
    says(page, "Published 2 families")
    assert {n for n in named.values() if n in warning} == {*named.values()} - {
        *served.names().values()
    }
    press(page, "Undo")
    says(page, "Undone")
    assert served.names() == named

    page.click("button.family:has-text('LATE REFUND')")
    press(page, "Merge")
    page.click("dialog .family:has-text('SLOW DELIVERY')")
    says(page, "The other name ends", "dialog")
    page.click("dialog .family:has-text('SLOW DELIVERY')")
    expect(page.locator("#bar .name")).to_have_text("SLOW DELIVERY")
    says(page, "Merged “LATE REFUND”")
    page.keyboard.press("Control+z")
    says(page, "Undone")
    assert served.names() == named


def test_the_focus_stays_where_the_person_was(visit, served):
    third = fit_topics(served) and served.summaries()[2].family
    page = visit()
    (row := page.locator(f"[data-family='{third}']")).focus()
    page.keyboard.press("Enter")
    expect(page.locator("#list")).to_be_focused()
    page.locator(".member input").nth(4).check()
    served.name(third, "Named elsewhere")
    says(page, "Named elsewhere", "#bar")
    expect(page.locator(".member input").nth(4)).to_be_focused()
    expect(page.locator(".member input").nth(4)).to_be_checked()
    page.press("#move", "Enter")
    press(page, "Start a new family")
    says(page, "59 members", "#status")
    expect(page.locator("#move")).to_be_focused()
    page.press("#back", "Enter")
    expect(row).to_be_focused()


def test_on_a_phone_undo_is_in_view_and_nothing_is_covered(visit, served):
    family = fit_topics(served)["late refund"]
    page = visit(f"#family={family}", viewport={"width": 360, "height": 640})
    press(page, "Rename")
    enter(page, "Refunds")
    expect(page.get_by_role("button", name="Undo")).to_be_in_viewport(ratio=1)
    expect(page.locator("#bar .name")).to_be_in_viewport()
    says(page, "Scroll to zoom", "#caption")
    for upper, lower in (("main", "#notice"), ("#map", "[aria-label='Zoom in']")):
        above, below = (page.locator(each).bounding_box() for each in (upper, lower))
        assert above["y"] + above["height"] <= below["y"]


def test_records_are_selected_on_the_map_and_made_a_family(visit, served):
    fit_topics(served)
    says(page := visit(), "Scroll to zoom", "#caption")
    press(page, "Select")
    frame = page.locator("#map").bounding_box()
    for at, (x, y) in enumerate([(0.01, 0.01), (0.5, 0.01), (0.5, 0.99), (0.01, 0.99)]):
        page.mouse.move(frame["x"] + x * frame["width"], frame["y"] + y * frame["height"], steps=3)
        if not at:
            page.mouse.down()
    page.mouse.up()
    says(page, "selected", "#status")
    count = int(page.inner_text("#status").split()[0])
    left_out = page.locator(".member .hint").first.inner_text().split()[0]
    page.locator(".member input").first.uncheck()
    press(page, "Make a family")
    says(page, f"{count - 1} members", "#status")
    (made,) = [each for each in served.summaries() if each.size == count - 1]
    assert 30 < count < 210
    assert served.record(left_out).member.family != made.family


def test_at_the_closest_zoom_every_family_in_view_has_a_caption(visit):
    place = """async (zoom) => {
        const { placeCaptions } = await import("map/captions.js");
        const wanted = Array.from({ length: 30 }, (_, n) => ({ rows: [n], text: () => n }));
        const middle = Array(30).fill(300);
        const screen = { xs: middle, ys: middle, width: 600, height: 600, zoom };
        return placeCaptions(wanted, screen, () => 80).map(({ y }) => y);
    }"""
    page = visit(bypass_csp=True)
    assert len(page.evaluate(place, 1)) == 2
    assert len(set(page.evaluate(place, 200))) == 30

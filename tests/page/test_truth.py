"""What the page says is true when it is read: beside other writers, and on a network that drops."""

from browsing import TOPICS, enter, fit_topics, press, says, tab
from helpers import embeddings
from playwright.sync_api import expect

WATCHING = "**/v1/collections/test*"


def test_an_answer_to_a_question_that_has_changed_is_refused(visit, served):
    fit_topics(served)
    tab(page := visit(), "Review")
    expect(page.locator(".question")).to_have_count(2)
    shown = page.locator(".question .member .hint").first.inner_text()
    page.route(WATCHING, lambda route: route.abort())
    served.move([shown], None)
    page.keyboard.press("y")
    expect(page.locator("#notice [role=status]")).not_to_be_empty()
    assert len(served.corrections()) == 1

    page.unroute(WATCHING)
    expect(page.locator("#family-count")).to_have_text("5")
    expect(page.locator("#notice [role=alert]")).to_have_count(0)
    page.reload()
    press(page, "No N")
    expect(page.get_by_role("button", name="Undo")).to_be_visible()
    assert "moved" not in page.inner_text("#notice").lower()
    assert len(served.corrections()) == 2


def test_a_dialog_acts_on_what_its_user_saw(visit, served):
    families = fit_topics(served)
    page = visit(f"#family={families['late refund']}")
    press(page, "Rename")
    served.merge(families["late refund"], families["slow delivery"])
    says(page, "120", "#bar")
    enter(page, "Refunds")
    says(page, "merged", "dialog [role=alert]")
    assert (served.names(), page.input_value("dialog input")) == ({}, "Refunds")


def test_an_open_tab_follows_the_collection(visit, served):
    fit_topics(served, at=lambda row, _: f"2026-03-{row % 28 + 1:02}")
    says(page := visit("#tab=trends"), "No family stands out", "#status")
    points, classes = embeddings(240, centres=4, spread=1.3)
    served.insert(points[classes == 0] + 0.01, metadata=[{"at": "2026-03-28"}] * 60)
    says(page, "growing", "#list")


def test_a_filter_never_stands_over_unfiltered_counts(visit, served):
    fit_topics(served, half=lambda row, _: row % 2)
    says(page := visit(), "240 records", "#about")
    page.route("**/families?*where=*", lambda route: route.abort())
    press(page, "Filter…")
    page.get_by_label("Field").select_option("half")
    page.get_by_role("checkbox", name="1", exact=True).check()
    press(page, "Apply")
    says(page, "could not be reached", "#status")
    expect(page.locator("button.family")).to_have_count(0)
    assert "240" not in page.inner_text("header")
    page.unroute("**/families?*where=*")
    press(page, "Try again")
    says(page, "120 records in the filter", "#about")


def test_calibrating_keeps_its_answers_through_a_lost_reply_and_a_reload(visit, served):
    fit_topics(served)
    page = visit("#tab=calibrate")
    press(page, "Start Y")
    for number in range(1, 7):
        says(page, f"Question {number} of 20", "#status")
        first, second = (text[:6] for text in page.locator(".question").all_inner_texts())
        key = "d" if number == 6 else "y" if first == second else "n"
        if number == 3:
            page.route("**/answer*", lambda route: (route.fetch(), route.abort()), times=1)
            page.keyboard.press(key)
            says(page, "could not be reached")
            page.reload()
            says(page, "Question 3 of 20", "#status")
        page.click(f"#answer-{key.upper()}")
    says(page, "Your answers lead to", "#list")
    assert served.info().settings["tau"] == "auto"
    press(page, "Publish them P")
    says(page, "Published")
    assert served.info().settings["tau"] != "auto"


def test_the_filter_counts_outliers_keeps_its_ticks_and_reaches_every_value(visit, served):
    fit_topics(served, half=lambda row, _: row % 2, shop=lambda row, _: f"shop {row}")
    stray = embeddings(1, centres=1, seed=9)[0] * -5
    assert served.insert(stray, metadata=[{"half": 1, "shop": "zoo"}]).labels == [-1]
    page = visit()
    press(page, "Filter…")
    page.get_by_label("Field").select_option("half")
    page.get_by_role("checkbox", name="1", exact=True).check()
    page.get_by_label("Field").select_option("shop")
    page.get_by_role("checkbox", name="shop 1", exact=True).check()
    page.get_by_label("Find a value").fill("ZO")
    page.get_by_role("checkbox", name="zoo").check()
    press(page, "Apply")
    says(page, "1 record in 1 family, and 1 outlier", "#status")
    expect(page.locator("#slice [aria-pressed]")).to_have_count(3)


def test_typing_searches_whole_texts_and_an_unknown_id_is_said_to_be(visit, served):
    fit_topics(served, text=lambda row, topic: f"{TOPICS[topic]} " * 99 + "needle" * (row == 7))
    (page := visit()).fill("#search", "NEEDLE")
    says(page, "1 of 60 records", "#list")
    page.click("button.family")
    expect(page.locator(".member .hint")).to_have_text([str(2**60 + 7)])
    page.fill("#search", "T-404")
    page.keyboard.press("Enter")
    says(page, "No record has the id “T-404”", "#status")
    expect(page.locator(".member")).to_have_count(0)


def test_a_mean_says_what_it_covers_and_a_time_shows_on_its_own_day(visit, served):
    family = fit_topics(
        served,
        amount=lambda row, _: "2,500" if row >= 40 else "n/a",
        at=lambda *_: "2026-03-01T00:30:00+02:00",
    )["late refund"]
    page = visit("#tab=breakdown&by=amount")
    count = sum(m.metadata["amount"] != "n/a" for m in served.members(family=family))
    says(page, f"mean 2,500.00, of {count} values", f"[data-family='{family}']")
    page.click(f"[data-family='{family}']")
    expect(page.locator(".facts").first).to_contain_text("1 Mar 2026")

"""Links, collections and tokens."""

from browsing import enter, fit_topics, page_of, press, says
from playwright.sync_api import expect
from service import serving

from wfr_graph import FamilyStore
from wfr_graph.service.tokens import sign

SECRET = "s" * 32


def test_a_link_names_its_collection_and_a_token_can_be_changed(browser, tmp_path):
    with FamilyStore(path := tmp_path / "a.db") as store:
        for number in range(15):
            fit_topics(store.sibling(f"shop {number:02}"), 40 + 4 * number)
    with serving(path, WFR_TOKEN=SECRET) as service, page_of(browser, service.address) as page:
        enter(page, "wrong")
        says(page, "The token is wrong", "dialog")
        enter(page, sign(SECRET, "shop 03", True, None))
        page.locator("button.family").first.click()
        says(page, "13 members", "#status")
        expect(page.get_by_role("button", name="Rename")).to_have_count(0)

        press(page, "Sign out")
        enter(page, sign(SECRET, "shop 04", False, None))
        says(page, "This token is not for that", "#welcome")
        press(page, "Sign out")
        enter(page, SECRET)
        says(page, "13 members", "#status")
        press(page, "Collections…")
        page.get_by_role("link", name="shop 14").click()
        says(page, "96 records", "#about")

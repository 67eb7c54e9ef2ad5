"""From a customer list to a merged one, in a real browser."""

import openpyxl
from browsing import choose_file, look_over, press, says, tab
from people import people
from playwright.sync_api import expect


def test_from_a_list_to_its_duplicates_and_a_merged_list(visit, served, tmp_path):
    frame = people()[0].assign(country="DE").rename_axis("Row").reset_index()
    frame.to_csv(path := tmp_path / "customers.csv", index=False)
    choose_file(page := visit(), path)
    page.get_by_label("Duplicates, by spelling").check()
    expect(page.locator("[name=text]:checked")).to_have_count(5)
    press(page, "Start")
    says(page, "Found 40 duplicates among 240 records")
    expect(page.locator("#duplicates")).to_have_text("40")

    page.locator("button.family").first.click()
    says(page, "for, +", ".reasons")
    look_over(page, "reasons")
    tab(page, "Review")
    says(page, "They are apart now", "#status")
    press(page, "No N")
    says(page, "They are together now", "#status")
    press(page, "Yes Y")
    says(page, "together")
    assert served.info().n_families == 200

    press(page, "Download")
    with page.expect_download() as download:
        press(page, "Merged list")
    download.value.save_as(merged := tmp_path / "merged.xlsx")
    assert openpyxl.load_workbook(merged)["Merged"].max_row == 201

from playwright.sync_api import expect

from tests.report.rooms import GATHERED, report_of

GREEN = "rgb(15, 46, 31)"


def test_only_a_gain_is_green_and_demand_charges_are_shown(own_page, stage, tmp_path):
    reports = []
    for name, tariff in (("gain", ""), ("loss", '[[tariff.demand]]\nname = "<P1>"\nprice_per_kw = 31\n')):
        (tmp_path / name).mkdir()
        reports.append(report_of(tmp_path / name, GATHERED, solar=(False, False), tariff=tariff))
    own_page.route("**/report.json?*", lambda route: route.fulfill(body=reports[0].model_dump_json()))
    own_page.goto(f"{stage.url}#report")
    saving = own_page.locator(".figure.saving")
    expect(saving).to_contain_text("4.00")
    expect(saving).to_have_css("background-color", GREEN)
    expect(own_page.locator("main")).not_to_contain_text("Demand charges")

    reports.pop(0)
    own_page.get_by_role("button", name="7 days").click()
    expect(saving).to_contain_text("4.01")
    expect(saving).not_to_have_css("background-color", GREEN)
    expect(own_page.locator(".figure.cost b")).to_contain_text("18.02")
    expect(own_page.locator("[data-key='report.demand'] tbody")).to_contain_text("<P1>16")

from ..dashboard_driver import open_dashboard
from ..service.market.sites import NOON, STEP, Clock, cycle, meter, street


def test_an_operator_sees_the_congestion_and_a_trader_only_their_own(browser, make_twin):
    twin = make_twin(street(), clock=Clock())
    meter(twin, NOON - 4 * STEP, 6, bakery=80, laundry=60, office=10)
    with open_dashboard(browser, twin, "viewer") as screen:
        page = screen.page
        screen.open("market?days=x&bus=nowhere")
        page.get_by_text("No prices yet.").wait_for()
        cycle(twin, NOON)
        north = cycle(twin, NOON + STEP)["prices"]["north"]
        screen.open("market")
        assert f"{north:.4f}" in page.get_by_role("row", name="north").inner_text()
        page.get_by_text("3 of 4 nodes").wait_for()
        page.get_by_role("tab", name="Curves").click()
        page.get_by_text("All that lv feeds").wait_for()
        assert "view=curves" in page.url

    with open_dashboard(browser, twin, "trader", name="baker") as screen:
        page = screen.page
        for view in ("prices", "curves", "statements"):
            screen.open(f"market?view={view}&account=launderer&bus=lv")
            page.get_by_role("cell", name="bakery").wait_for()
            assert "laund" not in page.locator("#page").inner_text()
        with page.expect_download() as download:
            page.get_by_text("Download every line as CSV").click()
        assert download.value.path().read_text().count(",baker,settlement,energy,bakery,20,") == 2

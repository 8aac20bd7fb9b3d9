from gridtwin.service.forecasts.issuing import issue, issue_first_past
from gridtwin.service.readings import store_readings

from ..dashboard_driver import open_dashboard
from ..model.forecast.sites import DAY, HOUR, START, a_history, document

NOW = (START + 30 * DAY + 13 * HOUR).to_pydatetime()
ODD = "<b>lab</b> & co"


def test_bands_outcomes_accuracy_and_fallbacks_are_shown(browser, make_twin):
    twin = make_twin(document(("a", ODD), forecast={"models": ["naive", "regression"]}), clock=lambda: NOW)
    with open_dashboard(browser, twin, "operator") as screen:
        page = screen.page
        screen.open("forecasts?series=nothing&days=x&lead=-1")
        page.get_by_text("No forecast has been issued").wait_for()

        history = a_history(("a", ODD), days=31)[: NOW - HOUR]
        history.loc[NOW - 8 * HOUR :, f"{ODD}.power_kw"] = None
        store_readings(twin, {name: history[name] for name in history})
        issue(twin, twin.site, NOW)
        issue_first_past(twin, lambda _: None)
        screen.open("forecasts?series=a.power_kw")
        for trace in ("Forecast", "Earlier forecasts", "Measured"):
            page.locator(".legendtext").get_by_text(trace, exact=True).wait_for()
        assert "fallback" in page.get_by_role("row", name=ODD).inner_text()

        page.get_by_role("link", name=ODD).click()
        page.get_by_text("no reading for 6 hours or more").wait_for()
        page.get_by_role("button", name="Refit now").click()
        page.get_by_text("has been fitted again").wait_for()

from gridtwin.schemas.time import MINUTE
from gridtwin.service.devices import write_setpoint
from gridtwin.service.polling.session import polling

from ..dashboard_driver import open_dashboard
from ..service.plant.campus import CAMPUS, rehearsal

ODD = "<b>lab</b> & co"


def test_trouble_comes_first_and_a_source_shows_its_values_controls_and_offer(browser, make_twin):
    document = CAMPUS | {"loads": [{"name": ODD, "bus": "far"}]}
    with rehearsal(document=document) as (plant, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session, open_dashboard(browser, twin, "operator") as screen:
            page = screen.page
            plant.inject(ODD, "missing")
            write_setpoint(twin, "bess", "power_kw", -42, hold=MINUTE)
            session.step()
            screen.open("devices?source=nothing")
            page.get_by_text("6 of 7").wait_for()
            first = page.get_by_role("row").nth(1).inner_text()
            assert all(part in first for part in (ODD, "Down", "not implemented"))

            page.get_by_role("link", name="bess").click()
            assert "50.0" in page.get_by_role("row", name="bess.soc").inner_text()
            assert "−42.0" in page.get_by_role("row", name="Revert timer").first.inner_text()
            page.get_by_role("button", name="Probe").click()
            page.get_by_text("Simulated Battery inverter").wait_for()


def test_a_site_without_live_sources_is_told_how_to_add_one(browser, make_twin):
    with open_dashboard(browser, make_twin(), "viewer") as screen:
        screen.open("devices")
        assert "gridtwin probe" in screen.page.locator(".empty").inner_text()

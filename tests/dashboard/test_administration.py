"""The alarms, users and studies pages, in Chromium."""

from playwright.sync_api import expect

from gridtwin.service.studies.queue import run_next
from gridtwin.service.users import Accounts

from ..dashboard_driver import open_dashboard

NAME = '<img src="x"> & co'
SITE = {"loads": [{"name": NAME}], "sources": [{"kind": "push", "name": "m", "points": [{"element": NAME}]}]}


def test_an_admin_sets_a_rule_adds_a_user_and_runs_a_study(browser, make_twin):
    twin = make_twin(SITE)
    with open_dashboard(browser, twin) as screen:
        page = screen.page
        screen.open("alarms")
        page.click("#rule-add")
        expect(page.get_by_text("The rule: name is missing.")).to_be_visible()
        page.fill("#rule-name", NAME)
        page.click("#rule-series")
        page.get_by_role("option", name="power_kw").click()
        page.fill("#rule-above", "250")
        page.click("#rule-add")
        page.get_by_role("cell", name="above 250 kW").wait_for()
        assert [rule.series for rule in twin.site.alarm_rules] == [f"{NAME}.power_kw"]

        page.get_by_role("link", name="Users").click()
        page.fill("#users-name", NAME)
        page.click("#users-add")
        assert page.locator("#users-secret code").inner_text().startswith("gt_")
        page.get_by_role("link", name=NAME).click()
        page.get_by_role("button", name="Revoke").click()
        page.get_by_text("No tokens.").wait_for()
        page.get_by_role("gridcell", name="token.revoke").wait_for()
        page.click("#users-remove")
        page.click("#users-confirm-yes")
        page.wait_for_selector("#users-remove", state="detached")
        assert [user.name for user in Accounts(twin.db, "test").all()] == ["a admin"]

        screen.open("studies?kind=price-loop")
        page.click("#studies-start")
        page.get_by_text("queued").wait_for()
        run_next(twin)
        page.get_by_text("Best gain", exact=True).wait_for()
        screen.settle()
        assert page.url.endswith("studies?run=1")
        assert page.locator("#page img").count() == 0


def test_a_trader_is_shown_only_the_pages_of_their_role(browser, make_twin):
    with open_dashboard(browser, make_twin(SITE), "trader") as screen:
        screen.open("users")
        assert "your role does not open it" in screen.page.inner_text("#page")
        assert set(screen.page.locator("#navigation a").all_inner_texts()) == {"Market"}

"""An operator's day on the demo campus, in Chromium. The driver fails on any console error or outside request."""

from datetime import UTC, datetime

from playwright.sync_api import expect

from gridtwin.service.alarms import list_alarms
from gridtwin.service.history import history
from gridtwin.service.safety.operating import overrides_in_force
from gridtwin.service.sites import revisions
from gridtwin.service.users import Accounts

from ..dashboard_driver import open_dashboard
from .test_data import choose

PLACE_OF = """key => {
    const cy = document.querySelector('#network-diagram')?._cyreg?.cy;
    return cy?.nodes().filter(node => node.data('key') === key)[0]?.renderedPosition() ?? null;
}"""


def click_in_diagram(screen, key):
    """The diagram is a canvas that draws and fits itself after it appears, so its symbols must first hold still."""
    page, address, places = screen.page, screen.page.url, []
    page.locator("#network-diagram").scroll_into_view_if_needed()
    while len(places) < 4 or None in places[-4:] or places[-1] != places[-4]:
        assert len(places) < 300, f"{key} was never drawn"
        page.wait_for_timeout(200)
        places.append(page.evaluate(PLACE_OF, key))
    page.locator("#network-diagram").click(position=places[-1])
    expect(page).not_to_have_url(address)
    screen.settle()


def test_from_signing_in_to_an_alarms_element_to_a_saved_edit(browser, demo):
    Accounts(demo.db, "test").add("ana", "operator", "correct horse")
    demo.raise_alarm(
        "test", "The greenhouse's voltage is low.", element="greenhouse-board", severity="critical"
    )
    first = demo.revision_at()
    with open_dashboard(browser, demo, signed_in=False) as screen:
        page = screen.page
        page.goto(screen.address)
        page.get_by_label("Name").fill("ana")
        page.get_by_label("Password").fill("correct horse")
        page.get_by_role("button", name="Sign in").click()
        page.wait_for_selector("#overview-flows .sankey")
        assert "open" in page.inner_text(".verdict h2")

        page.get_by_role("link", name="The greenhouse's voltage is low.").click()
        page.get_by_role("row", name="greenhouse-board").get_by_role("button", name="Acknowledge").click()
        page.get_by_role("cell", name="ana, Tue 16 Jun 13:30").wait_for()
        assert list_alarms(demo)[0].acknowledged_by == "ana"
        page.get_by_role("link", name="greenhouse-board").click()
        page.get_by_role("heading", name="greenhouse-board").wait_for()
        screen.settle()

        page.click("#network-add")
        page.get_by_role("option", name="PV array").click()
        page.get_by_role("textbox", name="name").fill("<b>roof</b>")
        page.click("#network-apply")
        page.get_by_text("rated_kw is missing").wait_for()
        page.get_by_role("textbox", name="rated_kw").fill("120")
        page.click("#network-apply")
        page.get_by_text('PV array "<b>roof</b>": added').wait_for()
        screen.settle()
        _, before, after = (
            page.get_by_role("row", name="With the edits")
            .locator("xpath=../../tbody/tr[1]/td")
            .all_inner_texts()
        )
        assert 110 < int(before.split()[0].replace(",", "")) - int(after.split()[0].replace(",", "")) < 130
        assert demo.revision_at() == first

        click_in_diagram(screen, "switches/ring-switch")
        page.get_by_role("button", name="Try it closed").click()
        page.get_by_text("closed: false -> true").wait_for()
        screen.settle()
        page.fill("#network-note", "Close the ring")
        page.get_by_role("button", name="Save as a revision").click()
        page.get_by_text(f"Saved as revision {first + 1}.").wait_for()
        assert (revisions(demo)[-1].author, revisions(demo)[-1].note) == ("ana", "Close the ring")
        assert demo.site.pv[-1].bus == "greenhouse-board"

        screen.settle()
        page.get_by_role("button", name="Fold all", exact=True).click()
        screen.settle()
        click_in_diagram(screen, "groups/Library")
        page.reload()  # the link restores which groups are folded
        screen.settle()
        click_in_diagram(screen, "loads/library")
        expect(page.get_by_role("link", name="library.power_kw")).to_be_visible()

        page.get_by_role("link", name="Revisions").click()
        page.get_by_role("cell", name='switch "ring-switch": closed').wait_for()
        page.get_by_role("button", name="Restore").first.click()
        page.get_by_role("cell", name=f"Restore revision {first}").wait_for()
        assert len(demo.site.pv) == 3


def test_overriding_a_battery_stopping_everything_and_importing_a_file(browser, demo, tmp_path):
    with open_dashboard(browser, demo, "operator", name="ana") as screen:
        page = screen.page
        screen.open("control")
        page.get_by_role("row", name="halls-battery").get_by_role("button", name="Override").click()
        page.get_by_label("Power, kW").fill("-900")
        page.get_by_role("button", name="Confirm").click()
        page.get_by_text("outside its range of -150 to 150 kW").wait_for()
        page.get_by_label("Power, kW").fill("-90")
        page.get_by_role("button", name="Confirm").click()
        page.get_by_text("until 14:30, simulated").wait_for()
        assert [(o.element, o.power_kw, o.author) for o in overrides_in_force(demo)] == [
            ("halls-battery", -90, "ana")
        ]
        page.get_by_role("button", name="Stop all").click()
        page.get_by_text("This is no emergency stop").wait_for()
        assert overrides_in_force(demo)[0].element == "halls-battery"
        page.get_by_role("button", name="Confirm").click()
        page.get_by_role("button", name="Resume control").wait_for()
        assert [override.element for override in overrides_in_force(demo)] == [None]

        (tmp_path / "old.csv").write_text("Zeit;Zähler (kWh)\n13.01.2026 00:00;1,5\n13.01.2026 00:15;2\n")
        screen.open("data?view=import")
        choose(page, tmp_path / "old.csv")
        page.get_by_label("element of Zähler").first.click()
        page.get_by_role("option", name="greenhouse", exact=True).click()
        page.get_by_role("button", name="Import").click()
        page.get_by_text("Plot them").wait_for()
    start = datetime(2026, 1, 12, 23, tzinfo=UTC)
    stored = history(
        demo, ["greenhouse.power_kw"], start, start + 2 * demo.site.step, every=demo.site.step, known_at=None
    )
    assert stored["greenhouse.power_kw"].tolist() == [6, 8]

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from gridtwin.ingest.phasors.waveform import Capture, Waveform, save_capture
from gridtwin.service.polling.session import waveform_folder
from gridtwin.service.readings import store_readings

from ..dashboard_driver import open_dashboard

T0 = datetime(2026, 1, 5, tzinfo=UTC)
ODD = "<b>lab</b> %{y}"
PLOT = "document.querySelector('#data-chart .js-plotly-plot')"


def plotted(page, key):
    return page.wait_for_function(f"() => {PLOT}?.data?.[0]?.{key}").json_value()


def choose(page, path):
    with page.expect_file_chooser() as chooser:
        page.get_by_text("or choose one").click()
    chooser.value.set_files(path)


@pytest.fixture
def twin(make_twin):
    channels = [{"element": "hall", "quantity": "voltage_v", "channel": "L1"}]
    channels.append({"element": "hall", "quantity": "current_a", "channel": "S1"})
    sources = [
        {"kind": "push", "name": "meters", "points": [{"element": "hall"}, {"name": ODD}]},
        {"kind": "egauge", "name": "main", "url": "http://127.0.0.1:9", "points": channels},
    ]
    site = {"timezone": "Europe/Berlin", "loads": [{"name": "hall"}, {"name": "gym"}], "sources": sources}
    twin = make_twin(site, clock=lambda: T0 + timedelta(days=10))
    index = pd.date_range(T0, periods=14_400, freq="min")
    load = pd.Series(50 + 20 * np.sin(np.arange(14_400) * np.pi / 720) + np.arange(14_400) % 7 / 10, index)
    faulty = load.copy()
    faulty.iloc[[9000, 9500]] = 333, 65535
    store_readings(twin, {"hall.power_kw": faulty.drop(index[11_000:11_300]), ODD: 2 * load})
    turn = 2 * np.pi * 50 * (seconds := np.arange(2500) / 2500)
    volts, amps = 230 * np.cos(turn), 10 * np.cos(turn - np.pi / 6) + 2 * np.cos(5 * turn)
    waves = {"L1": Waveform(seconds, np.sqrt(2) * volts), "S1": Waveform(seconds, np.sqrt(2) * amps)}
    save_capture(waveform_folder(twin, "main"), Capture(T0, waves))
    return twin


def test_a_viewer_compares_zooms_downloads_and_returns_by_the_link(browser, twin):
    with open_dashboard(browser, twin, "viewer") as screen:
        page = screen.page
        screen.open("data?series=hall.power_kw")
        plotted(page, "x")
        assert "333.0" in page.locator("#data-summary").inner_text()
        assert "sentinel, raw 65,535" in page.evaluate(f"{PLOT}.data.flatMap(trace => trace.text || [])")
        page.get_by_placeholder("Search").fill("LAB")
        page.get_by_title(f"Compare with {ODD}").click()
        page.locator("#data-summary").get_by_text(ODD).wait_for()
        screen.settle()
        assert page.locator("#data-chart .legendtext").all_text_contents() == ["hall.power_kw", ODD]

        box = page.locator("#data-chart .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 100, box["y"] + 80)
        page.mouse.down()
        page.mouse.move(box["x"] + 160, box["y"] + 80, steps=4)
        page.mouse.up()
        page.wait_for_url("**start=**")
        screen.settle()
        drawn = plotted(page, "x")
        assert set(pd.to_datetime(drawn).diff().dropna()) == {timedelta(minutes=1)}
        page.reload()
        assert plotted(page, "x") == drawn
        with page.expect_download() as download:
            page.get_by_text("Download CSV").click()
        assert len(pd.read_csv(download.value.path())) == 2 * len(drawn)

        assert page.get_by_role("tab", name="Import").count() == 0
        screen.open("data?view=clusters")
        assert page.get_by_text("2 series").is_visible()
        screen.open("data?view=health")
        assert "300 gap, 1 sentinel, 1 spike" in page.locator("tr", has_text="hall.power_kw").inner_text()
        screen.open("data?view=phasors")
        current = page.locator("tr", has_text="S1").inner_text().split("\t")
        assert [current[column] for column in (2, 3, 5)] == ["10.00\xa0A", "−30.0°", "20.0\xa0%"]
        screen.open("data?series=nothing&span=x")
        assert page.get_by_text('The site has no series "nothing"').is_visible()


def test_an_operator_previews_maps_and_imports_a_file(browser, twin, tmp_path):
    path = tmp_path / "export.csv"
    with open_dashboard(browser, twin, "operator") as screen:
        page = screen.page
        screen.open("data?view=import")
        with path.open("wb") as file:
            file.truncate(71 * 2**20)
        choose(page, path)
        page.get_by_text("too large to upload").wait_for()
        path.write_text(
            "Zeit;Zähler 7 (kWh)\n13.01.2026 00:00;1,5\n13.01.2026 00:15;2\n13.01.2026 00:30;2,5\n"
        )
        choose(page, path)
        page.get_by_label("element of Zähler 7").first.click()
        page.get_by_role("option", name="gym").click()
        page.get_by_role("button", name="Import").click()
        page.get_by_text('"gym.power_kw" is not declared').wait_for()
        page.get_by_label("Add the series that the site lacks").check()
        page.get_by_role("button", name="Import").click()
        page.get_by_text("Plot them").click()
        page.locator("#data-summary").get_by_text("gym.power_kw").wait_for()
        assert (plotted(page, "x")[0], plotted(page, "y")) == ("2026-01-13T00:00:00", [6, 8, 10])

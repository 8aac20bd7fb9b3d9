"""The Python client, over a real socket."""

import runpy
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from gridtwin.cli.server import listen, serving
from gridtwin.schemas import InputError, JobError
from gridtwin.service import Client
from gridtwin.service.demo.profiles import power_kw
from gridtwin.service.users import Accounts


@pytest.fixture
def served(demo):
    with listen("127.0.0.1", 0) as listener, serving(demo, listener) as address:
        yield address, Accounts(demo.db, "test").add("ana", "operator")[1]


def test_tables_come_back_as_dataframes(served):
    with Client(served[0], token=served[1]) as twin:
        hourly = twin.readings("library.power_kw", start="2026-06-10", end=date(2026, 6, 11), every="1h")
        day = pd.date_range("2026-06-09T22:00Z", periods=96, freq="15min")  # the site's midnight
        expected = power_kw(day)["library"].resample("1h").mean()
        assert list(hourly.index) == list(expected.index)
        assert hourly["library.power_kw"].to_numpy() == pytest.approx(expected.to_numpy(), abs=0.06)
        assert hourly.attrs["units"] == {"library.power_kw": "kW"}
        assert twin.series("library").loc["library.power_kw", "unit"] == "kW"
        assert twin.voltages()["v_pu"].min() == pytest.approx(twin.states()["min_v_pu"].iloc[-1])
        forecast, plan = twin.forecast("library.power_kw"), twin.plan()
        assert (forecast["q10"] <= forecast["q90"]).all()
        assert list(plan.index) == list(forecast.index[:96])
        assert plan.attrs["reason"]
        ledger = twin.ledger()
        assert len(ledger) > 10
        assert ledger["amount"].sum() == pytest.approx(0, abs=1e-9)

        earlier = pd.DataFrame({"library.power_kw": [50.0, 51.0]}, day[:2] - pd.Timedelta(days=90))
        assert twin.push(earlier)["added"] == 2
        site = twin.site()
        assert twin.revise(site | {"note": "Edited."}) == site["revision"] + 1
        with pytest.raises(InputError, match="was revised"):
            twin.revise(site)
        with pytest.raises(InputError, match=r'Did you mean "library\.power_kw"'):
            twin.readings("libary.power_kw")
    with Client(served[0], token="wrong") as stranger, pytest.raises(InputError, match="Send a token"):
        stranger.alarms()
    with listen("127.0.0.1", 0) as silent, pytest.raises(JobError, match="cannot be reached"):
        Client(f"http://127.0.0.1:{silent.getsockname()[1]}", token="any", timeout_s=0.1).site()


def test_a_token_may_end_in_a_newline_and_is_never_repeated(make_twin):
    twin = make_twin()
    token = Accounts(twin.db, "test").add("ana", "viewer")[1]
    with listen("127.0.0.1", 0) as listener, serving(twin, listener) as address:
        with Client(address, token=f"{token}\n") as client:
            assert client.request("GET", "/me")["name"] == "ana"
        for wrong in ("", f"“{token}”", f"{token}\nana"):
            with pytest.raises(InputError, match="not a token") as caught:
                Client(address, token=wrong)
            assert token not in str(caught.value)


def test_the_analysts_example_answers_its_questions(served, capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "analyst.py"))["main"](*served)
    peak, night, prices = capsys.readouterr().out.split("\n\n")
    assert "chemistry" in peak
    assert "data-centre" in night
    assert "cold-store-board" in prices

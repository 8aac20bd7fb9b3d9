import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from gridtwin.model.forecast.site import SiteForecast
from gridtwin.schemas.validation import parse_site
from gridtwin.service.cycle import forecast as stage
from gridtwin.service.cycle.context import Cycle
from gridtwin.service.forecasts.fitting import fits_at, refit
from gridtwin.service.forecasts.issuing import issue_first_past
from gridtwin.service.forecasts.reading import against_outcomes, forecast_status, issued_forecast
from gridtwin.service.forecasts.scoring import score_backlog
from gridtwin.service.readings import store_readings

from ...model.forecast.sites import DAY, HOUR, START, a_history, document

AT = (START + 30 * DAY + 13 * HOUR).to_pydatetime()
HISTORY = a_history(days=50)
LOAD = "a.power_kw"
TABLES = ("forecast_fits", "forecasts", "forecast_scores")


class Clock:
    time = AT + 60 * DAY

    def __call__(self):
        return self.time


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def a_twin(make_twin, clock):
    def make(history=HISTORY, **fields):
        twin = make_twin(
            document(**{"forecast": {"models": ["naive", "regression", "boosting"]}} | fields), clock=clock
        )
        store(twin, history)
        return twin

    return make


def store(twin, history):
    store_readings(twin, {name: history[name] for name in history})


def run(twin, at=AT):
    cycle = Cycle(twin, twin.site, at)
    stage.run(cycle)
    return cycle


def rows(twin):
    with twin.db.transaction() as connection:
        return [
            connection.execute(f"SELECT xmin::text, t::text FROM {table} t ORDER BY 2").fetchall()
            for table in TABLES
        ]


def test_the_stage_stores_what_it_issues_and_a_repeat_changes_no_row(db, a_twin):
    twin = a_twin()
    cycle = run(twin)
    assert cycle.expected_kw.index.equals(cycle.horizon)
    assert not cycle.notes
    issued, stored = cycle.get(SiteForecast).series[LOAD], issued_forecast(twin, LOAD, AT)
    assert stored.values == pytest.approx(issued.values, rel=1e-6)
    assert stored.scenarios(3) == pytest.approx(issued.scenarios(3), rel=1e-5)
    before = rows(twin)
    assert run(twin, AT + timedelta(minutes=20)).expected_kw.equals(cycle.expected_kw)
    assert rows(twin) == before
    with twin.db.transaction() as connection:
        (text,) = connection.execute("SELECT fit FROM forecast_fits").fetchone()
    assert json.loads(text)["weights"] == {"regression": 1}


def test_readings_after_the_origin_change_nothing_even_through_cleaning(a_twin):
    # Whether this jump is a spike or a new level, and this zero a dropout, depends on what follows.
    history = HISTORY.copy()
    history.loc[AT - 3 * HOUR, LOAD], history.loc[AT - HOUR, LOAD] = 0, 400
    altered = history.copy()
    altered.loc[AT:] = 0.0
    altered.loc[AT : AT + 3 * DAY, LOAD] = 400 + np.arange(73)
    results = []
    for name, frame in (("one", history), ("other", altered), ("cut", history[: AT - HOUR])):
        twin = a_twin(frame, name=name)
        if name == "one":
            run(twin, AT + 10 * DAY)
        results.append(run(twin).get(SiteForecast).series[LOAD].values)
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


def test_a_forecast_is_scored_once_its_horizon_has_passed(db, a_twin):
    twin = a_twin()
    forecast = run(twin).get(SiteForecast).series[LOAD]
    run(twin, AT + 23 * HOUR)
    assert forecast_status(twin, at=AT + DAY)[0].scored == 0
    run(twin, AT + DAY)
    (status,) = forecast_status(twin, at=AT + DAY)
    actual, naive = (HISTORY.loc[forecast.index - lag, LOAD].to_numpy() for lag in (0 * DAY, 7 * DAY))
    assert status.scored == 1
    assert status.mae == pytest.approx(np.abs(forecast.median - actual).mean(), rel=1e-4)
    assert status.naive_mae == pytest.approx(np.abs(naive - actual).mean())
    assert status.coverage == ((forecast.quantile(0.1) <= actual) & (actual <= forecast.quantile(0.9))).mean()


def test_late_readings_are_scored_by_the_job_and_scores_outlive_their_forecasts(a_twin, clock):
    twin = a_twin(HISTORY[: AT - HOUR], forecast={"keep_days": 3})
    run(twin)
    clock.time = AT + 2 * DAY
    score_backlog(twin)
    assert forecast_status(twin)[0].scored == 0
    store(twin, HISTORY[AT : AT + DAY])
    clock.time = AT + 4 * DAY
    score_backlog(twin)
    assert forecast_status(twin)[0].scored == 1
    assert rows(twin)[1] == []


def test_each_interval_is_shown_with_the_last_forecast_issued_far_enough_before(a_twin):
    twin = a_twin()
    first, second = (run(twin, AT + hours * HOUR).expected_kw["a"] for hours in (0, 5))
    table = against_outcomes(twin, LOAD, AT, AT + 2 * DAY, 3 * HOUR)
    assert table["q50"].dropna().to_numpy() == pytest.approx([*first[3:8], *second[3:]], rel=1e-5)
    assert table["q50"].first_valid_index() == AT + 3 * HOUR
    assert table["actual"].to_numpy() == pytest.approx(HISTORY.loc[table.index, LOAD].to_numpy())


def test_the_job_upgrades_a_quick_fit_from_the_next_cycle_on_and_then_waits(a_twin, clock):
    clock.time = AT
    twin = a_twin(HISTORY[: AT - HOUR])
    before = run(twin).expected_kw
    assert "boosting" in refit(twin)[LOAD].errors
    assert run(twin).expected_kw.equals(before)
    assert fits_at(twin, twin.site, AT).get(LOAD).quick
    assert not fits_at(twin, twin.site, AT + HOUR)[LOAD].quick
    clock.time = AT + 6 * DAY
    assert refit(twin) == {}
    clock.time = AT + 7 * DAY
    assert list(refit(twin)) == [LOAD]


def test_a_cycle_keeps_its_fit_until_it_is_overdue_or_the_settings_change(a_twin):
    twin = a_twin()

    def fitted_until(at):
        run(twin, at)
        return fits_at(twin, twin.site, at)[LOAD].until

    assert [fitted_until(AT + days * DAY) for days in (0, 13, 14)] == [AT, AT, AT + 14 * DAY]
    naive = parse_site(document(forecast={"models": ["naive"]}))
    twin.revise(naive, base=twin.revision_at(), author="test")
    assert run(twin, AT + 15 * DAY).get(SiteForecast).series[LOAD].model == "naive"


def test_a_site_with_no_readings_says_so_and_takes_up_imported_history_at_once(a_twin):
    twin = a_twin(pd.DataFrame())
    assert "no reading yet" in run(twin).notes[0]
    store(twin, HISTORY)
    assert not run(twin).notes


def test_a_new_site_with_history_gets_scored_forecasts_of_its_last_days_once(a_twin, clock):
    clock.time = AT
    twin = a_twin(HISTORY[: AT - HOUR])
    expected = run(twin).expected_kw
    issue_first_past(twin, lambda _: None)
    assert forecast_status(twin)[0].scored == 8
    before = rows(twin)
    issue_first_past(twin, lambda _: None)
    assert run(twin).expected_kw.equals(expected)
    assert rows(twin) == before


def test_a_frozen_meter_counts_as_a_gap(a_twin):
    frozen = HISTORY.copy()
    frozen.loc[AT - 2 * DAY :, LOAD] = 500.0
    cycle = run(a_twin(frozen))
    assert "no reading for over a day" in cycle.notes[0]
    assert cycle.expected_kw["a"].max() < 200


def test_the_routes_give_status_quantiles_scenarios_and_outcomes(a_twin, api, clock):
    twin = a_twin()
    viewer = api(twin, "viewer")
    assert viewer.get("/api/v1/forecasts/issued", params={"series": LOAD}).status_code == 404
    expected = run(twin).expected_kw["a"]
    clock.time = AT + 2 * HOUR
    assert [(each["series"], each["model"]) for each in viewer.get("/api/v1/forecasts").json()] == [
        (LOAD, "regression")
    ]
    issued = viewer.get("/api/v1/forecasts/issued", params={"series": LOAD, "scenarios": 5}).json()
    assert issued["origin"] == issued["time"][0] == "2025-05-31T13:00:00Z"
    assert issued["quantiles"]["q50"] == pytest.approx(expected.tolist(), rel=1e-6)
    assert np.shape(issued["scenarios"]) == (5, 24)
    outcomes = viewer.get("/api/v1/forecasts/outcomes", params={"series": LOAD}).json()
    assert (outcomes[0]["q50"], outcomes[-1]["q50"]) == (None, pytest.approx(expected.iloc[1], rel=1e-6))
    for route in ("issued", "outcomes"):
        misspelt = viewer.get(f"/api/v1/forecasts/{route}", params={"series": "a.power"})
        assert misspelt.status_code == 404
        assert "a.power_kw" in misspelt.text
        assert viewer.get(f"/api/v1/forecasts/{route}", params={"series": "a\x00"}).status_code in (404, 422)
    assert viewer.post("/api/v1/forecasts/refit", json={"series": LOAD}).status_code == 403
    refitted = api(twin, "operator").post("/api/v1/forecasts/refit", json={"series": LOAD}).json()
    assert "boosting" in refitted["backtest_mae"]

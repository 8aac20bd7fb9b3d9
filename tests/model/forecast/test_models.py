from datetime import timedelta
from importlib.metadata import EntryPoint

import numpy as np
import pandas as pd
import pvlib
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from gridtwin.model.forecast.fit import best_blend
from gridtwin.model.forecast.inputs import Inputs, SeriesData, Weather
from gridtwin.model.forecast.models import registry, sarimax
from gridtwin.model.forecast.pv import modelled_output_kw
from gridtwin.model.forecast.site import fit_site
from gridtwin.model.forecast.timeline import Calendar, Cases, Timeline
from gridtwin.model.forecast.training import Training, robust_fit
from gridtwin.schemas.assets import PV
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.site import Location

from .sites import DAY, HOUR, IRRADIANCE, START, TEMPERATURE, a_history, a_site, array_output, wandering

ORIGIN = START + 56 * DAY


def test_the_regression_shrugs_off_outliers_and_unused_features():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2000, 3)) * [1, 10, 0]
    target = features @ [2, 0.3, 0] + rng.normal(0, 0.1, 2000) + 500 * (rng.random(2000) < 0.1)
    assert robust_fit(features, target, 1e-6) == pytest.approx([2, 0.3, 0], rel=0.03)


def test_the_first_warm_days_after_a_winters_history_do_not_run_away(shared):
    folder = shared / "data" / "campus-cambridge-2019"
    load, weather = (
        pd.read_csv(folder / name, index_col=0, parse_dates=True)
        for name in ("electricity/b114.csv", "weather.csv")
    )
    columns = {
        "a.power_kw": load.iloc[:, 0],
        TEMPERATURE: weather.iloc[:, 0],
        IRRADIANCE: weather.iloc[:, 2].shift(-1),
    }
    history = pd.DataFrame(columns).tz_localize("UTC")[:"2019-03-01"]
    forecaster = fit_site(a_site(), history, pd.Timestamp("2019-02-15", tz="UTC"), quick=True)
    forecasts = forecaster.forecasts(history, pd.date_range("2019-02-24", "2019-02-28", freq="4h", tz="UTC"))
    assert max(each.power_kw["a"].max() for each in forecasts) < 1.2 * history["a.power_kw"].max()


def test_sarimax_forecasts_what_statsmodels_does_with_the_same_parameters():
    line = Timeline(START.to_pydatetime(), timedelta(hours=1), 24 * 30, Calendar())
    values = (
        50 + 10 * np.sin(line.hour * np.pi / 12) + 3 * wandering(np.random.default_rng(0), line.size, 0.8)
    )
    data, end = SeriesData(values, Weather.none(line)), 24 * 28
    state = sarimax.Sarimax().fit(Training(data, np.ones(line.size, bool), end, 48))
    assert state["ar"] == pytest.approx([0.8, 0, 0], abs=0.12)
    ours = sarimax.Sarimax().predict(
        state, Inputs(data, Cases.crossing(line, np.array([end]), np.arange(48)))
    )
    covariates = sarimax._covariates(line, np.arange(line.size), np.zeros(line.size))
    theirs = SARIMAX(values[:end], covariates[:end], order=(2, 0, 0), seasonal_order=(1, 0, 0, 24))
    expected = theirs.filter([*state["slopes"], *state["ar"], 1.0]).forecast(48, exog=covariates[end:])
    assert ours == pytest.approx(expected)


def test_naive_repeats_last_weeks_local_time_across_a_clock_change():
    history = a_history(days=30, start=pd.Timestamp("2025-03-10", tz="UTC"))
    origin = pd.Timestamp("2025-04-01 06:00", tz="UTC")
    forecast = fit_site(a_site(forecast={"models": ["naive"]}), history, origin).forecast(history, origin)
    expected = history.loc[forecast.index - 167 * HOUR, "a.power_kw"]
    assert forecast.series["a.power_kw"].median.to_numpy() == pytest.approx(expected.to_numpy())


def test_modelled_output_is_near_pvlibs_own_model_chain_over_a_real_year():
    weather, place = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/723170TYA.CSV", coerce_year=2021)
    weather.index -= HOUR / 2
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=30,
        surface_azimuth=200,
        module_parameters={"pdc0": 10, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 10},
        temperature_model_parameters={"a": -3.56, "b": -0.075, "deltaT": 3},
    )
    location = pvlib.location.Location(place["latitude"], place["longitude"])
    chain = pvlib.modelchain.ModelChain.with_pvwatts(system, location, aoi_model="no_loss")
    expected = chain.run_model(weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]]).results.ac
    given = weather.rename(columns={"ghi": IRRADIANCE, "temp_air": TEMPERATURE}).shift(freq=-HOUR / 2)
    array = PV(name="roof", rated_kw=10, tilt_deg=30, azimuth_deg=200)
    ours = modelled_output_kw(
        array, Location(latitude=location.latitude, longitude=location.longitude), given, given.index
    )
    assert ours.sum() == pytest.approx(expected.sum(), rel=0.04)
    assert np.corrcoef(ours, expected)[0, 1] > 0.995


def test_an_array_is_calibrated_on_its_own_history():
    history = a_history((), days=60)
    shaded = np.where(history.index.hour >= 15, 0.4, 1.0)
    history["roof.output_kw"] = 0.7 * shaded * array_output(history, rated_kw=100)
    site = a_site(
        (),
        weather_ahead=48,
        pv=[{"name": "roof", "rated_kw": 100}],
        points=[{"element": "roof", "quantity": "output_kw"}],
    )
    forecast = fit_site(site, history, ORIGIN, quick=True).forecast(history, ORIGIN).series["roof.output_kw"]
    actual = history.loc[forecast.index, "roof.output_kw"]
    assert forecast.model == "pv"
    assert (forecast.median - actual).abs().sum() < 0.06 * actual.sum()
    assert not forecast.values[:, :2].any()


def test_an_arrays_orientation_is_found_from_its_output():
    history = a_history((), days=30)
    history["roof.output_kw"] = 0.8 * array_output(history, rated_kw=100, tilt_deg=40, azimuth_deg=115)
    site = a_site(
        (), pv=[{"name": "roof", "rated_kw": 100}], points=[{"element": "roof", "quantity": "output_kw"}]
    )
    fit = fit_site(site, history, START + 30 * DAY, quick=True).fits["roof.output_kw"]
    assert fit.orientation == pytest.approx((40, 115), abs=6)


def test_a_rival_displaces_the_favourite_by_steady_wins_and_not_by_one_lucky_week():
    favourite = np.ones(800)
    lucky = np.where(np.arange(800) < 200, 0.0, 1.1)
    assert best_blend({"regression": favourite, "naive": lucky}) == ("regression",)
    assert best_blend({"regression": favourite, "naive": 0.9 * favourite}) == ("naive",)
    assert best_blend({"regression": favourite, "naive": -favourite}) == ("naive", "regression")


class Formula:
    """A plug-in that knows how the test's load is made, and records what it is shown."""

    def __init__(self):
        self.shown = []

    def fit(self, history):
        return {"base": 40}

    def predict(self, state, history, future):
        self.shown.append((history, future))
        busy = ~future["day_off"] * np.exp(-(((future.index.hour - 13) / 4) ** 4))
        return state["base"] + 50 * busy + 3 * np.maximum(future["temperature_c"].fillna(16) - 14, 0)


@pytest.fixture
def plugins(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def test_a_plug_in_competes_and_sees_nothing_from_after_its_origin(plugins):
    registry.register_forecast_model("formula", formula := Formula())
    history = a_history()
    site = a_site(weather_ahead=30, forecast={"models": ["naive", "formula"]})
    forecaster = fit_site(site, history, ORIGIN)
    assert forecaster.forecast(history, ORIGIN, 40).series["a.power_kw"].model == "formula"
    past, future = formula.shown[-1]
    assert past.index[-1] + HOUR == future.index[0] == ORIGIN
    assert "value" not in future
    assert future["temperature_c"].notna().tolist() == [True] * 31 + [False] * 9


def test_an_installed_package_brings_a_model_by_entry_point_and_a_site_cannot_name_a_module(
    plugins, monkeypatch
):
    entry = EntryPoint("formula", f"{__name__}:Formula", registry.ENTRY_POINTS)
    monkeypatch.setattr(registry, "_installed", lambda: {"formula": entry})
    assert isinstance(registry.find_model("formula").model, Formula)
    with pytest.raises(InputError, match='No forecast model called "os"'):
        registry.find_model("os")
    with pytest.raises(InputError, match="should match pattern"):
        a_site(forecast={"models": ["os.path:join"]})


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"fit": lambda history: 1 / 0}, "division by zero"),
        ({"fit": lambda history: object()}, "not JSON serializable"),
        ({"predict": lambda state, history, future: [1.0, 2.0]}, "2 values for"),
        ({"predict": lambda state, history, future: future["temperature_c"] * np.nan}, "not numbers"),
    ],
)
def test_a_failed_fit_falls_back_and_says_why(plugins, fault, cause):
    broken = Formula()
    vars(broken).update(fault)
    registry.register_forecast_model("broken", broken)
    history = a_history()
    forecast = fit_site(a_site(forecast={"models": ["broken"]}), history, ORIGIN).forecast(history, ORIGIN)
    assert forecast.series["a.power_kw"].model == "naive"
    assert any('"broken" could not be fitted' in note and cause in note for note in forecast.notes)


def test_a_plug_in_that_has_gone_since_the_fit_falls_back_and_says_so(plugins):
    registry.register_forecast_model("formula", Formula())
    history = a_history()
    forecaster = fit_site(a_site(forecast={"models": ["formula"]}), history, ORIGIN)
    registry._registered.clear()
    forecast = forecaster.forecast(history, ORIGIN).series["a.power_kw"]
    assert forecast.model == "naive"
    assert '"formula" failed' in forecast.notes[0]

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridtwin.model.forecast.hierarchy import reconcile
from gridtwin.model.forecast.result import HIGH, LOW, MEDIAN
from gridtwin.model.forecast.site import SiteForecaster, fit_keys, fit_site, needed_series
from gridtwin.model.forecast.subjects import scope
from gridtwin.model.forecast.target import SeriesFit
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.validation import parse_site

from .sites import DAY, HOUR, IRRADIANCE, START, TEMPERATURE, a_history, a_site, array_output, document

ORIGIN = START + 70 * DAY
LOADS = ("a", "b", "c")
PRICE = {"kind": "push", "name": "price", "known_ahead_hours": 12, "points": [{"quantity": "price_per_kwh"}]}
PRICES = "site.price_per_kwh"


def campus(**fields):
    """Loads a and b share a building, and b and c a feeder."""
    line = {"length_km": 0.1, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1}
    joins = {"main": ("source", "hub"), "east": ("hub", "a"), "west": ("hub", "b"), "spur": ("b", "c")}
    site = {
        "grid": {"bus": "source"},
        "buses": [{"name": name, "kv": 11} for name in ("source", "hub", *LOADS)],
        "lines": [
            {"name": name, "from_bus": here, "to_bus": there} | line for name, (here, there) in joins.items()
        ],
        "groups": [{"name": "hall"}],
        "pv": [{"name": "roof", "bus": "c", "rated_kw": 100}],
    }
    loads = [{"name": name, "bus": name, "group": None if name == "c" else "hall"} for name in LOADS]
    return parse_site(document(LOADS, sources=[PRICE], **site, **fields) | {"loads": loads})


@pytest.fixture(scope="module")
def history():
    frame = a_history(LOADS, days=112)
    return frame.assign(**{PRICES: frame["a.power_kw"] / 500 - 0.1})


@pytest.fixture(scope="module")
def forecaster(history):
    return fit_site(campus(), history, ORIGIN, quick=True)


def every_value(forecast):
    return np.array([each.values for each in forecast.series.values()])


def test_buildings_feeders_and_the_site_add_up(forecaster, history):
    forecast = forecaster.forecast(history, ORIGIN)
    a, b, c = (forecast.series[f"{name}.power_kw"].values[MEDIAN] for name in LOADS)
    totals = {name: each.values[MEDIAN] for name, each in forecast.series.items() if name.endswith("load_kw")}
    assert list(totals) == ["hall.load_kw", "west.load_kw", "site.load_kw"]
    assert np.array(list(totals.values())) == pytest.approx(np.array([a + b, b + c, a + b + c]))
    assert forecast.net.median.to_numpy() == pytest.approx(forecast.power_kw.sum(axis=1).to_numpy())
    assert forecast.power_kw["roof"].min() < -10
    assert not forecast.notes


def test_reconciliation_is_weighted_least_squares():
    sums, variance = np.array([[1.0, 1, 0], [1, 1, 1]]), np.array([1.0, 4, 9, 2, 6])
    own = np.array([[10.0], [20], [30], [33], [58]])
    weights = variance[:, None] ** -0.5
    expected = np.linalg.lstsq(weights * np.vstack([np.eye(3), sums]), weights * own)[0]
    assert reconcile(own[:3], own[3:], sums, variance[:3], variance[3:]) == pytest.approx(expected)


def test_forecasts_beat_last_week_and_their_bands_cover_four_outcomes_in_five(forecaster, history):
    forecasts = list(forecaster.forecasts(history, pd.date_range(ORIGIN, periods=130, freq="7h")))
    load = history[[f"{name}.power_kw" for name in LOADS]].sum(axis=1)
    truth = {"b.power_kw": history["b.power_kw"], "site.load_kw": load}
    for name, series in (truth | {"net": load - array_output(history, rated_kw=100)}).items():
        values = np.hstack([(each.net if name == "net" else each.series[name]).values for each in forecasts])
        times = pd.DatetimeIndex(np.concatenate([each.index for each in forecasts]))
        actual, naive = series[times].to_numpy(), series[times - 7 * DAY].to_numpy()
        assert np.abs(values[MEDIAN] - actual).mean() < 0.8 * np.abs(naive - actual).mean()
        assert 0.7 < ((values[LOW] <= actual) & (actual <= values[HIGH])).mean() < 0.9


def test_many_origins_at_once_give_what_each_gives_alone(forecaster, history):
    origins = pd.date_range(ORIGIN, periods=4, freq="53h")
    for together in forecaster.forecasts(history, origins):
        alone = forecaster.forecast(history, together.origin)
        assert every_value(together) == pytest.approx(every_value(alone), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("weather_ahead", [None, 6])
def test_nothing_unpublished_at_the_origin_reaches_a_fit_or_a_forecast(history, weather_ahead):
    site, origin = campus(weather_ahead=weather_ahead), START + 20 * DAY + 13 * HOUR
    altered = history.copy()
    for name in altered:
        ahead = 12 if name == PRICES else weather_ahead if name in (TEMPERATURE, IRRADIANCE) else None
        altered.loc[origin + (0 if ahead is None else ahead + 1) * HOUR :, name] = -777.0
    only = None if weather_ahead else ["a.power_kw"]
    first, second = (fit_site(site, frame, origin, quick=True) for frame in (history, altered))
    if only:
        first, second = (
            SiteForecaster(site, {**quick.fits, **fit_site(site, frame, origin, only=only).fits})
            for quick, frame in ((first, history), (second, altered))
        )
    assert first.fits == second.fits
    assert np.array_equal(
        every_value(first.forecast(history, origin)), every_value(second.forecast(altered, origin))
    )


def test_a_fit_cannot_forecast_a_time_that_it_learned_from(forecaster, history):
    with pytest.raises(InputError, match="after the origin"):
        forecaster.forecast(history, ORIGIN - HOUR)


def test_a_fit_of_every_model_survives_json(history):
    for models in (["boosting", "regression"], ["sarimax"]):
        site = a_site(weather_ahead=48, forecast={"models": models})
        fitted = fit_site(site, history, START + 30 * DAY)
        fit = SeriesFit.model_validate_json(fitted.fits["a.power_kw"].model_dump_json())
        assert set(fit.weights) <= set(models)
        assert fit.key == fit_keys(site)["a.power_kw"]
        restored = SiteForecaster(site, {"a.power_kw": fit})
        assert np.array_equal(*(every_value(each.forecast(history, ORIGIN)) for each in (fitted, restored)))


def test_published_prices_are_passed_on_and_the_rest_is_forecast(forecaster, history):
    price = forecaster.forecast(history, ORIGIN).series[PRICES]
    assert (price.values[:, :13] == history.loc[price.index[:13], PRICES].to_numpy()).all()
    assert (price.values[HIGH, 13:] > price.values[LOW, 13:]).all()
    assert forecaster.forecast(history, ORIGIN, 13).series[PRICES].model == "published"


def test_a_weather_forecast_cuts_the_error_and_its_absence_widens_the_band_and_is_noted(history):
    sighted, blind = (
        fit_site(a_site(weather_ahead=ahead), history, ORIGIN, quick=True) for ahead in (48, None)
    )
    errors = [each.fits["a.power_kw"].errors["regression"] for each in (sighted, blind)]
    assert errors[0] < 0.7 * errors[1]
    lacking = history.copy()
    lacking.loc[ORIGIN:, [TEMPERATURE, IRRADIANCE]] = np.nan
    usual, degraded = (sighted.forecast(frame, ORIGIN).series["a.power_kw"] for frame in (history, lacking))
    assert not usual.notes
    assert "weather forecast is missing" in degraded.notes[0]
    assert (
        np.ptp(degraded.values[[LOW, HIGH]], axis=0).mean()
        > 1.3 * np.ptp(usual.values[[LOW, HIGH]], axis=0).mean()
    )


def test_an_unmetered_array_follows_published_weather_and_still_has_a_band(history):
    site = a_site(
        (), weather_ahead=48, pv=[{"name": "roof", "rated_kw": 100}], points=[{"quantity": "other"}]
    )
    assert needed_series(site) == [TEMPERATURE, IRRADIANCE]
    forecast = fit_site(site, history, ORIGIN, quick=True).forecast(history, ORIGIN).series["roof.output_kw"]
    assert forecast.median.to_numpy() == pytest.approx(
        array_output(history, rated_kw=100)[forecast.index].to_numpy()
    )
    assert forecast.values[HIGH, 12] - forecast.values[LOW, 12] > 5


@pytest.mark.parametrize(
    ("hours", "model", "note"),
    [
        (0, "nominal", "no reading yet"),
        (3, "naive", "less than two weeks"),
        (13 * 24, "regression", "less than two weeks"),
    ],
)
def test_a_new_meter_gets_a_simple_forecast_and_the_total_still_adds_up(history, hours, model, note):
    young = history.copy()
    young.loc[: ORIGIN - (hours + 1) * HOUR, "b.power_kw"] = np.nan
    forecast = fit_site(a_site(("a", "b")), young, ORIGIN, quick=True).forecast(young, ORIGIN)
    new = forecast.series["b.power_kw"]
    assert new.model == model
    assert note in new.notes[0]
    assert forecast.series["site.load_kw"].median.to_numpy() == pytest.approx(
        forecast.power_kw.sum(axis=1).to_numpy()
    )
    assert not hours or 60 < new.median.mean() < 160


@pytest.mark.parametrize(("days", "note"), [(0.3, "6 hours or more"), (10, "over a day"), (40, "over a day")])
def test_a_gap_falls_back_to_earlier_weeks_and_says_so(forecaster, history, days, note):
    origin, gappy = ORIGIN + 40 * DAY, history.copy()
    gappy.loc[origin - days * DAY :, "b.power_kw"] = np.nan
    whole, degraded = (forecaster.forecast(frame, origin) for frame in (history, gappy))
    assert [note in each for each in degraded.notes] == [True]
    assert degraded.notes[0].startswith("Forecast of b.power_kw: ")
    fallback = degraded.series["b.power_kw"]
    assert (fallback.median / history.loc[fallback.index, "b.power_kw"]).between(0.65, 1.35).all()
    if days > 1:
        assert (
            np.ptp(fallback.values, axis=0).mean() > np.ptp(whole.series["b.power_kw"].values, axis=0).mean()
        )


def test_a_steady_load_that_steps_to_a_new_level_is_followed_within_days(history):
    frame = history.assign(**{"a.power_kw": np.random.default_rng(0).normal(3, 0.1, len(history))})
    frame.loc[ORIGIN + DAY :, "a.power_kw"] += 9
    forecaster = fit_site(a_site(), frame, ORIGIN, quick=True)
    for forecast in forecaster.forecasts(frame, pd.date_range(ORIGIN + 3 * DAY, periods=14)):
        assert forecast.power_kw["a"].to_numpy() == pytest.approx(12, abs=1)


def test_unmetered_loads_share_what_the_grid_meter_shows_beyond_the_rest(history):
    site = a_site(
        ("a",),
        weather_ahead=48,
        points=[{"element": "grid"}, {"element": "store"}],
        pv=[{"name": "roof", "rated_kw": 100}],
        batteries=[{"name": "store", "rated_kw": 50, "capacity_kwh": 100}],
    )
    rest = [type(site.loads[0])(name=name, power_kw=size) for name, size in (("x", 1), ("y", 3))]
    site = site.model_copy(update={"loads": [*site.loads, *rest]})
    battery = np.random.default_rng(0).uniform(-50, 50, len(history))
    grid = history["a.power_kw"] + history["b.power_kw"] + battery - array_output(history, rated_kw=100)
    frame = history.assign(**{"grid.power_kw": grid, "store.power_kw": battery})
    power = fit_site(site, frame, ORIGIN, quick=True).forecast(frame, ORIGIN).power_kw
    assert set(power) == {"a", "x", "y", "roof"}
    assert power["y"].to_numpy() == pytest.approx(3 * power["x"].to_numpy())
    assert ((power["x"] + power["y"]) / history.loc[power.index, "b.power_kw"]).between(0.75, 1.25).all()


def test_a_water_loops_load_is_forecast_from_its_flow_and_temperatures(history):
    quantities = ("flow_l_per_s", "supply_temperature_c", "return_temperature_c")
    site = a_site(
        (),
        weather_ahead=48,
        water_loops=[{"name": "cold"}],
        points=[{"element": "cold", "quantity": each} for each in quantities],
    )
    readings = dict(zip(quantities, (10.0, 6.0, 6 + history["a.power_kw"] / 41.8), strict=True))
    frame = history.assign(**{f"cold.{name}": values for name, values in readings.items()})
    forecast = fit_site(site, frame, ORIGIN, quick=True).forecast(frame, ORIGIN).series["cold.thermal_kw"]
    assert (forecast.median / history.loc[forecast.index, "a.power_kw"]).between(0.75, 1.25).all()


def test_joint_scenarios_add_up_to_the_spread_of_the_sites_own_band(forecaster, history):
    forecast = forecaster.forecast(history, ORIGIN)
    paths = forecast.scenarios(3000)
    low, high = np.quantile(sum(paths[name] for name in LOADS), [0.1, 0.9], axis=0)
    total = forecast.series["site.load_kw"].values
    assert (high - low).mean() == pytest.approx((total[HIGH] - total[LOW]).mean(), rel=0.12)
    assert paths["roof"].max() == 0


def test_a_week_ahead_at_five_minutes_has_a_band_that_grows_with_the_lead():
    frame, origin = a_history(days=42, minutes=5), START + 35 * DAY
    site = a_site(step_minutes=5, forecast={"horizon_hours": 168})
    forecast = fit_site(site, frame, origin, quick=True).forecast(frame, origin).series["a.power_kw"]
    width, actual = forecast.values[HIGH] - forecast.values[LOW], frame.loc[forecast.index, "a.power_kw"]
    assert forecast.steps == 2016
    assert width[0] < 0.5 * width[288]
    assert (forecast.median - actual).abs().mean() < 0.15 * actual.mean()


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.integers(0, 20 * 24),
    st.sampled_from([0, 0.5, 0.97]),
    st.sampled_from([0, 1e-6, 1, 1e6]),
)
def test_any_history_gives_finite_quantiles_that_never_cross(seed, hours, lost, scale):
    rng = np.random.default_rng(seed)
    frame = a_history(("a", "b"), days=22, seed=seed)[: hours + 1]
    frame["b.power_kw"] = rng.standard_cauchy(len(frame))
    frame[["a.power_kw", "b.power_kw"]] *= scale
    frame = frame.mask(rng.random(frame.shape) < lost)
    site = a_site(("a", "b"), weather_ahead=24 if seed % 2 else None, pv=[{"name": "roof", "rated_kw": 9}])
    forecast = fit_site(site, frame, START + hours * HOUR, quick=True).forecast(frame, START + hours * HOUR)
    assert set(forecast.series) == set(scope(site).subjects)
    assert not any("fitted" in note or "failed" in note for note in forecast.notes)
    for each in (*forecast.series.values(), forecast.net):
        assert np.isfinite(each.values).all()
        assert (np.diff(each.values, axis=0) >= 0).all()
    assert forecast.series["a.power_kw"].values.min() >= 0

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from gridtwin.schemas.errors import InputError, NotFoundError
from gridtwin.schemas.series import Flag
from gridtwin.schemas.time import DAY, HOUR, MINUTE
from gridtwin.service.history import history, injections_kw, latest
from gridtwin.service.readings import store_readings

HALL = "hall.power_kw"
PRICE = "site.price_per_kwh"
T0 = datetime(2026, 1, 5, tzinfo=UTC)
QUARTER = 15 * MINUTE


def series(values, start=T0, every=HOUR):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=every), dtype=float)


def read(twin, name, hours, every=HOUR, known_at=None, **options):
    return history(twin, [name], T0, T0 + hours * HOUR, every=every, known_at=known_at, **options)[
        name
    ].tolist()


@pytest.mark.parametrize("every", ["5min", "15min", "20min", "1h", "90min", "1D"])
def test_resampling_conserves_energy(pushed, office, every):
    twin = pushed({"element": "hall"}, {"element": "hall", "quantity": "energy_kwh"})
    power = office(3, "30min")
    store_readings(twin, {HALL: power, "hall.energy_kwh": power / 2})
    step = pd.Timedelta(every)
    frame = history(twin, [HALL, "hall.energy_kwh"], T0, T0 + 3 * DAY, every=step, known_at=None)
    assert frame[HALL].sum() * (step / HOUR) == pytest.approx(power.sum() / 2, rel=1e-12)
    assert frame["hall.energy_kwh"].to_numpy() == pytest.approx(frame[HALL].to_numpy() * (step / HOUR))


def test_a_measurement_is_known_once_its_interval_ends(db, pushed):
    twin = pushed()
    store_readings(twin, {HALL: series([10, 20])})
    assert read(twin, HALL, 2, QUARTER, T0 + 119 * MINUTE) == pytest.approx(
        [10] * 4 + [np.nan] * 4, nan_ok=True
    )
    assert read(twin, HALL, 2, QUARTER, T0 + 2 * HOUR) == [10] * 4 + [20] * 4
    assert np.isnan(read(twin, HALL, 2, 2 * HOUR, T0 + HOUR)).all()


@pytest.mark.parametrize("counter", [None, "monotonic"])
def test_later_readings_never_change_what_was_known(db, pushed, office, counter):
    whole = office(80).cumsum() if counter else office(80)
    whole.iloc[[3, 700]] = 65535
    whole.iloc[900:906] = np.nan
    whole.iloc[1000:1012] = whole.iloc[1000]
    whole.iloc[1200:1204] = 0
    whole.iloc[1500:] *= 3
    point = {"element": "hall", "counter": counter}
    complete, growing = pushed(point), pushed(point, site={"name": "growing"})
    store_readings(complete, {HALL: whole})
    for hours in (4, 9, 701, 903, 907, 1002, 1006, 1202, 1205, 1502, 1700):
        at = T0 + hours * HOUR + 10 * MINUTE
        store_readings(growing, {HALL: whole.iloc[: hours + bool(counter)]}, defer_cleaning=hours % 2 == 1)
        for training in (False, True):
            then, now = (read(twin, HALL, 1920, HOUR, at, training=training) for twin in (growing, complete))
            np.testing.assert_array_equal(then, now)
        assert latest(growing, [HALL], known_at=at) == latest(complete, [HALL], known_at=at)
    assert np.isnan(read(complete, HALL, 1920, HOUR, T0 + 903 * HOUR)[901])
    assert read(complete, HALL, 1920)[901] > 30


def test_a_long_reading_reaches_into_a_period_although_the_meter_is_finer_now(pushed):
    twin = pushed()
    store_readings(twin, {HALL: series([5, 7], T0 - 36 * HOUR, DAY)})
    store_readings(twin, {HALL: series([1, 2, 3], T0 + 12 * HOUR, MINUTE)})
    assert read(twin, HALL, 2) == [7, 7]


def test_an_unusual_peak_counts_but_is_not_trained_on(pushed, office):
    twin = pushed()
    load = office(30)
    load.iloc[300] = 900
    store_readings(twin, {HALL: load})
    assert read(twin, HALL, 720)[300] == 900
    assert np.flatnonzero(np.isnan(read(twin, HALL, 720, training=True))).tolist() == [300]


def test_prices_are_known_as_far_ahead_as_their_source_says(db, pushed):
    twin = pushed({"quantity": "price_per_kwh"}, source={"known_ahead_hours": 2})
    store_readings(twin, {PRICE: series([1, 2, 3, 4, 5])})
    assert read(twin, PRICE, 5, known_at=T0 + 30 * MINUTE) == pytest.approx(
        [1, 2, 3, np.nan, np.nan], nan_ok=True
    )
    assert latest(twin, [PRICE], known_at=T0 + 90 * MINUTE)[PRICE].value == 2


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (2, 1, 0, 1)])
def test_a_forecast_is_seen_as_it_was_issued(db, pushed, query, order):
    twin = pushed({"quantity": "temperature_c"}, source={"known_ahead_hours": 168})
    name = "site.temperature_c"
    issues = [(T0 - 3 * DAY, [1, 1]), (T0 - 2 * DAY, [2, 2, 2]), (T0 - DAY, [1, 3, 3])]
    for number in order:
        store_readings(twin, {name: series(issues[number][1])}, issued=issues[number][0])
    assert np.isnan(read(twin, name, 3, known_at=T0 - 4 * DAY)).all()
    for issued, values in issues:
        assert read(twin, name, 3, known_at=issued + HOUR) == pytest.approx(
            [*values, np.nan][:3], nan_ok=True
        )
    assert read(twin, name, 3) == [1, 3, 3]
    assert query(twin, "SELECT count(*) FROM replaced_readings") == [(5,)]


def test_a_measurement_has_no_time_of_issue(pushed):
    with pytest.raises(InputError, match="known_ahead_hours"):
        store_readings(pushed(), {HALL: series([1])}, issued=T0)


def test_a_state_holds_and_angles_average_round_the_circle(pushed):
    twin = pushed(
        {"name": "breaker", "quantity": "closed"}, {"name": "angle", "quantity": "voltage_angle_deg"}
    )
    changes = pd.Series([1.0, 0.0], pd.to_datetime([T0 - 90 * DAY, T0 + 70 * MINUTE]))
    store_readings(twin, {"breaker": changes, "angle": series([179, -177], every=30 * MINUTE)})
    assert read(twin, "breaker", 3, known_at=T0 + 3 * HOUR) == [1, 0, 0]
    assert latest(twin, ["breaker"], known_at=T0 + 71 * MINUTE)["breaker"].value == 0
    assert read(twin, "angle", 1) == pytest.approx([-179])


def test_a_frozen_reading_with_fresh_stamps_grows_old(pushed, office):
    twin = pushed()
    load = office(20)
    load.iloc[-9:] = load.iloc[-9]
    store_readings(twin, {HALL: load})
    fresh = latest(twin, [HALL], known_at=T0 + 19 * DAY + 50 * MINUTE)[HALL]
    assert (fresh.age, fresh.stale) == (50 * MINUTE, False)
    frozen = latest(twin, [HALL], known_at=T0 + 20 * DAY)[HALL]
    assert (frozen.age, frozen.stale, frozen.flag) == (8 * HOUR, True, Flag.STUCK)


def test_an_unknown_name_gets_a_hint_and_an_empty_series_is_no_error(pushed):
    twin = pushed()
    assert np.isnan(read(twin, HALL, 2)).all()
    assert latest(twin, [HALL]) == {}
    with pytest.raises(NotFoundError, match=r'Did you mean "hall.power_kw"'):
        read(twin, "hal.power_kw", 2)


def test_injections_are_consumption_positive_from_any_kind_of_meter(pushed):
    twin = pushed(
        *({"element": "hall", "phase": phase} for phase in "abc"),
        {"element": "roof", "quantity": "output_kw"},
        {"element": "lab", "quantity": "energy_kwh", "counter": "monotonic"},
        {"element": "grid"},
        site={
            "loads": [
                {"name": "hall"},
                {"name": "lab"},
                {"name": "a", "power_kw": 3},
                {"name": "b", "power_kw": 1},
            ],
            "pv": [{"name": "roof", "rated_kw": 50}],
            "batteries": [{"name": "bess", "rated_kw": 5, "capacity_kwh": 9}],
        },
    )
    values = {f"{HALL}.{phase}": series([2]) for phase in "abc"}
    values |= {
        "roof.output_kw": series([30]),
        "lab.energy_kwh": series([100, 108]),
        "grid.power_kw": series([24]),
    }
    store_readings(twin, values, interval=HOUR)
    power = injections_kw(twin, twin.site, T0, T0 + 2 * HOUR, known_at=T0 + HOUR)
    assert power.iloc[3].to_dict() == pytest.approx(
        {"hall": 6, "lab": 8, "a": 30, "b": 10, "roof": -30, "bess": 0}
    )
    assert power.iloc[4:].isna().all().all()
    assert power.attrs["notes"] == []


def test_an_hourly_meter_is_held_between_readings_and_a_dead_one_is_estimated_aloud(pushed, office):
    twin = pushed()
    load = office(14)
    store_readings(twin, {HALL: load})

    def last_interval(at):
        return injections_kw(twin, twin.site, at - QUARTER, at, known_at=at)

    held = last_interval(T0 + 9 * HOUR + 3 * QUARTER)
    assert (held["hall"].item(), held.attrs["notes"]) == (load.iloc[8], [])
    dead = last_interval(T0 + 15 * DAY + 12 * HOUR + QUARTER)
    assert dead["hall"].item() == load[T0 + 8 * DAY + 12 * HOUR]
    assert "earlier readings stand in" in dead.attrs["notes"][0]


def test_a_site_without_meters_has_its_nominal_powers(make_twin):
    twin = make_twin({"loads": [{"name": "hall", "power_kw": 7}]})
    assert injections_kw(twin, twin.site, T0, T0 + HOUR, known_at=T0 + HOUR)["hall"].tolist() == [7] * 4


def test_measured_values_keep_real_surprises_but_not_faults(pushed, office):
    twin = pushed({"element": "hall"}, {"name": "engine", "quantity": "output_kw"})
    load = office(20)
    load.iloc[[100, 200, 300]] = 900, 0, 65535
    store_readings(twin, {HALL: load, "engine": load})
    for name, left_out in ((HALL, [200, 300]), ("engine", [300])):
        assert np.flatnonzero(np.isnan(read(twin, name, 480, measured=True))).tolist() == left_out


def test_an_unmetered_array_follows_the_weather(pushed):
    site = {"pv": [{"name": "roof", "rated_kw": 50}], "location": {"latitude": 30, "longitude": 0}}
    twin = pushed({"quantity": "irradiance_w_per_m2"}, site=site)
    store_readings(twin, {"site.irradiance_w_per_m2": series([0] * 11 + [200, 500])})
    roof = injections_kw(twin, twin.site, T0, T0 + 13 * HOUR, known_at=T0 + DAY)["roof"]
    assert roof.iloc[0] == 0
    assert -50 < roof.iloc[50] < -20 < roof.iloc[46] < -5

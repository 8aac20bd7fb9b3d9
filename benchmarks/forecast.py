"""Day-ahead accuracy on real data, beside LightGBM and statsforecast's MSTL in the same run.

    python benchmarks/forecast.py DATA [cambridge fontana lbnl pv prices] [--tuning] [--no-peers]

Each figure is a mean absolute error over that of the reading 168 hours before, on the steps that have both,
averaged over the series. Weather is observed, not forecast, so live figures will be somewhat worse.
`--tuning` runs earlier months, for whoever changes a setting.
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

from gridtwin.model.forecast.timeline import Calendar
from gridtwin.schemas.site import Location
from gridtwin.service.forecasts.backtest import backtest

DAY = pd.Timedelta(days=1)
GOLDEN = Location(latitude=39.742, longitude=-105.173)
STL_JUMPS = {"trend_jump": 5, "low_pass_jump": 5}  # interpolated smoothers, for a quarter of the time
WEATHER = ["temperature_c", "irradiance_w_per_m2"]
BRITAIN = ("2019-09-01", "2020-01-01"), ("2019-05-01", "2019-09-01"), Calendar("Europe/London", "GB-ENG")


@dataclass
class Case:
    name: str
    series: dict[str, pd.Series]
    period: tuple[str, str]
    tuning: tuple[str, str]
    calendar: Calendar
    weather: pd.DataFrame | None = None
    options: dict = field(default_factory=dict)


def read(path, zone="UTC", **options):
    table = pd.read_csv(path, index_col=0, parse_dates=True, **options)
    return (table if table.index.tz else table.tz_localize(zone)).tz_convert("UTC")


def cambridge(data):
    folder = data / "campus-cambridge-2019"
    buildings = {
        p.stem: read(p).iloc[:, 0].replace(0, np.nan) for p in sorted(folder.glob("electricity/*.csv"))
    }
    weather = read(folder / "weather.csv").iloc[:, [0, 2]].set_axis(WEATHER, axis=1)
    yield Case("Cambridge, 16 buildings", buildings, *BRITAIN, weather)


def fontana(data):
    # The files have no stamps and 24 rows in every day, so they are read on a clock that never changes.
    index = pd.date_range("2016-07-31 23:00", periods=8760, freq="h", tz="UTC")
    files = sorted((data / "homes-fontana").glob("Building_*.csv"))
    homes = {path.stem: pd.read_csv(path)["non_shiftable_load"].set_axis(index) for path in files}
    periods = ("2017-05-01", "2017-07-01"), ("2016-11-01", "2016-12-01")
    yield Case("Fontana, 11 homes, no weather", homes, *periods, Calendar("UTC", "US"))


def lbnl(data):
    zone, folder = "America/Los_Angeles", data / "building-lbnl"
    load = read(folder / "kw.csv", zone, header=None).iloc[:, 0]
    weather = pd.DataFrame(
        {"temperature_c": (read(folder / "temperature.csv", zone, header=None)[1] - 32) / 1.8}
    )
    periods = ("2013-09-01", "2013-09-27"), ("2013-08-12", "2013-09-01")
    yield Case("LBNL building, 15 min", {"lbnl": load}, *periods, Calendar(zone, "US"), weather)


def pv(data):
    output = {"serf": read(data / "pv/serf_east_15min_ac_power.csv").iloc[:, 0] / 1000}
    weather = read(data / "pv/serf_east_psm3_data.csv")[["temp_air", "ghi"]].set_axis(WEATHER, axis=1)
    common = ("2016-09-01", "2016-10-13"), ("2016-07-15", "2016-09-01"), Calendar("America/Denver")
    yield Case("Metered PV, 15 min", output, *common, weather, {"array_at": GOLDEN})
    yield Case("Metered PV, no weather", output, *common, None, {"array_at": GOLDEN})


def prices(data):
    for name, quantity in (("price", "price_per_kwh"), ("carbon", "carbon_kg_per_kwh")):
        series = {name: read(data / f"campus-cambridge-2019/{name}.csv").iloc[:, 0]}
        yield Case(f"GB {name}, no weather", series, *BRITAIN, None, {"quantity": quantity})


def plain_lightgbm(series, case, table):
    """One model of the value on lags, calendar and weather, refitted every week like ours."""
    series = series.asfreq(series.index[1] - series.index[0])
    local = series.index.tz_convert(case.calendar.timezone)
    dates = local.tz_localize(None).normalize()
    rows = pd.DataFrame(
        {f"lag{days}": series.shift(freq=days * DAY) for days in (1, 2, 3, 7, 14)}, series.index
    )
    before_midnight = series.groupby(dates).agg(["mean", "last"]).shift(freq=DAY)
    rows[["day_mean", "day_last"]] = before_midnight.reindex(dates).to_numpy()
    rows["hour"], rows["weekday"] = local.hour + local.minute / 60, local.weekday
    rows["holiday"] = case.calendar.classify(dates)[0]
    if case.weather is not None:
        weather = case.weather.reindex(series.index, method="ffill")
        rows = rows.join(weather).join(weather.shift(freq=DAY), rsuffix="_lag1")
    settings = {"objective": "l1", "learning_rate": 0.05, "num_threads": 1, "verbose": -1}
    result = []
    for _, week in table.groupby(table["origin"].factorize()[0] // 7):
        known = series[series.index < week["origin"].iloc[0]].dropna()
        model = lightgbm.train(settings, lightgbm.Dataset(rows.loc[known.index].astype(float), known), 300)
        result.append(model.predict(rows.reindex(week["time"]).astype(float), num_threads=1))
    return np.concatenate(result)


def mstl(series, case, table):
    """Daily and weekly seasons with a smoothed level, fitted on hourly means of five weeks at each origin."""
    from statsforecast.models import MSTL, AutoETS

    result = []
    for origin, day in table.groupby("origin"):
        hours = pd.date_range(origin - 35 * DAY, origin, freq="h", inclusive="left")
        past = series[series.index < origin].resample("h").mean().reindex(hours)
        slot = np.arange(len(past)) % 168
        past = past.groupby(slot).ffill().groupby(slot).bfill().ffill().bfill().fillna(0)
        with warnings.catch_warnings(action="ignore"):
            ahead = MSTL([24, 168], AutoETS(model="ANN"), STL_JUMPS).forecast(past.to_numpy(), h=25)["mean"]
        result.append(ahead[((day["time"] - origin) // pd.Timedelta(hours=1)).to_numpy()])
    return np.concatenate(result)


def measure(series, case, period, peers):
    began = time.process_time()
    start, end = map(date.fromisoformat, period)
    ours = backtest(series, start, end, weather=case.weather, calendar=case.calendar, **case.options)
    table = ours.forecasts
    # Scored on the file's own values, so our cleaning cannot excuse a step.
    actual, naive = (series.reindex(table["time"] - lag).to_numpy() for lag in (0 * DAY, 7 * DAY))
    scored = ~np.isnan(actual + naive)
    banded = ~np.isnan(actual) & (table["q90"] > table["q10"])

    def ratio(median):
        return np.abs(median - actual)[scored].sum() / np.abs(naive - actual)[scored].sum()

    row = {"gridtwin": ratio(table["q50"].to_numpy())}
    row["coverage"] = ((table["q10"] <= actual) & (actual <= table["q90"]))[banded].mean()
    seconds = {"gridtwin s": time.process_time() - began}
    for name, peer in peers.items():
        began = time.process_time()
        row[name] = ratio(peer(series, case, table))
        seconds[f"{name} s"] = time.process_time() - began
    print(*(f"{name} {value:.3f}" for name, value in row.items()), sep=", ", file=sys.stderr, flush=True)
    return row | seconds, next(iter(ours.models))


def main():
    suites = {suite.__name__: suite for suite in (cambridge, fontana, lbnl, pv, prices)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("suites", nargs="*")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_intermixed_args()
    peers = {} if arguments.no_peers else {"LightGBM": plain_lightgbm, "MSTL": mstl}
    print("Error as a ratio to the same hour last week. The weather is observed, not forecast.")
    for suite in arguments.suites or suites:
        for case in suites[suite](arguments.data):
            period = case.tuning if arguments.tuning else case.period
            results = {name: measure(series, case, period, peers) for name, series in case.series.items()}
            table = pd.DataFrame({name: row for name, (row, _) in results.items()}).T
            if len(table) > 1:
                table.loc["mean"] = table.mean()
            table["commonest model"] = pd.Series({name: model for name, (_, model) in results.items()})
            print(
                f"\n{case.name}, {period[0]} to {period[1]}\n{table.round(3).fillna('').to_string()}",
                flush=True,
            )


if __name__ == "__main__":
    main()

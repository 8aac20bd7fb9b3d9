"""What a cycle's update costs beside a refit, and what a four-week backtest costs beside MSTL.

    python benchmarks/forecast_speed.py DATA [--series 150]

The site's loads are the Cambridge buildings, repeated with a shift of whole weeks. Times are CPU seconds of one
thread. The update starts from the fits' JSON, as after a restart, and then runs again, as in every later cycle.
"""

import argparse
import time
from datetime import date
from pathlib import Path

import pandas as pd
from forecast import DAY, cambridge, mstl

from gridtwin.model.forecast.site import SiteForecaster, fit_site
from gridtwin.model.forecast.target import SeriesFit
from gridtwin.schemas.validation import parse_site
from gridtwin.service.forecasts.backtest import backtest


def timed(work):
    began = time.thread_time()
    result = work()
    return result, time.thread_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--series", type=int, default=150)
    arguments = parser.parse_args()
    case = next(cambridge(arguments.data))

    building, period = case.series["b0"], (date(2019, 10, 1), date(2019, 10, 29))
    result, ours = timed(lambda: backtest(building, *period, weather=case.weather, calendar=case.calendar))
    _, peer = timed(lambda: mstl(building, case, result.forecasts))
    print(
        f"Four-week backtest of one building, with imports: {ours:.1f} s, {ours / peer:.1f} times MSTL's",
        flush=True,
    )

    buildings, names = list(case.series.values()), [f"load{n}" for n in range(arguments.series)]
    loads = {
        f"{name}.power_kw": buildings[n % 16].shift(freq=n // 16 * 7 * DAY) for n, name in enumerate(names)
    }
    history = pd.DataFrame(loads).join(case.weather.add_prefix("site."))
    sources = [
        {"kind": "push", "name": "meters", "points": [{"element": name} for name in names]},
        {
            "kind": "push",
            "name": "sky",
            "known_ahead_hours": 48,
            "points": [{"quantity": q} for q in case.weather],
        },
    ]
    calendar = {"timezone": "Europe/London", "holidays": "GB-ENG", "step_minutes": 60}
    document = {
        "format_version": 1,
        "name": "speed",
        "loads": [{"name": name} for name in names],
        "sources": sources,
    }
    site, origin = parse_site(document | calendar), pd.Timestamp("2019-11-01", tz="UTC")
    fitted, refit = timed(lambda: fit_site(site, history, origin))
    _, quick = timed(lambda: fit_site(site, history[origin - 90 * DAY :], origin, quick=True))
    stored = {name: fit.model_dump_json() for name, fit in fitted.fits.items()}
    restored, parsing = timed(
        lambda: SiteForecaster(site, {n: SeriesFit.model_validate_json(t) for n, t in stored.items()})
    )
    _, first = timed(lambda: restored.forecast(history, origin))
    _, update = timed(lambda: restored.forecast(history, origin + site.step))
    print(f"{len(names)} series: refit {refit:.1f} s, quick fit {quick:.1f} s")
    for label, seconds in (("first update", parsing + first), ("update", update)):
        print(
            f"  {label}: {seconds:.2f} s, {seconds / refit:.3f} of the refit, {seconds / quick:.3f} of the quick fit"
        )


if __name__ == "__main__":
    main()

"""Faults injected into real building series, and the score that cleaning gets on them."""

from collections import Counter

import numpy as np
import pandas as pd

from gridtwin.ingest.cleaning import Rules, clean
from gridtwin.schemas.series import Quality

KINDS = ("garbage", "spike", "stuck", "dropout", "reset")
GARBAGE = (65535, 65534, 65012, 32767, -32768, 6553.5, 2**31 - 1, 2**32 - 1, 4294967.295)


def buildings(data):
    """Each real building's power in kW with its zone. NaN stands where the publisher says it has a gap."""
    found = {}
    for path in sorted((data / "campus-cambridge-2019/electricity").glob("*.csv")):
        power = pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0].tz_localize("UTC")
        found[path.stem] = power.where(power != 0), "Europe/London"
    lbnl = pd.read_csv(data / "building-lbnl/kw.csv", header=None, index_col=0, parse_dates=True).iloc[:, 0]
    found["lbnl"] = lbnl.tz_localize("America/Los_Angeles").tz_convert("UTC"), "America/Los_Angeles"
    return found


def homes(data):
    """Single homes, whose own kettles and ovens look like faults. The files have no stamps."""
    index = pd.date_range("2016-08-01 06:00", periods=8760, freq="h", tz="UTC")
    loads = {
        path.stem: pd.read_csv(path)["non_shiftable_load"]
        for path in sorted(data.glob("homes-fontana/Building_*"))
    }
    return {
        name: (load.where(load >= 0.001).set_axis(index), "America/Los_Angeles")
        for name, load in loads.items()
    }


def places(power, rng, every):
    """About one start in each `every` readings, where the 60 around it are all there."""
    starts = np.arange(10, len(power) - every - 50, every)
    starts = starts + rng.integers(0, every - 60, len(starts))
    return [start for start in starts if power.iloc[start - 10 : start + 50].notna().all()]


def with_faults(power, rng, spike=(3, 10), stuck=(6, 49)):
    """A copy with a fault about every 200 readings, and the kind of fault at each reading."""
    values, kinds = power.to_numpy().copy(), np.full(len(power), "good", object)
    for start in places(power, rng, 200):
        kind = str(rng.choice(KINDS[:4]))
        length = rng.integers(*{"garbage": (1, 4), "spike": (1, 3), "stuck": stuck, "dropout": (1, 25)}[kind])
        span = slice(start, start + length)
        if kind == "spike":
            values[span] *= rng.uniform(*spike)
        else:
            values[span] = {"garbage": rng.choice(GARBAGE), "stuck": values[start - 1], "dropout": 0}[kind]
        kinds[span] = kind
    return pd.Series(values, power.index), kinds


def counter_with_resets(power, rng):
    """The building's register, which starts again from zero about every 500 readings."""
    hours = (power.index[1] - power.index[0]) / pd.Timedelta(hours=1)
    total = 1e6 + (power.fillna(0) * hours).cumsum().shift(fill_value=0).to_numpy()
    kinds = np.full(len(power), "good rate", object)
    for start in places(power, rng, 500):
        total[start:] -= total[start]
        kinds[start - 1] = "reset"
    return pd.Series(total.round(4), power.index).where(power.notna()), kinds


def flagged_by_cleaning(raw, counter, zone):
    return clean(raw, Rules(counter=counter, timezone=zone))["quality"].reindex(raw.index) != Quality.GOOD


def score(series, seed, detector=flagged_by_cleaning, **sizes):
    """How many values there are of each kind, and how many of them were flagged."""
    rng = np.random.default_rng(seed)
    count, flagged = Counter(), Counter()
    for power, zone in series.values():
        for (raw, kinds), counter in (
            (with_faults(power, rng, **sizes), None),
            (counter_with_resets(power, rng), "monotonic"),
        ):
            judged = (raw.notna() & raw.shift(-1).notna() if counter else raw.notna()).to_numpy()
            count.update(kinds[judged])
            flagged.update(kinds[judged & detector(raw, counter, zone).to_numpy()])
    return count, flagged

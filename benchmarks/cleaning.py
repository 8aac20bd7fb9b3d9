"""Faults injected into real buildings, found by cleaning and by a Hampel filter: `python benchmarks/cleaning.py`."""

import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests/ingest/cleaning"))

import faults  # noqa: E402


def hampel(raw, counter, zone):
    """The usual first try: further than three scaled deviations from the median of 25 readings."""
    values = raw.diff().shift(-1) if counter else raw
    distance = (values - values.rolling(25, center=True, min_periods=1).median()).abs()
    return distance > 3 * 1.4826 * distance.rolling(25, center=True, min_periods=1).median()


def report(title, series, **sizes):
    print(f"{title}\n{'':10}{'values':>10}{'gridtwin %':>12}{'Hampel %':>10}")
    totals = []
    for detector in (faults.flagged_by_cleaning, hampel):
        count, flagged = Counter(), Counter()
        for seed in range(1, 6):
            more, caught = faults.score(series, seed, detector, **sizes)
            count, flagged = count + more, flagged + caught
        totals.append(flagged)
    for kind in (*faults.KINDS, "good", "good rate"):
        print(
            f"{kind:10}{count[kind]:10,}"
            + "".join(f"{100 * one[kind] / count[kind]:11.2f}" for one in totals)
        )


if __name__ == "__main__":
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT.parent / "shared/data"
    report("17 buildings", faults.buildings(data))
    report("17 buildings, faint faults", faults.buildings(data), spike=(1.5, 3), stuck=(3, 6))
    report("11 homes", faults.homes(data))

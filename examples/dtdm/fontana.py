"""Writes the five DTDM scenarios as study files, on the Fontana homes and NYISO prices.

python examples/dtdm/fontana.py DATA OUT
"""

import json
import sys
from pathlib import Path
from typing import Any

import pandas as pd

START = pd.Timestamp("2017-06-19 12:00")
"""On each source's own clock. It is a heat wave in Fontana."""
FIRST_ROW = pd.Timestamp("2016-07-31 23:00")
PV_KW = {2: 4.0, 4: 5.0, 7: 4.0, 10: 5.0}


def case(data: Path, hours: int = 72) -> dict[str, Any]:
    """Eleven homes from the start, and nine of them again from a week later.

    The heaviest users come last, on the transformer that bears the capacity tariff.
    """
    first = (START - FIRST_ROW) // pd.Timedelta(hours=1)
    homes = {number: pd.read_csv(data / f"homes-fontana/Building_{number}.csv") for number in range(1, 12)}
    use = [
        home["non_shiftable_load"][first + shift :][:hours] for shift in (0, 168) for home in homes.values()
    ]
    pv = [homes[number]["solar_generation"][first:][:hours] * kw / 1000 for number, kw in PV_KW.items()]
    prices = pd.read_csv(data / "prices/nyiso/2017_damlbmp_NYC.csv")
    from_start = pd.to_datetime(prices["Time Stamp"], format="%m/%d/%Y %H:%M") >= START
    return {
        "kind": "dtdm-scenarios",
        "step_minutes": 60,
        "wholesale_per_kwh": (prices["LBMP ($/MWHr)"][from_start][:hours] / 1000).tolist(),
        "homes": [{"power_kw": values.tolist()} for values in sorted(use[:20], key=sum)],
        "pv": [{"power_kw": values.tolist()} for values in pv],
        # These day-ahead prices are never negative, so the thesis's dip is put in at its own time, 03:55.
        "negative_price": {"minute": 955, "minutes": 5, "price_per_kwh": -0.02},
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    common, out = case(Path(sys.argv[1])), Path(sys.argv[2])
    out.mkdir(parents=True, exist_ok=True)
    for scenario in range(1, 6):
        path = out / f"scenario-{scenario}.json"
        path.write_text(json.dumps(common | {"scenarios": [scenario]}))
        print(f"gridtwin study {path}")

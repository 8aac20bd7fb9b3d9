"""Writes the five DTDM scenarios as study files, on the demo campus's profiles and tariff.

python examples/dtdm/demo.py OUT
"""

import json
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from gridtwin.market.tariff.calendar import Calendar
from gridtwin.market.tariff.prices import energy_prices
from gridtwin.service.demo import profiles
from gridtwin.service.demo.campus import demo_site


def case(hours: int = 72) -> dict[str, Any]:
    """Each building is scaled down to stand in for a home, and the campus's tariff for the wholesale price."""
    site = demo_site()
    times = pd.date_range("2026-06-01 10:00Z", periods=4 * hours, freq=profiles.STEP)
    power_kw = profiles.power_kw(times).abs().round(2)
    return {
        "kind": "dtdm-scenarios",
        "step_minutes": 15,
        "wholesale_per_kwh": energy_prices(site.tariff, times, Calendar.of(site)).import_per_kwh.tolist(),
        "homes": [{"power_kw": power_kw[load.name].tolist()} for load in site.loads],
        "pv": [{"power_kw": power_kw[pv.name].tolist()} for pv in site.pv],
        "mean_home_kw": 2.0,
        "peak_pv_kw": 4.0,
        "negative_price": {"minute": 955},
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    common, out = case(), Path(sys.argv[1])
    out.mkdir(parents=True, exist_ok=True)
    for scenario in range(1, 6):
        path = out / f"scenario-{scenario}.json"
        path.write_text(json.dumps(common | {"scenarios": [scenario]}))
        print(f"gridtwin study {path}")

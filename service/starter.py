"""The small site that `gridtwin init` writes."""

import json
from datetime import datetime
from string import Template

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from ..schemas.base import Name
from ..schemas.site import Site
from ..schemas.time import DAY, floor_time, zone
from .demo.profiles import STEP, power_kw

_SITE = Template("""\
{
  "$$schema": "site.schema.json",
  "format_version": 1,
  "name": $name,
  "timezone": $timezone,
  "currency": "USD",
  "loads": [{"name": "building"}],
  "batteries": [{"name": "battery", "rated_kw": 50, "capacity_kwh": 200, "wear_per_kwh": 0.02}],
  "sources": [
    {"kind": "file", "name": "meter", "path": "meter.csv", "points": [{"element": "building"}]}
  ],
  "tariff": {
    "price_per_kwh": 0.12,
    "periods": [
      {"name": "peak", "price_per_kwh": 0.3, "hours": [{"start": "16:00", "end": "21:00"}]}
    ],
    "demand_charges": [{"price_per_kw": 15}]
  }
}
""")


def starter_files(name: str, timezone: str, now: datetime) -> dict[str, str]:
    """The content of each file. The sample readings run a week past `now`, so the site is live for a while."""
    try:
        name = TypeAdapter(Name).validate_python(name)
    except ValidationError:
        name = "site"
    today = floor_time(now, DAY)
    times = pd.date_range(today - 42 * DAY, today + 7 * DAY, freq=STEP, inclusive="left")
    local = times.tz_convert(zone(timezone))
    same_clock_at_demo = local.tz_localize(None).tz_localize("Etc/GMT-1")
    readings = power_kw(same_clock_at_demo)["library"]
    rows = (f"{time.isoformat()},{value:.1f}\n" for time, value in zip(local, readings, strict=True))
    return {
        "site.json": _SITE.substitute(name=json.dumps(name), timezone=json.dumps(timezone)),
        "site.schema.json": json.dumps(Site.model_json_schema(), indent=2) + "\n",
        "meter.csv": "time,power (kW)\n" + "".join(rows),
    }

"""A small campus whose battery must charge now, since energy is free now and dear from the next hour."""

from datetime import timedelta

from ..plant.campus import CAMPUS


def controlled(now, **changes):
    dear = [{"start": f"{now + timedelta(hours=1):%H}:00", "end": f"{now + timedelta(hours=12):%H}:00"}]
    return (
        CAMPUS
        | {
            "generators": [],
            "ev_chargers": [],
            "loads": [{"name": "hall", "bus": "far", "rated_kw": 200, "power_kw": 120}],
            "pv": [],
            "batteries": [CAMPUS["batteries"][0] | {"capacity_kwh": 2000, "initial_soc": 0.2}],
            "tariff": {
                "price_per_kwh": 0.01,
                "periods": [{"name": "dear", "price_per_kwh": 1, "hours": dear}],
            },
            "control": {"horizon_hours": 6},
        }
        | changes
    )


def automatic(document, *names):
    devices = [{"element": name, "mode": "automatic"} for name in names or ["bess"]]
    return document | {"control": document["control"] | {"devices": devices}}

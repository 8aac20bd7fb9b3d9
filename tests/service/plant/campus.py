"""A small site on the simulated plant, for the tests of the plant and of the poller."""

import time
from contextlib import contextmanager
from datetime import UTC, datetime

from gridtwin.schemas.validation import parse_site
from gridtwin.service.plant import Plant, SimulatedClock

START = datetime(2026, 6, 1, 12, tzinfo=UTC)
CAMPUS = {
    "format_version": 1,
    "name": "campus",
    "timezone": "UTC",
    "grid": {"bus": "utility", "breaker": "main"},
    "buses": [{"name": name, "kv": 0.4} for name in ("utility", "board", "far")],
    "switches": [{"name": "main", "from_bus": "utility", "to_bus": "board", "kind": "breaker"}],
    "lines": [
        {
            "name": "cable",
            "from_bus": "board",
            "to_bus": "far",
            "length_km": 0.2,
            "r_ohm_per_km": 0.1,
            "x_ohm_per_km": 0.08,
        }
    ],
    "loads": [{"name": "hall", "bus": "far", "rated_kw": 200}],
    "pv": [{"name": "roof", "bus": "far", "rated_kw": 60, "rated_kva": 66, "curtailable": True}],
    "batteries": [
        {
            "name": "bess",
            "bus": "board",
            "rated_kw": 100,
            "capacity_kwh": 200,
            "rated_kva": 110,
            "grid_forming": True,
        }
    ],
    "generators": [{"name": "diesel", "bus": "board", "rated_kw": 80, "dispatchable": True}],
    "ev_chargers": [{"name": "cars", "bus": "far", "rated_kw": 22}],
}


def steady(_time):
    return {"hall": 120.0, "roof": 40.0, "cars": 11.0}


@contextmanager
def rehearsal(power_at=steady, clock=None, document=CAMPUS, **source_fields):
    """Gives the running plant, the site document that reads it, and their clock."""
    clock = clock or SimulatedClock(START)
    with Plant(parse_site(document), power_at, clock=clock) as plant:
        yield plant, document | {"sources": [source | source_fields for source in plant.sources()]}, clock


def eventually(condition, seconds=60):
    """Waits for a condition. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result

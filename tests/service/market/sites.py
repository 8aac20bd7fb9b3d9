"""Small sites, and a way to run them through time."""

from datetime import UTC, datetime, timedelta

import pandas as pd

from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.readings import store_readings
from gridtwin.store import ledger, prices

NOON = datetime(2026, 3, 3, 12, tzinfo=UTC)
STEP = timedelta(minutes=15)


class Clock:
    def __init__(self, time=NOON):
        self.time = time

    def __call__(self):
        return self.time


def meters(*elements):
    return [{"kind": "push", "name": "meters", "points": [{"element": element} for element in elements]}]


def one_node(**more):
    """A shop and a tenant's bakery, with no network."""
    return {
        "loads": [{"name": "shop"}, {"name": "bakery", "owner": "baker"}],
        "sources": meters("shop", "bakery"),
        "tariff": {"price_per_kwh": 0.2, "export_price_per_kwh": 0.05},
        "control": {"horizon_hours": 2},
    } | more


def street(steered_by="dtdm", **more):
    """Two tenants behind a 100 kVA transformer, and an office outside it."""
    cable = {"length_km": 0.02, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08}
    return {
        "grid": {"bus": "mv", "v_pu": 1.03},
        "buses": [
            {"name": "mv", "kv": 11},
            *({"name": name, "kv": 0.4} for name in ("lv", "north", "south")),
        ],
        "transformers": [
            {
                "name": "tx",
                "rated_kva": 100,
                "x_pct": 4,
                "windings": [{"bus": "mv", "kv": 11}, {"bus": "lv", "kv": 0.4}],
            }
        ],
        "lines": [
            {"name": f"to {bus}", "from_bus": "lv", "to_bus": bus, **cable} for bus in ("north", "south")
        ],
        "loads": [
            {"name": "bakery", "bus": "north", "owner": "baker", "rated_kw": 120},
            {"name": "laundry", "bus": "south", "owner": "launderer", "rated_kw": 120},
            {"name": "office", "bus": "mv"},
        ],
        "sources": meters("bakery", "laundry", "office"),
        "tariff": {"price_per_kwh": 0.2, "export_price_per_kwh": 0.05},
        "control": {
            "horizon_hours": 2,
            "devices": [{"element": name, "steered_by": steered_by} for name in ("bakery", "laundry")],
        },
        "market": {"participants": [{"element": name, "elasticity": 0.5} for name in ("bakery", "laundry")]},
    } | more


def meter(twin, start, steps=1, quantity="power_kw", **values):
    """Stores a steady reading for each element."""
    index = pd.date_range(start, periods=steps, freq=STEP)
    store_readings(
        twin,
        {f"{name}.{quantity}": pd.Series(float(kw), index) for name, kw in values.items()},
        interval=STEP,
    )


def cycle(twin, at):
    """Runs the cycle of the present at `at`, and insists that the market's stages work."""
    twin.now.time = at
    report = run_cycle(twin)
    assert [stage["cause"] for stage in report["stages"] if stage["name"] in ("price", "settle")] == [
        None,
        None,
    ]
    return report


def posted(twin, **filters):
    with twin.db.transaction() as connection:
        return ledger.lines(connection, twin.site_id, **filters)


def balances(twin, start=None, end=None):
    with twin.db.transaction() as connection:
        return ledger.balances(connection, twin.site_id, start, end)


def published(twin, kind, time, /, **equal):
    with twin.db.transaction() as connection:
        return prices.between(connection, twin.site_id, kind, time, time + STEP, **equal)

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def pushed(make_twin):
    """Makes a twin whose points are pushed; by default it has one load, `hall`."""

    def make(*points, site=None, source=None, **options):
        source = {"kind": "push", "name": "meters", "points": list(points) or [{"element": "hall"}]} | (
            source or {}
        )
        return make_twin({"loads": [{"name": "hall"}], "sources": [source]} | (site or {}), **options)

    return make


@pytest.fixture
def office():
    """Makes a noisy load with a daily and a weekly rhythm, from Monday 5 January 2026."""

    def make(days, every="1h", seed=0):
        index = pd.date_range(
            "2026-01-05", periods=pd.Timedelta(days=days) // pd.Timedelta(every), freq=every, tz="UTC"
        )
        busy = np.clip(np.sin((index.hour + index.minute / 60 - 6) / 13 * np.pi), 0, None) * (
            index.dayofweek < 5
        )
        return pd.Series(40 + 60 * busy + np.random.default_rng(seed).normal(0, 2, len(index)), index).round(
            2
        )

    return make


@pytest.fixture
def query():
    def run(twin, text, *values):
        with twin.db.transaction() as connection:
            return connection.execute(text, values or None).fetchall()

    return run

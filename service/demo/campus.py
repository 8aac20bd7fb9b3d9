"""Sets the demo up in the store, and keeps it live."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import pandas as pd

from ...schemas.errors import ConflictError
from ...schemas.site import Site
from ...schemas.time import DAY, floor_time
from ...schemas.validation import parse_site, read_json
from ...store.database import Database
from ..history import latest
from ..readings import store_readings
from ..twin import Clock, Twin, apply_site_file, wall_clock
from ..users import Accounts, issue_token
from . import profiles

FOLDER = Path(__file__).parent

_HISTORY = 42 * DAY
_USER = "demo-operator"
_LINK_LIFE = timedelta(days=7)


def demo_site() -> Site:
    """The campus."""
    document = read_json(FOLDER / "site.json")
    points = [{"element": load["name"]} for load in document["loads"]]
    points += [{"element": pv["name"], "quantity": "output_kw"} for pv in document["pv"]]
    carbon = {
        "kind": "push",
        "name": "carbon",
        "known_ahead_hours": 48,
        "points": [{"quantity": "carbon_kg_per_kwh"}],
    }
    return parse_site(
        document | {"sources": [{"kind": "push", "name": "meters", "points": points}, carbon]}, "demo"
    )


@contextmanager
def open_demo(db: Database, home: Path, clock: Clock = wall_clock) -> Iterator[Twin]:
    """The demo's twin, with its history filled up to now."""
    twin = Twin(db, apply_site_file(db, demo_site(), clock), data_dir=FOLDER, home=home, clock=clock)
    try:
        fill_history(twin)
        yield twin
    finally:
        twin.control_lock.release()


def fill_history(twin: Twin) -> None:
    """Stores the readings that the campus would have given since the demo last ran."""
    end = floor_time(twin.now(), profiles.STEP)
    newest = latest(twin, ["library.power_kw"], known_at=None).get("library.power_kw")
    start = (
        max(end - _HISTORY, floor_time(newest.time, profiles.STEP) + profiles.STEP)
        if newest
        else end - _HISTORY
    )
    times = pd.date_range(start, end + 2 * DAY, freq=profiles.STEP, inclusive="left")
    power = profiles.power_kw(times[times < end]).round(1)
    readings = {"site.carbon_kg_per_kwh": profiles.carbon_kg_per_kwh(times)}
    for name in power:
        readings |= (
            {f"{name}.output_kw": -power[name]} if name.endswith("-pv") else {f"{name}.power_kw": power[name]}
        )
    store_readings(twin, readings, interval=profiles.STEP)


def sign_in_token(twin: Twin) -> str:
    """A token for a link that signs in an admin of the demo site alone."""
    everyone, own = Accounts(twin.db, "demo"), Accounts(twin.db, "demo", twin.site_id)
    user = next((user for user in everyone.all() if user.name == _USER), None) or own.add(_USER, "admin")[0]
    if user.site_id != twin.site_id:
        raise ConflictError(f'The demo needs the user name "{_USER}", which a user of another site has.')
    return issue_token(twin.db, user, "link", life=_LINK_LIFE)

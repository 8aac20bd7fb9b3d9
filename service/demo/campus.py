"""Sets the demo up in the store, and keeps it live on the simulated plant."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path

from ...schemas.connections import parse_address
from ...schemas.errors import ConflictError, JobError
from ...schemas.site import Site
from ...schemas.time import floor_time
from ...schemas.validation import parse_site, read_json, to_document
from ...store import sites
from ...store.database import Database
from ..cycle.runner import recent_cycles, run_cycle
from ..plant import Plant, plant_sources
from ..twin import Clock, Twin, apply_site_file, wall_clock
from ..users import Accounts, issue_token
from . import profiles
from .history import fill_history, last_soc, publish_carbon

FOLDER = Path(__file__).parent
PLANT_PORT = 15020
"""Where the plant listens, if that is free."""

_USER = "demo-operator"
_LINK_LIFE = timedelta(days=7)
_CARBON_EVERY_S = 3600
_RECENT = timedelta(hours=3)

log = logging.getLogger(__name__)


def demo_site(port: int = PLANT_PORT) -> Site:
    """The campus, with the sources that read and command a plant on `port`."""
    document = read_json(FOLDER / "site.json")
    carbon = {
        "kind": "push",
        "name": "carbon",
        "known_ahead_hours": 48,
        "points": [{"quantity": "carbon_kg_per_kwh"}],
    }
    sources = plant_sources(Site.model_validate(document), port)
    return parse_site(document | {"sources": [*sources, carbon]}, "demo")


@contextmanager
def open_demo(db: Database, home: Path, clock: Clock = wall_clock) -> Iterator[Twin]:
    """The demo's twin, with its history filled up to now. A demo that its user has edited stays as it is."""
    campus = demo_site()
    with db.transaction() as connection:
        stored = sites.lock_site(connection, campus.name)
        document = sites.document(connection, stored.id, stored.revision)
        if stored.revision == (stored.file_revision or 0):
            apply_site_file(db, demo_site(_port_of(document)) if document else campus, clock)
    twin = Twin(db, stored.id, data_dir=FOLDER, home=home, clock=clock)
    try:
        fill_history(twin, campus)
        publish_carbon(twin)
        yield twin
    finally:
        twin.control_lock.release()


def run_recent_cycles(twin: Twin) -> None:
    """Runs the present cycle, after those of the last hours that were missed, so that every page has a past."""
    step, done = twin.site.step, recent_cycles(twin)
    present = floor_time(twin.now(), step)
    for at in (present - back * step for back in range(_RECENT // step, 0, -1)):
        if not done or at > done[0].time:
            run_cycle(twin, at)
    run_cycle(twin)


@contextmanager
def live_campus(twin: Twin) -> Iterator[Plant]:
    """Runs the campus's equipment while this block lasts. Enter it before the twin's jobs start.

    The plant is the campus as bundled: editing the twin's model does not change the equipment.
    """
    if not twin.control_lock.acquire():
        raise JobError(
            "The demo is already running on this store. Stop that one, or set another GRIDTWIN_HOME."
        )
    campus = demo_site()
    fill_history(twin, campus)
    charge = last_soc(twin, campus)
    batteries = [item.model_copy(update={"initial_soc": charge[item.name]}) for item in campus.batteries]
    equipment = campus.model_copy(update={"batteries": batteries})
    stop, port = threading.Event(), _port_of(to_document(twin.site))

    def keep_publishing() -> None:
        while not stop.wait(_CARBON_EVERY_S / max(getattr(twin.now, "speed", 1), 1)):
            try:
                publish_carbon(twin)
            except JobError as error:
                log.warning("the demo's carbon intensity was not stored: %s", error)

    with ExitStack() as stack:
        try:
            plant = stack.enter_context(Plant(equipment, profiles.power_at, clock=twin.now, port=port))
        except JobError:  # Whatever listens there is not ours to poll.
            plant = stack.enter_context(Plant(equipment, profiles.power_at, clock=twin.now))
            _move(twin, port, plant.ports[0])
        threading.Thread(target=keep_publishing, name="carbon", daemon=True).start()
        stack.callback(stop.set)
        yield plant


def _port_of(document: dict) -> int:
    urls = (source.get("url", "") for source in document.get("sources", ()))
    url = next((url for url in urls if url.startswith("modbus://127.0.0.1:")), None)
    return parse_address(url, ("modbus",)).port if url else PLANT_PORT


def _move(twin: Twin, old_port: int, new_port: int) -> None:
    try:
        apply_site_file(twin.db, demo_site(new_port), twin.now)
    except ConflictError:
        document = to_document(twin.site)
        for source in document.get("sources", ()):
            if "url" in source:
                source["url"] = source["url"].replace(f"//127.0.0.1:{old_port}/", f"//127.0.0.1:{new_port}/")
        twin.revise(
            parse_site(document), base=twin.revision_at(), author="demo", note="The plant's port was in use."
        )


def sign_in_token(twin: Twin) -> str:
    """A token for a link that signs in an admin of the demo site alone."""
    everyone, own = Accounts(twin.db, "demo"), Accounts(twin.db, "demo", twin.site_id)
    user = next((user for user in everyone.all() if user.name == _USER), None) or own.add(_USER, "admin")[0]
    if user.site_id != twin.site_id:
        raise ConflictError(f'The demo needs the user name "{_USER}", which a user of another site has.')
    return issue_token(twin.db, user, "link", life=_LINK_LIFE)

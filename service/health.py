"""Whether the service is doing its job."""

from datetime import timedelta
from typing import Literal

from ..schemas.errors import StoreUnavailableError
from .cycle.runner import recent_cycles
from .twin import Twin

Health = Literal["ok", "starting", "failing", "overdue", "no_database"]

_SLACK = timedelta(minutes=2)


def health(twin: Twin) -> Health:
    """`overdue` once two cycles in a row are missing; `failing` where a stage of the last one failed."""
    try:
        latest = recent_cycles(twin)
    except StoreUnavailableError:
        return "no_database"
    if not latest:
        return "starting"
    if twin.now() - latest[0].time > 2 * twin.last_known_site.step + _SLACK:
        return "overdue"
    return "failing" if latest[0].report["status"] == "failed" else "ok"

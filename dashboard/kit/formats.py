"""Numbers and times as the dashboard writes them."""

import math
from datetime import datetime
from decimal import Decimal

from ...schemas.site import Site
from ...schemas.time import zone

MISSING = "–"


def number(value: float | Decimal | None, unit: str = "", digits: int = 0) -> str:
    """`1,234 kW`, or a dash for a missing number."""
    if value is None or not math.isfinite(value):
        return MISSING
    text = f"{value:z,.{digits}f}".replace("-", "−")
    return f"{text}\u00a0{unit}" if unit else text


def when(time: datetime | None, site: Site, pattern: str = "%a %d %b %H:%M") -> str:
    """A time on the site's clock."""
    return MISSING if time is None else time.astimezone(zone(site.timezone)).strftime(pattern)


def ago(time: datetime | None, now: datetime) -> str:
    """`5 min ago`, or `never`."""
    if time is None:
        return "never"
    seconds = max((now - time).total_seconds(), 0)
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit} ago"
    return f"{seconds:.0f} s ago"

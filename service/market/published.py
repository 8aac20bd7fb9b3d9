"""Reading back what the market has published. A trader sees their own devices, and nothing else."""

from datetime import datetime

import pandas as pd

from ...schemas.errors import InputError
from ...schemas.time import DAY, MINUTE
from ...schemas.users import Access, User
from ...store import prices
from ...store.prices import DevicePrice, MarketCurve, MarketInterval, Method, NodePrice
from ..twin import Twin

MOST_INTERVALS = 3000


def interval_at(twin: Twin, time: datetime | None = None) -> MarketInterval | None:
    """The last interval with published prices that starts by `time`, or by now."""
    with twin.db.transaction() as connection:
        return prices.latest_interval(connection, twin.site_id, time or twin.now())


def node_prices(
    twin: Twin,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    method: Method | None = None,
    bus: str | None = None,
) -> list[NodePrice]:
    """Prices by node and component; by default of the latest interval.

    Without a `method` they are those in force: the DTDM's while it runs, and otherwise the marginal prices,
    with the price loop's at its own buses.
    """
    span = _span(twin, start, end)
    with twin.db.transaction() as connection:
        rows = prices.between(connection, twin.site_id, NodePrice, *span, method=method, bus=bus)
    if method:
        return rows
    rank = {"dlmp": 0, "price_loop": 1, "dtdm": 2}
    best: dict[tuple[datetime, str], int] = {}
    for row in rows:
        best[row.time, row.bus] = max(best.get((row.time, row.bus), 0), rank[row.method])
    return [row for row in rows if rank[row.method] == best[row.time, row.bus]]


def price_range(twin: Twin, start: datetime, end: datetime) -> pd.DataFrame:
    """By interval: the `tariff`'s price, and the `lowest` and `highest` node price."""
    with twin.db.transaction() as connection:
        rows = prices.price_range(connection, twin.site_id, start, end)
    frame = pd.DataFrame(rows, columns=pd.Index(["time", "tariff", "lowest", "highest"]))
    return frame.set_index(pd.DatetimeIndex(pd.to_datetime(frame.pop("time"), utc=True)))


def device_prices(
    twin: Twin,
    user: User,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    element: str | None = None,
) -> list[DevicePrice]:
    """The price and expected power of each device that the user may see; by default in the latest interval."""
    owner = None if user.may(Access.VIEW) else user.name
    with twin.db.transaction() as connection:
        return prices.between(
            connection, twin.site_id, DevicePrice, *_span(twin, start, end), owner=owner, element=element
        )


def curves(twin: Twin, user: User, time: datetime | None = None) -> list[MarketCurve]:
    """The demand curves of the interval at `time`, or of the latest. They are kept for three days."""
    if (interval := interval_at(twin, time)) is None:
        return []
    span = interval.time, interval.time + MINUTE
    with twin.db.transaction() as connection:
        found = prices.between(connection, twin.site_id, MarketCurve, *span)
    if user.may(Access.VIEW):
        return found
    own = {row.element for row in device_prices(twin, user, *span)}
    return [curve for curve in found if curve.kind == "device" and curve.name in own]


def _span(twin: Twin, start: datetime | None, end: datetime | None) -> tuple[datetime, datetime]:
    if start is None:
        latest = interval_at(twin, end and end - MINUTE)
        start = latest.time if latest else twin.now()
        return start, start + MINUTE
    end, step = end or twin.now() + MINUTE, twin.site.step
    if end - start > MOST_INTERVALS * step:
        raise InputError(f"Ask for at most {MOST_INTERVALS * step / DAY:.0f} days of prices at once.")
    return start, end

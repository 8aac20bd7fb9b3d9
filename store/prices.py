"""What the market publishes for each interval, and what participants post to it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, fields
from datetime import datetime
from typing import Any, Literal, TypeVar

from psycopg import sql
from psycopg.rows import class_row
from psycopg.types.json import Jsonb

from .database import Connection

Method = Literal["dlmp", "dtdm", "price_loop"]
Row = TypeVar("Row")


@dataclass(frozen=True)
class MarketInterval:
    """An interval for which prices were published."""

    time: datetime
    seconds: int
    method: Method
    import_per_kwh: float
    export_per_kwh: float
    closed: dict[str, bool]
    tariffs: list[dict[str, Any]]


@dataclass(frozen=True)
class NodePrice:
    """The parts of one node's price per kWh."""

    time: datetime
    method: Method
    node: str
    bus: str
    energy: float
    loss: float
    congestion: float
    voltage: float
    feedback: float = 0.0
    """What the price loop adds."""

    @property
    def total(self) -> float:
        """The price."""
        return self.energy + self.loss + self.congestion + self.voltage + self.feedback


@dataclass(frozen=True)
class DevicePrice:
    """The price at which one device settles, and the power that was expected of it."""

    time: datetime
    element: str
    owner: str
    method: Method
    price_per_kwh: float
    power_kw: float
    tariffs: list[dict[str, Any]] = field(default_factory=list)
    memory: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class MarketCurve:
    """The demand of a device, or of all that a bus feeds, and where it cleared."""

    time: datetime
    kind: Literal["bus", "device"]
    name: str
    power_kw: list[float]
    price_per_kwh: list[float]
    cleared_kw: float
    cleared_per_kwh: float
    limit_kw: float | None = None
    """The capacity of the link that feeds it, in the direction of its flow."""


@dataclass(frozen=True)
class StoredOffer:
    """What an owner posted for a device, for the intervals that start in `[start_time, end_time)`."""

    element: str
    owner: str
    start_time: datetime
    end_time: datetime
    posted_at: datetime
    content: dict[str, Any] | None
    """None withdraws earlier posts."""


_TABLES: dict[type, str] = {
    MarketInterval: "market_intervals",
    NodePrice: "node_prices",
    DevicePrice: "device_prices",
    MarketCurve: "market_curves",
    StoredOffer: "market_offers",
}
_JSON = {"closed", "tariffs", "memory", "content"}


def _columns(kind: Any) -> sql.Composable:
    return sql.SQL(", ").join(sql.Identifier(each.name) for each in fields(kind))


def insert(connection: Connection, site_id: int, rows: Sequence[Any]) -> None:
    """Adds rows of one of this module's types."""
    if not rows:
        return
    kind = type(rows[0])
    is_json = [each.name in _JSON for each in fields(kind)]
    statement = sql.SQL("COPY {} (site_id, {}) FROM STDIN").format(
        sql.Identifier(_TABLES[kind]), _columns(kind)
    )
    with connection.cursor().copy(statement) as copy:
        for row in rows:
            values = zip(astuple(row), is_json, strict=True)
            copy.write_row([site_id, *(Jsonb(v) if wrap and v is not None else v for v, wrap in values)])


def between(
    connection: Connection,
    site_id: int,
    kind: type[Row],
    start: datetime,
    end: datetime,
    /,
    **equal: str | None,
) -> list[Row]:
    """The rows of a type for times in `[start, end)`, oldest first, whose columns equal the values given."""
    wanted = {column: value for column, value in equal.items() if value is not None}
    query = sql.SQL(
        "SELECT {} FROM {} WHERE site_id = %s AND time >= %s AND time < %s {} ORDER BY 1, 2, 3"
    ).format(
        _columns(kind),
        sql.Identifier(_TABLES[kind]),
        sql.SQL(" ").join(sql.SQL("AND {} = %s").format(sql.Identifier(column)) for column in wanted),
    )
    return (
        connection.cursor(row_factory=class_row(kind))
        .execute(query, [site_id, start, end, *wanted.values()])
        .fetchall()
    )


def replace_interval(connection: Connection, site_id: int, time: datetime, rows: Sequence[Any]) -> None:
    """Makes `rows` all that is published for the interval at `time`."""
    for kind in (MarketInterval, NodePrice, DevicePrice, MarketCurve):
        statement = sql.SQL("DELETE FROM {} WHERE site_id = %s AND time = %s").format(
            sql.Identifier(_TABLES[kind])
        )
        connection.execute(statement, [site_id, time])
        insert(connection, site_id, [row for row in rows if isinstance(row, kind)])


def drop_curves(connection: Connection, site_id: int, before: datetime) -> None:
    """Removes the curves of earlier intervals."""
    connection.execute("DELETE FROM market_curves WHERE site_id = %s AND time < %s", [site_id, before])


def latest_interval(connection: Connection, site_id: int, until: datetime) -> MarketInterval | None:
    """The last published interval that starts no later than `until`."""
    query = sql.SQL(
        "SELECT {} FROM market_intervals WHERE site_id = %s AND time <= %s ORDER BY time DESC LIMIT 1"
    )
    cursor = connection.cursor(row_factory=class_row(MarketInterval))
    return cursor.execute(query.format(_columns(MarketInterval)), [site_id, until]).fetchone()


def offers_ending_after(connection: Connection, site_id: int, time: datetime) -> list[StoredOffer]:
    """The posts that reach past a time, in the order of posting."""
    query = sql.SQL("SELECT {} FROM market_offers WHERE site_id = %s AND end_time > %s ORDER BY id")
    cursor = connection.cursor(row_factory=class_row(StoredOffer))
    return cursor.execute(query.format(_columns(StoredOffer)), [site_id, time]).fetchall()


def price_range(
    connection: Connection, site_id: int, start: datetime, end: datetime
) -> list[tuple[datetime, float, float, float]]:
    """For each interval: the tariff's price, and the lowest and the highest node price in force."""
    query = """
        SELECT time, import_per_kwh, min(total), max(total) FROM market_intervals
        JOIN (SELECT *, energy + loss + congestion + voltage + feedback AS total FROM node_prices) AS nodes
            USING (site_id, time, method)
        WHERE site_id = %s AND time >= %s AND time < %s GROUP BY 1, 2 ORDER BY 1
    """
    return connection.execute(query, [site_id, start, end]).fetchall()

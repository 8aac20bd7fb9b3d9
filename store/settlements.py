"""Which intervals are settled, which have seen new readings since, and what an account's lines add up to."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from psycopg.rows import class_row

from .database import Connection


@dataclass(frozen=True)
class Settled:
    """A settled interval."""

    time: datetime
    seconds: int
    adjustments: int


@dataclass(frozen=True)
class ItemTotal:
    """One item of one device, over a period."""

    item: str
    element: str | None
    energy_kwh: float | None
    amount: Decimal
    adjusted: Decimal
    """The part of the amount that adjustments posted."""

    @property
    def mean_price_per_kwh(self) -> float | None:
        """The amount over the energy, where there is any."""
        return float(self.amount) / self.energy_kwh if self.energy_kwh else None


def is_settled(connection: Connection, site_id: int, time: datetime) -> bool:
    """Whether the interval that starts at `time` is."""
    query = "SELECT FROM settlements WHERE site_id = %s AND time = %s"
    return bool(connection.execute(query, [site_id, time]).rowcount)


def gaps(
    connection: Connection, site_id: int, start: datetime, last: datetime, end: datetime
) -> list[tuple[datetime, datetime]]:
    """The unsettled spans that end in `(start, end]`, newest first.

    With nothing settled before `last`, the ledger begins there.
    """
    return connection.execute(
        """
        WITH settled AS (
            SELECT time, time + make_interval(secs => seconds) AS until FROM settlements
            WHERE site_id = %(site)s AND time < %(end)s AND time >= coalesce(
                (SELECT max(time) FROM settlements WHERE site_id = %(site)s AND time <= %(start)s), %(start)s)
            UNION ALL
            SELECT %(last)s, %(last)s
            WHERE NOT EXISTS (SELECT FROM settlements WHERE site_id = %(site)s AND time <= %(last)s)
        )
        SELECT until, next FROM (
            SELECT until, lead(time, 1, %(end)s) OVER (ORDER BY time) AS next FROM settled
        ) AS spans WHERE until < next AND next > %(start)s ORDER BY until DESC
        """,
        {"site": site_id, "start": start, "last": last, "end": end},
    ).fetchall()


def save(connection: Connection, site_id: int, settled: Settled, known_at: datetime) -> None:
    """Records that an entry was posted for an interval."""
    connection.execute(
        "INSERT INTO settlements (site_id, time, seconds, known_at, adjustments) VALUES (%s, %s, %s, %s, %s) "
        "ON CONFLICT (site_id, time) DO UPDATE SET known_at = excluded.known_at, adjustments = excluded.adjustments",
        [site_id, settled.time, settled.seconds, known_at, settled.adjustments],
    )


def flag_changed(connection: Connection, site_id: int, series: Sequence[str], start: datetime) -> None:
    """Flags the intervals since `start` that readings received since the last call bear on.

    A reading also bears on the time back to the one before it, across which a gap was filled.
    """
    connection.execute(
        """
        WITH changed AS (
            SELECT id, series.changed_at, marks.received FROM series
            LEFT JOIN settlement_marks AS marks ON series_id = id
            WHERE site_id = %(site)s AND name = ANY(%(series)s) AND series.changed_at IS DISTINCT FROM marks.changed_at
        ), fresh AS MATERIALIZED (
            SELECT id, min(time) AS first, max(time + make_interval(secs => seconds)) AS last,
                   max(readings.received) AS received
            FROM changed JOIN readings ON series_id = id
            WHERE time >= %(start)s - interval '1 day' AND readings.received >= coalesce(changed.received, '-infinity')
            GROUP BY id, date_bin('1 day', time, timestamptz 'epoch')
        ), spans AS MATERIALIZED (
            SELECT last, coalesce((
                SELECT time FROM readings
                WHERE series_id = id AND time < first AND time >= %(start)s - interval '1 day' AND raw IS NOT NULL
                ORDER BY time DESC LIMIT 1
            ), %(start)s) AS first
            FROM fresh
        ), marked AS (
            INSERT INTO settlement_marks
            SELECT id, changed_at, coalesce((SELECT max(received) FROM fresh WHERE fresh.id = changed.id), received)
            FROM changed
            ON CONFLICT (series_id) DO UPDATE SET changed_at = excluded.changed_at, received = excluded.received
        )
        UPDATE settlements SET recheck = true FROM (SELECT DISTINCT first, last FROM spans) AS span
        WHERE site_id = %(site)s AND time >= %(start)s AND time > first - interval '1 hour' AND time < last
        """,
        {"site": site_id, "series": list(series), "start": start},
    )


def to_recheck(connection: Connection, site_id: int, known_at: datetime) -> list[Settled]:
    """The flagged intervals, oldest first, but none that later readings have settled."""
    query = """
        SELECT time, seconds, adjustments FROM settlements
        WHERE site_id = %(site)s AND recheck AND known_at <= %(at)s ORDER BY time
    """
    values = {"site": site_id, "at": known_at}
    return connection.cursor(row_factory=class_row(Settled)).execute(query, values).fetchall()


def unflag(connection: Connection, site_id: int, times: Sequence[datetime]) -> None:
    """Records that these intervals were checked."""
    query = "UPDATE settlements SET recheck = false WHERE site_id = %s AND recheck AND time = ANY(%s)"
    connection.execute(query, [site_id, list(times)])


_OF_ACCOUNT = """
    FROM ledger_entries JOIN ledger_lines ON entry_id = id
    WHERE site_id = %(site)s AND account = %(account)s AND time >= %(start)s AND time < %(end)s
"""


def item_totals(
    connection: Connection, site_id: int, account: str, start: datetime, end: datetime
) -> list[ItemTotal]:
    """An account's lines for times in `[start, end)`, added up by device and item."""
    query = f"""
        SELECT item, element, sum(energy_kwh) AS energy_kwh, sum(amount) AS amount,
               coalesce(sum(amount) FILTER (WHERE kind = 'adjustment'), 0) AS adjusted
        {_OF_ACCOUNT} GROUP BY element, item ORDER BY element, item
    """
    values = {"site": site_id, "account": account, "start": start, "end": end}
    return connection.cursor(row_factory=class_row(ItemTotal)).execute(query, values).fetchall()


def daily_totals(
    connection: Connection, site_id: int, account: str, start: datetime, end: datetime, timezone: str
) -> dict[date, Decimal]:
    """What an account pays on each local day."""
    query = f"SELECT (time AT TIME ZONE %(zone)s)::date, sum(amount) {_OF_ACCOUNT} GROUP BY 1 ORDER BY 1"
    values = {"site": site_id, "account": account, "start": start, "end": end, "zone": timezone}
    return dict(connection.execute(query, values).fetchall())


def settled_minutes(connection: Connection, site_id: int, start: datetime, end: datetime) -> int:
    """How much of a period is settled."""
    query = "SELECT coalesce(sum(seconds), 0) / 60 FROM settlements WHERE site_id = %s AND time >= %s AND time < %s"
    return sum(minutes for (minutes,) in connection.execute(query, [site_id, start, end]))


def accounts(connection: Connection, site_id: int) -> list[str]:
    """The accounts of each day's first entry: those of the past, without reading the whole ledger."""
    query = """
        SELECT DISTINCT account FROM ledger_lines WHERE entry_id = ANY (ARRAY(
            SELECT min(id) FROM ledger_entries WHERE site_id = %s GROUP BY kind, date_bin('1 day', time, 'epoch')
        ))
    """
    return [account for (account,) in connection.execute(query, [site_id])]

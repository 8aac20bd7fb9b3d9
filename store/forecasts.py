"""Fitted forecast models, issued forecasts, and their scores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import datetime, timedelta
from typing import Any

from psycopg.rows import class_row

from .database import Connection

_FITS_KEPT = 3
_SELECT = (
    "SELECT series, origin, step_s, model, notes, memory, lowest, highest, "
    "ARRAY[q2, q10, q25, q50, q75, q90, q98] AS quantiles FROM forecasts "
)


@dataclass(frozen=True)
class StoredForecast:
    """One series from one origin."""

    series: str
    origin: datetime
    step_s: int
    model: str
    notes: list[str]
    memory: list[float]
    lowest: float
    highest: float
    quantiles: list[list[float]]
    """By level, then step."""


def save_fit(
    connection: Connection, site_id: int, series: str, key: str, valid_from: datetime, fit: str
) -> None:
    """Stores a fit. Of a series' others, the newest few stay, by when they were made and by validity."""
    where = "site_id = %(site)s AND series = %(series)s"
    values = {
        "site": site_id,
        "series": series,
        "key": key,
        "from": valid_from,
        "fit": fit,
        "kept": _FITS_KEPT,
    }
    connection.execute(f"DELETE FROM forecast_fits WHERE {where} AND valid_from = %(from)s", values)
    connection.execute(
        "INSERT INTO forecast_fits (site_id, series, key, valid_from, fit) "
        "VALUES (%(site)s, %(series)s, %(key)s, %(from)s, %(fit)s) ON CONFLICT DO NOTHING",
        values,
    )
    connection.execute(
        f"DELETE FROM forecast_fits WHERE {where} "
        f"AND id NOT IN (SELECT id FROM forecast_fits WHERE {where} ORDER BY id DESC LIMIT %(kept)s) "
        f"AND id NOT IN (SELECT id FROM forecast_fits WHERE {where} ORDER BY valid_from DESC LIMIT 1)",
        values,
    )


def fit_ids(connection: Connection, site_id: int, keys: Mapping[str, str], at: datetime) -> dict[str, int]:
    """The fit that each series uses at a time, among those with its key."""
    query = (
        "SELECT DISTINCT ON (series) series, id FROM forecast_fits "
        "JOIN unnest(%s::text[], %s::text[]) AS wanted (series, key) USING (series, key) "
        "WHERE site_id = %s AND valid_from <= %s ORDER BY series, valid_from DESC"
    )
    return dict(connection.execute(query, [list(keys), list(keys.values()), site_id, at]).fetchall())


def fits(connection: Connection, ids: Iterable[int]) -> dict[int, str]:
    """The JSON of these fits."""
    return dict(
        connection.execute("SELECT id, fit FROM forecast_fits WHERE id = ANY(%s)", [list(ids)]).fetchall()
    )


def save_forecasts(connection: Connection, site_id: int, forecasts: Sequence[StoredForecast]) -> None:
    """Stores forecasts, to be scored. A repeat changes nothing; one that differs replaces the first."""
    columns = "step_s, model, notes, memory, lowest, highest, q2, q10, q25, q50, q75, q90, q98"
    stored, new = (
        ", ".join(f"{table}.{name}" for name in columns.split(", ")) for table in ("forecasts", "excluded")
    )
    query: Any = (
        f"WITH saved AS (INSERT INTO forecasts (site_id, series, origin, {columns}) "
        f"VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s{', %b::real[]' * 7}) "
        f"ON CONFLICT (site_id, series, origin) DO UPDATE SET ({columns}) = ({new}) "
        f"WHERE ({stored}) IS DISTINCT FROM ({new}) "
        "RETURNING site_id, series, origin, origin + step_s * cardinality(q50) * interval '1 s' AS ends) "
        "INSERT INTO forecast_scores (site_id, series, origin, ends) SELECT * FROM saved "
        "ON CONFLICT (site_id, series, origin) DO UPDATE SET ends = excluded.ends, steps = NULL, complete = false"
    )
    rows = [
        (site_id, f.series, f.origin, f.step_s, f.model, f.notes, f.memory, f.lowest, f.highest, *f.quantiles)
        for f in forecasts
    ]
    connection.cursor().executemany(query, rows)


def forecast(connection: Connection, site_id: int, series: str, at: datetime) -> StoredForecast | None:
    """The newest forecast of a series that was issued by a time."""
    query = _SELECT + "WHERE site_id = %s AND series = %s AND origin <= %s ORDER BY origin DESC LIMIT 1"
    return (
        connection.cursor(row_factory=class_row(StoredForecast))
        .execute(query, [site_id, series, at])
        .fetchone()
    )


def newest(
    connection: Connection, site_id: int, names: Iterable[str], at: datetime
) -> dict[str, tuple[datetime, str, list[str]]]:
    """The origin, model and notes of each series' newest forecast."""
    query = (
        "SELECT name, origin, model, notes FROM unnest(%s::text[]) AS name, LATERAL (SELECT * FROM forecasts "
        "WHERE site_id = %s AND series = name AND origin <= %s ORDER BY origin DESC LIMIT 1) AS latest"
    )
    return {row[0]: row[1:] for row in connection.execute(query, [list(names), site_id, at])}


def issued_ahead(
    connection: Connection, site_id: int, series: str, start: datetime, end: datetime, lead: timedelta
) -> list[tuple[datetime, datetime, float, float, float]]:
    """Time, origin, q10, q50 and q90 of each interval, from the last forecast issued at least `lead` before."""
    query = (
        "WITH issues AS (SELECT origin, step_s, q10, q50, q90, ceil(%(lead)s / step_s)::int AS first, "
        "  extract(epoch FROM lead(origin) OVER (ORDER BY origin) - origin) / step_s AS gap FROM forecasts "
        "  WHERE site_id = %(site)s AND series = %(series)s "
        "  AND origin >= %(start)s - interval '168 hours' AND origin < %(end)s) "
        "SELECT time, origin, q10[k + 1], q50[k + 1], q90[k + 1] FROM issues, "
        "generate_series(first, least(first + ceil(gap), cardinality(q50))::int - 1) AS k, "
        "LATERAL (SELECT origin + k * step_s * interval '1 s') AS step (time) "
        "WHERE time >= %(start)s AND time < %(end)s ORDER BY time"
    )
    values = {"site": site_id, "series": series, "start": start, "end": end, "lead": lead.total_seconds()}
    return connection.execute(query, values).fetchall()


def to_score(
    connection: Connection, site_id: int, after: datetime, until: datetime, *, again: bool, limit: int
) -> list[tuple[str, datetime, datetime, int, list[float], list[float], list[float]]]:
    """Series, origin, end, step, q10, q50 and q90 of forecasts that ended in (after, until], oldest first.

    They are those never scored; with `again`, also those that lacked outcomes. All that end together are
    given together, even beyond `limit`.
    """
    query = (
        "SELECT series, origin, ends, step_s, q10, q50, q90 FROM (SELECT site_id, series, origin, ends "
        "FROM forecast_scores WHERE site_id = %s AND ends > %s AND ends <= %s AND "
        + ("NOT complete" if again else "steps IS NULL")
        + " ORDER BY ends FETCH FIRST %s ROWS WITH TIES) AS due "
        "JOIN forecasts USING (site_id, series, origin) ORDER BY ends"
    )
    return connection.execute(query, [site_id, after, until, limit], binary=True).fetchall()


def save_scores(
    connection: Connection, site_id: int, scores: Iterable[tuple[str, datetime, bool, Any]]
) -> None:
    """Stores, by series and origin, whether a score is complete and its sums in the table's order."""
    query = (
        "UPDATE forecast_scores SET (complete, steps, error, banded, inside, paired, paired_error, naive_error) "
        "= (%s, %s, %s, %s, %s, %s, %s, %s) WHERE site_id = %s AND series = %s AND origin = %s"
    )
    rows = [(complete, *astuple(sums), site_id, series, origin) for series, origin, complete, sums in scores]
    connection.cursor().executemany(query, rows)


def score_sums(
    connection: Connection, site_id: int, after: datetime, until: datetime
) -> dict[str, tuple[Any, ...]]:
    """By series: how many forecasts that ended in (after, until] had outcomes, then their summed scores."""
    query = (
        "SELECT series, count(*), sum(steps), sum(error), sum(banded), sum(inside), sum(paired), "
        "sum(paired_error), sum(naive_error) FROM forecast_scores "
        "WHERE site_id = %s AND ends > %s AND ends <= %s AND steps > 0 GROUP BY series"
    )
    return {row[0]: row[1:] for row in connection.execute(query, [site_id, after, until])}


def was_issued(connection: Connection, site_id: int, names: list[str], origin: datetime) -> bool:
    """Whether any of these series has a forecast from this origin."""
    query = "SELECT FROM forecast_scores WHERE site_id = %s AND series = ANY(%s) AND origin = %s LIMIT 1"
    return connection.execute(query, [site_id, names, origin]).fetchone() is not None


def has_ended(connection: Connection, site_id: int, at: datetime) -> bool:
    """Whether any forecast had run its course by a time."""
    query = "SELECT FROM forecast_scores WHERE site_id = %s AND ends <= %s LIMIT 1"
    return connection.execute(query, [site_id, at]).fetchone() is not None


def delete_forecasts(connection: Connection, site_id: int, before: datetime) -> None:
    """Deletes the forecasts issued before a time that have been scored. Their scores stay."""
    connection.execute(
        "DELETE FROM forecasts f WHERE site_id = %s AND origin < %s AND NOT EXISTS (SELECT FROM forecast_scores s "
        "WHERE (s.site_id, s.series, s.origin) = (f.site_id, f.series, f.origin) AND steps IS NULL)",
        [site_id, before],
    )

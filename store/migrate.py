"""Brings a store's tables up to date from the numbered files in `migrations/`.

Everything lives in the schema `gridtwin`, so the database may hold other things too.
"""

from contextlib import suppress
from pathlib import Path

import psycopg
from psycopg.rows import TupleRow

from ..schemas.errors import InputError

_LOCK = 0x6772_6964_7477_696E  # "gridtwin"


def migrations() -> dict[int, bytes]:
    """The SQL of each migration, by number."""
    scripts = Path(__file__).with_name("migrations").glob("*.sql")
    return dict(sorted((int(file.name.split("_")[0]), file.read_bytes()) for file in scripts))


def migrate(connection: psycopg.Connection[TupleRow], until: int | None = None) -> bool:
    """Applies what is missing in one transaction, so an interruption leaves the old store whole.

    Returns whether the store uses TimescaleDB. A store from a newer release is refused untouched.
    """
    known = migrations()
    with connection.transaction():
        connection.execute("SELECT pg_advisory_xact_lock(%s)", [_LOCK])
        applied = _applied(connection)
        if newer := applied - set(known):
            raise InputError(
                f"The store has migration {max(newer)}, from a newer gridtwin than this one, which knows "
                f"{max(known)}. Upgrade gridtwin; the store was not changed."
            )
        try:
            if not applied:
                _add_timescale(connection)
                connection.execute("CREATE SCHEMA IF NOT EXISTS gridtwin")
                connection.execute(
                    "CREATE TABLE migrations "
                    "(number integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())"
                )
            for number in sorted(
                number for number in set(known) - applied if until is None or number <= until
            ):
                connection.execute(known[number])
                connection.execute("INSERT INTO migrations (number) VALUES (%s)", [number])
        except (psycopg.errors.InsufficientPrivilege, psycopg.errors.DuplicateTable) as error:
            raise InputError(
                f"The store's tables cannot be created: {error.diag.message_primary}. "
                "Give gridtwin a database of its own, owned by its user."
            ) from None
        return bool(connection.execute("SELECT FROM pg_extension WHERE extname = 'timescaledb'").rowcount)


def rebuild(connection: psycopg.Connection[TupleRow], until: int) -> None:
    """Drops everything, and makes the empty tables of migration `until`. Call it inside a transaction."""
    connection.execute("DROP SCHEMA gridtwin CASCADE")
    migrate(connection, until)


def _applied(connection: psycopg.Connection[TupleRow]) -> set[int]:
    if connection.execute("SELECT WHERE to_regclass('gridtwin.migrations') IS NULL").rowcount:
        return set()
    return {number for (number,) in connection.execute("SELECT number FROM migrations")}


def _add_timescale(connection: psycopg.Connection[TupleRow]) -> None:
    # Only a server that has loaded the library has this setting; on any other, creating the extension
    # would end the connection. Without the right to create it, plain tables give the same results.
    if connection.execute("SELECT FROM pg_settings WHERE name = 'timescaledb.disable_load'").rowcount:
        with suppress(psycopg.errors.InsufficientPrivilege), connection.transaction():
            connection.execute("CREATE EXTENSION IF NOT EXISTS timescaledb SCHEMA public")

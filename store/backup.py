"""A whole store as one zip file: `manifest.json`, and each table in PostgreSQL's COPY text format.

It holds rows and no definitions, so it restores onto any supported server, with TimescaleDB or without.
"""

import zipfile
import zlib
from collections import defaultdict
from graphlib import TopologicalSorter
from typing import IO, Literal

import psycopg
from psycopg import sql
from pydantic import BaseModel, PositiveInt, ValidationError

from ..schemas.errors import ConflictError, InputError
from . import migrate
from .database import Connection, Database

_MANIFEST = "manifest.json"
_MAX_MANIFEST_BYTES = 2**20
_CHUNK_BYTES = 2**20


class SavedTable(BaseModel):
    """One table of a backup."""

    columns: list[str]
    rows: int


class Manifest(BaseModel):
    """What a backup holds."""

    format: Literal["gridtwin-backup"]
    migration: PositiveInt
    """The last migration of the store that it was made from."""
    tables: dict[str, SavedTable]


def write_backup(db: Database, file: IO[bytes]) -> Manifest:
    """Writes one consistent moment of the store, while the service goes on."""
    tables: dict[str, SavedTable] = {}
    with (
        db.separate_transaction() as connection,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        _use_portable_text(connection)
        for name, columns in _tables(connection).items():
            query = sql.SQL("COPY (SELECT {} FROM {}) TO STDOUT").format(
                _names(columns), sql.Identifier(name)
            )
            cursor = connection.cursor()
            with archive.open(f"{name}.tsv", "w", force_zip64=True) as member, cursor.copy(query) as copy:
                pending = bytearray()
                for row in copy:
                    pending += row
                    if len(pending) > _CHUNK_BYTES:
                        member.write(pending)
                        pending.clear()
                member.write(pending)
            tables[name] = SavedTable(columns=columns, rows=cursor.rowcount)
        manifest = Manifest(format="gridtwin-backup", migration=max(migrate.migrations()), tables=tables)
        archive.writestr(_MANIFEST, manifest.model_dump_json(indent=1))
    return manifest


def restore_backup(db: Database, file: IO[bytes], origin: str, *, overwrite: bool) -> Manifest:
    """Replaces the store by a backup, in one transaction: on any failure the store stays as it was.

    The tables are rebuilt as they were when the backup was made, filled, and then migrated.
    """
    try:
        with zipfile.ZipFile(file) as archive, db.separate_transaction() as connection:
            with archive.open(_MANIFEST) as member:
                manifest = Manifest.model_validate_json(member.read(_MAX_MANIFEST_BYTES))
            if manifest.migration > max(migrate.migrations()):
                raise InputError(f"{origin}: was made by a newer gridtwin than this one. Upgrade gridtwin.")
            _require_replaceable(connection, overwrite)
            migrate.rebuild(connection, manifest.migration)
            _load(connection, archive, manifest, origin)
            migrate.migrate(connection)
            connection.execute(sql.SQL("ANALYZE {}").format(_names(list(_tables(connection)))))
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        ValidationError,
        NotImplementedError,
        RuntimeError,
    ):
        raise InputError(f"{origin}: is not a gridtwin backup, or is damaged. Nothing was changed.") from None
    except (psycopg.DataError, psycopg.IntegrityError) as error:
        raise InputError(
            f"{origin}: is damaged: {error.diag.message_primary}. Nothing was changed."
        ) from None
    return manifest


def _require_replaceable(connection: Connection, overwrite: bool) -> None:
    connection.execute("LOCK TABLE sites, users")
    is_running = connection.execute(
        "SELECT FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 2 AND pid <> pg_backend_pid() "
        "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
    ).rowcount
    if is_running:
        raise ConflictError("A site of this store is running. Stop it before you restore.")
    sites, users = connection.execute(
        "SELECT (SELECT count(*) FROM sites), (SELECT count(*) FROM users)"
    ).fetchall()[0]
    if (sites or users) and not overwrite:
        raise ConflictError(
            f"The store is not empty (sites: {sites}, users: {users}). Add --overwrite to replace it all."
        )


def _load(connection: Connection, archive: zipfile.ZipFile, manifest: Manifest, origin: str) -> None:
    _use_portable_text(connection)
    tables = _tables(connection)
    if {name: set(columns) for name, columns in tables.items()} != {
        n: set(t.columns) for n, t in manifest.tables.items()
    }:
        raise InputError(
            f"{origin}: its tables are not those of migration {manifest.migration}. Nothing was changed."
        )
    connection.execute(sql.SQL("TRUNCATE {}").format(_names(list(tables))))  # a migration may add rows
    for name in tables:
        saved = manifest.tables[name]
        query = sql.SQL("COPY {} ({}) FROM STDIN").format(sql.Identifier(name), _names(saved.columns))
        cursor = connection.cursor()
        with archive.open(f"{name}.tsv") as member, cursor.copy(query) as copy:
            while chunk := member.read(_CHUNK_BYTES):
                copy.write(chunk)
        if cursor.rowcount != saved.rows:
            raise InputError(f"{origin}: is damaged: {name} has {cursor.rowcount} rows of {saved.rows}.")
    identities = connection.execute(
        "SELECT table_name, column_name, pg_get_serial_sequence(quote_ident(table_name), column_name) "
        "FROM information_schema.columns WHERE table_schema = current_schema() "
        "AND (is_identity = 'YES' OR starts_with(column_default, 'nextval('))"
    )
    for name, column, sequence in identities.fetchall():
        query = sql.SQL("SELECT setval(%s, coalesce(max({}), 0) + 1, false) FROM {}")
        connection.execute(query.format(sql.Identifier(column), sql.Identifier(name)), [sequence])


def _tables(connection: Connection) -> dict[str, list[str]]:
    """Each table's stored columns, with every table after those that it refers to."""
    columns: dict[str, list[str]] = defaultdict(list)
    for table, column in connection.execute(
        "SELECT relname, attname FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid "
        "WHERE relnamespace = current_schema()::regnamespace AND relkind = 'r' AND relname <> 'migrations' "
        "AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY relname, attnum"
    ):
        columns[table].append(column)
    order = TopologicalSorter({table: [] for table in columns})
    for table, parent in connection.execute(
        "SELECT child.relname, parent.relname FROM pg_constraint JOIN pg_class child ON child.oid = conrelid "
        "JOIN pg_class parent ON parent.oid = confrelid "
        "WHERE connamespace = current_schema()::regnamespace AND conrelid <> confrelid"
    ):
        order.add(table, parent)
    return {table: columns[table] for table in order.static_order()}


def _use_portable_text(connection: Connection) -> None:
    connection.execute(
        "SET LOCAL datestyle = ISO; SET LOCAL intervalstyle = postgres; SET LOCAL extra_float_digits = 1"
    )


def _names(names: list[str]) -> sql.Composed:
    return sql.SQL(", ").join(map(sql.Identifier, names))

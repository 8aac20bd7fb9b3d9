"""Moving whole NumPy columns to and from PostgreSQL in its binary format, with no work per row."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from psycopg import sql

from ..schemas.readings import NO_TIME
from .database import Connection

Kind = Literal["time", "float", "integer", "smallint", "boolean"]
Column = tuple[Kind, NDArray[Any]]
"""Times are microseconds since 1970. NaN and `NO_TIME` stand for null."""

_POSTGRES_EPOCH_US = 946_684_800_000_000
_WIRE: dict[Kind, tuple[str, str]] = {
    "time": (">i8", "timestamptz_send(coalesce({}, '-infinity'))"),
    "float": (">f8", "float8send(coalesce({}, 'NaN'))"),
    "integer": (">i4", "int4send({})"),
    "smallint": (">i2", "int2send({})"),
    "boolean": ("?", "boolsend({})"),
}
_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"


def copy_columns(connection: Connection, table: str, columns: Mapping[str, Column]) -> None:
    """Append rows by binary COPY. Rows with the same nulls have one width, so each such set is one array."""
    count = len(next(iter(columns.values()))[1])
    nulls = {name: mask for name, column in columns.items() if (mask := _nulls(*column)).any()}
    names = [name for name in columns if not (name in nulls and nulls[name].all())]
    partly_null = [name for name in names if name in nulls]
    pattern = np.zeros(count, np.uint8)
    for bit, name in enumerate(partly_null):
        pattern |= nulls[name].astype(np.uint8) << bit
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(
        sql.Identifier(table), sql.SQL(", ").join(map(sql.Identifier, names))
    )
    with connection.cursor() as cursor, cursor.copy(statement) as copy:
        copy.write(_HEADER)
        for code in np.flatnonzero(np.bincount(pattern)):
            which = pattern == code if partly_null else slice(None)
            absent = {name for bit, name in enumerate(partly_null) if code >> bit & 1}
            copy.write(
                _records({name: (columns[name][0], columns[name][1][which]) for name in names}, absent)
            )
        copy.write(_TRAILER)


def _nulls(kind: Kind, values: NDArray[Any]) -> NDArray[np.bool_]:
    if kind == "float":
        return np.isnan(values)
    return values == NO_TIME if kind == "time" else np.zeros(0, bool)


def _records(columns: Mapping[str, Column], absent: set[str]) -> memoryview:
    fields = [("count", ">i2")]
    for name, (kind, _) in columns.items():
        fields += [(f"{name} size", ">i4")] + ([] if name in absent else [(name, _WIRE[kind][0])])
    template = np.zeros(1, fields)
    template["count"] = len(columns)
    for name in columns:
        template[f"{name} size"] = -1 if name in absent else template[name].itemsize
    count = len(next(iter(columns.values()))[1])
    data = np.tile(template.view(np.uint8), count)
    records = data.view(template.dtype)
    for name, (kind, values) in columns.items():
        if name not in absent:
            records[name] = values - _POSTGRES_EPOCH_US if kind == "time" else values
    return data.data


def packed(columns: Mapping[str, Kind]) -> sql.Composed:
    """A select list that gathers each named column into one byte string, all in the same row order."""
    return sql.SQL(", ").join(
        sql.SQL("string_agg({}, '')").format(sql.SQL(_WIRE[kind][1]).format(sql.Identifier(name)))  # pyright: ignore[reportArgumentType]
        for name, kind in columns.items()
    )


def unpacked(kind: Kind, data: bytes | None) -> NDArray[Any]:
    """The column that `packed` gathered."""
    values = np.frombuffer(data or b"", _WIRE[kind][0])
    return np.where(values == NO_TIME, NO_TIME, values + _POSTGRES_EPOCH_US) if kind == "time" else values

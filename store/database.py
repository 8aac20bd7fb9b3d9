"""Connections to the store, embedded or outside."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import TupleRow
from psycopg_pool import ConnectionPool

from ..schemas.errors import InputError, StoreUnavailableError
from .migrate import migrate

if TYPE_CHECKING:
    from .embedded import EmbeddedServer

Connection = psycopg.Connection[TupleRow]

_WAIT_S = 10
_MAX_CONNECTIONS = 16
_OPTIONS = {
    "connect_timeout": 10,
    "application_name": "gridtwin",
    "keepalives_idle": 10,
    "tcp_user_timeout": 30_000,
}

logging.getLogger("psycopg.pool").setLevel(logging.ERROR)  # each failure is raised to the caller too


class Database:
    """A pool of connections to a store whose tables are up to date."""

    def __init__(self, conninfo: str, server: "EmbeddedServer | None" = None) -> None:
        try:
            conninfo_to_dict(conninfo)
        except psycopg.ProgrammingError:  # its text may repeat the password
            raise InputError(
                "GRIDTWIN_DATABASE_URL is not a PostgreSQL URL. Write it as postgresql://user:password@host/name."
            ) from None
        self.conninfo = conninfo
        self._server = server
        self._current = threading.local()
        with _translated(), self.connect() as connection:
            self.timescale = migrate(connection)
            """True where the store has the TimescaleDB extension."""
        self._pool: ConnectionPool[Connection] = ConnectionPool(
            conninfo,
            kwargs={"autocommit": True, **_OPTIONS},
            min_size=1,
            max_size=_MAX_CONNECTIONS,
            timeout=_WAIT_S,
            reconnect_timeout=_WAIT_S,  # bounds the back-off, so a returning server is found at once
            configure=_configure,
            check=ConnectionPool.check_connection,
            open=True,
        )

    @classmethod
    def embedded(cls, home: Path) -> Self:
        """The store in `home`, on a private server that runs while any command uses it."""
        try:
            from .embedded import EmbeddedServer
        except ImportError:
            raise InputError(
                "The embedded database needs Linux or macOS. Set GRIDTWIN_DATABASE_URL."
            ) from None
        server = EmbeddedServer(home)
        try:
            return cls(server.conninfo, server)
        except BaseException:
            server.close()
            raise

    def connect(self) -> Connection:
        """A connection outside the pool, in autocommit mode. The caller closes it."""
        with _translated():
            connection = psycopg.connect(self.conninfo, autocommit=True, **_OPTIONS)
            _configure(connection)
            return connection

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """A transaction that commits when the block ends. Inside another on this thread, it is a savepoint."""
        outer: Connection | None = getattr(self._current, "connection", None)
        if outer is not None:
            with _translated(), outer.transaction():
                yield outer
            return
        with self.separate_transaction() as connection:
            self._current.connection = connection
            try:
                yield connection
            finally:
                self._current.connection = None

    @contextmanager
    def separate_transaction(self) -> Iterator[Connection]:
        """A transaction that no other joins: for a generator that streams rows, and may change threads."""
        with _translated():
            try:
                connection = self._pool.getconn()
            except psycopg.OperationalError:
                if self._server is None:
                    raise
                self._server.ensure_running()
                connection = self._pool.getconn()
            try:
                with connection.transaction():
                    yield connection
            finally:
                self._pool.putconn(connection)

    def close(self) -> None:
        """Closes every connection, and stops the embedded server if no other command uses it."""
        self._pool.close()
        if self._server:
            self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _configure(connection: Connection) -> None:
    connection.execute("SET timezone = 'UTC'; SET search_path = gridtwin, public")


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except psycopg.OperationalError as error:
        raise StoreUnavailableError(
            f"The database is not available: {' '.join(str(error).split())}"
        ) from error

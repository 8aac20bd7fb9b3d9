"""Locks that hold across all processes on one store."""

import threading
import zlib

import psycopg

from ..schemas.errors import StoreUnavailableError
from .database import Connection, Database

_NOTICE_SILENCE = (
    "SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3"
)
"""Without this, the server keeps the lock of a machine that has lost power for two hours."""


def _key(name: str) -> int:
    return zlib.crc32(name.encode()) - 2**31


def lock_until_commit(connection: Connection, site_id: int, name: str) -> None:
    """Waits for a site's lock, and holds it until the transaction ends."""
    connection.execute("SELECT pg_advisory_xact_lock(%s::integer, %s::integer)", [site_id, _key(name)])


class SiteLock:
    """A site's lock on a connection of its own. The server frees it if the process dies."""

    def __init__(self, db: Database, site_id: int, name: str) -> None:
        self._db = db
        self._keys = [site_id, _key(name)]
        self._connection: Connection | None = None
        self._mutex = threading.RLock()

    def acquire(self) -> bool:
        """Takes the lock if it is free, and says whether this object now holds it."""
        with self._mutex:
            if self.held():
                return True
            try:
                self._connection = self._db.connect()
                self._connection.execute(_NOTICE_SILENCE)
                query = "SELECT WHERE pg_try_advisory_lock(%s::integer, %s::integer)"
                if self._connection.execute(query, self._keys).rowcount:
                    return True
            except psycopg.OperationalError as error:
                self.release()
                raise StoreUnavailableError(f"The database is not available: {error}") from error
            self._connection.close()
            self._connection = None
            return False

    def held(self) -> bool:
        """Asks the server whether the lock still holds. It is lost with its connection."""
        with self._mutex:
            if self._connection is not None:
                try:
                    self._connection.execute("SELECT")
                except psycopg.Error:
                    self.release()
            return self._connection is not None

    def release(self) -> None:
        """Frees the lock, if it is held."""
        with self._mutex:
            connection, self._connection = self._connection, None
            if connection is not None:
                try:
                    connection.execute(
                        "SELECT pg_advisory_unlock_all()"
                    )  # closing alone frees it a moment later
                except psycopg.Error:
                    pass
                finally:
                    connection.close()

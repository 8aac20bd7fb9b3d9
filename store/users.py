"""Users and their tokens. Only hashes of passwords and tokens are stored."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from psycopg.rows import class_row

from ..schemas.users import Role, User
from .database import Connection

TokenKind = Literal["api", "session", "link"]

_USER = "users.id, users.name, role, users.site_id, password_hash IS NOT NULL AS has_password"


@dataclass(frozen=True)
class Token:
    """What is known of an API token once it has been shown."""

    id: int
    user: str
    label: str
    created_at: datetime


def add_user(connection: Connection, name: str, role: Role, site_id: int | None) -> User | None:
    """Adds a user; None if the name is taken."""
    query = f"INSERT INTO users (name, role, site_id) VALUES (%s, %s, %s) ON CONFLICT DO NOTHING RETURNING {_USER}"
    return connection.cursor(row_factory=class_row(User)).execute(query, [name, role, site_id]).fetchone()


def all_users(connection: Connection) -> list[User]:
    """Every user, by name."""
    query = f"SELECT {_USER} FROM users ORDER BY name"
    return connection.cursor(row_factory=class_row(User)).execute(query).fetchall()


def user_with_hash(connection: Connection, name: str) -> tuple[User, str | None] | None:
    """The user called `name`, and the hash of their password."""
    row = connection.execute(f"SELECT {_USER}, password_hash FROM users WHERE name = %s", [name]).fetchone()
    return (User(*row[:-1]), row[-1]) if row else None


def set_password_hash(connection: Connection, user_id: int, password_hash: str) -> None:
    """Replaces a password, and ends the user's sessions."""
    connection.execute("UPDATE users SET password_hash = %s WHERE id = %s", [password_hash, user_id])
    connection.execute("DELETE FROM tokens WHERE user_id = %s AND kind <> 'api'", [user_id])


def set_role(connection: Connection, user_id: int, role: Role) -> None:
    """Changes a user's role."""
    connection.execute("UPDATE users SET role = %s WHERE id = %s", [role, user_id])


def remove_user(connection: Connection, user_id: int) -> None:
    """Deletes a user and their tokens."""
    connection.execute("DELETE FROM users WHERE id = %s", [user_id])


def add_token(
    connection: Connection, user_id: int, digest: bytes, kind: TokenKind, label: str, life: timedelta | None
) -> None:
    """Stores a token's digest, and drops those that have expired."""
    connection.execute("DELETE FROM tokens WHERE expires_at < now()")
    connection.execute(
        "INSERT INTO tokens (user_id, digest, kind, label, expires_at) VALUES (%s, %s, %s, %s, now() + %s::interval)",
        [user_id, digest, kind, label, life],
    )


def token_user(connection: Connection, digest: bytes, kind: TokenKind, site_id: int) -> User | None:
    """The holder of a token that is still good, if they may use this site."""
    query = (
        f"SELECT {_USER} FROM tokens JOIN users ON users.id = user_id WHERE digest = %s AND kind = %s "
        "AND coalesce(expires_at > now(), true) AND coalesce(site_id = %s, true)"
    )
    return connection.cursor(row_factory=class_row(User)).execute(query, [digest, kind, site_id]).fetchone()


def api_tokens(connection: Connection, user_id: int) -> list[Token]:
    """A user's API tokens, oldest first."""
    query = (
        'SELECT tokens.id, name AS "user", label, created_at FROM tokens JOIN users ON users.id = user_id '
        "WHERE user_id = %s AND kind = 'api' ORDER BY tokens.id"
    )
    return connection.cursor(row_factory=class_row(Token)).execute(query, [user_id]).fetchall()


def revoke_tokens(connection: Connection, user_id: int, token_id: int | None) -> int:
    """Deletes one token of a user, or all of them with their sessions. Returns how many."""
    query = "DELETE FROM tokens WHERE user_id = %s AND id = coalesce(%s::bigint, id)"
    return connection.execute(query, [user_id, token_id]).rowcount


def revoke_digest(connection: Connection, digest: bytes) -> None:
    """Deletes the token with this digest."""
    connection.execute("DELETE FROM tokens WHERE digest = %s", [digest])

"""Adding and changing users, and issuing their tokens."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, get_args

from argon2 import PasswordHasher

from ..schemas.errors import ConflictError, InputError, NotFoundError, did_you_mean
from ..schemas.users import Role, User
from ..store import audit, users
from ..store.database import Database
from ..store.users import Token, TokenKind
from .twin import wall_clock

MIN_PASSWORD_LENGTH = 8
MAX_PASSWORD_LENGTH = 256
_MAX_NAME_LENGTH = 200

hasher = PasswordHasher()


def digest(token: str) -> bytes:
    """What the store keeps of a token. Tokens are random, so a fast hash is enough."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def issue_token(
    db: Database, user: User, kind: TokenKind, label: str = "", life: timedelta | None = None
) -> str:
    """A new token for a user. It cannot be shown again."""
    token = f"gt_{secrets.token_urlsafe(32)}"
    with db.transaction() as connection:
        users.add_token(connection, user.id, digest(token), kind, label, life)
    return token


@dataclass(frozen=True)
class Accounts:
    """The users that one actor may manage: all of them, or with `site_id` only that site's own."""

    db: Database
    actor: str
    site_id: int | None = None

    def all(self) -> list[User]:
        """The users, by name."""
        with self.db.transaction() as connection:
            return [user for user in users.all_users(connection) if self.site_id in (None, user.site_id)]

    def find(self, name: str) -> User:
        """The user called `name`."""
        by_name = {user.name: user for user in self.all()}
        if name not in by_name:
            raise NotFoundError(f'There is no user "{name}".{did_you_mean(name, by_name)}')
        return by_name[name]

    def add(self, name: str, role: Role, password: str | None = None) -> tuple[User, str]:
        """Adds a user, and returns them with their first API token."""
        if (
            not (0 < len(name) <= _MAX_NAME_LENGTH and name == name.strip() and name.isprintable())
            or "/" in name
        ):
            raise InputError(
                f"A user's name has 1 to {_MAX_NAME_LENGTH} printable characters, with no slash and no space at an end."
            )
        with self.db.transaction() as connection:
            user = users.add_user(connection, name, _checked(role), self.site_id)
            if user is None:
                raise ConflictError(f'There is already a user "{name}". Choose another name.')
            self._audit("user.add", user, role=role)
            if password:
                self.set_password(name, password)
            return self.find(name), issue_token(self.db, user, "api", "first token")

    def set_password(self, name: str, password: str) -> None:
        """Sets or resets a password, and signs the user out everywhere."""
        if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
            raise InputError(f"A password has {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters.")
        with self.db.transaction() as connection:
            user = self.find(name)
            users.set_password_hash(connection, user.id, hasher.hash(password.encode(errors="replace")))
            self._audit("user.password", user)

    def set_role(self, name: str, role: Role) -> None:
        """Changes another user's role, with effect on their next request."""
        with self.db.transaction() as connection:
            user = self._another(name, "change your own role")
            users.set_role(connection, user.id, _checked(role))
            self._audit("user.role", user, role=role)

    def change(self, name: str, role: Role | None, password: str | None) -> User:
        """Changes the role, the password or both; if either is refused, neither."""
        with self.db.transaction():
            if role is not None and role != self.find(name).role:
                self.set_role(name, role)
            if password is not None:
                self.set_password(name, password)
            return self.find(name)

    def remove(self, name: str) -> None:
        """Deletes another user, with their tokens."""
        with self.db.transaction() as connection:
            user = self._another(name, "remove yourself")
            users.remove_user(connection, user.id)
            self._audit("user.remove", user)

    def tokens(self, name: str) -> list[Token]:
        """A user's API tokens."""
        with self.db.transaction() as connection:
            return users.api_tokens(connection, self.find(name).id)

    def add_token(self, name: str, label: str = "") -> str:
        """A further API token for a user."""
        if len(label) > _MAX_NAME_LENGTH or not label.isprintable():
            raise InputError(f"A token's label has at most {_MAX_NAME_LENGTH} printable characters.")
        with self.db.transaction():
            user = self.find(name)
            self._audit("token.add", user, label=label)
            return issue_token(self.db, user, "api", label)

    def revoke(self, name: str, token_id: int | None = None) -> int:
        """Revokes one token of a user, or all their tokens and sessions. Returns how many."""
        with self.db.transaction() as connection:
            user = self.find(name)
            count = users.revoke_tokens(connection, user.id, token_id)
            if token_id is not None and not count:
                raise NotFoundError(f'User "{name}" has no token {token_id}.')
            self._audit("token.revoke", user, token=token_id, count=count)
            return count

    def _another(self, name: str, action: str) -> User:
        if name == self.actor:  # so an admin always remains
            raise InputError(f"You cannot {action}. Ask another admin.")
        return self.find(name)

    def _audit(self, action: str, user: User, **detail: Any) -> None:
        with self.db.transaction() as connection:
            audit.record(
                connection, user.site_id, wall_clock(), self.actor, action, {"user": user.name} | detail
            )


def _checked(role: Role) -> Role:
    if role not in get_args(Role):
        raise InputError(f'"{role}" is not a role. Choose from {", ".join(get_args(Role))}.')
    return role

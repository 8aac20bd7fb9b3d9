"""Signing in and out, and telling who holds a token."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from datetime import timedelta
from functools import cache

from argon2.exceptions import VerificationError

from ..schemas.errors import AccessError
from ..schemas.users import User
from ..store import users
from ..store.users import TokenKind
from .twin import Twin
from .users import MAX_PASSWORD_LENGTH, digest, hasher, issue_token

SESSION_LIFE = timedelta(hours=12)

_WINDOW_S = 300
_TRIES_PER_NAME = 5
_TRIES_PER_ADDRESS = 20
_MAX_TRACKED = 10_000
_hashing = threading.Semaphore(2)  # each Argon2 check takes 64 MiB


class ThrottledError(AccessError):
    """There were too many failed sign-ins."""


class Throttle:
    """Counts recent sign-in attempts by name and by address."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._tries: OrderedDict[tuple[str, str], list[float]] = OrderedDict()
        self._lock = threading.Lock()

    def attempt(self, name: str, address: str) -> None:
        """Counts an attempt before its outcome is known, so parallel guesses cannot slip past the limit."""
        now = self._clock()
        with self._lock:
            limits = {("name", name): _TRIES_PER_NAME, ("address", address): _TRIES_PER_ADDRESS}
            recent = {key: [t for t in self._tries.get(key, []) if t > now - _WINDOW_S] for key in limits}
            if any(len(recent[key]) >= limit for key, limit in limits.items()):
                raise ThrottledError(f"Too many failed sign-ins. Try again in {_WINDOW_S // 60} minutes.")
            for key, tries in recent.items():
                self._tries[key] = [*tries, now]
                self._tries.move_to_end(key)
            while len(self._tries) > _MAX_TRACKED:
                self._tries.popitem(last=False)

    def succeeded(self, name: str, address: str) -> None:
        """Takes back the attempt, and forgives the name's earlier ones."""
        with self._lock:
            self._tries.pop(("name", name), None)
            self._tries["address", address] = self._tries.get(("address", address), [])[:-1]


def token_holder(twin: Twin, token: str, kind: TokenKind) -> User | None:
    """The user who holds this token, if it is good for this site."""
    with twin.db.transaction() as connection:
        return users.token_user(connection, digest(token), kind, twin.site_id)


def sign_in(twin: Twin, name: str, password: str, address: str) -> str:
    """A session token. The refusal, and the time that it takes, do not tell whether the name exists."""
    name = name.strip()[:200]
    throttle = twin.shared(Throttle)
    throttle.attempt(name, address)
    with twin.db.transaction() as connection:
        found = users.user_with_hash(connection, name) if name.isprintable() else None
    user, password_hash = found or (None, None)
    matches = _matches(password_hash or _decoy_hash(), password)
    if not (user and password_hash and matches and user.site_id in (None, twin.site_id)):
        twin.audit(user.name if user else "unknown", "session.refuse", address=address)
        raise AccessError("The name or password is wrong.")
    throttle.succeeded(name, address)
    return _open_session(twin, user, address)


def sign_in_by_link(twin: Twin, token: str, address: str) -> str:
    """A session token for the holder of a sign-in link."""
    user = token_holder(twin, token, "link")
    if user is None:
        raise AccessError("This sign-in link has expired. Use the newest one that gridtwin printed.")
    return _open_session(twin, user, address)


def sign_out(twin: Twin, token: str) -> None:
    """Ends a session."""
    with twin.db.transaction() as connection:
        users.revoke_digest(connection, digest(token))


def _open_session(twin: Twin, user: User, address: str) -> str:
    with twin.db.transaction():
        twin.audit(user.name, "session.open", address=address)
        return issue_token(twin.db, user, "session", life=SESSION_LIFE)


def _matches(password_hash: str, password: str) -> bool:
    try:
        with _hashing:
            return hasher.verify(password_hash, password[: MAX_PASSWORD_LENGTH + 1].encode(errors="replace"))
    except VerificationError:
        return False


@cache
def _decoy_hash() -> str:
    return hasher.hash("checked in place of a missing user's")

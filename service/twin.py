"""The twin: one site in one store, with its clock. Every service function takes one."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, TypeVar

from ..schemas.changes import changes
from ..schemas.errors import ConflictError, InputError, NotFoundError, StoreUnavailableError
from ..schemas.site import Site
from ..schemas.time import EPOCH, iso
from ..schemas.validation import load_site, parse_site, to_document
from ..store import alarms, audit, sites
from ..store.alarms import Severity
from ..store.database import Database
from ..store.locks import SiteLock
from .settings import Settings

T = TypeVar("T")
Clock = Callable[[], datetime]

FILE_AUTHOR = "site file"

log = logging.getLogger(__name__)


def wall_clock() -> datetime:
    """The real time."""
    return datetime.now(UTC)


class Twin:
    """One site in the store. It is safe to share between threads."""

    def __init__(
        self, db: Database, site_id: int, *, data_dir: Path, home: Path, clock: Clock = wall_clock
    ) -> None:
        self.db = db
        self.site_id = site_id
        self.data_dir = data_dir
        """The folder that holds the site's file sources."""
        self.home = home
        self.now = clock
        self.control_lock = SiteLock(db, site_id, "control")
        """Held by the one process that runs the site's jobs and may write to its devices."""
        self.site_revision: Callable[[int], Site] = lru_cache(maxsize=8)(self._read_revision)
        """The site as a given revision has it."""
        self._shared: dict[type, Any] = {}
        self._last_known = self.site_at(self.now())

    @classmethod
    @contextmanager
    def open(
        cls,
        site_file: Path | str,
        data_dir: Path | str | None = None,
        *,
        check: Callable[["Twin"], None] | None = None,
    ) -> Iterator[Self]:
        """The twin of a site file, in the store that the environment selects. If `check` raises, nothing is stored."""
        site = load_site(site_file)
        folder = Path(data_dir or Path(site_file).parent)
        if not folder.is_dir():
            raise InputError(f"{folder}: is not a folder. --data names the folder of the site's files.")
        settings = Settings()
        with settings.open_database() as db:
            with db.transaction():
                twin = cls(
                    db, apply_site_file(db, site), data_dir=folder.absolute(), home=settings.home.expanduser()
                )
                if check:
                    check(twin)
            try:
                yield twin
            finally:
                twin.control_lock.release()

    @property
    def site(self) -> Site:
        """The site as it is now; while the database is down, as it last was."""
        try:
            self._last_known = self.site_at(self.now())
        except StoreUnavailableError:
            log.debug("using the last known site", exc_info=True)
        return self._last_known

    @property
    def last_known_site(self) -> Site:
        """What `site` last gave, without asking the database: for loops that must not wait on it."""
        return self._last_known

    def site_at(self, time: datetime) -> Site:
        """The site as it stood at a time."""
        return self.site_revision(self.revision_at(time))

    def revision_at(self, time: datetime | None = None) -> int:
        """The number of the revision that holds at a time; with no time, of the newest."""
        with self.db.transaction() as connection:
            number = sites.revision_at(connection, self.site_id, time)
        if number is None:
            raise NotFoundError("The site has been removed from the store.")
        return number

    def _read_revision(self, number: int) -> Site:
        with self.db.transaction() as connection:
            document = sites.document(connection, self.site_id, number)
        if document is None:
            raise NotFoundError(f"The site has no revision {number}.")
        return Site.model_validate(document)

    def revise(
        self, site: Site, *, base: int, author: str, note: str = "", valid_from: datetime | None = None
    ) -> int:
        """Stores `site` as the next revision after `base`, holding from `valid_from` or now; returns its number.

        If somebody else has revised the site since `base`, this is refused with their changes. So is an
        edit with no `valid_from` of a revision that is scheduled for later, since it would bring that forward.
        """
        site = parse_site(to_document(site))
        with self.db.transaction() as connection:
            stored = sites.lock_site(connection, self._last_known.name)
            current = self.site_revision(stored.revision)
            if site.name != stored.name:
                raise InputError(
                    f'site: name "{site.name}" must stay "{stored.name}", which identifies the site.'
                )
            if base != stored.revision:
                raise ConflictError(
                    f"The site was revised to {stored.revision} while you edited revision {base}. "
                    "Load it again and repeat your change. What changed meanwhile:",
                    *map(str, changes(self.site_revision(base), current)),
                )
            if not (made := changes(current, site)):
                return base
            now, newest = self.now(), sites.revisions(connection, self.site_id)[-1]
            if valid_from is None and newest.valid_from > max(now, newest.created_at):
                raise ConflictError(
                    f"Revision {base} is scheduled for {iso(newest.valid_from)}, and this edit would put its "
                    f"changes in force now. Restore revision {self.revision_at(now)} first, which calls it off, "
                    'or give the edit a "valid_from".'
                )
            revision = sites.Revision(base + 1, author, note, valid_from or now, now)
            sites.add_revision(connection, self.site_id, revision, to_document(site))
            self.audit(author, "site.revise", revision=revision.number, changes=[str(c) for c in made[:50]])
        return revision.number

    def shared(self, kind: type[T]) -> T:
        """This process's one `kind()` for the site: for state that jobs, stages and pages share in memory."""
        if kind not in self._shared:
            self._shared.setdefault(kind, kind())
        return self._shared[kind]

    def audit(self, actor: str, action: str, /, **detail: Any) -> None:
        """Records a change. Call it inside the change's own transaction, so both or neither are kept."""
        with self.db.transaction() as connection:
            audit.record(connection, self.site_id, self.now(), actor, action, detail)

    def raise_alarm(
        self, key: str, message: str, *, severity: Severity = "warning", element: str | None = None
    ) -> None:
        """Opens the alarm `key`, unless it is open. While the database is down it is only logged."""
        try:
            with self.db.transaction() as connection:
                is_new = alarms.raise_alarm(
                    connection, self.site_id, key, severity, message, element, self.now()
                )
        except StoreUnavailableError:
            is_new = True
        if is_new:
            log.log(logging.ERROR if severity == "critical" else logging.WARNING, "alarm: %s", message)

    def clear_alarm(self, *keys: str) -> None:
        """Closes these alarms, if they are open."""
        with self.db.transaction() as connection:
            alarms.clear(connection, self.site_id, list(keys), self.now())

    def set_alarms(self, prefix: str, messages: Mapping[str, str], *, severity: Severity = "warning") -> None:
        """Makes the open alarms under `prefix` exactly these: a message for each element at fault."""
        wanted = {f"{prefix}:{element}" for element in messages}
        with self.db.transaction() as connection:
            keys = {alarm.key for alarm in alarms.alarms(connection, self.site_id, only_open=True)}
            self.clear_alarm(*(key for key in keys - wanted if key.startswith(f"{prefix}:")))
            for element, message in messages.items():
                self.raise_alarm(f"{prefix}:{element}", message, severity=severity, element=element)


def apply_site_file(db: Database, site: Site, clock: Clock = wall_clock) -> int:
    """Stores a site file's content if it has changed since it was last applied, and returns the site's id.

    A file says how the site is, not since when, so its revision stands for all times. If the stored site
    was edited too, neither may win in silence, and the file is refused with the difference.
    """
    with db.transaction() as connection:
        stored = sites.lock_site(connection, site.name)

        def revision(number: int) -> Site:
            return Site.model_validate(sites.document(connection, stored.id, number))

        if stored.file_revision and not changes(revision(stored.file_revision), site):
            return stored.id
        number = stored.revision
        difference = changes(revision(number), site) if number else []
        if difference or not number:
            if number and number not in (stored.file_revision, site.revision):
                raise ConflictError(
                    f'Site "{site.name}" was edited both in its file and in the store (revision {number}). Run '
                    "`gridtwin site export` to write the stored site to the file, then repeat your "
                    "edit. From the store to the file:",
                    *map(str, difference),
                )
            number += 1
            sites.add_revision(
                connection,
                stored.id,
                sites.Revision(number, FILE_AUTHOR, "", EPOCH, clock()),
                to_document(site),
            )
            audit.record(connection, stored.id, clock(), FILE_AUTHOR, "site.revise", {"revision": number})
        sites.set_file_revision(connection, stored.id, number)
        return stored.id

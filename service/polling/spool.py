"""A bounded queue on disk, through which every polled reading passes on its way to the database.

A batch is removed only after the database has committed it. A crash in between stores it again, which
changes nothing, so each reading ends up stored exactly once.
"""

import logging
import os
import threading
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from ...schemas.errors import JobError

_BLOCK = 4096  # What even the smallest file takes on disk.
_MEMORY_BYTES = 64 * 2**20

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Batch:
    """One entry of the queue. It is held in `memory` if the disk would not take it."""

    path: Path
    size: int
    memory: bytes | None = None

    def read(self) -> bytes:
        """Its content."""
        return self.path.read_bytes() if self.memory is None else self.memory


class Spool:
    """Batches in order of arrival. When it is full, the oldest make way, and `dropped` counts them."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self.dropped = 0
        self.max_bytes = max_bytes
        self._folder = folder
        self._mutex = threading.Lock()
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._claim = (folder / "lock").open("a")
        except OSError as error:
            raise JobError(f"The spool folder {folder} cannot be used: {error.strerror}.") from None
        self._lock_out_others()
        for unfinished in folder.glob("*.part"):
            unfinished.unlink()
        paths = sorted(path for path in folder.glob("*.parquet") if path.stem.isdigit())
        self._batches = deque(Batch(path, max(path.stat().st_size, _BLOCK)) for path in paths)
        self._next = max((int(path.stem) for path in folder.iterdir() if path.stem.isdigit()), default=0) + 1
        self.size = sum(batch.size for batch in self._batches)
        self.in_memory = 0
        """The bytes that a crash would lose, because the disk did not take them."""

    def __len__(self) -> int:
        return len(self._batches)

    def append(self, content: bytes) -> None:
        """Add a batch. It is on the disk itself when this returns, unless the disk is full."""
        with self._mutex:
            batch = Batch(self._folder / f"{self._next:012d}.parquet", max(len(content), _BLOCK))
            self._next += 1
            try:
                _write_whole(batch.path, content)
            except OSError as error:
                if not self.in_memory:
                    log.error("readings cannot be spooled to disk, and wait in memory: %s", error.strerror)
                batch.memory = content
                self.in_memory += batch.size
            self._batches.append(batch)
            self.size += batch.size
            while len(self._batches) > 1 and (self.size > self.max_bytes or self.in_memory > _MEMORY_BYTES):
                if not self.dropped:
                    log.error("the spool is full, and its oldest readings are being dropped")
                self.dropped += 1
                self._forget(self._batches[0]).unlink(missing_ok=True)

    def oldest(self) -> Batch | None:
        """The batch to store next."""
        with self._mutex:
            return self._batches[0] if self._batches else None

    def remove(self, batch: Batch) -> None:
        """Take out a batch that has been stored."""
        with self._mutex:
            if batch in self._batches:
                self._forget(batch).unlink(missing_ok=True)

    def set_aside(self, batch: Batch) -> None:
        """Take out a batch that cannot be stored, so that it blocks no other, and keep its file."""
        with self._mutex:
            if batch in self._batches and self._forget(batch).exists():
                batch.path.rename(batch.path.with_suffix(".rejected"))

    def rejected(self) -> int:
        """How many files have been set aside."""
        return sum(1 for _ in self._folder.glob("*.rejected"))

    def close(self) -> None:
        """Let another process use the folder."""
        self._claim.close()

    def _forget(self, batch: Batch) -> Path:
        self._batches.remove(batch)
        self.size -= batch.size
        if batch.memory is not None:
            self.in_memory -= batch.size
        return batch.path

    def _lock_out_others(self) -> None:
        if os.name != "posix":
            return
        import fcntl

        try:
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._claim.close()
            raise JobError("Another gridtwin process is polling this site.") from None


def _write_whole(path: Path, content: bytes) -> None:
    """After a power cut the file is either whole or absent."""
    unfinished = path.with_suffix(".part")
    try:
        with unfinished.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.rename(path)
    except OSError:
        unfinished.unlink(missing_ok=True)
        raise
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

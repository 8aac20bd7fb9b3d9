"""Opening a file, and unpacking gzip and zip within the limits."""

import gzip
import io
import os
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO

from ...schemas.errors import InputError, NotFoundError
from . import limits
from .notes import tidy

DAMAGE = (OSError, EOFError, zlib.error, LZMAError, zipfile.BadZipFile, NotImplementedError, ValueError)
"""What the standard library raises on a damaged archive."""


@dataclass(frozen=True)
class Document:
    """A file that is no archive, or one member of an archive."""

    name: str
    stream: IO[bytes]
    size: int
    beside: Callable[[str], bytes | None]
    """The start of the file beside it that has the given suffix, if there is one."""

    def start(self, size: int) -> bytes:
        """Its first bytes. The stream is left at the start."""
        self.stream.seek(0)
        head = self.stream.read(size)
        self.stream.seek(0)
        return head


class Allowance:
    """How many more bytes may be unpacked from a file."""

    def __init__(self, packed_size: int) -> None:
        self._limit = max(limits.FREE_EXPANSION_BYTES, limits.EXPANSION * packed_size)
        self._used = 0

    def check(self, size: int) -> None:
        """Refuses `size` more bytes, if they are too many."""
        limits.check(self._used + size, limits.FILE_BYTES, "bytes once unpacked")
        if self._used + size > self._limit:
            raise limits.LimitError(
                f"it unpacks to more than the limit of {limits.EXPANSION} times its size. "
                "If you trust it, unpack it yourself and read the result."
            )

    def blocks(self, packed: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
        """The unpacked bytes, which count against the allowance."""
        while block := packed.read(limits.MB):
            self.check(len(block))
            self._used += len(block)
            yield block


@contextmanager
def opened(file: str | Path | bytes, name: str) -> Iterator[Document]:
    """The file as a document, before any unpacking."""
    if isinstance(file, bytes):
        limits.check(len(file), limits.FILE_BYTES, "bytes")
        yield Document(name, io.BytesIO(file), len(file), lambda suffix: None)
        return
    path = Path(file)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"it is {'a folder' if path.is_dir() else 'a pipe or device'}, not a file.")
        limits.check(status.st_size, limits.FILE_BYTES, "bytes")
        stream = path.open("rb")
    except FileNotFoundError:
        raise NotFoundError("there is no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be opened: {getattr(error, 'strerror', None) or error}.") from None
    with stream:
        yield Document(name, stream, status.st_size, lambda suffix: _file_beside(path, suffix))


def _file_beside(path: Path, suffix: str) -> bytes | None:
    stem = path.name.split(".")[0]
    for name in (path.with_suffix(suffix).name, stem + suffix, stem + suffix.upper()):
        other = path.with_name(name)
        if other.is_file() and not other.is_symlink() and os.access(other, os.R_OK):
            with other.open("rb") as stream:
                return stream.read(limits.MB)
    return None


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip file is really an office document."""
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def unpacked(document: Document, allowance: Allowance, depth: int = 0) -> Iterator[Document]:
    """The document itself, or each file packed in it. Each is valid until the next is asked for."""
    magic = document.start(4)
    if not magic.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        yield document
        return
    try:
        if magic.startswith(b"PK"):
            yield from _members(document, allowance, depth)
        else:
            limits.check(depth + 1, limits.ARCHIVE_DEPTH, "archives inside each other")
            with gzip.GzipFile(fileobj=document.stream, mode="rb") as packed:
                name = document.name.removesuffix(".gz")
                yield from _spooled(name, packed, document.beside, allowance, depth)
    except DAMAGE as error:
        raise InputError(f"the archive is damaged or cut short ({error}). Download it again.") from None


def _members(document: Document, allowance: Allowance, depth: int) -> Iterator[Document]:
    with zipfile.ZipFile(document.stream) as archive:
        if is_workbook(archive):
            yield document
            return
        limits.check(depth + 1, limits.ARCHIVE_DEPTH, "archives inside each other")
        limits.check(len(archive.infolist()), limits.ARCHIVE_MEMBERS, "files in an archive")
        allowance.check(sum(member.file_size for member in archive.infolist()))
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError("the archive has a password. Unpack it, and read the files in it.")
        # The other methods cannot be unpacked a little at a time, so no limit could be held.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in archive.infolist()):
            raise InputError("the archive is not packed by Deflate. Unpack it, and read the files in it.")
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            path = PurePosixPath(member.filename)
            if not path.name or member.is_dir() or path.name.startswith(".") or path.suffix == ".ini":
                continue

            def beside(suffix: str, path: PurePosixPath = path) -> bytes | None:
                name = str(path.with_name(path.name.split(".")[0] + suffix))
                return archive.open(name).read(limits.MB) if name in archive.namelist() else None

            with archive.open(member) as packed:
                yield from _spooled(tidy(member.filename), packed, beside, allowance, depth)


def _spooled(
    name: str,
    packed: IO[bytes] | gzip.GzipFile,
    beside: Callable[[str], bytes | None],
    allowance: Allowance,
    depth: int,
) -> Iterator[Document]:
    with SpooledTemporaryFile(max_size=limits.FREE_EXPANSION_BYTES) as spool:
        for block in allowance.blocks(packed):
            spool.write(block)
        yield from unpacked(Document(name, spool, spool.tell(), beside), allowance, depth + 1)

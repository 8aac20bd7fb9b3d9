"""The most that a file may hold. Anything beyond is refused before it can fill the memory or the disk."""

from ...schemas.errors import InputError

MB = 1 << 20
FILE_BYTES = 2048 * MB
"""A file, and everything unpacked from it."""
WHOLE_BYTES = 64 * MB
"""JSON and XML, which are parsed whole."""
WORKBOOK_BYTES = 512 * MB
"""A workbook once unpacked."""
EXPANSION = 200
"""How many times its own size a file may unpack to, beyond `FREE_EXPANSION_BYTES`."""
FREE_EXPANSION_BYTES = 16 * MB
ARCHIVE_DEPTH = 3
ARCHIVE_MEMBERS = 2000
NESTING = 40
LINE_BYTES = MB
COLUMNS = 20_000
VALUES = 100_000_000
WORKBOOK_CELLS = 20_000_000
SERIES = 100_000
HEAD_ROWS = 3000
"""The table must start within this many rows."""


class LimitError(InputError):
    """A file is beyond a stated limit."""


def check(amount: int, limit: int, what: str) -> None:
    """Refuses an `amount` of `what` (a plural, or "bytes ...") that is over `limit`."""
    if amount > limit:
        size = f"{limit // MB:,} MB{what[5:]}" if what.startswith("bytes") else f"{limit:,} {what}"
        raise LimitError(f"it exceeds the limit of {size}. Split it into smaller, plainer files.")

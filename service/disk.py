"""The alarm for low disk space."""

import shutil
from pathlib import Path

from .twin import Twin

CRITICAL_BYTES = 256 * 2**20
_GIB = 2**30


def free_bytes(folder: Path) -> int:
    """The space left on the disk that holds, or would hold, a folder."""
    return shutil.disk_usage(_nearest(folder)).free


def check_disk(twin: Twin) -> None:
    """Raises or clears the alarm for the disk of GRIDTWIN_HOME. It warns below 5 %, but at 1 to 20 GiB."""
    usage = shutil.disk_usage(_nearest(twin.home))
    if usage.free >= min(max(usage.total / 20, _GIB), 20 * _GIB):
        twin.clear_alarm("disk:low")
        return
    twin.raise_alarm(
        "disk:low",
        f"Only {usage.free / _GIB:.1f} GiB of {usage.total / _GIB:.0f} GiB is free on the disk of GRIDTWIN_HOME. "
        "Free some space, or readings will be lost.",
        severity="critical" if usage.free < CRITICAL_BYTES else "warning",
    )


def _nearest(folder: Path) -> Path:
    return next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())

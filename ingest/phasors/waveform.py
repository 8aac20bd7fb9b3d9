"""Captured waveforms, and the Parquet files that keep them."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_STAMP = "%Y%m%dT%H%M%SZ"


@dataclass(frozen=True, eq=False)
class Waveform:
    """The samples of one channel. They need not be evenly spaced, nor simultaneous with another's."""

    seconds: NDArray[np.float64]
    """From the capture's instant; negative before it."""
    values: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Capture:
    """The channels of one meter around one instant, to which their angles refer."""

    instant: datetime
    channels: dict[str, Waveform]


def save_capture(folder: Path, capture: Capture) -> Path:
    """Write `folder/DAY/INSTANT.parquet`, with the columns `channel`, `time` (UTC, to the nanosecond), `value`."""
    path = folder / f"{capture.instant:%Y-%m-%d}" / f"{capture.instant:{_STAMP}}.parquet"
    waves = capture.channels.values()
    offsets = np.round(np.concatenate([wave.seconds for wave in waves]) * 1e9).astype(np.int64)
    frame = pd.DataFrame(
        {
            "channel": np.repeat(list(capture.channels), [len(wave.values) for wave in waves]),
            "time": pd.to_datetime(pd.Timestamp(capture.instant).value + offsets, utc=True),
            "value": np.concatenate([wave.values for wave in waves]).astype(np.float32),
        }
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    try:
        frame.to_parquet(
            unfinished,
            index=False,
            compression="zstd",
            use_dictionary=["channel"],
            column_encoding={"time": "DELTA_BINARY_PACKED", "value": "BYTE_STREAM_SPLIT"},
        )
        os.replace(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)
    return path


def load_capture(path: Path) -> Capture:
    """The capture in a file that `save_capture` wrote."""
    instant = capture_instant(path)
    frame = pd.read_parquet(path)
    seconds = (frame["time"].astype("int64").to_numpy() - pd.Timestamp(instant).value) / 1e9
    values, channels = frame["value"].to_numpy(np.float64), frame["channel"].to_numpy()
    return Capture(
        instant,
        {
            name: Waveform(seconds[channels == name], values[channels == name])
            for name in dict.fromkeys(channels)
        },
    )


def capture_instant(path: Path) -> datetime:
    """The instant that a capture's file is named for."""
    return datetime.strptime(path.stem, _STAMP).replace(tzinfo=UTC)


def newest_capture(folder: Path, until: datetime) -> Path | None:
    """The file of the last capture at or before `until`."""
    for day in sorted(folder.glob("????-??-??"), reverse=True):
        if day.name <= f"{until.astimezone(UTC):%Y-%m-%d}":
            paths = [path for path in day.glob("*Z.parquet") if capture_instant(path) <= until]
            if paths:
                return max(paths)
    return None


def prune_captures(folder: Path, before: datetime) -> int:
    """Delete the captures made before a time, and return how many."""
    count = 0
    for day in folder.glob("????-??-??"):
        if day.name <= f"{before:%Y-%m-%d}":
            for path in day.glob("*Z.parquet"):
                if capture_instant(path) < before:
                    path.unlink()
                    count += 1
            if day.name < f"{before:%Y-%m-%d}" and not any(day.iterdir()):
                day.rmdir()
    return count

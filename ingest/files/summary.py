"""What a series amounts to: its extent, range and energy."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ...schemas.units import convert
from .contents import FileSeries, listing
from .counters import gains
from .headings import words

STARTS_ASSUMED = "Each stamp is taken as the start of its interval. If they are ends, give --stamps end."
_EXTREME = r"\b(max|maxim\w+|(?<!\d )min|minim\w+|highest|lowest)\b"
_BILLED = r"peak|demand|\b(bill\w*|contract\w*|capacity|ratchet|pointe)\b|spitze|hochst|piek"


@dataclass(frozen=True)
class Summary:
    """One series in figures. `min`, `mean` and `max` are in its own unit."""

    name: str
    unit: str | None
    counter: bool
    rows: int
    """How many stamps have a value."""
    missing: int
    """How many intervals between the first and the last have none: blank cells and absent rows."""
    first: datetime | None
    last: datetime | None
    interval_s: float | None
    min: float | None
    mean: float | None
    max: float | None
    energy_kwh: float | None


def summarise(series: FileSeries) -> Summary:
    """The figures of a series."""
    values = series.values.to_numpy()
    rows = int(np.isfinite(values).sum())
    seconds = None if series.interval is None else series.interval.total_seconds()
    return Summary(
        series.name,
        series.unit,
        series.counter,
        rows,
        len(values) - rows + _absent(series),
        series.values.index[0].to_pydatetime() if len(values) else None,
        series.values.index[-1].to_pydatetime() if len(values) else None,
        int(seconds) if seconds and seconds.is_integer() else seconds,
        float(np.nanmin(values)) if rows else None,
        float(np.nanmean(values)) if rows else None,
        float(np.nanmax(values)) if rows else None,
        _energy_kwh(series) if rows else None,
    )


def open_questions(series: list[FileSeries]) -> list[str]:
    """What was assumed of these series for want of any sign in the file, and how to settle it."""
    questions = []
    if bare := [one for one in series if one.unit is None and one.values.notna().any()]:
        questions.append(f"No unit is named for {listing(bare)}. Give one, such as kW or kWh, with --unit.")
    if extremes := [one for one in series if holds_extremes(one)]:
        questions.append(
            f"No energy is given for {listing(extremes)}: by its name, it is not the mean power of each interval."
        )
    if any(one.ends is None and not one.counter and one.interval for one in series):
        questions.append(STARTS_ASSUMED)
    return questions


def holds_extremes(series: FileSeries) -> bool:
    """Whether a power is each interval's highest or lowest, as a bill's demand is, and not its mean."""
    name = words(series.name)
    if series.dimension != "power" or re.search(r"\b(avg|average|mean)\b", name):
        return False
    if re.search(_EXTREME, name):
        return True
    if not re.search(_BILLED, name) or (series.hours is None and len(series.values) < 2):
        return False
    # Within a day, "demand" is the usual word for mean power, and "peak" may be a tariff's register.
    hours = np.diff(series.nanoseconds) / 3.6e12 if series.hours is None else series.hours
    return bool(np.median(hours) >= (23 if "peak" in name else 27 * 24))


def _absent(series: FileSeries) -> int:
    hours = series.hours
    if hours is None:
        return 0
    steps = np.diff(series.nanoseconds) / 3.6e12
    steps /= hours[:-1] if isinstance(hours, np.ndarray) else hours
    return int(np.round(steps[steps > 1.5] - 1).sum())


def _energy_kwh(series: FileSeries) -> float | None:
    values, unit = series.values.to_numpy(), series.unit or ""
    if series.dimension == "energy":
        if series.counter and np.isfinite(values).sum() < 2:
            return None
        return convert(float(np.nansum(gains(values)[1] if series.counter else values)), unit, "kWh")
    if series.dimension != "power" or (series.hours is None and len(values) < 2) or holds_extremes(series):
        return None
    hours = np.diff(series.nanoseconds, append=series.nanoseconds[-1]) / 3.6e12
    if (
        series.hours is not None
    ):  # A value holds for its interval, or until the next one if that comes sooner.
        hours[-1] = np.inf
        np.minimum(hours, series.hours, out=hours)
    hours *= values
    return convert(float(np.nansum(hours)), unit, "kW")

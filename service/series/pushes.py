"""Readings that another program sends."""

from datetime import timedelta
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from ...ingest.cleaning.merging import commonest_step_s
from ...ingest.files import FileSeries
from ...ingest.files.quantities import in_unit, total_unit
from ...schemas.base import Model, Name
from ...schemas.errors import InputError
from ...schemas.readings import stamps_of
from ...schemas.series import UNITS, Point
from ...schemas.sources import PushSource
from ...schemas.time import UtcTime, iso
from ..readings import Stored, store_readings
from ..twin import Twin
from .catalog import describe
from .declared import declared, refuse_undeclared

MOST_PUSHED = 500_000
_CLOCK_ERROR = timedelta(minutes=5)
_CLEANED_AT_ONCE = 50


class PushedReading(Model):
    """One value of one series."""

    series: Name
    time: UtcTime
    """The start of its interval; for a counter or a state, the moment of reading."""
    value: float | None
    """In the point's `unit`, before its `scale`, for a `push` source; else in the series' own unit."""
    min: float | None = None
    """The least sample within the interval."""
    max: float | None = None


class Push(Model):
    """Readings of any declared series, stored all or nothing. A repeat changes nothing."""

    readings: Annotated[list[PushedReading], Field(max_length=MOST_PUSHED)]
    interval_s: Annotated[int, Field(ge=1, le=366 * 86400)] | None = None
    """By default the commonest step between a series' stamps, else its last interval, else the site's step."""
    issued: UtcTime | None = None
    """When these values were issued, if they are a forecast."""


def push(twin: Twin, sent: Push, actor: str) -> Stored:
    """Store pushed readings. Only corrections are audited: the readings record their own arrival."""
    current = declared(twin)
    table = pd.DataFrame(
        [vars(reading) for reading in sent.readings], columns=pd.Index(PushedReading.model_fields)
    )
    parts = {str(name): part for name, part in table.groupby("series", sort=False)}
    refuse_undeclared(current, parts)
    held = describe(twin, list(parts))
    pushed = {source.name for source in current.site.sources if isinstance(source, PushSource)}
    latest_allowed = twin.now() + _CLOCK_ERROR
    values, intervals = {}, {}
    for name, part in parts.items():
        spec = current.specs[name]
        index = pd.DatetimeIndex(part["time"])
        if spec.known_ahead is None and index.max() > latest_allowed:
            raise InputError(
                f'series "{name}": {iso(index.max())} is in the future. Check the sender\'s clock and time zone.'
            )
        steps = [
            step for step in (commonest_step_s(np.unique(stamps_of(index))), held[name].interval_s) if step
        ]
        seconds = sent.interval_s or min(steps, default=current.site.step.total_seconds())
        intervals[name] = timedelta(seconds=seconds)
        frame = pd.DataFrame(
            part[["value", "min", "max"]].to_numpy(float), index, pd.Index(["value", "min", "max"])
        )
        values[name] = _converted(frame, spec.point, intervals[name]) if spec.source in pushed else frame
    with twin.db.transaction():
        stored = store_readings(
            twin,
            values,
            interval=intervals,
            issued=sent.issued,
            defer_cleaning=len(values) > _CLEANED_AT_ONCE,
        )
        if stored.corrected and sent.issued is None:
            twin.audit(actor, "readings.correct", series=list(values)[:100], **vars(stored))
    return stored


def _converted(frame: pd.DataFrame, point: Point, interval: timedelta) -> pd.DataFrame:
    if point.unit and point.quantity != "other":
        unit, target = point.unit, total_unit(point.quantity) if point.counter else UNITS[point.quantity]
        frame = frame.assign(
            **{
                str(name): in_unit(FileSeries(point.series, unit, frame[name], interval), unit, target)
                for name in frame
            }
        )
    frame = frame * point.scale
    return frame.rename(columns={"min": "max", "max": "min"}) if point.scale < 0 else frame

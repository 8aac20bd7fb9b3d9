"""Turns a reference to a file or a stored series into values at a study's step."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...ingest.cleaning.merging import rows_of
from ...ingest.cleaning.resampling import resample
from ...ingest.files import read_series
from ...schemas.errors import InputError
from ...schemas.files import ReadOptions
from ...schemas.references import SeriesReference
from ...schemas.series import Quantity
from ...schemas.time import DAY, iso
from ..history import history
from .sources import CaseSources

MAX_VALUES = 2_000_000

_QUANTITIES: dict[str, Quantity] = {
    "kg_per_kwh": "carbon_kg_per_kwh",
    "_per_kwh": "price_per_kwh",
    "_kw": "power_kw",
    "_c": "temperature_c",
    "_w_per_m2": "irradiance_w_per_m2",
}
"""A field's name ends in its unit, which says what a file's values are converted to."""


def referenced_values(
    reference: SeriesReference, field: str, step: timedelta, sources: CaseSources
) -> tuple[pd.Series, list[str]]:
    """The values by interval start, with no gaps, and the warnings from reading them."""
    if reference.file is None and reference.series and reference.start:
        twin = sources.the_twin("A stored series")
        edges = _edges(reference, reference.start, reference.start, step)
        values = history(twin, [reference.series], edges[0], edges[-1], every=step, known_at=twin.now())
        values, warnings = values[reference.series], []
    else:
        values, warnings = _from_file(reference, reference.file or "", field, step, sources)
    if missing := int(values.isna().sum()):
        gaps = f"{missing:,} of {len(values):,} values are missing, the first at {iso(values.index[values.isna()][0])}"
        if not reference.fill_gaps or missing == len(values):
            raise InputError(f'{gaps}. Choose another "start" and "end", or set "fill_gaps".')
        values = _filled(values, step)
        warnings.append(f"{field}: {gaps}; they were filled from the nearest days.")
    return values * reference.scale, warnings


def _from_file(
    reference: SeriesReference, name: str, field: str, step: timedelta, sources: CaseSources
) -> tuple[pd.Series, list[str]]:
    suffix = next((suffix for suffix in _QUANTITIES if field.endswith(suffix)), "")
    quantity: Quantity = _QUANTITIES.get(suffix, "other")
    options = ReadOptions(**reference.model_dump(include=set(ReadOptions.model_fields)))
    readings = read_series(
        sources.file(name), quantity, options, series=reference.series, name=name, flag='"series"'
    )
    index = readings.values.index
    edges = _edges(reference, index[0], index[-1] + (readings.interval or step), step)
    rows = rows_of(name, readings.values, readings.interval or step)
    values = resample(rows, rows["raw"], edges.as_unit("us").astype("int64").to_numpy(), quantity)
    return pd.Series(values, edges[:-1]), list(readings.warnings)


def _edges(reference: SeriesReference, first: datetime, last: datetime, step: timedelta) -> pd.DatetimeIndex:
    start = reference.start or first
    count = reference.steps or ((reference.end or last) - start) // step
    if not 0 < count <= MAX_VALUES or count * (step / DAY) > 100 * 366:
        raise InputError(
            f"gives {max(count, 0):,} values from {iso(start)}; the limits are 1 to {MAX_VALUES:,}, and a century."
        )
    return pd.date_range(start, periods=count + 1, freq=step)


def _filled(values: pd.Series, step: timedelta) -> pd.Series:
    """Each gap takes the same time of day from the nearest day that has it; failing that, a straight line."""
    per_day = max(DAY // step, 1)
    filled = values.to_numpy(copy=True)
    for slot in range(min(per_day, len(filled))):
        days = filled[slot::per_day]
        known = np.flatnonzero(~np.isnan(days))
        if len(known):
            days[:] = days[
                known[np.rint(np.interp(np.arange(len(days)), known, np.arange(len(known)))).astype(int)]
            ]
    return pd.Series(filled, values.index).interpolate(limit_direction="both")

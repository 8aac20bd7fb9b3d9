"""The power of every injection, from whichever meters the site has."""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...schemas.assets import PV, Injection, Load
from ...schemas.metering import power_terms
from ...schemas.readings import stamps_of, to_us
from ...schemas.series import series_name
from ...schemas.time import DAY, HOUR, iso
from .declared import Declared

Reader = Callable[[list[str], datetime, datetime], pd.DataFrame]

_WEATHER = [series_name(None, "irradiance_w_per_m2"), series_name(None, "temperature_c")]
_HOLD = 2 * HOUR
"""A value is carried forward this long, since an hourly meter reports that late without being at fault."""
_LOOK_BACK = timedelta(days=14)


def estimate_injections(
    current: Declared, read: Reader, start: datetime, end: datetime, known_at: datetime | None
) -> pd.DataFrame:
    """See `history.injections_kw`."""
    site = current.site
    injections = site.injections()
    terms = power_terms(site, current.specs)
    metered = [element.name for element in injections if element.name in terms]
    unmetered = [element for element in injections if element.name not in terms]
    open_loads = [element for element in unmetered if isinstance(element, Load)]
    weather = [
        name for name in _WEATHER if name in current.specs and any(isinstance(e, PV) for e in unmetered)
    ]
    meters = [*metered, site.grid.name] if open_loads and site.grid.name in terms else metered
    measured = read([name for element in meters for name in terms[element]] + weather, start, end)
    index = pd.DatetimeIndex(measured.index)
    known = np.ones(len(index), bool) if known_at is None else stamps_of(index) <= to_us(known_at - site.step)
    notes: list[str] = []
    measured = _completed(measured, known, read, site.step, notes)

    def total(element: str) -> np.ndarray:
        return np.sum([measured[name].to_numpy() * factor for name, factor in terms[element].items()], axis=0)

    power: dict[str, np.ndarray] = {}
    for element in injections:
        if element.name in terms:
            values = total(element.name)
        elif isinstance(element, PV) and site.location and _WEATHER[0] in weather:
            from ...model.forecast.pv import modelled_output_kw

            values = -modelled_output_kw(
                element, site.location, measured[weather], index, site.step
            ).to_numpy()
        else:
            values = np.full(len(index), _nominal_kw(element))
            if isinstance(element, PV):
                notes.append(f'pv "{element.name}" has no meter, and no location and irradiance to model it.')
        power[element.name] = np.where(np.isnan(values), _nominal_kw(element), values)
    if len(meters) > len(metered):
        _share_remainder(power, total(site.grid.name), open_loads)
    frame = pd.DataFrame(
        {name: np.where(known, values + 0.0, np.nan) for name, values in power.items()}, index=index
    )
    frame.attrs = {"notes": notes, "measured": metered}
    return frame


def _nominal_kw(element: Injection) -> float:
    return getattr(element, "power_kw", 0.0) - getattr(element, "output_kw", 0.0)


def _share_remainder(power: dict[str, np.ndarray], grid_kw: np.ndarray, loads: list[Load]) -> None:
    """What the grid meter shows beyond everything else goes to the unmetered loads, by their nominal power."""
    names = {load.name for load in loads}
    remainder = grid_kw - sum(values for name, values in power.items() if name not in names)
    weights = np.array([max(load.power_kw, 0.0) for load in loads])
    weights = weights if weights.any() else np.ones(len(loads))
    for load, share in zip(loads, weights / weights.sum(), strict=True):
        power[load.name] = np.where(np.isnan(remainder), power[load.name], share * remainder)


def _completed(
    measured: pd.DataFrame, known: np.ndarray, read: Reader, step: timedelta, notes: list[str]
) -> pd.DataFrame:
    """A hole takes a recent value, else that of a week or a day before, else the last at all."""
    holes = measured.isna().to_numpy(bool) & known[:, None]
    names = [name for name, column in zip(measured.columns, holes.T, strict=True) if column.any()]
    if not names:
        return measured
    start = measured.index[0].to_pydatetime()
    held = max(1, _HOLD // step)
    whole = pd.concat([read(names, start - held * step, start), measured[names]]).ffill(limit=held)
    measured = measured.assign(**{name: whole[name].to_numpy()[held:] for name in names})
    holes = measured.isna().to_numpy(bool) & known[:, None]
    names = [name for name, column in zip(measured.columns, holes.T, strict=True) if column.any()]
    if not names:
        return measured
    whole = pd.concat([read(names, start - _LOOK_BACK, start), measured[names]])
    for lag in (7 * DAY // step, DAY // step):
        whole = whole.fillna(whole.groupby(np.arange(len(whole)) % lag).ffill())
    whole = whole.ffill().iloc[-len(measured) :]
    for name in names:
        lacking = measured.index[holes[:, measured.columns.get_loc(name)]]
        how = "its nominal value stands in" if whole[name].isna().all() else "earlier readings stand in"
        count = "1 interval" if len(lacking) == 1 else f"{len(lacking)} intervals"
        notes.append(f'series "{name}" has no reading for {count} from {iso(lacking[0])}; {how}.')
    return measured.assign(**{name: whole[name].to_numpy() for name in names})

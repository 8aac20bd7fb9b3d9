"""The output of a PV array from the sun and the weather, with pvlib."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from ...schemas.assets import PV
from ...schemas.errors import InputError
from ...schemas.series import series_name
from ...schemas.site import Location
from ...schemas.time import HOUR
from .result import Array

IRRADIANCE = series_name(None, "irradiance_w_per_m2")
TEMPERATURE = series_name(None, "temperature_c")

_SYSTEM_EFFICIENCY = 0.86 * 0.96  # the default losses and inverter of PVWatts
_POWER_PER_K = -0.0037
_DEFAULT_TEMPERATURE_C = 15.0


@dataclass(frozen=True)
class Sun:
    """Where the sun is in the middle of each interval."""

    zenith_deg: Array
    azimuth_deg: Array
    day_of_year: Array

    @classmethod
    def over(cls, location: Location, index: pd.DatetimeIndex, step: timedelta) -> "Sun":
        """The sun over the intervals that start at `index`."""
        from pvlib.solarposition import ephemeris

        middle = index + step / 2
        position = ephemeris(middle, location.latitude, location.longitude)
        return cls(
            np.asarray(position["apparent_zenith"]),
            np.asarray(position["azimuth"]),
            middle.dayofyear.to_numpy(float),
        )

    def clear_sky_w_per_m2(self) -> Array:
        """Global horizontal irradiance without cloud, by Haurwitz's model."""
        from pvlib.clearsky import haurwitz

        return np.asarray(haurwitz(pd.Series(self.zenith_deg))["ghi"], float)


def orientation(pv: PV, location: Location) -> tuple[float, float]:
    """Tilt and azimuth in degrees. An array that states none faces the equator, tilted 30 at most."""
    tilt = min(abs(location.latitude), 30.0) if pv.tilt_deg is None else pv.tilt_deg
    towards_equator = 180.0 if location.latitude >= 0 else 0.0
    return tilt, towards_equator if pv.azimuth_deg is None else pv.azimuth_deg


def output_per_kw(
    sun: Sun, tilt_deg: float, azimuth_deg: float, irradiance_w_per_m2: Array, temperature_c: Array | float
) -> Array:
    """AC output for each kW of modules, before the inverter's limit.

    Erbs splits the global irradiance, Hay-Davies turns it to the array's plane, Faiman gives the cells'
    temperature and PVWatts the power.
    """
    from pvlib import irradiance, pvsystem, temperature

    horizontal = np.maximum(irradiance_w_per_m2, 0)
    parts = irradiance.erbs(horizontal, sun.zenith_deg, sun.day_of_year)
    plane = irradiance.get_total_irradiance(
        tilt_deg,
        azimuth_deg,
        sun.zenith_deg,
        sun.azimuth_deg,
        dni=parts["dni"],
        ghi=horizontal,
        dhi=parts["dhi"],
        dni_extra=irradiance.get_extra_radiation(sun.day_of_year),
        model="haydavies",
    )["poa_global"]
    cell_c = temperature.faiman(plane, np.nan_to_num(temperature_c, nan=_DEFAULT_TEMPERATURE_C))
    power = _SYSTEM_EFFICIENCY * np.asarray(pvsystem.pvwatts_dc(plane, cell_c, 1.0, _POWER_PER_K), float)
    return np.where(sun.zenith_deg > 98, 0.0, power)


def modelled_output_kw(
    pv: PV,
    location: Location | None,
    weather: pd.DataFrame,
    index: pd.DatetimeIndex,
    step: timedelta | None = None,
) -> pd.Series:
    """The array's mean output, positive, over the intervals that start at `index`.

    `weather` has the column `site.irradiance_w_per_m2` (global horizontal), and may have
    `site.temperature_c`. The output is NaN where the sun is up and the irradiance is missing.
    `step` is needed only where `index` holds one interval and no frequency.
    """
    if location is None:
        raise InputError(f'pv "{pv.name}" has no meter, and the site has no "location" to model it from.')
    if index.empty:
        return pd.Series(index=index, dtype=float)
    if step is None:
        step = index[1] - index[0] if len(index) > 1 else pd.Timedelta(index.freq or HOUR)  # pyright: ignore[reportArgumentType]
    known = weather.rename(columns={"irradiance_w_per_m2": IRRADIANCE, "temperature_c": TEMPERATURE})
    irradiance, temperature = known.reindex(index=index, columns=[IRRADIANCE, TEMPERATURE]).to_numpy(float).T
    per_kw = output_per_kw(
        Sun.over(location, index, step), *orientation(pv, location), irradiance, temperature
    )
    return pd.Series(np.clip((pv.dc_kw or pv.rated_kw) * per_kw, 0, pv.rated_kw), index)

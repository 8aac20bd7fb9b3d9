"""The check that nothing solar shines at night."""

import numpy as np

from ...schemas.readings import DAY_US, HOUR_US, Floats, Mask, Rows, Times, lengths_us
from .rules import Rules

_J2000_US = 946_728_000_000_000
_DARK_DEG = -6.0  # the end of civil twilight
_GLOW_SHARE = 0.02
_FULL_SUN_W_PER_M2 = 1000.0


def sun_elevation_deg(time: Times, latitude: float, longitude: float) -> Floats:
    """The sun's height above the horizon, from its mean orbit. Within 0.1 degree of pvlib's."""
    days = (time - _J2000_US) / DAY_US
    anomaly = np.radians(357.529 + 0.98560028 * days)
    along_ecliptic = np.radians(
        280.459 + 0.98564736 * days + 1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly)
    )
    tilt, north = np.radians(23.439), np.radians(latitude)
    declination = np.arcsin(np.sin(tilt) * np.sin(along_ecliptic))
    ascension = np.arctan2(np.cos(tilt) * np.sin(along_ecliptic), np.cos(along_ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + longitude) - ascension
    height = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.degrees(np.arcsin(height))


def shines_at_night(rows: Rows, rules: Rules) -> Mask:
    """The rows with more than a glow although the sun is down from their start to their end."""
    assert rules.sun is not None
    output = -rows["value"] if rules.quantity == "power_kw" else rows["value"]
    length = lengths_us(rows)
    suspect = (output > _GLOW_SHARE * (rules.rated or _FULL_SUN_W_PER_M2)) & (length <= 3 * HOUR_US)
    start = rows["time"][suspect]
    suspect[suspect] = (sun_elevation_deg(start, *rules.sun) < _DARK_DEG) & (
        sun_elevation_deg(start + length[suspect], *rules.sun) < _DARK_DEG
    )
    return suspect

"""Typical daily shapes, for a site that is rehearsed without history of its own."""

import math
from datetime import datetime

from ...schemas.site import Site
from ...schemas.time import zone
from .physics import PowerAt

DEFAULT_PEAK_KW = 50


def typical_day(site: Site) -> PowerAt:
    """Loads that run from 40 % of their peak at night to all of it at 14:00, and PV under a clear sky.

    A load's peak is its `power_kw`, or else 70 % of its rating, or else 50 kW.
    """
    local = zone(site.timezone)
    peaks = {
        load.name: load.power_kw or (0.7 * load.rated_kw if load.rated_kw else DEFAULT_PEAK_KW)
        for load in site.loads
    }

    def power_at(time: datetime) -> dict[str, float]:
        clock = time.astimezone(local)
        hour = clock.hour + clock.minute / 60 + clock.second / 3600
        busy = 0.7 + 0.3 * math.cos((hour - 14) / 24 * math.tau)
        sun = max(0.0, math.cos((hour - 12) / 24 * math.tau))
        return (
            {name: busy * peak for name, peak in peaks.items()}
            | {array.name: 0.85 * sun * array.rated_kw for array in site.pv}
            | {
                charger.name: charger.rated_kw * (0.6 if 8 <= hour < 17 else 0.0)
                for charger in site.ev_chargers
            }
        )

    return power_at

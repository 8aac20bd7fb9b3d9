"""From a site's forecast to a planning problem. The cycle and the replay both come this way."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ...model.forecast.site_forecast import SiteForecast
from ...schemas.series import series_name
from ...schemas.site import Site
from .problem import CARBON, IRRADIANCE, OUTDOOR, DeviceStates, Problem, Signal


def planning_series(site: Site) -> list[str]:
    """The series, beside the injections' power, that a plan can use."""
    zones = [series_name(comfort.zone, "power_kw") for comfort in site.control.comfort]
    return [*site.tariff.series_names(), CARBON, *([OUTDOOR, IRRADIANCE, *zones] if zones else [])]


def outlook_problem(
    site: Site,
    forecast: SiteForecast,
    steps: int,
    *,
    states: DeviceStates,
    past_grid_kw: pd.Series | None,
    recent_net_kw: pd.Series | None,
    closed: Mapping[str, bool],
    follows_meter: bool,
    signals: Sequence[Signal] = (),
) -> Problem:
    """The problem over the forecast's first `steps`, on its medians."""
    series = {name: forecast.series[name].median for name in planning_series(site) if name in forecast.series}
    upside_kw = None
    if site.tariff.demand_charges:
        upside_kw = (forecast.net.quantile(0.9) - forecast.net.median).to_numpy(float)[:steps]
    return Problem(
        site,
        site.step,
        forecast.power_kw.iloc[:steps],
        pd.DataFrame(series).iloc[:steps],
        states,
        past_grid_kw=past_grid_kw,
        recent_net_kw=recent_net_kw,
        upside_kw=upside_kw,
        follows_meter=follows_meter,
        signals=signals,
        closed=closed,
    )

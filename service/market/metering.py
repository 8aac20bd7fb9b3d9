"""What the meters and the tariff say of a run of intervals, ready to be settled."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from ...ingest.cleaning.resampling import resample
from ...market.settlement import Charge, Usage, settle
from ...market.tariff.calendar import Calendar
from ...market.tariff.prices import energy_prices
from ...model.flow import solve_flow
from ...schemas.ledger import LedgerLine
from ...schemas.market import MARKET_ACCOUNT, SITE_ACCOUNT
from ...schemas.readings import to_us
from ...schemas.series import Quality
from ...schemas.site import Site
from ...schemas.time import HOUR
from ...store import prices
from ...store.prices import DevicePrice, MarketInterval
from ..history import history, injections_kw, interval_edges, rows_over
from ..series.declared import declared, find_series
from ..series.injections import power_terms
from ..twin import Twin


def billing_series(twin: Twin, site: Site) -> list[str]:
    """The series whose readings can change a settlement."""
    terms = power_terms(site, declared(twin, site).specs)
    metered = [name for element in (site.grid, *site.injections()) for name in terms.get(element.name, ())]
    return metered + site.tariff.series_names()


def due_lines(
    twin: Twin, site: Site, start: datetime, end: datetime, known_at: datetime
) -> dict[datetime, tuple[tuple[LedgerLine, ...], bool]]:
    """For each interval that has a price: the lines that settle it, and whether prices had been published."""
    power = injections_kw(twin, site, start, end, known_at=known_at)
    measured = measured_kw(twin, site, start, end, known_at)
    index = pd.DatetimeIndex(power.index)
    with twin.db.transaction() as connection:
        intervals = prices.between(connection, twin.site_id, MarketInterval, start, end)
        published = {each.time: each for each in intervals if each.seconds == site.step.total_seconds()}
        devices = {
            (each.time, each.element): each
            for each in prices.between(connection, twin.site_id, DevicePrice, start, end)
        }
    grid_kw, grid_estimated = _grid_kw(site, power, measured, published)
    tariff = _tariff_prices(twin, site, index, known_at, published)
    estimated = measured.reindex(columns=power.columns).isna().to_numpy()
    hours, due = site.step / HOUR, {}
    owners = {device.name: device.owner or SITE_ACCOUNT for device in site.injections()}
    for row, (time, energy) in enumerate(
        zip(index.to_pydatetime(), (power.to_numpy() * hours).tolist(), strict=True)
    ):
        if time not in tariff:
            continue
        heading, wholesale = published.get(time), tariff[time][bool(grid_kw[row] < 0)]
        usages = []
        for column, name in enumerate(power.columns):
            fixed = devices.get((time, name)) if heading else None
            at_published = fixed and site.market.settle_at == "published"
            price, charges = (
                (fixed.price_per_kwh, fixed.tariffs) if fixed and at_published else (wholesale, [])
            )
            owner = fixed.owner if fixed else owners[name]
            usages.append(
                Usage(
                    name,
                    owner,
                    energy[column],
                    price,
                    bool(estimated[row, column]),
                    [*map(Charge.from_json, charges)],
                )
            )
        charges = [*map(Charge.from_json, heading.tariffs if heading else ())]
        grid = Usage(
            site.grid.name,
            MARKET_ACCOUNT,
            float(grid_kw[row] * hours),
            wholesale,
            bool(grid_estimated[row]),
            charges,
        )
        due[time] = settle(usages, grid), heading is not None
    return due


def measured_kw(twin: Twin, site: Site, start: datetime, end: datetime, known_at: datetime) -> pd.DataFrame:
    """Each metered element's power, with NaN wherever a value was filled in."""
    current, edges = declared(twin, site), interval_edges(start, end, site.step)
    wanted = {element.name for element in (site.grid, *site.injections())}
    terms = {
        element: parts for element, parts in power_terms(site, current.specs).items() if element in wanted
    }
    with twin.db.transaction() as connection:
        stored = find_series(twin, connection, current, [name for parts in terms.values() for name in parts])
        found = rows_over(connection, current, list(stored.values()), (to_us(start), to_us(end)), known_at)

    def values(name: str) -> np.ndarray:
        if (rows := found.get(name)) is None:
            return np.full(len(edges) - 1, np.nan)
        return resample(
            rows,
            np.where(rows["quality"] <= Quality.UNUSUAL, rows["value"], np.nan),
            edges,
            stored[name].quantity,
        )

    columns = {
        element: sum(factor * values(name) for name, factor in parts.items())
        for element, parts in terms.items()
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(edges) - 1), dtype=float)


def _grid_kw(
    site: Site, power: pd.DataFrame, measured: pd.DataFrame, published: Mapping[datetime, MarketInterval]
) -> tuple[np.ndarray, np.ndarray]:
    """The grid meter's reading; without one, the power flow's, or the plain sum where that has no solution."""
    grid_kw = measured.reindex(columns=[site.grid.name]).to_numpy(copy=True)[:, 0]
    estimated = np.isnan(grid_kw)
    by_switching: defaultdict[frozenset[tuple[str, bool]], list[int]] = defaultdict(list)
    switches = {switch.name for switch in site.switches}
    for row in np.flatnonzero(estimated).tolist():
        heading = published.get(power.index[row])
        by_switching[
            frozenset(item for item in (heading.closed.items() if heading else ()) if item[0] in switches)
        ].append(row)
    for closed, rows in by_switching.items():
        part = power.iloc[rows]
        flow = solve_flow(
            site,
            power_kw={str(name): values.to_numpy() for name, values in part.items()},
            closed=dict(closed),
            tolerance_pu=1e-10,
        )
        grid_kw[rows] = np.where(flow.converged, flow.grid_kw, part.sum(axis=1))
    return grid_kw, estimated


def _tariff_prices(
    twin: Twin,
    site: Site,
    index: pd.DatetimeIndex,
    known_at: datetime,
    published: Mapping[datetime, MarketInterval],
) -> dict[datetime, tuple[float, float]]:
    """The import and export price. While a dynamic price is missing, its published forecast stands in."""
    names = site.tariff.series_names()
    dynamic = history(twin, names, index[0], index[-1] + site.step, every=site.step, known_at=known_at)
    known = index[dynamic.notna().all(axis=1).to_numpy()] if names else index
    found = {time: (each.import_per_kwh, each.export_per_kwh) for time, each in published.items()}
    if len(known):
        tariff = energy_prices(site.tariff, known, Calendar.of(site), dynamic)
        found.update(
            zip(
                known.to_pydatetime(),
                zip(tariff.import_per_kwh.tolist(), tariff.export_per_kwh.tolist(), strict=True),
                strict=True,
            )
        )
    return found

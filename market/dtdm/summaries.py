"""A run in a few numbers: by node, by owner, and how much a flow ramps."""

from datetime import timedelta

import numpy as np

from ...schemas.base import Model
from ...schemas.time import HOUR, MINUTE
from .kernels import Floats
from .record import Record
from .tariffs import smoothing


class Direction(Model):
    """The steps in which a node imported, or those in which it exported. Amounts are magnitudes."""

    energy_kwh: float
    minutes: float
    mean_kw: float | None
    peak_kw: float
    cash: float
    """Paid for imports, or earned by exports, with tariffs."""
    mean_price_per_kwh: float | None


class NodeSummary(Model):
    """One node over a run."""

    owner: str
    energy_kwh: float
    mean_kw: float
    imports: Direction
    exports: Direction
    arbitrage_per_kwh: float | None
    """The mean price of its sales less that of its purchases."""
    tariffs_paid: float
    net: float
    """What its children paid it, less what it paid its parent and in tariffs."""
    ramp_up_kw: float
    """The sum of the rises of its flow's moving average."""
    ramp_down_kw: float


class OwnerSummary(Model):
    """One owner's nodes and tariffs over a run. Transfers between them cancel."""

    revenue: float
    energy_kwh: float
    """The net use of its loads, PV and storage."""
    effective_price_per_kwh: float | None


def ramp_kw(energy_kwh: Floats, step: timedelta, window: int, *, exponential: bool = False) -> Floats:
    """The change in each step of a moving average of the flow, which is padded with its first reading."""
    weights = (1 - smoothing(window)) ** np.arange(window) if exponential else np.ones(window)
    padded = np.concatenate((np.full(window, energy_kwh[0]), energy_kwh))
    return np.diff(np.convolve(padded, weights / weights.sum(), mode="valid")) / (step / HOUR)


def summarise_node(record: Record, name: str, window: int = 20, *, exponential: bool = False) -> NodeSummary:
    """The summary of one node, with its ramps over a moving average of `window` steps."""
    n = record.tree.number[name]
    energy = record.actual_kwh[:, n]
    paid = record.parent_payment[:, n] + record.tariff_payment[:, n]
    imports, exports = (_direction(sign * energy, sign * paid, record.step) for sign in (1, -1))
    bought, sold = imports.mean_price_per_kwh, exports.mean_price_per_kwh
    ramps = ramp_kw(energy, record.step, window, exponential=exponential)
    return NodeSummary(
        owner=record.tree.owner[n],
        energy_kwh=energy.sum(),
        mean_kw=energy.mean() / (record.step / HOUR),
        imports=imports,
        exports=exports,
        arbitrage_per_kwh=None if bought is None or sold is None else sold - bought,
        tariffs_paid=record.tariff_payment[:, n].sum(),
        net=record.net[:, n].sum(),
        ramp_up_kw=ramps[ramps > 0].sum(),
        ramp_down_kw=ramps[ramps < 0].sum(),
    )


def summarise_owners(record: Record) -> dict[str, OwnerSummary]:
    """Each owner's result. The revenues sum to zero."""
    tree = record.tree
    revenue = dict.fromkeys(
        [record.supply_owner, *tree.owner, *(place.owner for place in record.tariffs)], 0.0
    )
    energy = dict(revenue)
    revenue[record.supply_owner] += record.wholesale_bill.sum()
    for n, owner in enumerate(tree.owner):
        revenue[owner] += record.net[:, n].sum()
        energy[owner] += record.actual_kwh[:, n].sum() if tree.nodes[n].is_leaf else 0.0
    for column, place in enumerate(record.tariffs):
        revenue[place.owner] += record.tariff_revenue[:, column].sum()
    return {
        owner: OwnerSummary(
            revenue=revenue[owner],
            energy_kwh=energy[owner],
            effective_price_per_kwh=-revenue[owner] / energy[owner] if abs(energy[owner]) > 1e-9 else None,
        )
        for owner in revenue
    }


def _direction(energy_kwh: Floats, cash: Floats, step: timedelta) -> Direction:
    flowing = energy_kwh > 0
    total, steps, paid = energy_kwh[flowing].sum(), int(flowing.sum()), cash[flowing].sum()
    return Direction(
        energy_kwh=total,
        minutes=steps * step / MINUTE,
        mean_kw=total / (steps * step / HOUR) if steps else None,
        peak_kw=energy_kwh.max(initial=0) / (step / HOUR),
        cash=paid,
        mean_price_per_kwh=paid / total if steps else None,
    )

"""The outcomes that Poulin (2015) reports for the case studies, each as a test of a set of runs."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ...schemas.base import Model
from .kernels import Floats
from .record import Record
from .scenarios import CAPACITY_KW, HOMES_EACH, MARKET, STORAGE, STORAGE_KW, TRANSFORMERS
from .summaries import ramp_kw

LAST = f"Xfmr {TRANSFORMERS}"
INSIDE, OUTSIDE = f"Home {TRANSFORMERS * HOMES_EACH}", "Home 1"
_HOMES = [f"Home {n + 1}" for n in range(TRANSFORMERS * HOMES_EACH)]
_SAME = 0.01
"""Prices or flows that differ by less than this share count as unchanged."""
Runs = Mapping[str, Record]
Finding = tuple[str, str, bool | np.bool_, str]


class Outcome(Model):
    """One reported outcome, and whether these runs show it."""

    run: str
    claim: str
    holds: bool
    measured: str


def outcomes(scenario: int, runs: Runs) -> list[Outcome]:
    """Tests the runs of one scenario, which are keyed by their number."""
    checks: list[Callable[[Runs], Iterator[Finding]]] = [
        _elasticity,
        _capacity,
        _simple_ramp,
        _exponential_ramp,
        _dispatch,
    ]
    return [
        Outcome(run=run, claim=claim, holds=bool(holds), measured=text)
        for run, claim, holds, text in checks[scenario - 1](runs)
    ]


def flow_kw(record: Record, node: str = MARKET) -> Floats:
    """A node's actual flow in each minute."""
    return 60 * record.actual_kwh[:, record.tree.number[node]]


def price(record: Record, node: str) -> Floats:
    """A node's marginal price in each minute."""
    return record.price_per_kwh[:, record.tree.number[node]]


def _ramping_kw(record: Record, node: str = MARKET, *, window: int = 20, exponential: bool = False) -> float:
    """The sum of the rises and falls of a flow's moving average. With a window of 1, of the flow itself."""
    return float(
        np.abs(ramp_kw(flow_kw(record, node) / 60, record.step, window, exponential=exponential)).sum()
    )


def _gap(one: Floats, other: Floats) -> float:
    """The mean difference, as a share of the mean size."""
    return float(np.abs(one - other).mean() / max(np.abs(other).mean(), 1e-12))


def _elasticity(runs: Runs) -> Iterator[Finding]:
    base = runs["1.1"]
    wholesale, flat_rate = base.supply_price_per_kwh, base.tree.rules.flat_rate_per_kwh
    dear, cheap = wholesale > flat_rate, (wholesale > 0) & (wholesale < flat_rate)
    changes = {run: flow_kw(runs[run]) - flow_kw(base) for run in ("1.2", "1.3")}
    (fall, rise), (more_fall, more_rise) = (
        [change[when].sum() / 60 for when in (dear, cheap)] for change in changes.values()
    )
    yield (
        "1.2",
        "Use falls above the flat rate and rises below it.",
        fall < 0 < rise,
        f"{fall:+.0f} kWh above, {rise:+.0f} kWh below",
    )
    gap = max(_gap(price(runs["1.2"], home), price(base, home)) for home in _HOMES)
    yield (
        "1.2",
        "Forecast error has no visible effect.",
        gap < _SAME,
        f"homes' prices are within {gap:.2%} of 1.1's on average",
    )
    larger = more_fall < fall and more_rise > rise
    yield "1.3", "The response is larger.", larger, f"{more_fall:+.0f} kWh above, {more_rise:+.0f} kWh below"
    if (wholesale < 0).any():
        ratio = flow_kw(runs["1.3"])[wholesale < 0].max() / flow_kw(base).max()
        yield (
            "1.3",
            "A negative price lifts demand above 5 times the baseline's peak.",
            ratio > 5,
            f"{ratio:.2f} times",
        )


def _capacity(runs: Runs) -> Iterator[Finding]:
    base, flat, linear = (runs[run] for run in ("2.1", "2.2", "2.3"))
    before, after = flow_kw(base, LAST).max(), np.abs(flow_kw(flat, LAST)).max()
    yield (
        "2.2",
        "The flow stays within 20 kW.",
        after <= CAPACITY_KW < before,
        f"peak {after:.2f} kW, from {before:.2f} kW",
    )
    binding = flow_kw(base, LAST) > CAPACITY_KW * (1 + _SAME)
    gap = _gap(price(flat, LAST), flat.supply_price_per_kwh)
    rises = binding.any() and (price(flat, INSIDE) > price(base, INSIDE))[binding].all()
    measured = (
        f"the transformer's is within {gap:.2%} of wholesale; the homes' rises in {binding.sum()} minutes"
    )
    yield (
        "2.2",
        "The transformer's price stays at wholesale while its homes' price rises.",
        gap < _SAME and rises,
        measured,
    )
    if (lowest := price(base, INSIDE).min()) < 0:
        now = price(flat, INSIDE).min()
        yield (
            "2.2",
            "Its homes' price no longer goes negative.",
            now > 0,
            f"lowest {now:.4f}, from {lowest:.4f}",
        )
    revenue, uplift = flat.tariff_revenue.sum(), flat.net[:, flat.tree.number[LAST]].sum()
    yield (
        "2.2",
        "The tariff collects nothing, and the uplift is positive.",
        revenue == 0 < uplift,
        f"{revenue:.2f} and {uplift:.2f}",
    )
    gap = _gap(flow_kw(flat, OUTSIDE), flow_kw(base, OUTSIDE))
    yield "2.2", "A home outside the subtree is unchanged.", gap < _SAME, f"within {gap:.4%}"
    above, was = (np.abs(flow_kw(run, LAST)) > 0.8 * CAPACITY_KW + 1e-9 for run in (linear, base))
    seldom = above.mean() < 0.05 and above.sum() < was.sum()
    yield (
        "2.3",
        "The flow seldom exceeds 16 kW.",
        seldom,
        f"{above.mean():.1%} of minutes, from {was.mean():.1%}",
    )
    collects = above.any() and ((linear.tariff_revenue[:, 0] > 1e-18) == above).all()
    yield (
        "2.3",
        "The tariff collects exactly when it does.",
        collects,
        f"{linear.tariff_revenue.sum():.4f} in all",
    )


def _simple_ramp(runs: Runs) -> Iterator[Finding]:
    base, low, high = (runs[run] for run in ("3.1", "3.2", "3.3"))
    none, some, more = (_ramping_kw(run) for run in (base, low, high))
    yield (
        "3.2",
        "The average flow is smoother.",
        some < none,
        f"it ramps {some:.0f} kW in all, from {none:.0f} kW",
    )
    offset = price(low, "Xfmr 1") - price(base, "Xfmr 1")
    crossings = int(np.count_nonzero(np.diff(np.sign(offset))))
    measured = f"they cross it {crossings} times, above it in {(offset > 0).mean():.0%} of minutes"
    yield "3.2", "Downstream prices oscillate about wholesale.", crossings > len(offset) / 60, measured
    yield "3.3", "The average is flatter still.", more < some, f"it ramps {more:.0f} kW in all"
    was, now = (np.diff(flow_kw(run)[: 20 * 60]) for run in (base, high))
    before, after = (np.corrcoef(changes[:-20], changes[20:])[0, 1] for changes in (was, now))
    moved, moves = np.abs(was).sum(), np.abs(now).sum()
    measured = (
        f"they move {moves:.0f} kW in all, from {moved:.0f} kW, and "
        f"changes correlate {after:.2f} with those a window before, from {before:.2f}"
    )
    cycles = moves > moved and after > max(before, 0.5)
    yield "3.3", "Minute flows cycle strongly in the first 20 hours.", cycles, measured
    worse = np.all(
        [
            _half_hourly_ramping_kw(high, node) > _half_hourly_ramping_kw(base, node) * (1 + _SAME)
            for node in (LAST, INSIDE)
        ],
        axis=0,
    )
    yield (
        "3.3",
        "At times the last transformer and its last home both ramp more.",
        worse.any(),
        f"in {worse.sum()} of {len(worse)} half hours",
    )


def _half_hourly_ramping_kw(record: Record, node: str) -> Floats:
    """The sum of the rises and falls of a flow's moving average, in each whole half hour."""
    ramps = np.abs(ramp_kw(flow_kw(record, node) / 60, record.step, 20))
    return ramps[: len(ramps) // 30 * 30].reshape(-1, 30).sum(axis=1)


def _exponential_ramp(runs: Runs) -> Iterator[Finding]:
    base, central, local = (runs[run] for run in ("4.1", "4.2", "4.3"))
    none, at_market, at_homes = (_ramping_kw(run, exponential=True) for run in (base, central, local))
    smoothest = at_market < min(none, at_homes)
    yield (
        "4.2",
        "The grid's flow is the smoothest of the three.",
        smoothest,
        f"it ramps {at_market:.0f} kW in all, from {none:.0f} kW",
    )
    was, now = (sum(_ramping_kw(run, home, exponential=True) for home in _HOMES) for run in (base, local))
    yield "4.3", "The homes are smoother.", now < was, f"they ramp {now:.0f} kW in all, from {was:.0f} kW"
    yield (
        "4.3",
        "The grid's flow lies between 4.1 and 4.2.",
        at_market < at_homes < none,
        f"it ramps {at_homes:.0f} kW in all",
    )
    gap = max(_gap(price(local, home), price(base, home)) for home in _HOMES)
    yield "4.3", "The homes' prices are nearly as in 4.1.", gap < _SAME, f"within {gap:.2%} on average"


def _dispatch(runs: Runs) -> Iterator[Finding]:
    free = runs["5.1"]
    unsteady = _ramping_kw(free, window=1)
    planned = float(np.abs(np.diff(60 * free.contracted_kwh[:, 0])).sum())
    measured = f"it moves {unsteady:.0f} kW in all from minute to minute, and its contract {planned:.0f} kW"
    yield "5.1", "Forecast error keeps the grid's flow from being steady.", unsteady > 2 * planned, measured
    for number in ("5.2", "5.3"):
        run = runs[number]
        moves, peak = _ramping_kw(run, window=1), np.abs(flow_kw(run, STORAGE)).max()
        yield number, "The grid's flow is steady.", moves < unsteady / 2, f"it moves {moves:.0f} kW in all"
        yield number, "The storage stays within 12 kW.", peak <= STORAGE_KW + 1e-9, f"peak {peak:.2f} kW"
        prices, flows = (_gap(of(run, STORAGE)[:600], of(free, STORAGE)[:600]) for of in (price, flow_kw))
        measured = f"its price differs by {prices:.0%} and its flow by {flows:.0%}"
        yield (
            number,
            "For ten hours the storage's price is close to 5.1's, with a very different flow.",
            prices < 0.1 and flows > 0.5,
            measured,
        )

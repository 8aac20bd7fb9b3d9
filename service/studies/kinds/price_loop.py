"""The price feedback loop: its stability, its best gain, and its response to a price step or pulse."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....market.price_loop import battery, tuning
from ....market.price_loop.loop import Loop
from ....market.price_loop.response import Floats, bandwidth_hz, immediate_response, response_filter
from ....schemas.base import Fraction, Model, Name, NonNegative, Positive, Text
from ....schemas.errors import InputError, did_you_mean
from ....schemas.price_loop import BatteryLosses
from ....schemas.reports import Chart, Report, Table
from ..registry import Progress, Study

_MOST_STATES = 400
Size = Annotated[float, Field(ge=1e-6, le=1e6)]
Signed = Annotated[float, Field(ge=-1e6, le=1e6)]


class Device(Model):
    """A load or battery that responds to the price at its node."""

    name: Name
    scheduled_kw: Signed
    """Positive consumes or charges."""
    elasticity: Annotated[float, Field(ge=-1000, le=1000)]
    """Negative for a load, and positive for a discharge."""
    rebound: Literal["uniform", "falling"] = "uniform"
    recovered: Fraction = 1
    """The share of postponed energy that returns."""
    node: Name = "node"
    """The first device's node takes the price step."""


class Scenario(Model):
    """One case of an uncertain load."""

    scale: Annotated[float, Field(ge=0.001, le=1000)]
    """Multiplies every device's schedule."""
    weight: Size = 1


class Battery(Model):
    """A battery whose schedule and elasticity are worked out from a price forecast."""

    name: Name = "battery"
    node: Name | None = None
    """Set to add it to the loop there, as it runs in `at_step`."""
    at_step: Annotated[int, Field(ge=0)] | None = None
    """By default the step of the highest price."""
    rated_kw: Size
    capacity_kwh: Size
    start_soc: Fraction | None = None
    """Left out, the schedule chooses it."""
    losses: BatteryLosses = BatteryLosses()
    price_per_kwh: Annotated[list[Signed], Field(min_length=2, max_length=200)]
    weight: Size | None = None
    """On the square of its power, in money per kW² per hour. By default the least that frees its capacity."""


class Case(Model):
    """Devices on one price, or on a price for each node."""

    kind: Literal["price-loop"]
    note: Text | None = None
    price_per_kwh: Size
    """The forecast price."""
    price_step_per_kwh: Size | None = None
    """The step after which the error is measured; by default a tenth of the price."""
    response_samples: Annotated[int, Field(ge=2, le=_MOST_STATES)] = 24
    """The length of the response, with the sample of the change itself."""
    devices: Annotated[list[Device], Field(min_length=1, max_length=1000)]
    gain: Signed | None = None
    """The rise of a node's price per kWh for each kW more there, to simulate. By default the recommended."""
    coupling_gain: Signed = 0
    """The same for each kW more at any other node."""
    delay_samples: Annotated[int, Field(ge=1, le=48)] = 1
    signal: Literal["step", "pulse"] = "step"
    samples: Annotated[int, Field(ge=1, le=20_000)] = 100
    """How long to simulate."""
    scenarios: Annotated[list[Scenario], Field(max_length=50)] = []
    battery: Battery | None = None
    step_minutes: Annotated[float, Field(gt=0, le=1440)] = 60
    """The step of the battery's prices."""
    sample_seconds: Size = 1
    bits: Positive = 32
    """Of one price."""
    signal_to_noise: Size = 200
    """As a ratio of powers."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        names = [device.name for device in self.devices] + ([self.battery.name] if self.battery else [])
        if len(set(names)) < len(names):
            raise ValueError("two devices have one name")
        nodes = {device.node for device in self.devices}
        if len(nodes) * (self.response_samples + self.delay_samples - 1) > _MOST_STATES:
            raise ValueError(
                f"the nodes times the response's samples and delay must not exceed {_MOST_STATES}"
            )
        if self.battery and (self.battery.at_step or 0) >= len(self.battery.price_per_kwh):
            raise ValueError("the battery's at_step is beyond its prices")
        if self.battery and self.battery.node and self.battery.node not in nodes:
            raise ValueError(
                f'the battery\'s node "{self.battery.node}" has no device.{did_you_mean(self.battery.node, nodes)}'
            )
        return self


class DeviceResult(Model):
    """One device."""

    kw_per_price: float
    """Its immediate response."""
    best_ise: float
    """Its own error at the best gain."""


class BatteryResult(Model):
    """The battery's schedule, by step."""

    power_kw: list[float]
    energy_kwh: list[float]
    """At the start, and after each step."""
    elasticity: list[float | None]
    kw_per_price: list[float]
    threshold_per_kwh: float
    weight: NonNegative


class Result(Model):
    """Gains are per kWh per kW. An error is the integral square error at the stepped node, in kW² times samples."""

    best_gain: float
    best_ise: float
    max_stable_gain: float
    recommended_gain: float
    """85 % of the best gain, and at most 90 % of the stability limit in the strongest scenario."""
    robust_gain: float | None
    expected_ise: float | None
    devices: dict[str, DeviceResult]
    gain: float
    """The gain that was simulated, to which the next five refer."""
    stable: bool
    spectral_radius: float
    ise: float | None
    """None where the loop is unstable."""
    price_deviation_per_kwh: dict[str, list[float | None]]
    power_deviation_kw: dict[str, list[float | None]]
    sweep_gain: list[float]
    sweep_ise: list[float | None]
    bandwidth_hz: float
    battery: BatteryResult | None


@dataclass(frozen=True)
class _System:
    """The case as a loop for any gain."""

    case: Case
    nodes: list[str]
    responses: dict[str, tuple[int, Floats]]

    def loop(self, gain: float, scale: float = 1) -> Loop:
        filters = np.zeros((len(self.nodes), self.case.response_samples))
        for node, response in self.responses.values():
            filters[node] += scale * response
        coupling = self.case.coupling_gain
        return Loop(filters, coupling + (gain - coupling) * np.eye(len(self.nodes)), self.case.delay_samples)

    @property
    def step(self) -> Floats:
        return (self.case.price_step_per_kwh or self.case.price_per_kwh / 10) * np.eye(len(self.nodes))[0]

    def tuned(self, scenarios: list[Scenario]) -> tuple[float, float, float]:
        """The gain with the least mean error, that error, and the stability limit of the strongest scenario."""
        strongest, total = max(each.scale for each in scenarios), sum(each.weight for each in scenarios)
        alone = min(
            tuning.max_stable_gain(row, self.case.delay_samples)
            for row in self.loop(0, strongest).filters
            if row.any()
        )
        gain, error = tuning.least_error(
            lambda gain: (
                sum(each.weight * self.loop(gain, each.scale).ise(self.step) for each in scenarios) / total
            ),
            alone,
        )
        if np.isinf(error):
            raise InputError(
                f"no gain makes the loop stable with a coupling_gain of {self.case.coupling_gain:g}."
            )
        if len(self.nodes) == 1 or not self.case.coupling_gain:
            return gain, error, alone
        return (
            gain,
            error,
            tuning.stability_limit(lambda gain: self.loop(gain, strongest), max(gain, 1e-6 * alone)),
        )


def run(case: Case, progress: Progress) -> Result:
    plan = _battery(case.battery, case.step_minutes / 60) if case.battery else None
    system = _system(case, plan)
    best, error, limit = system.tuned([Scenario(scale=1)])
    progress(0.3)
    robust, expected, safe_limit = system.tuned(case.scenarios) if case.scenarios else (None, None, limit)
    recommended = min(tuning.SHARE_OF_BEST * best, tuning.SHARE_OF_LIMIT * min(limit, safe_limit))
    gain = recommended if case.gain is None else case.gain
    loop, at_best = system.loop(gain), system.loop(best)
    signal = np.outer(np.arange(case.samples) < (1 if case.signal == "pulse" else case.samples), system.step)
    with np.errstate(over="ignore", invalid="ignore"):
        prices, power = loop.simulate(signal)
    progress(0.8)
    sweep = np.linspace(0, 0.99 * limit, 34)
    return Result(
        best_gain=best,
        best_ise=error,
        max_stable_gain=limit,
        recommended_gain=recommended,
        robust_gain=robust,
        expected_ise=expected,
        devices={
            name: DeviceResult(kw_per_price=response[0], best_ise=at_best.ise(system.step, node, response))
            for name, (node, response) in system.responses.items()
        },
        gain=gain,
        stable=loop.stable,
        spectral_radius=loop.spectral_radius,
        ise=_finite([loop.ise(system.step)])[0],
        price_deviation_per_kwh=dict(zip(system.nodes, map(_finite, prices.T), strict=True)),
        power_deviation_kw=dict(zip(system.nodes, map(_finite, power.T), strict=True)),
        sweep_gain=sweep.tolist(),
        sweep_ise=_finite([system.loop(each).ise(system.step) for each in sweep]),
        bandwidth_hz=bandwidth_hz(case.bits, case.sample_seconds, case.signal_to_noise),
        battery=plan,
    )


def report(case: Case, result: Result) -> Report:
    samples = list(range(case.samples))
    charts = [
        Chart(
            f"Power after a price {case.signal}, at a gain of {result.gain:.4g}",
            "Sample",
            "kW from schedule",
            samples,
            result.power_deviation_kw,
            "step",
        ),
        Chart("Price", "Sample", "Per kWh from forecast", samples, result.price_deviation_per_kwh, "step"),
        Chart(
            "Error against gain",
            "Gain, per kWh per kW",
            "ISE, kW² × samples",
            result.sweep_gain,
            {"ISE": result.sweep_ise},
        ),
    ]
    if plan := result.battery:
        charts.append(
            Chart(
                "Battery schedule",
                "Step",
                "kW",
                list(range(len(plan.power_kw))),
                {"Power": plan.power_kw},
                "step",
            )
        )
    figures = {
        "Best gain": result.best_gain,
        "Its ISE, kW² × samples": result.best_ise,
        "Stability limit": result.max_stable_gain,
    }
    if result.robust_gain is not None and result.expected_ise is not None:
        figures |= {"Robust gain": result.robust_gain, "Its expected ISE": result.expected_ise}
    rows = [(name, each.kw_per_price, each.best_ise) for name, each in result.devices.items()]
    return Report(
        headline=f"Use a gain of {result.recommended_gain:.4g} per kWh per kW. The error is least at "
        f"{result.best_gain:.4g}, and the loop is unstable from {result.max_stable_gain:.4g}.",
        figures=figures | {"Least bandwidth, Hz": result.bandwidth_hz},
        charts=charts,
        tables=[Table("Devices", ["Device", "kW for each unit of price", "ISE at the best gain"], rows)],
        notes=[]
        if result.stable
        else [f"The gain of {result.gain:g} is unstable: a pole has magnitude {result.spectral_radius:.4g}."],
    )


def _system(case: Case, plan: BatteryResult | None) -> _System:
    nodes = list(dict.fromkeys(device.node for device in case.devices))
    responses = {}
    for device in case.devices:
        strength = immediate_response(device.name, device.scheduled_kw, device.elasticity, case.price_per_kwh)
        responses[device.name] = (
            nodes.index(device.node),
            response_filter(strength, device.rebound, case.response_samples, device.recovered),
        )
    if plan and (unit := case.battery) and unit.node:
        at = int(np.argmax(unit.price_per_kwh)) if unit.at_step is None else unit.at_step
        responses[unit.name] = (
            nodes.index(unit.node),
            response_filter(plan.kw_per_price[at], "uniform", case.response_samples),
        )
    if sum(response[0] for node, response in responses.values() if node == 0) > -1e-9:
        raise InputError(f'no device at node "{nodes[0]}" responds to price, so there is no loop to tune.')
    return _System(case, nodes, responses)


def _battery(unit: Battery, hours: float) -> BatteryResult:
    start_kwh = None if unit.start_soc is None else unit.start_soc * unit.capacity_kwh
    storage, prices = (
        battery.Storage(unit.rated_kw, 0, unit.capacity_kwh, unit.losses, unit.losses, start_kwh),
        np.array(unit.price_per_kwh, dtype=float),
    )
    plan = battery.schedule(
        storage, prices, hours, unit.weight or battery.least_free_weight(storage, prices, hours)
    )
    return BatteryResult(
        power_kw=plan.power_kw.tolist(),
        energy_kwh=plan.energy_kwh.tolist(),
        elasticity=_finite(plan.elasticity(prices)),
        kw_per_price=plan.kw_per_price.tolist(),
        threshold_per_kwh=plan.threshold_per_kwh,
        weight=plan.weight,
    )


def _finite(values: Floats | list[float]) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]


STUDY = Study(
    "Price feedback loop",
    Case,
    Result,
    run,
    report,
    example={
        "kind": "price-loop",
        "price_per_kwh": 0.1,
        "devices": [{"name": "load", "scheduled_kw": 10, "elasticity": -0.23}],
    },
)

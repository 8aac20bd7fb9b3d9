"""The price feedback loop in the cycle: one sample for each step of the site."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...market.price_loop.battery import Storage, least_free_weight, schedule
from ...market.price_loop.operation import Responder, run_sample
from ...market.price_loop.response import Floats, immediate_response
from ...model.devices.battery import energy_range_kwh, power_range_kw
from ...schemas.assets import Battery, EVCharger, Injection, Load
from ...schemas.price_loop import BatteryLosses
from ...schemas.series import SITE
from ...schemas.time import HOUR, MINUTE
from ...store import prices
from ...store.prices import DevicePrice, NodePrice
from .dlmp import is_at_peak
from .interval import Interval
from .metering import measured_kw

_MOST_SAMPLES = 288


def run_price_loop(interval: Interval, nodal_prices: Mapping[str, float]) -> dict[str, float]:
    """Publishes a price at each bus that has a device in the loop, and proposes those devices' setpoints."""
    cycle, settings = interval.cycle, interval.cycle.site.market.price_loop
    forecast = np.maximum(interval.tariff.import_per_kwh, settings.min_price_per_kwh)
    devices = interval.steered_by("price_loop")
    responders = [found for device in devices if (found := _responder(interval, device, forecast))]
    sample = None
    if responders:
        samples = min(1 + max(round(settings.rebound_minutes / cycle.site.step_minutes), 1), _MOST_SAMPLES)
        sample = run_sample(
            _with_history(interval, responders), float(forecast[0]), nodal_prices, settings, samples
        )
    if cycle.live:
        cycle.twin.set_alarms("price_loop", {"gain": sample.refusal} if sample and sample.refusal else {})
    if sample is None:
        return {}
    if sample.refusal:
        cycle.note(sample.refusal)
    cap = interval.cap_per_kwh
    published = {bus: min(max(price, -cap), cap) for bus, price in sample.prices.items()}
    for bus, price in published.items():
        phases = [each for each in interval.nodes if each.bus == bus and each.method == "dlmp"]
        parts = np.mean(
            [(each.energy, each.loss, each.congestion, each.voltage) for each in phases], axis=0
        ).tolist()
        parts.append(price - sum(parts))
        interval.nodes.append(NodePrice(cycle.end, "price_loop", bus, bus, *parts))
    owners = {device.name: device.owner for device in devices}
    for each in responders:
        interval.steer(each.name, sample.power_kw[each.name])
        memory = {"scheduled_kw": each.scheduled_kw, "pending_kw": sample.pending_kw[each.name]}
        billed = (
            interval.devices.get(each.name) if is_at_peak(interval) else None
        )  # nobody pays the peak's dual
        price = billed.price_per_kwh if billed else published[each.node]
        interval.price_device(each.name, owners[each.name], "price_loop", price, memory=memory)
    cycle.report["price_loop"] = {
        "gains": sample.gains,
        "clamped_devices": sample.clamped,
        "clamped_prices": sample.clamped_prices,
    }
    return published


def _responder(interval: Interval, device: Injection, forecast: Floats) -> Responder | None:
    name, bus = device.name, device.bus or SITE
    if isinstance(device, Battery):
        return _battery(interval, device, forecast)
    previous = interval.previous.get(name)
    elasticity = -interval.elasticity(name)
    if not isinstance(device, Load | EVCharger) or not (
        elasticity or (previous and any(previous.memory.get("pending_kw", ())))
    ):
        return None
    scheduled = interval.power_kw.get(name, 0.0)
    now = immediate_response(name, max(scheduled, 0.0), elasticity, float(forecast[0]))
    strongest = immediate_response(
        name, max(float(interval.expected_kw(name).max()), 0.0), elasticity, float(forecast.min())
    )
    reach = interval.cycle.site.market.price_loop.max_deviation * max(scheduled, 0.0)
    most = max(min(scheduled + reach, device.rated_kw or np.inf), scheduled)
    return Responder(name, bus, scheduled, now, strongest, (scheduled - reach, most))


def _battery(interval: Interval, battery: Battery, forecast: Floats) -> Responder:
    step, energy_kwh = interval.cycle.site.step, interval.battery_kwh[battery.name]
    wear = battery.wear_per_kwh / float(forecast.mean())
    storage = Storage(
        battery.rated_kw,
        *energy_range_kwh(battery),
        charging=BatteryLosses(linear=min(1 / battery.charge_efficiency - 1, 1)),
        discharging=BatteryLosses(linear=min(1 - battery.discharge_efficiency + wear, 1)),
        start_kwh=energy_kwh,
    )
    plan = schedule(
        storage, forecast, step / HOUR, least_free_weight(storage, forecast, step / HOUR, tolerance=0.05)
    )
    least, most = power_range_kw(battery, energy_kwh, step)
    scheduled = min(max(float(plan.power_kw[0]), least), most)
    response, strongest = float(plan.kw_per_price[0]), float(plan.running_kw_per_price.min())
    return Responder(battery.name, battery.bus or SITE, scheduled, response, strongest, (least, most))


def _with_history(interval: Interval, responders: list[Responder]) -> list[Responder]:
    """With each device's pending rebound, and its measured deviation in the sample that feeds back."""
    cycle, site = interval.cycle, interval.cycle.site
    then = cycle.end - site.market.price_loop.delay_samples * site.step
    with cycle.twin.db.transaction() as connection:
        rows = prices.between(
            connection, cycle.twin.site_id, DevicePrice, then, then + MINUTE, method="price_loop"
        )
    earlier = {row.element: row for row in rows}
    measured = measured_kw(cycle.twin, site, then, then + site.step, cycle.at).iloc[0].dropna().to_dict()
    batteries = {battery.name for battery in site.batteries}
    for name, row in earlier.items():
        if site.control.mode_of(name) != "shadow":
            continue
        # In shadow the meter cannot show the response, so it is added; a battery is nothing but its setpoints.
        if name in batteries:
            measured[name] = row.power_kw
        elif name in measured:
            measured[name] += row.power_kw - row.memory["scheduled_kw"]
    found = []
    for each in responders:
        deviation, pending = None, []
        if each.name in earlier and each.name in measured:
            deviation = measured[each.name] - earlier[each.name].memory["scheduled_kw"]
        if previous := interval.previous.get(each.name):
            missed = max((cycle.end - previous.time) // site.step - 1, 0)
            pending = previous.memory.get("pending_kw", [])[missed:]
        found.append(replace(each, deviation_kw=deviation, pending_kw=pending))
    return found

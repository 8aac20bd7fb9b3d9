"""Which devices the planner steers, and the function that adds each."""

from collections.abc import Iterator

from .draft import Draft, Steered
from .flexible import add_charger, add_shiftable, add_zone
from .generation import add_generator, add_pv, add_reactive_power
from .island import add_sheddable
from .storage import add_battery

STEADINESS = 2e-3
"""The cost of changing a device's power by one kW, in units of the dearest kWh. Less at steps under 15 minutes."""


def add_devices(draft: Draft, *, reactive: bool) -> None:
    """Adds every device that the site lets the planner steer; with `reactive`, its reactive power too."""
    site = draft.problem.site
    draft.devices += _devices(draft)
    ratings = {each.name: each.rated_kva for each in (*site.batteries, *site.pv) if each.rated_kva}
    continuous = {each.name for each in (*site.batteries, *site.ev_chargers)}
    for device in draft.devices:
        if device.name in continuous and not draft.problem.final:
            _prefer_steady_power(draft, device)
        if reactive and device.name in ratings:
            add_reactive_power(draft, device, ratings[device.name])


def _prefer_steady_power(draft: Draft, device: Steered) -> None:
    """Among plans that cost nearly the same, picks the one whose power changes least."""
    power, last_kw = device.power_kw, draft.problem.states.last_kw.get(device.name, 0.0)
    rise = draft.program.variables(len(power))
    draft.program.require(rise - power + power.previous(last_kw), lower=0)
    cost_per_kw = STEADINESS * draft.price_scale * min(4 * draft.problem.hours, 1)
    # The rises and the falls differ by the net change, so the falls need no variables of their own.
    draft.program.minimise((rise.sum() * 2 - power[-1:] + last_kw) * cost_per_kw)


def add_end_value(draft: Draft, value_per_kwh: float) -> None:
    """Values the energy that the devices hold at the end, so that the horizon's end is no reason to empty them."""
    for device in draft.devices:
        draft.program.minimise(device.banked_kwh * -value_per_kwh)


def _devices(draft: Draft) -> Iterator[Steered]:
    problem = draft.problem
    site, control, steers = problem.site, problem.site.control, problem.steers
    yield from (add_battery(draft, battery) for battery in site.batteries if steers(battery.name))
    yield from (add_pv(draft, pv) for pv in site.pv if (pv.curtailable or pv.rated_kva) and steers(pv.name))
    yield from (add_generator(draft, g) for g in site.generators if g.dispatchable and steers(g.name))
    for charger in site.ev_chargers:
        needs = [need for need in control.charging if need.charger == charger.name]
        if needs and steers(charger.name):
            yield add_charger(draft, charger, needs)
    yield from (add_shiftable(draft, job) for job in control.shiftable if steers(job.load))
    if problem.islanded:
        jobs = {job.load for job in control.shiftable}
        yield from (add_sheddable(draft, x) for x in site.loads if x.name not in jobs and steers(x.name))
        return
    zones = {zone.name: zone for zone in site.zones}
    for comfort in control.comfort:
        if steers(comfort.zone) and (device := add_zone(draft, zones[comfort.zone], comfort)):
            yield device

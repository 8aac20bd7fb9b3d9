"""Which devices the planner steers, and the function that adds each."""

from collections.abc import Iterator

from .draft import Draft, Steered
from .flexible import add_charger, add_shiftable, add_zone
from .generation import add_generator, add_pv, add_reactive_power
from .island import add_sheddable
from .storage import add_battery


def add_devices(draft: Draft, *, reactive: bool) -> None:
    """Adds every device that the site lets the planner steer; with `reactive`, its reactive power too."""
    site = draft.problem.site
    draft.devices += _devices(draft)
    ratings = {each.name: each.rated_kva for each in (*site.batteries, *site.pv) if each.rated_kva}
    for device in draft.devices:
        if not draft.problem.islanded:
            draft.program.minimise(device.banked_kwh * -draft.stored_value_per_kwh)
        if reactive and device.name in ratings:
            add_reactive_power(draft, device, ratings[device.name])
        if draft.problem.islanded and device.energy_kwh is not None:
            # Spare sun is worth storing, but no fuel is burnt for it.
            draft.program.minimise(device.banked_kwh * (-0.01 * draft.price_scale))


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

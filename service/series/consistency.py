"""Checking the site's meters against each other."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from ...ingest.cleaning.physics import Balance, apparent_too_small, balances, power_factor_disagrees
from ...schemas.errors import InputError
from ...schemas.metering import power_terms
from ...schemas.readings import Floats, Mask
from ...schemas.time import floor_time
from ..history import history
from ..twin import Twin
from .catalog import describe
from .declared import Declared, declared

Check = Literal["apparent_power", "power_factor", "balance"]

_LONGEST = timedelta(days=92)


@dataclass(frozen=True)
class Disagreement:
    """Meters that cannot all be right. Nothing says which is wrong, so no value is changed."""

    check: Check
    element: str
    series: list[str]
    message: str
    intervals: int
    """In how many intervals the check failed."""
    checked: int
    """In how many all of the meters had a reading."""
    first: datetime
    last: datetime


def disagreements(
    twin: Twin, start: datetime, end: datetime, *, known_at: datetime | None = None
) -> list[Disagreement]:
    """Check each power triangle and each parent meter, at the longest interval of the meters concerned."""
    if not timedelta() < end - start <= _LONGEST:
        raise InputError(f"end must be after start, by {_LONGEST.days} days at most.")
    current = declared(twin)
    terms = power_terms(current.site, current.specs)
    triangles = list(_triangles(current))
    measured_at = {element: current.specs[next(iter(names))].point.bus for element, names in terms.items()}
    parts = balances(current.site, measured_at)
    groups = [list(names.values()) for _, names in triangles]
    groups += [[name for element in part.signs for name in terms[element]] for part in parts]
    series = describe(twin, list({name: None for group in groups for name in group}))
    steps = [
        max(timedelta(seconds=max(series[n].interval_s or 0 for n in group)), current.site.step)
        for group in groups
    ]
    frames = {
        step: history(
            twin,
            (name for group, own in zip(groups, steps, strict=True) if own == step for name in group),
            floor_time(start, step),
            end,
            every=step,
            known_at=known_at,
            measured=True,
        )
        for step in set(steps)
    }
    found: list[Disagreement] = []
    for number, (group, step) in enumerate(zip(groups, steps, strict=True)):
        values = {name: frames[step][name].to_numpy() for name in group}
        if number < len(triangles):
            element, names = triangles[number]
            failures = _triangle_failures({quantity: values[name] for quantity, name in names.items()})
        else:
            part = parts[number - len(triangles)]
            per_step = {
                n: step / current.site.step if series[n].quantity == "energy_kwh" else 1 for n in group
            }
            power = {
                one: np.sum([values[n] * factor / per_step[n] for n, factor in terms[one].items()], axis=0)
                for one in part.signs
            }
            element, failures = part.parent, _balance_failures(part, power)
        for check, failed, checked, message in failures:
            if len(times := frames[step].index[failed]):
                text = f'"{element}": {message}'
                found.append(
                    Disagreement(check, element, group, text, len(times), checked, times[0], times[-1])
                )
    return found


def _triangles(current: Declared) -> Iterator[tuple[str, dict[str, str]]]:
    """Each meter that gives both real and apparent power: its element, and its series by quantity."""
    meters: dict[tuple[str, str | None, str | None], dict[str, str]] = {}
    for name, spec in current.specs.items():
        point = spec.point
        quantity = "power_kw" if point.quantity == "output_kw" else point.quantity
        if point.element and quantity in ("power_kw", "reactive_kvar", "apparent_kva", "power_factor"):
            meters.setdefault((point.element, point.phase, point.bus), {}).setdefault(quantity, name)
    return ((key[0], names) for key, names in meters.items() if {"power_kw", "apparent_kva"} <= names.keys())


def _triangle_failures(values: dict[str, Floats]) -> Iterator[tuple[Check, Mask, int, str]]:
    power, apparent = values["power_kw"], values["apparent_kva"]
    failed = apparent_too_small(power, values.get("reactive_kvar", np.zeros(len(power))), apparent)
    advice = "Check the units and scales of its points."
    message = f"its apparent power is less than its real and reactive power allow. {advice}"
    yield "apparent_power", failed, int(np.isfinite(power + apparent).sum()), message
    if (factor := values.get("power_factor")) is not None:
        failed = power_factor_disagrees(power, apparent, factor)
        message = f"its power factor is not its real power over its apparent power. {advice}"
        yield "power_factor", failed, int(np.isfinite(power + apparent + factor).sum()), message


def _balance_failures(part: Balance, power_kw: dict[str, Floats]) -> Iterator[tuple[Check, Mask, int, str]]:
    excess = part.unexplained_kw(power_kw)
    worst = excess[np.abs(excess).argmax()]
    message = (
        f"its meter reads up to {abs(worst):,.1f} kW {'more' if worst > 0 else 'less'} than the meters below it and "
        "losses can explain. Look for a reversed sensor, a wrong ratio, or equipment that the site lacks."
    )
    yield "balance", excess != 0, int(np.isfinite(np.sum(list(power_kw.values()), axis=0)).sum()), message

"""The `read` stage: take in changed files, finish cleaning, and say which inputs are missing or stale."""

import logging

from ...schemas.errors import InputError
from ...schemas.metering import power_terms
from ...schemas.series import STATES
from ...schemas.time import HOUR, iso
from ..devices import catch_up
from ..history import latest
from ..readings import clean_pending
from ..series.consistency import disagreements
from ..series.declared import Declared, declared, register
from ..series.files import ingest_sources
from .context import Cycle

_MOST_NOTES = 10

log = logging.getLogger(__name__)


def run(cycle: Cycle) -> None:
    """A file that cannot be read fails the stage, but only after every other input has been dealt with."""
    twin = cycle.twin
    register(twin)
    for message in catch_up(twin, cycle.at)[:_MOST_NOTES]:
        cycle.note(message)
    imported, errors = ingest_sources(twin)
    for warning in (warning for file in imported for warning in file.warnings):
        log.warning("%s", warning)
    current = declared(twin, cycle.site)
    names = _inputs(current)
    clean_pending(twin, names, seconds=cycle.seconds_left / 4)
    problems = _late_inputs(cycle, current, names)
    for message in list(problems.values())[:_MOST_NOTES]:
        cycle.note(message)
    if len(problems) > _MOST_NOTES:
        cycle.note(f"{len(problems) - _MOST_NOTES} more inputs are missing or stale.")
    if cycle.live:
        by_element = {current.specs[name].point.element or name: text for name, text in problems.items()}
        twin.set_alarms("stale", by_element)
    conflicts = disagreements(twin, cycle.end - max(HOUR, cycle.site.step), cycle.end, known_at=cycle.end)
    lasting = {one.element: one.message for one in conflicts if 2 * one.intervals > one.checked}
    for message in list(lasting.values())[:_MOST_NOTES]:
        cycle.note(message)
    if cycle.live:
        twin.set_alarms("meters", lasting)
    if errors:
        raise InputError(*(problem for error in errors.values() for problem in error.problems))


def _inputs(current: Declared) -> list[str]:
    """The series that the cycle cannot do well without: power, state of charge, prices and weather."""
    names = [name for terms in power_terms(current.site, current.specs).values() for name in terms]
    return names + [
        name
        for name, spec in current.specs.items()
        if spec.point.quantity == "soc"
        or (
            spec.point.element is None
            and spec.point.quantity not in {"other", *STATES}
            and not spec.point.name
        )
    ]


def _late_inputs(cycle: Cycle, current: Declared, names: list[str]) -> dict[str, str]:
    found = latest(cycle.twin, names, known_at=cycle.end)
    problems: dict[str, str] = {}
    for name in names:
        where = f'series "{name}" of source "{current.specs[name].source}"'
        if name not in found:
            problems[name] = f"{where} has no usable reading."
        elif found[name].stale:
            frozen = found[name].time + found[name].interval > cycle.end - found[name].age
            what = "its value has not moved" if frozen else "it has had no usable reading"
            problems[name] = f"{where} is stale: {what} since {iso(cycle.end - found[name].age)}."
    return problems

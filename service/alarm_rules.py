"""The alarm rules that users set: adding, removing and checking them."""

from ..schemas.alarms import AlarmRule
from ..schemas.errors import NotFoundError
from ..schemas.time import MINUTE, floor_time
from .alarms import list_alarms
from .history import history, latest
from .twin import Twin

_PREFIX = "rule:"


def add_rule(twin: Twin, rule: AlarmRule, author: str) -> None:
    """Adds a rule, as a new revision of the site."""
    base = twin.revision_at()
    site = twin.site_revision(base)
    revised = site.model_copy(update={"alarm_rules": [*site.alarm_rules, rule]})
    twin.revise(revised, base=base, author=author, note=f'Add the alarm rule "{rule.name}"')


def remove_rule(twin: Twin, name: str, author: str) -> None:
    """Removes a rule, as a new revision of the site, and clears its alarm."""
    base = twin.revision_at()
    site = twin.site_revision(base)
    kept = [rule for rule in site.alarm_rules if rule.name != name]
    if len(kept) == len(site.alarm_rules):
        raise NotFoundError(f'There is no alarm rule "{name}".')
    revised = site.model_copy(update={"alarm_rules": kept})
    twin.revise(revised, base=base, author=author, note=f'Remove the alarm rule "{name}"')
    twin.clear_alarm(_PREFIX + name)


def condition(rule: AlarmRule, unit: str) -> str:
    """The rule's condition in words: `above 500 kW for 30 min`."""
    limits = {"above": rule.above, "below": rule.below}
    text = " or ".join(
        f"{side} {limit:,.10g} {unit}".strip() for side, limit in limits.items() if limit is not None
    )
    return f"{text} for {rule.for_minutes:g} min" if rule.for_minutes else text


def check_rules(twin: Twin) -> None:
    """Raises and clears the rules' alarms. While a series is stale, its alarm stays as it is."""
    site, now = twin.site, twin.now()
    keys = {_PREFIX + rule.name for rule in site.alarm_rules}
    twin.clear_alarm(*(a.key for a in list_alarms(twin) if a.key.startswith(_PREFIX) and a.key not in keys))
    if not site.alarm_rules:
        return
    series = site.series()
    newest = latest(twin, sorted({rule.series for rule in site.alarm_rules}), known_at=now)
    for rule in site.alarm_rules:
        reading = newest.get(rule.series)
        if reading is None or reading.stale:
            continue
        if not _breaks(rule, reading.value):
            twin.clear_alarm(_PREFIX + rule.name)
            continue
        if rule.for_minutes:
            end = floor_time(now - reading.age, MINUTE)
            start = floor_time(end - rule.for_minutes * MINUTE, MINUTE)
            values = history(twin, [rule.series], start, end, every=MINUTE, known_at=now)[rule.series]
            if not all(_breaks(rule, value) for value in values):
                continue
        spec = series[rule.series]
        message = f"{rule.name}: {rule.series} is {condition(rule, spec.unit)}."
        element = spec.point.element or rule.series
        twin.raise_alarm(_PREFIX + rule.name, message, severity=rule.severity, element=element)


def _breaks(rule: AlarmRule, value: float) -> bool:
    return (rule.above is not None and value > rule.above) or (rule.below is not None and value < rule.below)

"""Which series of a site are forecast, and which stored series they are made from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

from ...schemas.assets import PV, Battery, Generator, Injection, Load
from ...schemas.derived import derived
from ...schemas.metering import power_terms
from ...schemas.series import Quantity, SeriesSpec, series_name
from ...schemas.site import Site
from ...schemas.time import HOUR
from .hierarchy import totals
from .target import Subject
from .timeline import Calendar

TOTAL_LOAD, UNMETERED = "site.load_kw", "site.unmetered_kw"
WEATHER: tuple[Quantity, Quantity] = ("temperature_c", "irradiance_w_per_m2")
_SIGNALS = ("price_per_kwh", "export_price_per_kwh", "carbon_kg_per_kwh")


@dataclass(frozen=True)
class Scope:
    """All that a site forecasts."""

    subjects: dict[str, Subject]
    """By name; a total comes after its parts."""
    injections: dict[str, tuple[str, float]]
    """Each forecast injection's subject, and the factor that makes it that injection's consumption."""
    constant_kw: dict[str, float]
    """The injections with nothing to forecast from, at their power in the site file."""
    weather: dict[Quantity, str]
    """The series that hold the weather."""
    weather_ahead: timedelta | None
    calendar: Calendar
    horizon: timedelta

    def follows_weather(self, name: str) -> bool:
        """Whether a subject's models see the weather.

        A published series is forecast from where its values stop, and the weather until then is not known.
        """
        return name not in self.weather.values() and self.subjects[name].published_ahead is None

    def sources(self, name: str) -> list[str]:
        """The stored series that a subject's values are made from."""
        subject = self.subjects[name]
        own = (
            [self.weather["irradiance_w_per_m2"]] if subject.modelled else [term for term, _ in subject.terms]
        )
        return own + [source for other in (*subject.parts, *subject.plus) for source in self.sources(other)]


def scope(site: Site) -> Scope:
    """What `site` forecasts."""
    return derived(site, _scope)


def needed_series(site: Site) -> list[str]:
    """The stored series that its forecasts are made from."""
    found = scope(site)
    terms = (name for subject in found.subjects.values() for name, _ in subject.terms)
    return list(dict.fromkeys([*terms, *found.weather.values()]))


def _scope(site: Site) -> Scope:
    declared = site.series()
    horizon = max(site.forecast.horizon_hours or 0, site.control.horizon_hours) * HOUR
    blank = Subject("", tuple(site.forecast.models), horizon)
    weather, ahead = _weather({name: spec for name, spec in declared.items() if spec.point.element is None})
    meters = power_terms(site, declared)
    can_model = site.location is not None and "irradiance_w_per_m2" in weather
    subjects: dict[str, Subject] = {}
    injections: dict[str, tuple[str, float]] = {}
    constant_kw: dict[str, float] = {}
    for injection in site.injections():
        if isinstance(injection, Battery) or (isinstance(injection, Generator) and injection.dispatchable):
            continue
        sign = -1.0 if isinstance(injection, PV | Generator) else 1.0
        subject = _injection(injection, sign, meters.get(injection.name, {}), blank, site)
        if subject.terms or (subject.pv and can_model):
            subjects[subject.name] = replace(subject, modelled=not subject.terms)
            injections[injection.name] = (subject.name, sign)
        else:
            constant_kw[injection.name] = _nominal_kw(injection)

    loads = [injection for injection in site.injections() if isinstance(injection, Load)]
    metered = [load for load in loads if load.name in injections]
    members = {
        name: [injections[load][0] for load in held] for name, held in totals(site, metered).items()
    } | {TOTAL_LOAD: [injections[load.name][0] for load in metered]}
    if site.grid.name in meters and (others := [load for load in loads if load.name in constant_kw]):
        subjects[UNMETERED] = _remainder(site, meters, injections, others, blank)
        members[TOTAL_LOAD].append(UNMETERED)
        weights = [max(load.power_kw, 0.0) for load in others]
        for load, weight in zip(others, weights, strict=True):
            injections[load.name] = (UNMETERED, weight / sum(weights) if any(weights) else 1 / len(others))
            del constant_kw[load.name]
    for name, parts in members.items():
        if len(parts) > 1 and (name == TOTAL_LOAD or parts != members[TOTAL_LOAD]):
            subjects.setdefault(name, replace(blank, name=name, parts=tuple(parts)))
    for subject in _others(site, declared, weather, blank):
        subjects.setdefault(subject.name, subject)
    for entry in site.forecast.series:
        if entry.models and entry.series in subjects:
            subjects[entry.series] = replace(subjects[entry.series], models=tuple(entry.models))
    calendar = Calendar(site.timezone, site.holidays, frozenset(site.forecast.closed_days))
    return Scope(subjects, injections, constant_kw, weather, ahead, calendar, horizon)


def _weather(site_wide: dict[str, SeriesSpec]) -> tuple[dict[Quantity, str], timedelta | None]:
    """The weather's series. Where some are published ahead, only those, for as long as all of them are."""
    specs = {name: spec for name, spec in site_wide.items() if spec.point.quantity in WEATHER}
    ahead = {name: spec.known_ahead for name, spec in specs.items() if spec.known_ahead is not None}
    chosen: dict[Quantity, str] = {}
    for name in ahead or specs:
        chosen.setdefault(specs[name].point.quantity, name)
    return chosen, min((ahead[name] for name in chosen.values() if ahead), default=None)


def _nominal_kw(injection: Injection) -> float:
    return getattr(injection, "power_kw", 0.0) - getattr(injection, "output_kw", 0.0)


def _injection(
    injection: Injection, sign: float, meter: dict[str, float], blank: Subject, site: Site
) -> Subject:
    terms = tuple((name, sign * factor) for name, factor in meter.items())
    alone = len(terms) == 1 and terms[0][1] == 1
    pv = injection if isinstance(injection, PV) else None
    return replace(
        blank,
        name=terms[0][0] if alone else series_name(injection.name, "power_kw" if sign > 0 else "output_kw"),
        terms=terms,
        nominal=sign * _nominal_kw(injection) + 0.0,
        pv=pv,
        location=site.location if pv else None,
    )


def _remainder(
    site: Site,
    meters: dict[str, dict[str, float]],
    injections: dict[str, tuple[str, float]],
    unmetered: list[Load],
    blank: Subject,
) -> Subject:
    """What the grid meter shows beyond every other injection."""
    terms, offset = list(meters[site.grid.name].items()), 0.0
    modelled = []
    for injection in site.injections():
        if injection.name in meters:
            terms += [(name, -factor) for name, factor in meters[injection.name].items()]
        elif injection.name in injections:
            modelled.append(injections[injection.name][0])
        elif injection not in unmetered:
            offset -= _nominal_kw(injection)
    nominal = sum(load.power_kw for load in unmetered)
    return replace(
        blank, name=UNMETERED, terms=tuple(terms), plus=tuple(modelled), offset=offset, nominal=nominal
    )


def _others(
    site: Site, declared: dict[str, SeriesSpec], weather: dict[Quantity, str], blank: Subject
) -> Iterator[Subject]:
    zones = {zone.name for zone in site.zones}
    asked = {entry.series for entry in site.forecast.series} | (set(weather.values()) if zones else set())
    for name, spec in declared.items():
        quantity = spec.point.quantity
        is_hvac = spec.point.element in zones and quantity == "power_kw"
        if quantity in (*_SIGNALS, "thermal_kw") or is_hvac or name in asked:
            yield replace(
                blank,
                name=name,
                terms=((name, 1.0),),
                unit=spec.unit,
                published_ahead=spec.known_ahead,
                signed=quantity.endswith(("price_per_kwh", "temperature_c")),
                nominal={"price_per_kwh": site.tariff.price_per_kwh, "temperature_c": 15.0}.get(
                    quantity, 0.0
                ),
            )
    for loop in site.water_loops:
        own = {
            spec.point.quantity: name for name, spec in declared.items() if spec.point.element == loop.name
        }
        parts = [own.get(each) for each in ("flow_l_per_s", "supply_temperature_c", "return_temperature_c")]
        if "thermal_kw" not in own and all(parts):
            terms = tuple((name, 1.0) for name in parts if name)
            yield replace(blank, name=series_name(loop.name, "thermal_kw"), terms=terms, loop=loop)

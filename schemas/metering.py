"""Which series measure the power of each element."""

from collections.abc import Mapping

from .series import SeriesSpec
from .site import Site
from .time import HOUR


def power_terms(site: Site, specs: Mapping[str, SeriesSpec]) -> dict[str, dict[str, float]]:
    """For each metered element, the series to add up to its power in kW, each with its factor.

    A total is preferred to the sum of the phases, and power to energy.
    """
    producers = {element.name for element in (*site.pv, *site.generators)}
    phases = {element.name: len(element.phases) for element in site.injections()}
    options: dict[str, dict[tuple[int, bool], dict[str, tuple[str, float]]]] = {}
    for name, spec in specs.items():
        point = spec.point
        factors = {"power_kw": 1.0, "output_kw": -1.0}
        factors["energy_kwh"] = (-1 if point.element in producers else 1) * (HOUR / site.step)
        if point.element and point.quantity in factors:
            rank = (list(factors).index(point.quantity), point.phase is not None)
            by_phase = options.setdefault(point.element, {}).setdefault(rank, {})
            if point.name is None or (point.phase or "") not in by_phase:
                by_phase[point.phase or ""] = name, factors[point.quantity]
    terms: dict[str, dict[str, float]] = {}
    for element, ranked in options.items():
        best = min(ranked, key=lambda rank: (rank[1] and len(ranked[rank]) < phases.get(element, 3), rank))
        share = max(1.0, phases.get(element, 3) / len(ranked[best])) if best[1] else 1.0
        between_phases = any(len(phase) == 2 for phase in ranked[best])
        terms[element] = {
            name: factor * (1 if between_phases else share) for name, factor in ranked[best].values()
        }
    return terms

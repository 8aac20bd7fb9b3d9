"""Series that are worked out from others whenever they are read: sums over groups, and the heat in water."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...ingest.cleaning.physics import groups_holding
from ...schemas.metering import power_terms
from ...schemas.readings import Floats
from ...schemas.series import Quantity, SeriesSpec, series_name
from ...schemas.site import Site

_OF_A_LOOP: list[Quantity] = ["flow_l_per_s", "supply_temperature_c", "return_temperature_c"]


@dataclass(frozen=True)
class Derived:
    """A series that has a value wherever all of its inputs have."""

    element: str
    quantity: Quantity
    inputs: list[str]
    combine: Callable[[Floats, Floats], Floats]
    """From a row for each input, and the length of each interval in site steps."""


def derived_series(site: Site, specs: Mapping[str, SeriesSpec]) -> dict[str, Derived]:
    """`GROUP.power_kw` for a group of several metered injections, and `LOOP.thermal_kw`, unless declared."""
    found: list[Derived] = []
    terms = power_terms(site, specs)
    members: dict[str, list[str]] = {}
    for element, groups in groups_holding(site).items():
        for group in groups if element in terms else ():
            members.setdefault(group, []).append(element)
    for group, elements in members.items():
        if len(elements) > 1:
            factors = {name: factor for element in elements for name, factor in terms[element].items()}
            is_energy = np.array([specs[name].point.quantity == "energy_kwh" for name in factors])
            found.append(
                Derived(group, "power_kw", list(factors), partial(_total, list(factors.values()), is_energy))
            )
    for loop in site.water_loops:
        inputs = [series_name(loop.name, quantity) for quantity in _OF_A_LOOP]
        if all(name in specs for name in inputs):
            found.append(Derived(loop.name, "thermal_kw", inputs, partial(_heat, loop.service)))
    return {name: one for one in found if (name := series_name(one.element, one.quantity)) not in specs}


def _total(factors: list[float], is_energy: np.ndarray, rows: Floats, steps: Floats) -> Floats:
    return (rows * np.array(factors)[:, None] / np.where(is_energy[:, None], steps, 1)).sum(axis=0)


def _heat(service: str, rows: Floats, _: Floats) -> Floats:
    from ...model.devices.thermal import loop_thermal_kw

    return loop_thermal_kw(rows[0], rows[1], rows[2], service)

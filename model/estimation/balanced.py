"""pandapower's weighted least squares as the estimator of a balanced network.

It takes one injection for each bus, so the readings and pseudo-measurements of a bus's equipment are
added up, and its correction is shared out again by their variances.
"""

import logging
import warnings
from typing import Any

import numpy as np

from ...schemas.network import Network
from ..flow.balanced import to_pandapower
from ..flow.circuit import Complexes, Floats
from .fit import Fit
from .measurements import Measurement

_POWERS = ("power_kw", "reactive_kvar")


def _kept(fit: Fit) -> list[Measurement]:
    return [m for m, error in zip(fit.problem.measurements, fit.errors, strict=False) if np.isfinite(error)]


def why_not_pandapower(network: Network, fit: Fit) -> str | None:
    """What keeps pandapower from this estimate, if anything."""
    circuit = fit.problem.response.circuit
    if not circuit.balanced or not network.lines + network.transformers:
        return "the network is not balanced, or has no line or transformer"
    if [(s.admittance, s.injection) for s in circuit.sources] != [(None, None)] or not circuit.fed.all():
        return "it needs every bus fed, by one grid connection with no impedance"
    branches = {line.name for line in network.lines} | {
        t.name for t in network.transformers if len(t.windings) == 2
    }
    metered = branches | {unit.name for unit in circuit.injections} | {circuit.sources[0].name}
    for m in _kept(fit):
        if m.quantity != "voltage_v" and (m.quantity not in _POWERS or m.phase or m.element not in metered):
            return f'it has no place for the reading "{m.name}"'
    return None


def _injection_evidence(fit: Fit) -> tuple[Floats, Floats]:
    """Injections × (real, reactive): the weighted mean of each one's readings and prior, and its variance."""
    problem = fit.problem
    numbers = {unit.name: number for number, unit in enumerate(problem.response.circuit.injections)}
    weight, weighted = np.zeros((len(numbers), 2)), np.zeros((len(numbers), 2))
    evidence = [(m.element, m.quantity, m.value, m.error) for m in _kept(fit)]
    power = np.zeros(len(numbers), dtype=complex)
    np.add.at(
        power,
        problem.response.circuit.legs.owner[: problem.response.legs],
        problem.response.leg_kva(fit.state),
    )
    for row, prior in enumerate(problem.priors, problem.count):
        element, _, quantity = prior.equation.name.rpartition(".")
        if quantity in _POWERS:
            # Reactive power is assumed relative to real power, so take the value that goes with the fit.
            fitted = power[numbers[element]].real if quantity == "power_kw" else power[numbers[element]].imag
            evidence.append(
                (element, quantity, fitted + fit.residuals[row] * fit.errors[row], fit.errors[row])
            )
    for element, quantity, value, error in evidence:
        if element in numbers and quantity in _POWERS:
            weight[numbers[element], _POWERS.index(quantity)] += error**-2
            weighted[numbers[element], _POWERS.index(quantity)] += value * error**-2
    return weighted / weight, 1 / weight


def estimate_with_pandapower(network: Network, fit: Fit) -> Complexes | None:
    """The state that pandapower finds for the equations of `fit`; None if it does not converge."""
    import pandas as pd
    from pandapower.estimation import estimate

    problem, response = fit.problem, fit.problem.response
    circuit, (source,) = response.circuit, response.circuit.sources
    model = to_pandapower(network, circuit)
    net: Any = model.net
    net.shunt = net.shunt[~net.shunt.name.isin([unit.name for unit in circuit.injections])]
    buses = list(model.buses.values())
    rows: list[tuple[str, str, int, float, float, str | None]] = []

    mean, variance = _injection_evidence(fit)
    junctions = circuit.junction[[circuit.index[unit.bus or "", "+"] for unit in circuit.injections]]
    total, spread = (np.zeros((int(circuit.junction.max()) + 1, 2)) for _ in range(2))
    np.add.at(total, junctions, mean)
    np.add.at(spread, junctions, variance)
    slack, at_slack = int(circuit.junction[source.nodes[0]]), []
    residuals = problem.equations.residuals(fit.state)
    volts = response.voltages @ fit.state
    for row, m in enumerate(problem.measurements):
        if not np.isfinite(fit.errors[row]) or (m.quantity in _POWERS and m.element not in circuit.stamps):
            if np.isfinite(fit.errors[row]) and m.element == source.name:
                at_slack.append(m)
        elif m.quantity == "voltage_v":
            node = problem.equations.first_row(row)
            per_unit = abs(volts[node]) / (m.value - residuals[row])
            rows.append(("v", "bus", buses[node], m.value * per_unit, m.error * per_unit, None))
        else:
            table, element = model.index[m.element]
            far = m.bus not in (None, circuit.stamps[m.element].terminals[0][0])
            side = {"line": ("from", "to"), "trafo": ("hv", "lv")}[table][far]
            rows.append(
                ("pq"[_POWERS.index(m.quantity)], table, element, m.value / 1000, m.error / 1000, side)
            )
    exact = 0.1 * min([m.error for m in _kept(fit) if m.quantity in _POWERS], default=1)
    for junction, node in zip(*np.unique(circuit.junction, return_index=True), strict=True):
        for part, kind in enumerate("pq"):
            sums = [(total[junction, part], max(np.sqrt(spread[junction, part]), exact))]
            if junction == slack:
                sums = [
                    (sums[0][0] - m.value, np.hypot(sums[0][1], m.error))
                    for m in at_slack
                    if m.quantity == _POWERS[part]
                ]
            rows += [(kind, "bus", buses[node], kw / 1000, error / 1000, None) for kw, error in sums[:1]]
    level = next(n for n, p in enumerate(problem.priors) if p.equation.name == f"{source.name}.voltage_v")
    rows.append(
        ("v", "bus", buses[source.nodes[0]], abs(source.emf_pu[0]), fit.errors[problem.count + level], None)
    )
    columns = ["measurement_type", "element_type", "element", "value", "std_dev", "side"]
    net.measurement = _merged(pd.DataFrame(rows, columns=pd.Index(columns)), columns)

    start = response.voltages @ response.state_at(problem.expected)
    net.res_bus = pd.DataFrame(
        {"vm_pu": abs(start), "va_degree": np.angle(start, deg=True)}, index=pd.Index(buses)
    )
    log = logging.getLogger("pandapower")
    level_before = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            outcome: Any = estimate(net, init="results", tolerance=1e-8)
    except (UserWarning, np.linalg.LinAlgError):
        return None
    finally:
        log.setLevel(level_before)
    if not outcome["success"]:
        return None

    found = net.res_bus_est.loc[buses]
    v = found.vm_pu.to_numpy() * np.exp(1j * np.radians(found.va_degree.to_numpy()))
    taken = np.zeros(len(total), dtype=complex)
    np.add.at(taken, circuit.junction, -v * np.conj(circuit.admittance @ v))
    taken = np.column_stack([np.real(taken), np.imag(taken)])
    correction = taken - total
    correction[slack] = 0
    for m in at_slack:
        part = _POWERS.index(m.quantity)
        miss = taken[slack, part] + m.value - total[slack, part]
        correction[slack, part] = miss * spread[slack, part] / (spread[slack, part] + m.error**2)
    power = mean + variance * (correction / np.where(spread > 0, spread, 1))[junctions]
    return response.state_at(power[:, 0] + 1j * power[:, 1], v[source.nodes])


def _merged(table: Any, columns: list[str]) -> Any:
    """Readings of one quantity as their weighted mean: pandapower keeps only one of each."""
    table = table.assign(weight=table.std_dev**-2, value=table.value * table.std_dev**-2)
    keys = [column for column in columns if column not in ("value", "std_dev")]
    sums = table.groupby(keys, dropna=False, sort=False, as_index=False)[["value", "weight"]].sum()
    return sums.assign(name=None, value=sums.value / sums.weight, std_dev=sums.weight**-0.5)[
        ["name", *columns]
    ]

"""OpenDSS as the independent reference: it solves the same script that we import."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import opendssdirect

from gridtwin.model.flow import solve_flow
from gridtwin.model.importers import import_network


@cache
def engine():
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


@dataclass
class Reference:
    volts: dict
    losses_kw: float
    source_kva: complex


def solve_in_opendss(script):
    dss = engine()
    dss(
        "clear\nnew circuit.reset\nset earthmodel=deri\nclear\nset defaultbasefrequency=60\n"
        + script
        + "\nset tolerance=1e-10 maxiterations=2000"
    )
    dss.Solution.SolveSnap()
    if not dss.Solution.Converged():  # rounding on an ungrounded winding
        dss.Solution.Convergence(1e-8)
        dss.Solution.SolveSnap()
    assert dss.Solution.Converged()
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    losses_kw = 0
    for name in dss.Circuit.AllElementNames():
        if name.startswith(("Line.", "Transformer.", "Reactor.", "Capacitor.", "Fault.")):
            dss.Circuit.SetActiveElement(name)
            losses_kw += dss.CktElement.Losses()[0] / 1000
    return Reference(
        dict(zip(dss.Circuit.AllNodeNames(), volts, strict=True)),
        losses_kw,
        -complex(*dss.Circuit.TotalPower()),
    )


def phasors_in_volts(flow, step=0):
    circuit = flow.circuit(step)
    names = flow.nodes + list(flow.neutrals)
    return dict(zip(names, (flow.phasors(np.array([step]))[0] * circuit.base_v), strict=False))


def worst_difference_pu(flow, reference, step=0):
    """The largest distance between our voltage phasors and OpenDSS's: 1e-6 pu is also 6e-5 degrees."""
    ours, circuit = phasors_in_volts(flow, step), flow.circuit(step)
    bases = dict(zip(ours, circuit.base_v, strict=False))
    assert {node for node in reference.volts if node[-1] in "123"} <= set(ours)
    return max(abs(ours[node] - v) / bases[node] for node, v in reference.volts.items() if node in ours)


def assert_agrees(tmp_path, script, tolerance_pu=1e-6, skipped=()):
    path = tmp_path / "circuit.dss"
    path.write_text(script)
    imported = import_network(path)
    assert [item.name for item in imported.skipped] == list(skipped)
    flow, reference = solve_flow(imported.network), solve_in_opendss(script)
    assert flow.converged.all()
    assert worst_difference_pu(flow, reference) < tolerance_pu
    assert abs(flow.losses_kw[0] - reference.losses_kw) < 100 * tolerance_pu * max(reference.losses_kw, 1)
    grid_kva = complex(flow.grid_kw[0], flow.grid_kvar[0])
    assert abs(grid_kva - reference.source_kva) < 100 * tolerance_pu * max(abs(reference.source_kva), 1)
    return imported, flow

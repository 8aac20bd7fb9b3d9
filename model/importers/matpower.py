"""MATPOWER case files, version 2. Columns follow appendix B of the MATPOWER manual."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...schemas.errors import InputError
from .draft import Draft, lagging_power_factor, read_text
from .matlab import Value, evaluate
from .per_unit import PerUnitBranch, add_branch
from .result import Imported

Row = dict[str, float]

_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_ASSUMED_KV = 100.0


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# In the order in which each function returns them, which is not always that of the columns.
_COLUMN_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE") | _numbered(_BUS),
    "idx_brch": _numbered(_BRANCH)
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered(_GEN)
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
}


def read_matpower(path: Path) -> Imported:
    """The network of a `.m` case, after any statements that convert its units. Buses keep their numbers."""
    draft = Draft(path.name)
    variables = evaluate(read_text(path, draft.notes), path.name, _COLUMN_FUNCTIONS)
    case = {name.removeprefix("mpc."): value for name, value in variables.items() if name.startswith("mpc.")}
    base = case.pop("baseMVA", None)
    if not isinstance(base, np.ndarray) or base.size != 1 or not base.item() > 0:
        raise InputError(
            f"{path.name}: is not a MATPOWER case of version 2: it sets no positive mpc.baseMVA."
        )
    buses = _rows(draft, case, "bus", _BUS.split()[:13])
    generators = _rows(draft, case, "gen", _GEN.split())
    branches = _rows(draft, case, "branch", _BRANCH.split())
    by_name = _add_buses(draft, buses, case.pop("bus_name", None))
    _add_generators(draft, generators, by_name, case.pop("gencost", None))
    for number, row in enumerate(branches, 1):
        with draft.reading(f"mpc.branch row {number}"):
            ends = _bus_name(row["F_BUS"]), _bus_name(row["T_BUS"])
            isolated = _ISOLATED in [by_name[end]["BUS_TYPE"] for end in ends]
            branch = PerUnitBranch(
                "-".join(ends),
                *ends,
                base_mva=base.item(),
                z_pu=complex(row["BR_R"], row["BR_X"]),
                charging_pu=row["BR_B"],
                ratio=row["TAP"] or 1,
                lag_deg=row["SHIFT"],
                rated_mva=row["RATE_A"] if 0 < row["RATE_A"] < math.inf else None,
                in_service=row["BR_STATUS"] > 0 and not isolated,
            )
            add_branch(draft, branch)
    case.pop("version", None)
    for field in case:
        draft.skip(f"mpc.{field}", "has no counterpart in a site file")
    return draft.finish()


def _bus_name(number: float) -> str:
    return str(int(number))


def _rows(draft: Draft, case: dict[str, Value], field: str, columns: Sequence[str]) -> list[Row]:
    table = case.pop(field, None)
    if not isinstance(table, np.ndarray):
        raise InputError(f"{draft.origin}: has no table mpc.{field}.")
    if table.size == 0:
        return []
    if table.shape[1] < len(columns):
        raise InputError(
            f"{draft.origin}: mpc.{field} has {table.shape[1]} columns, and needs {len(columns)}."
        )
    return [dict(zip(columns, row, strict=False)) for row in table.astype(float).tolist()]


def _add_buses(draft: Draft, buses: list[Row], labels: Value | None) -> dict[str, Row]:
    by_name: dict[str, Row] = {}
    for number, row in enumerate(buses):
        with draft.reading(f"mpc.bus row {number + 1}"):
            name = _bus_name(row["BUS_I"])
            if name in by_name:
                raise InputError(f"{draft.origin}: mpc.bus has bus {name} twice.")
            by_name[name] = row
            if not row["BASE_KV"]:
                draft.note(
                    f"Buses with a baseKV of 0 are taken as {_ASSUMED_KV:g} kV. Per-unit results hold."
                )
            draft.add_bus(
                name,
                kv=row["BASE_KV"] or _ASSUMED_KV,
                assumed=not row["BASE_KV"],
                min_v_pu=row["VMIN"] or None,
                max_v_pu=row["VMAX"] or None,
                note=str(labels[number]).strip() if isinstance(labels, list) else None,
            )
            if row["PD"] or row["QD"]:
                draft.add(
                    "loads",
                    f"load {name}",
                    bus=name,
                    power_kw=1000 * row["PD"],
                    reactive_kvar=1000 * row["QD"],
                    power_factor=lagging_power_factor(row["PD"], row["QD"]),
                )
            draft.add_shunt(f"shunt {name}", name, 1000 * row["GS"], -1000 * row["BS"])
    return by_name


def _add_generators(draft: Draft, generators: list[Row], buses: dict[str, Row], costs: Value | None) -> None:
    fed: set[str] = set()
    for number, row in enumerate(generators):
        with draft.reading(f"mpc.gen row {number + 1}"):
            bus = _bus_name(row["GEN_BUS"])
            name, kind = f"generator {number + 1}", buses[bus]["BUS_TYPE"]
            if row["GEN_STATUS"] <= 0:
                draft.skip(name, f"at bus {bus} is out of service")
            elif kind == _REFERENCE and bus not in fed:
                fed.add(bus)
                draft.add("grids", "grid", bus=bus, v_pu=row["VG"], angle_deg=buses[bus]["VA"])
                draft.note("The first generator at a reference bus is the grid, without its limits and cost.")
            else:
                cost = costs[number].tolist() if isinstance(costs, np.ndarray) and costs.size else None
                _add_generator(draft, name, row, holds_voltage=kind == _PV, cost=cost)
    if not fed:
        raise InputError(f"{draft.origin}: no generator in service stands at a reference bus (type 3).")


def _add_generator(draft: Draft, name: str, row: Row, holds_voltage: bool, cost: list[float] | None) -> None:
    def absorbed_kvar(supplied_mvar: float) -> float | None:
        return -1000 * supplied_mvar if math.isfinite(supplied_mvar) else None

    rated_mw = next((mw for mw in (row["PMAX"], abs(row["PG"]), row["MBASE"]) if 0 < mw < math.inf), 1)
    if holds_voltage:
        draft.note("Generators keep their reactive limits, which MATPOWER ignores unless told otherwise.")
    draft.add(
        "generators",
        name,
        bus=_bus_name(row["GEN_BUS"]),
        kind="other",
        rated_kw=1000 * rated_mw,
        assumed=rated_mw != row["PMAX"],
        min_kw=1000 * min(max(row["PMIN"], 0), rated_mw),
        output_kw=1000 * row["PG"],
        reactive_kvar=-1000 * row["QG"],
        v_pu=row["VG"] if holds_voltage else None,
        min_kvar=absorbed_kvar(row["QMAX"]),
        max_kvar=absorbed_kvar(row["QMIN"]),
        dispatchable=bool(cost) or None,
        cost_per_kwh=_linear_cost(draft, name, cost) if cost else None,
        start_cost=max(cost[1], 0) if cost else None,
    )


def _linear_cost(draft: Draft, name: str, cost: list[float]) -> float | None:
    if cost[0] != 2:
        draft.skip(name, "its piecewise-linear cost is left out")
        return None
    constant, linear, *higher = [*reversed(cost[4 : 4 + int(cost[3])]), 0, 0]
    if constant or any(higher) or linear < 0:
        draft.skip(name, "of its cost curve, only a positive linear term is kept")
    return max(linear, 0) / 1000

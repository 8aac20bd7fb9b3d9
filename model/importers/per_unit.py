"""Turns a branch given in per unit, as MATPOWER and pandapower's impedances are, into equipment."""

import math
from dataclasses import dataclass

from .draft import Draft

# A transformer needs a positive reactance. Where the branch has none, this much stays in the transformer.
_LEAST_X_PU = 1e-3


@dataclass(frozen=True)
class PerUnitBranch:
    """A pi section behind an ideal transformer at its `from` end."""

    name: str
    from_bus: str
    to_bus: str
    base_mva: float
    z_pu: complex
    charging_pu: float = 0
    ratio: float = 1
    lag_deg: float = 0
    rated_mva: float | None = None
    in_service: bool = True


def add_branch(draft: Draft, branch: PerUnitBranch) -> None:
    """Adds a line or a transformer. A line that is out of service becomes an open switch."""
    z_pu = branch.z_pu
    if z_pu.real < 0:
        draft.skip(branch.name, f"its negative resistance of {z_pu.real:g} pu is taken as 0")
        z_pu = complex(0, z_pu.imag)
    from_kv, to_kv = draft.buses[branch.from_bus]["kv"], draft.buses[branch.to_bus]["kv"]
    if branch.ratio == 1 and branch.lag_deg == 0 and from_kv == to_kv:
        _add_line(draft, branch, z_pu * to_kv**2 / branch.base_mva, to_kv)
    elif branch.in_service:
        _add_transformer(draft, branch, z_pu, from_kv, to_kv)
    else:
        draft.skip(branch.name, "is a transformer that is out of service")


def add_open_line(draft: Draft, name: str, z_ohm: complex, charged: bool, **fields: object) -> None:
    """Adds a line that is out of service as an open switch with its impedance, so that it can be closed."""
    draft.add("switches", name, closed=False, r_ohm=z_ohm.real, x_ohm=abs(z_ohm.imag), **fields)
    if charged or z_ohm.imag < 0:
        draft.skip(name, "is out of service, and becomes an open switch without its capacitance")
    draft.note("A line that is out of service is an open switch with the line's impedance.")


def _add_line(draft: Draft, branch: PerUnitBranch, z_ohm: complex, kv: float) -> None:
    fields = {
        "from_bus": branch.from_bus,
        "to_bus": branch.to_bus,
        "rated_a": branch.rated_mva and 1000 * branch.rated_mva / (3**0.5 * kv),
    }
    if not branch.in_service:
        add_open_line(draft, branch.name, z_ohm, bool(branch.charging_pu), **fields)
        return
    if z_ohm == 0:
        draft.add("switches", branch.name, **fields)
    else:
        siemens = max(branch.charging_pu, 0) * branch.base_mva / kv**2
        draft.add(
            "lines",
            branch.name,
            length_km=1,
            r_ohm_per_km=z_ohm.real,
            x_ohm_per_km=z_ohm.imag,
            c_nf_per_km=1e9 * siemens / (2 * math.pi * draft.settings.get("frequency_hz", 50)),
            **fields,
        )
        draft.note("Branches in per unit have no length: each is taken as 1 km with its whole impedance.")
    if z_ohm == 0 or branch.charging_pu < 0:
        _add_charging(draft, branch)


def _add_transformer(
    draft: Draft, branch: PerUnitBranch, z_pu: complex, from_kv: float, to_kv: float
) -> None:
    secondary = branch.to_bus
    if z_pu.imag <= 0:
        secondary = draft.add_bus(f"{branch.name} inner", kv=to_kv, min_v_pu=0.5, max_v_pu=1.5)
        rest = PerUnitBranch(f"{branch.name} series", secondary, branch.to_bus, branch.base_mva, 0)
        _add_line(draft, rest, (z_pu - 1j * _LEAST_X_PU) * to_kv**2 / branch.base_mva, to_kv)
        z_pu = 1j * _LEAST_X_PU
    rated_mva = branch.rated_mva or branch.base_mva
    z_pct = 100 * z_pu * rated_mva / branch.base_mva
    draft.add(
        "transformers",
        branch.name,
        windings=[
            {"bus": branch.from_bus, "kv": from_kv, "tap_pu": branch.ratio},
            {"bus": secondary, "kv": to_kv, "lag_deg": branch.lag_deg or None},
        ],
        rated_kva=1000 * rated_mva,
        r_pct=z_pct.real,
        x_pct=z_pct.imag,
        grounding_ppm=0,
        assumed=branch.rated_mva is None,
    )
    if branch.rated_mva is None:
        draft.note(f"A transformer with no rating is rated at the power base, {branch.base_mva:g} MVA.")
    _add_charging(draft, branch)


def _add_charging(draft: Draft, branch: PerUnitBranch) -> None:
    half_kvar = -500 * branch.charging_pu * branch.base_mva
    draft.add_shunt(f"{branch.name} from end", branch.from_bus, 0, half_kvar / branch.ratio**2)
    draft.add_shunt(f"{branch.name} to end", branch.to_bus, 0, half_kvar)

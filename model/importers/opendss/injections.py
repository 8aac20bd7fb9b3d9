"""OpenDSS loads, generators, PV systems and storage."""

import numpy as np

from ..draft import Record, lagging_power_factor
from .element import Element, Import, Unsupported, connection_of, legs_of, tidy

_LOAD_MODELS: dict[int, tuple[Record, str]] = {
    1: ({}, "continuous"),
    2: ({"model": "constant_impedance"}, "continuous"),
    3: ({"model": "zip", "zip_p": (0, 0, 1), "zip_q": (1, 0, 0)}, "rated_power"),
    4: ({"model": "exponential"}, "rated_power"),
    5: ({"model": "constant_current"}, "continuous"),
    6: ({}, "rated_reactance"),
    7: ({"model": "zip", "zip_p": (0, 0, 1), "zip_q": (1, 0, 0)}, "rated_reactance"),
    8: ({"model": "zip"}, "continuous"),
}
"""Each OpenDSS load model's fields, and the impedance that it becomes outside its voltage range."""

_SCALED = (
    "power_kw",
    "output_kw",
    "reactive_kvar",
    "rated_kw",
    "rated_kva",
    "dc_kw",
    "capacity_kwh",
    "min_kvar",
    "max_kvar",
)


def _leg_kv(unit: Element) -> float:
    return unit.number("kv") / (3**0.5 if unit.phases > 1 and unit.text("conn") == "wye" else 1)


def _share(fields: Record, part: float) -> Record:
    return {name: value * part if name in _SCALED and value else value for name, value in fields.items()}


def _add(state: Import, kind: str, unit: Element, fields: Record) -> None:
    """Add the unit whole, or leg by leg where its nodes make neither a wye nor a delta."""
    bus = unit.buses[0]
    legs = legs_of(state.letters(bus, unit.nodes[0]), unit.phases, unit.text("conn") == "delta")
    opened = unit.open_legs(legs)
    if all(opened):
        raise Unsupported("it is open")
    if any(opened):
        if kind != "loads":
            raise Unsupported("some of its phases are open")
        closed = [leg for leg, is_open in zip(legs, opened, strict=True) if not is_open]
        state.draft.skip(unit.label, "the share of its open phases is left out")
        rated_kv = _leg_kv(unit) * (3**0.5 if len(closed) > 1 else 1)
        phases, kept = "".join(start for start, _ in closed), _share(fields, len(closed) / len(legs))
        state.draft.add(kind, unit.name, bus=bus, rated_kv=rated_kv, phases=phases, **kept)
        return
    if wiring := connection_of(legs):
        state.draft.add(kind, unit.name, bus=bus, rated_kv=unit.number("kv"), **wiring, **fields)
        return
    wirings = [wiring for leg in legs if (wiring := connection_of([leg]))]
    if not wirings:
        raise Unsupported("it is not connected to a phase")
    shared = _share(fields, 1 / len(legs))
    for number, wiring in enumerate(wirings, 1):
        state.draft.add(kind, f"{unit.name}_{number}", bus=bus, rated_kv=_leg_kv(unit), **wiring, **shared)
    state.draft.note(f"{unit.label} is neither wye nor delta, so each of its legs became one element.")


def add_load(state: Import, load: Element, as_written: bool) -> None:
    """A load. Unless `as_written`, its power is the one that multipliers and load shapes have given it."""
    model = int(load.number("model"))
    if model not in _LOAD_MODELS:
        raise Unsupported(f"load model {model} is not supported")
    # OpenDSS also solves a load with an open conductor as an impedance.
    if state.dss.Solution.LoadModel() == 2 or any(load.opened[0]):
        model = 2
    fields, outside = dict(_LOAD_MODELS[model][0]), _LOAD_MODELS[model][1]
    if model == 4:
        fields["exponents"] = (load.number("cvrwatts"), load.number("cvrvars"))
    if model == 8:
        shares = load.numbers("zipv")
        fields |= {"zip_p": shares[:3], "zip_q": shares[3:6]}
        if shares[6] > 0:
            state.draft.skip(load.label, f"its cut-off below {shares[6]:g} pu is left out")
    if model != 2:
        limits = {
            name: load.number(own)
            for name, own in (("min_v_pu", "vminpu"), ("max_v_pu", "vmaxpu"), ("low_v_pu", "vlowpu"))
        }
        fields["model_range"] = limits | ({} if outside == "continuous" else {"outside": outside})
    power = complex(load.number("kw"), load.number("kvar"))
    if not as_written:
        y = load.admittance()
        siemens = -y[0, 1] if load.text("conn") == "delta" else y[0, 0]
        power = 1000 * siemens.conjugate() * _leg_kv(load) ** 2 * load.phases
    fields |= {"power_kw": tidy(power.real), "reactive_kvar": tidy(power.imag)}
    _add(state, "loads", load, fields | {"power_factor": lagging_power_factor(power.real, power.imag)})
    if load.text("conn") == "wye" and load.nodes[0][-1] > 3 and load.number("rneut") >= 0:
        state.draft.skip(load.label, "Rneut is left out, since OpenDSS's own power flow cancels it")


def _solved_power(state: Import, unit: Element) -> tuple[complex, Record]:
    """The power at rated voltage that gives what OpenDSS solved for, and the unit's voltage range."""
    model = int(unit.number("model"))
    lowest, highest = (1, 1) if model == 2 else (unit.number("vminpu"), unit.number("vmaxpu"))
    if model > 2 or any(
        unit.text(name) == "yes" for name in ("balanced", "limitcurrent") if _has(unit, name)
    ):
        state.draft.skip(
            unit.label, "its response to voltage is left out; it keeps the output that OpenDSS found"
        )
        return unit.power_kva, {}
    size, delta = len(unit.volts), unit.text("conn") == "delta"
    across = [unit.volts[leg] - unit.volts[(leg + 1) % size if delta else -1] for leg in range(unit.phases)]
    v_pu = np.abs(across) / (1000 * _leg_kv(unit))
    factor = float(np.mean((v_pu / np.clip(v_pu, max(lowest, 1e-9), highest)) ** 2))
    power = (
        unit.power_kva / factor
        if factor > 1e-6
        else -complex(unit.number("kw") if _has(unit, "kw") else 0, unit.number("kvar"))
    )
    return complex(round(power.real, 6), round(power.imag, 6)), {
        "model_range": {"min_v_pu": lowest, "max_v_pu": highest}
    }


def _has(unit: Element, name: str) -> bool:
    unit.select()
    return name in (own.lower() for own in unit.dss.CktElement.AllPropertyNames())


def add_generator(state: Import, unit: Element) -> None:
    """A generator. Model 3 holds a voltage."""
    if unit.number("model") == 3:
        nominal_kv = state.phase_kv(unit.buses[0]) * (3**0.5 if unit.text("conn") == "delta" else 1)
        power, fields = (
            complex(round(unit.power_kva.real, 6)),
            {
                "v_pu": tidy(unit.number("vpu") * _leg_kv(unit) / nominal_kv),
                "min_kvar": -unit.number("maxkvar"),
                "max_kvar": -unit.number("minkvar"),
            },
        )
    else:
        power, fields = _solved_power(state, unit)
    kva = unit.number("kva")
    ratings = {"rated_kw": max(abs(unit.number("kw")), abs(power.real)) or kva or 1, "rated_kva": kva or None}
    _add(
        state,
        "generators",
        unit,
        fields | ratings | {"output_kw": 0 - power.real, "reactive_kvar": power.imag},
    )


def add_pv(state: Import, unit: Element) -> None:
    """A PV system, at the output that its irradiance, curves and controls gave."""
    power, fields = _solved_power(state, unit)
    ratings = {
        "rated_kw": unit.number("kva"),
        "rated_kva": unit.number("kva"),
        "dc_kw": unit.number("pmpp") or None,
    }
    _add(state, "pv", unit, fields | ratings | {"output_kw": 0 - power.real, "reactive_kvar": power.imag})


def add_storage(state: Import, unit: Element) -> None:
    """A storage element, at the power that its state and controls gave."""
    power, fields = _solved_power(state, unit)
    fields |= {
        "rated_kw": unit.number("kwrated"),
        "rated_kva": unit.number("kva"),
        "capacity_kwh": unit.number("kwhrated"),
        "charge_efficiency": unit.number("%effcharge") / 100,
        "discharge_efficiency": unit.number("%effdischarge") / 100,
        "min_soc": min(unit.number("%reserve") / 100, 0.99),
        "initial_soc": min(unit.number("%stored") / 100, 1),
        "grid_forming": unit.text("controlmode") == "gfm" or None,
    }
    _add(state, "batteries", unit, fields | {"power_kw": power.real, "reactive_kvar": power.imag})

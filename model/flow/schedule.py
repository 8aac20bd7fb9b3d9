"""The power that each injection is told to take at each step, checked and held without needless copies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import acos, tan

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.assets import Injection, Load
from ...schemas.derived import derived
from ...schemas.errors import InputError
from .circuit import Circuit, Complexes, Floats, Indices
from .positions import refuse_unknown

COPY_BELOW_BYTES = 2**23
"""A larger `load_scale` is not copied, so the caller must leave it alone while the result is in use."""


@dataclass(frozen=True)
class Schedule:
    """An injection's real power is its row of `table`, or else its base. So is its reactive power, to
    which `kvar_per_kw` times the real power is added. Loads come first, and `scale` multiplies them."""

    steps: int
    base_kva: Complexes
    kvar_per_kw: Floats
    rows: Indices
    """Injections × 2: the rows of real and reactive power; -1 for none."""
    table: Floats
    scale: Floats
    """Steps × loads, or with no columns."""

    def stated_kva(self, steps: Indices) -> Complexes:
        """Steps × injections, at rated voltage."""
        power = np.tile(self.base_kva, (len(steps), 1))
        for part, values in enumerate((power.real, power.imag)):
            given = np.flatnonzero(self.rows[:, part] >= 0)
            values[:, given] = self.table[np.ix_(self.rows[given, part], steps)].T
        power.imag += self.kvar_per_kw * power.real
        power[:, : self.scale.shape[1]] *= self.scale[steps]
        return power

    def take(self, steps: Indices) -> "Schedule":
        """The same for some of the steps."""
        table = np.ascontiguousarray(self.table[:, steps])
        return replace(self, steps=len(steps), table=table, scale=self.scale[steps])


def stated_power(injection: Injection) -> complex:
    """An injection's power as the document gives it, consumption positive."""
    fields = vars(injection)
    return complex(fields.get("power_kw", 0) - fields.get("output_kw", 0), fields.get("reactive_kvar", 0))


@dataclass(frozen=True)
class _Recorded:
    index: dict[str, int]
    base_kva: Complexes
    lagging: Floats
    """Each load's kvar per kW at its power factor; NaN for other injections."""
    holding: list[int]


def _recorded(circuit: Circuit) -> _Recorded:
    units = circuit.injections
    return _Recorded(
        {unit.name: number for number, unit in enumerate(units)},
        np.array([stated_power(unit) for unit in units], dtype=complex),
        np.array([tan(acos(unit.power_factor)) if isinstance(unit, Load) else np.nan for unit in units]),
        [number for holder in circuit.holders for number in holder.injections],
    )


def _numbers(values: ArrayLike, what: str) -> Floats:
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold real numbers.") from None


def _scale(load_scale: ArrayLike, loads: int) -> Floats:
    scale = _numbers(load_scale, "load_scale")
    if scale.ndim > 2 or (scale.ndim == 2 and scale.shape[1] not in (1, loads)):
        raise InputError(
            f"load_scale has shape {scale.shape}. Give it a row for each step and a column for each of "
            f"the {loads} loads, or one number for each step."
        )
    if scale.shape == (loads,) and loads > 1:
        raise InputError(
            f"load_scale has {loads} numbers, which could be one for each load or for each step. "
            f"Give it the shape (1, {loads}) for one step, or ({loads}, 1) for {loads} steps."
        )
    if scale.nbytes < COPY_BELOW_BYTES:
        scale = scale.copy()
    return scale if scale.ndim == 2 else scale.reshape(-1, 1)


def make_schedule(
    circuit: Circuit,
    loads: int,
    load_scale: ArrayLike | None,
    power_kw: Mapping[str, ArrayLike],
    reactive_kvar: Mapping[str, ArrayLike],
) -> Schedule:
    """Check the arguments of `solve_flow` against the circuit, and bring them to one number of steps."""
    recorded = derived(circuit, _recorded)
    base, kvar_per_kw = recorded.base_kva.copy(), np.zeros(len(recorded.index))
    rows = np.full((len(base), 2), -1, dtype=np.int64)
    series: list[Floats] = []
    lengths: dict[int, str] = {}
    for part, (argument, given) in enumerate((("power_kw", power_kw), ("reactive_kvar", reactive_kvar))):
        refuse_unknown(given.keys(), recorded.index, argument, "a load, generator or other injection")
        for name, value in given.items():
            number, what = recorded.index[name], f'{argument} of "{name}"'
            values = _numbers(value, what)
            if values.ndim > 1:
                raise InputError(f"{what} has shape {values.shape}. Give one number, or one for each step.")
            if part or number < loads:
                base.imag[number], kvar_per_kw[number] = 0, 0 if part else recorded.lagging[number]
            if values.ndim == 0:
                (base.imag if part else base.real)[number] = values
            else:
                rows[number, part] = len(series)
                series.append(values)
                lengths.setdefault(len(values), what)
    base.imag[recorded.holding], rows[recorded.holding, 1] = 0, -1
    scale = np.ones((1, 0)) if load_scale is None else _scale(load_scale, loads)
    if load_scale is not None and np.ndim(load_scale):
        lengths.setdefault(len(scale), "load_scale")
    if len(lengths) > 1:
        found = ", ".join(f"{what} has {length}" for length, what in lengths.items())
        raise InputError(f"The numbers of steps differ: {found}.")
    steps = next(iter(lengths), 1)
    scale = np.broadcast_to(scale, (steps, 0 if load_scale is None else loads))
    return Schedule(steps, base, kvar_per_kw, rows, np.array(series).reshape(len(series), steps), scale)

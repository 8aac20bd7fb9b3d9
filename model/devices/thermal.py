"""The two-node thermal model of a building, and the heat carried by a water loop.

    air  * dTa/dt = envelope * (To - Ta) + coupling * (Tm - Ta) + gains / 2 + heat
    mass * dTm/dt = coupling * (Ta - Tm) + gains / 2

This is the equivalent thermal parameter model of GridLAB-D's house. The air's time constant is minutes,
so a step is integrated exactly, with its inputs held.
"""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...schemas.errors import InputError
from ...schemas.thermal import ThermalModel, Zone
from ...schemas.time import HOUR

Array = NDArray[np.float64]

WATER_KJ_PER_L_K = 4.18
_GAINS_TO_AIR = 0.5


@dataclass(frozen=True)
class Transition:
    """One step of any number of buildings: `next = state @ [air, mass] + inputs @ [outdoor, gains, heat]`."""

    state: Array
    """Shape (..., 2, 2)."""
    inputs: Array
    """Shape (..., 2, 3): per degree outdoors, per kW of gains, and per kW of heat put into the air."""

    @classmethod
    def of(cls, model: ThermalModel, step: timedelta) -> "Transition":
        """The step of one building."""
        return transition(
            model.envelope_kw_per_k, model.coupling_kw_per_k, model.air_kwh_per_k, model.mass_kwh_per_k, step
        )

    def advance(
        self, nodes_c: ArrayLike, outdoor_c: ArrayLike, gains_kw: ArrayLike, heat_kw: ArrayLike
    ) -> Array:
        """The air and mass temperatures, shape (..., 2), one step on. Negative `heat_kw` cools."""
        held = np.stack(np.broadcast_arrays(outdoor_c, gains_kw, heat_kw), axis=-1)
        return np.einsum("...ij,...j->...i", self.state, np.asarray(nodes_c, float)) + np.einsum(
            "...ij,...j->...i", self.inputs, held
        )


def transition(
    envelope_kw_per_k: ArrayLike,
    coupling_kw_per_k: ArrayLike,
    air_kwh_per_k: ArrayLike,
    mass_kwh_per_k: ArrayLike,
    step: timedelta,
) -> Transition:
    """The exact step of one building, or of as many as the arrays hold."""
    envelope, coupling, air, mass = (
        np.asarray(value, float)
        for value in np.broadcast_arrays(envelope_kw_per_k, coupling_kw_per_k, air_kwh_per_k, mass_kwh_per_k)
    )
    # Scaled by the roots of the capacities, the system is symmetric: its modes are real and orthogonal.
    root = np.sqrt(np.stack([air, mass], axis=-1))
    conductance = _matrix([[-envelope - coupling, coupling], [coupling, -coupling]])
    rates, modes = np.linalg.eigh(conductance / (root[..., :, None] * root[..., None, :]))
    left, right = modes / root[..., :, None], np.swapaxes(modes, -1, -2) * root[..., None, :]
    exponent = rates * (step / HOUR)
    zero = np.zeros_like(air)
    forcing = _matrix(
        [[envelope / air, _GAINS_TO_AIR / air, 1 / air], [zero, (1 - _GAINS_TO_AIR) / mass, zero]]
    )
    return Transition(
        state=(left * np.exp(exponent)[..., None, :]) @ right,
        inputs=(left * (np.expm1(exponent) / rates)[..., None, :]) @ right @ forcing,
    )


def _matrix(rows: list[list[Any]]) -> Array:
    return np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


def gains_kw(model: ThermalModel, irradiance_w_per_m2: ArrayLike) -> Array:
    """The heat from people, equipment and the sun."""
    return model.internal_gain_kw + model.solar_m2 * np.asarray(irradiance_w_per_m2, float) / 1000


def heat_per_kw(zone: Zone) -> float:
    """The heat put into the zone's air by each kW of electricity: negative when it cools."""
    return zone.cop if zone.service == "heating" else -zone.cop


@dataclass(frozen=True)
class LinearZone:
    """A zone over a horizon: `nodes[t + 1] = state @ nodes[t] + per_kw * power_kw[t] + drive[t]`.

    `nodes` is the air and the mass temperature, and `power_kw` the electrical power, from 0 to the rating.
    """

    state: Array
    """Shape (2, 2)."""
    per_kw: Array
    """Shape (2,)."""
    drive: Array
    """Shape (steps, 2): the effect of the weather and the gains."""

    @classmethod
    def of(
        cls, zone: Zone, step: timedelta, outdoor_c: ArrayLike, irradiance_w_per_m2: ArrayLike = 0
    ) -> Self:
        """The zone under the given weather, one value for each step."""
        if zone.model is None:
            raise InputError(f'zone "{zone.name}" has no "model". Fit one with gridtwin fit-thermal.')
        one = Transition.of(zone.model, step)
        outdoor = np.atleast_1d(np.asarray(outdoor_c, float))
        drive = one.advance(np.zeros(2), outdoor, gains_kw(zone.model, irradiance_w_per_m2), 0.0)
        return cls(one.state, one.inputs[:, 2] * heat_per_kw(zone), drive)

    def simulate(self, nodes_c: ArrayLike, power_kw: ArrayLike) -> Array:
        """The air and mass temperatures at the end of each step, shape (steps, 2)."""
        nodes = np.broadcast_to(np.asarray(nodes_c, float), 2)
        result = self.drive + np.multiply.outer(np.broadcast_to(power_kw, len(self.drive)), self.per_kw)
        for row in result:
            row += self.state @ nodes
            nodes = row
        return result

    def air_response(self, nodes_c: ArrayLike) -> tuple[Array, Array]:
        """`(free, gain)`: the air temperature at the end of each step is `free + gain @ power_kw`."""
        steps = len(self.drive)
        pulse = np.empty(steps)
        nodes = self.per_kw
        for lag in range(steps):
            pulse[lag] = nodes[0]
            nodes = self.state @ nodes
        lags = np.subtract.outer(np.arange(steps), np.arange(steps))
        return self.simulate(nodes_c, 0.0)[:, 0], np.tril(pulse[lags])


def loop_thermal_kw(flow_l_per_s: ArrayLike, supply_c: ArrayLike, return_c: ArrayLike, service: str) -> Array:
    """The load on a water loop: positive when it does what it is for, be that heating or cooling."""
    drop = np.asarray(supply_c, float) - np.asarray(return_c, float)
    return WATER_KJ_PER_L_K * np.asarray(flow_l_per_s, float) * (drop if service == "heating" else -drop)

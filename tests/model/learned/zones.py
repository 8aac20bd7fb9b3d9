"""A house under a thermostat, integrated by the minute with none of the product's code."""

from datetime import timedelta

import numpy as np
from scipy.linalg import expm

from gridtwin.model.learned.thermal import ZoneHistory

TRUE = {
    "envelope_kw_per_k": 0.29,
    "coupling_kw_per_k": 4.4,
    "air_kwh_per_k": 0.49,
    "mass_kwh_per_k": 3.15,
    "solar_m2": 1.4,
    "internal_gain_kw": 0.7,
}
COP, RATED_KW = 2.5, 4.0


def simulate(seed, days=28, minutes=15, sampled=False, noise_c=0.1, unmetered_kw=0.3):
    """The history of a cooled house with a setback, sensor noise and unmetered gains."""
    rng = np.random.default_rng(seed)
    envelope, coupling, air, mass, solar, gain = TRUE.values()
    system = np.zeros((5, 5))
    system[0] = np.array([-envelope - coupling, coupling, envelope, 0.5, 1]) / air
    system[1] = np.array([coupling, -coupling, 0, 0.5, 0]) / mass
    advance = expm(system / 60)[:2]
    steps = days * 1440 // minutes
    hour = np.arange(steps) * minutes / 60
    by_day = np.interp(hour, 24 * np.arange(days + 1), rng.normal(0, 3, days + 1))
    outdoor = 27 + by_day + 6 * np.sin((hour - 9) * np.pi / 12)
    sun = (
        np.maximum(900 * np.sin((hour - 6) * np.pi / 12), 0)
        * rng.uniform(0.3, 1, days)[hour.astype(int) // 24]
    )
    nodes, indoor, heat, power = np.array([24.0, 24.0]), np.empty(steps), np.empty(steps), 0.0
    for t in range(steps):
        setpoint = 27 if 9 <= hour[t] % 24 < 16 else 23
        measured = nodes[0] + rng.normal(0, noise_c)
        power = np.clip(0.5 * power + 0.6 * (nodes[0] - setpoint) + rng.normal(0, 0.2), 0, RATED_KW)
        heat[t] = -COP * power
        held, path = (
            [outdoor[t], gain + solar * sun[t] / 1000 + rng.normal(0, unmetered_kw), heat[t]],
            [nodes[0]],
        )
        for _ in range(minutes):
            nodes = advance @ [*nodes, *held]
            path.append(nodes[0])
        indoor[t] = measured if sampled else np.trapezoid(path) / minutes + rng.normal(0, noise_c)
    return ZoneHistory.of(timedelta(minutes=minutes), indoor, outdoor, sun, heat, sampled=sampled)

"""The loss on a link: the parent sends Q + kQ² for the child to take Q."""

import math


def loss_constant(
    resistance_ohm: float, voltage_v: float, power_factor: float, period_minutes: float
) -> float:
    """The loss constant k, in 1/kWh, of a single-phase link, for the energy of one period.

    With the voltage between lines, it is also that of a balanced three-phase link.
    """
    return 60_000 * resistance_ohm / (period_minutes * (voltage_v * power_factor) ** 2)


def sent_kwh(taken_kwh: float, constant: float) -> float:
    """What the parent sends for the child to take `taken_kwh`."""
    return taken_kwh + constant * taken_kwh * taken_kwh


def taken_kwh(sent_kwh: float, constant: float) -> float:
    """What the child takes when the parent sends `sent_kwh`; beyond reach, the most that it can export."""
    if 4 * constant * sent_kwh < -1:
        return -0.5 / constant
    return 2 * sent_kwh / (1 + math.sqrt(1 + 4 * constant * sent_kwh))

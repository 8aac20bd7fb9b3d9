"""How a device's power follows a change of price: at once, and in the rebound that comes after."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...schemas.errors import InputError

Floats = NDArray[np.float64]
Rebound = Literal["uniform", "falling"]


def rebound_shares(shape: Rebound, samples: int, recovered: float = 1.0) -> Floats:
    """The share of postponed energy that returns at each lag from 1 to `samples` - 1."""
    weights = np.ones(samples - 1) if shape == "uniform" else np.arange(samples - 1, 0, -1.0)
    return recovered * weights / weights.sum()


def response_filter(kw_per_price: float, shape: Rebound, samples: int, recovered: float = 1.0) -> Floats:
    """The change of power at each lag from 0, in kW, after a one-sample rise of 1 in the price per kWh."""
    return kw_per_price * np.concatenate(([1.0], -rebound_shares(shape, samples, recovered)))


def immediate_response(name: str, scheduled_kw: float, elasticity: float, price_per_kwh: float) -> float:
    """The kW by which a device's power changes at once for each unit of price. It is never positive."""
    if scheduled_kw * elasticity > 0:
        raise InputError(
            f'device "{name}": with scheduled_kw {scheduled_kw:g} and elasticity {elasticity:g} it would take '
            "more as the price rises. The elasticity is negative for a load and positive for a discharge."
        )
    return scheduled_kw * elasticity / price_per_kwh


def bandwidth_hz(bits: float, sample_seconds: float, signal_to_noise: float) -> float:
    """Shannon's least bandwidth for one stream of prices. `signal_to_noise` is a ratio of powers, not dB."""
    return bits / sample_seconds / math.log2(1 + signal_to_noise)

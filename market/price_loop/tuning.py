"""Choosing the feedback gain: the most that is stable, the best, and the best under uncertainty."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from .loop import Loop
from .response import Floats, Rebound, response_filter

SHARE_OF_BEST = 0.85
"""The default gain. The error's curve is shallow below the best gain and steep above it."""
SHARE_OF_LIMIT = 0.9
"""A gain above this share of the stability limit is refused."""
_TRIALS = 24


def max_stable_gain(response: Floats, delay: int = 1) -> float:
    """The gain at which one node's first pole reaches the unit circle.

    A pole at z needs gain · z^-delay · response(z) = 1, so only the frequencies where that is real count.
    """
    lags = np.arange(len(response)) + delay
    count = 64 * int(lags[-1])
    angles = np.linspace(0, np.pi, count + 1)
    imaginary = np.fft.rfft(np.pad(response, (delay, 0)), 2 * count).imag

    def part(angle: float, wave: np.ufunc = np.sin) -> float:
        return float(response @ wave(lags * angle))

    real_at = [0.0, np.pi]
    for n in np.flatnonzero(imaginary[1:-2] * imaginary[2:-1] <= 0) + 1:
        low, high = angles[n], angles[n + 1]
        bracketed = part(low) * part(high) < 0
        real_at.append(brentq(part, low, high) if bracketed else min(low, high, key=lambda a: abs(part(a))))  # type: ignore[arg-type]
    largest = max(part(angle, np.cos) for angle in real_at)
    return 1 / largest if largest > 0 else float("inf")


def least_error(error_at: Callable[[float], float], upper: float) -> tuple[float, float]:
    """The gain from 0 to `upper` with the least error, and that error. An unstable gain's is infinite."""
    gains = np.linspace(0, upper, _TRIALS + 1)
    errors = np.array([error_at(float(gain)) for gain in gains])
    best = int(np.argmin(errors))
    if np.isinf(errors[best]):
        return 0.0, float("inf")
    ceiling = 10 * errors[best]
    found = minimize_scalar(
        lambda gain: min(error_at(gain), ceiling),
        bounds=(gains[max(best - 1, 0)], gains[min(best + 1, _TRIALS)]),
        method="bounded",
        options={"xatol": 1e-7 * upper},
    )
    refined = (float(found.x), float(found.fun))  # type: ignore[attr-defined]
    return refined if refined[1] < errors[best] else (float(gains[best]), float(errors[best]))


def best_gain(response: Floats, step_per_kwh: float, delay: int = 1) -> tuple[float, float]:
    """One node's gain with the least integral square error after a price step, and that error."""
    return robust_gain([(response, 1.0)], step_per_kwh, delay)


def expected_ise(
    scenarios: Sequence[tuple[Floats, float]], gain: float, step_per_kwh: float, delay: int = 1
) -> float:
    """The mean error over pairs of a response and its weight. One unstable scenario makes it infinite."""
    step = np.array([step_per_kwh])
    total = sum(
        weight * Loop.single(response, gain, delay).ise(step) for response, weight in scenarios if weight
    )
    return total / sum(weight for _, weight in scenarios)


def robust_gain(
    scenarios: Sequence[tuple[Floats, float]], step_per_kwh: float, delay: int = 1
) -> tuple[float, float]:
    """The gain with the least mean error over the scenarios, which is stable in each, and that error."""
    upper = min(max_stable_gain(response, delay) for response, weight in scenarios if weight)
    return least_error(lambda gain: expected_ise(scenarios, gain, step_per_kwh, delay), upper)


def stability_limit(loop_at: Callable[[float], Loop], stable_gain: float) -> float:
    """The end of the stable range that holds a positive `stable_gain`, for a loop of several nodes."""
    low, high = stable_gain, 1.05 * stable_gain
    while loop_at(high).stable:
        low, high = high, 1.5 * high
    while high - low > 1e-7 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if loop_at(middle).stable else (low, middle)
    return high


@lru_cache(maxsize=32)
def loop_gains(shape: Rebound, samples: int, recovered: float = 1.0, delay: int = 1) -> tuple[float, float]:
    """The best and the highest stable loop gain. Divided by a node's immediate response, each is a gain."""
    response = response_filter(-1.0, shape, samples, recovered)
    return best_gain(response, 1.0, delay)[0], max_stable_gain(response, delay)

"""Register garbage: overflow and error codes that arrive looking like measurements."""

import numpy as np
from numpy.typing import NDArray

from ...schemas.readings import Floats, Mask
from .profile import quantiles
from .rules import Rules

_NEAR, _EXACT = 1, 2
_REGISTER_LIMITS = np.array([2.0**15, 2.0**16, 2.0**31, 2.0**32])
_ERROR_CODES = np.array([-999.0, -9999.0, -99999.0, 9999.0, 99999.0, 999999.0])
_LEAST_EVIDENCE = 5
_TIMES_RANGE = np.array([np.inf, 10.0, 3.0])  # how far outside the range each resemblance must lie
_ABSURD_TIMES_RANGE = 1e4


def resembles_sentinel(values: Floats, scale: float, seconds: int) -> NDArray[np.int8]:
    """0 for an ordinary value, 1 for one near a register's limit, and 2 for one at it.

    The limit may have been multiplied by a power of ten, by the point's `scale`, and by the factor
    that turns energy per interval into power. "Near" is the top of a 16-bit register, where small
    negative numbers land when they are read as unsigned.
    """
    ranges: list[tuple[float, float, int]] = []
    for factor in {1.0, abs(scale), 3600 / seconds, abs(scale) * 3600 / seconds}:
        for power in range(-3, 4):
            unit = factor * 10.0**power
            ranges += [
                (limit * unit * (1 - 2e-4), limit * unit * (1 + 2e-4), _EXACT) for limit in _REGISTER_LIMITS
            ]
            ranges.append((64000 * unit, 65536 * unit, _NEAR))
    size = np.abs(values)
    result = np.zeros(len(values), np.int8)
    for kind in (_NEAR, _EXACT):
        low, high = np.array(sorted(span[:2] for span in ranges if span[2] == kind)).T
        below = np.searchsorted(low, size, side="right") - 1
        result[(below >= 0) & (size <= np.maximum.accumulate(high)[below])] = kind
    result[np.isin(values, np.concatenate([_ERROR_CODES, _ERROR_CODES * scale]))] = _EXACT
    return result


def find_sentinels(values: Floats, resemblance: NDArray[np.int8], rules: Rules) -> Mask:
    """The values that look like garbage and that the series' own range rules out.

    Resemblance alone is not enough, since a building can draw 655 kW; nor is size alone, since a real
    peak must count. A value within the equipment's rating is never garbage.
    """
    size = np.abs(values)
    huge = size > _REGISTER_LIMITS[0]
    if not (resemblance.any() or huge.any()):
        return huge
    ordinary = size[(resemblance == 0) & (size > 0)]
    if len(ordinary) < _LEAST_EVIDENCE:
        return np.zeros(len(values), bool)
    if not huge.any() and (ordinary * _TIMES_RANGE[_EXACT] >= size[resemblance > 0].max()).mean() > 0.03:
        return huge  # the usual case, settled without sorting: all are well within the range
    most, top = quantiles(ordinary, 0.75, 0.98)
    garbage = (size > top * _TIMES_RANGE[resemblance]) | (huge & (size > most * _ABSURD_TIMES_RANGE))
    return garbage & (size > (rules.rated or 0))

"""Numbers such as -9999, which a logger writes where it has no reading."""

import numpy as np
from numpy.typing import NDArray

from .notes import Notes, quoted

_NINES = [10.0**digits - less for digits in range(3, 11) for less in (1, 0.1, 0.01)]
_REGISTER_LIMITS = [2.0**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)]
_CODES = frozenset(sign * round(code, 2) for code in (*_NINES, *_REGISTER_LIMITS) for sign in (1, -1))


def note_placeholders(
    name: str, values: NDArray[np.float64], lines: NDArray[np.integer], notes: Notes
) -> None:
    """Warns of such codes where they lie far outside the other values. Taking them out is left to cleaning."""
    if _CODES.isdisjoint(float(extreme.reduce(values, initial=np.nan)) for extreme in (np.fmin, np.fmax)):
        return
    coded = np.isin(values, list(_CODES))
    rest = values[~coded & np.isfinite(values)]
    far = values < 3 * rest.min(initial=0)
    if len(rest):
        far |= values > 3 * np.abs(rest).max()
    if (rows := coded & far).any():
        notes.count(
            f"Values of {quoted(name)} that look like a code for no reading",
            lines[rows],
            f"{values[rows.argmax()]:.12g}",
            "They count as readings unless the series is cleaned (--clean).",
        )

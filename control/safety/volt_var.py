"""The volt-var curve: the fallback that needs only an inverter's own voltage."""

import numpy as np

from ...schemas.safety import VoltVar

_DAMPING = 0.5
"""The share of the way to the curve that one step goes. A whole step can hunt on a weak feeder."""


def volt_var_kvar(curve: VoltVar, rated_kva: float, v_pu: float, last_kvar: float) -> float:
    """The next reactive power. Positive absorbs, which lowers the voltage."""
    wanted = rated_kva * curve.share * float(np.interp(v_pu, curve.v_pu, [-1, 0, 0, 1]))
    return last_kvar + _DAMPING * (wanted - last_kvar)

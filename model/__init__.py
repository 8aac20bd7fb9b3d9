"""The network, its power flow and estimation, forecasts, and the physics of each device."""

from typing import TYPE_CHECKING

from ..schemas.lazy import lazy_exports

if TYPE_CHECKING:
    from .flow import Flow, sensitivities, solve_flow
    from .importers import load_network

__all__ = ["Flow", "load_network", "sensitivities", "solve_flow"]
__getattr__ = lazy_exports(
    __name__, {"Flow": ".flow", "load_network": ".importers", "sensitivities": ".flow", "solve_flow": ".flow"}
)

"""The network, its power flow and estimation, forecasts, and the physics of each device."""

from typing import TYPE_CHECKING

from ..schemas.lazy import lazy_exports

if TYPE_CHECKING:
    from .flow import Flow, Sensitivities, Violation, sensitivities, solve_flow
    from .forecast import Forecast
    from .forecast.models.registry import ForecastModel, register_forecast_model
    from .importers import load_network

__all__ = [
    "Flow",
    "Forecast",
    "ForecastModel",
    "Sensitivities",
    "Violation",
    "load_network",
    "register_forecast_model",
    "sensitivities",
    "solve_flow",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "Flow": ".flow",
        "Sensitivities": ".flow",
        "Violation": ".flow",
        "load_network": ".importers",
        "sensitivities": ".flow",
        "solve_flow": ".flow",
        "Forecast": ".forecast",
        "ForecastModel": ".forecast.models.registry",
        "register_forecast_model": ".forecast.models.registry",
    },
)

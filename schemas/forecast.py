"""How the site's series are forecast."""

from .base import Model


class ForecastSettings(Model):
    """Settings of the forecasts."""

"""Forecasts as calibrated quantiles and scenarios, and models learned from a site's history."""

from .result import LEVELS, Forecast

__all__ = ["LEVELS", "Forecast"]

"""Forecasts on the twin: fitting, issuing, scoring and reading back."""

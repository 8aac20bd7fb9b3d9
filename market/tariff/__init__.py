"""Retail tariffs: prices by interval, bills, and import from OpenEI."""

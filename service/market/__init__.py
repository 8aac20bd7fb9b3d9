"""Prices, the live markets, settlement and statements, on the twin."""

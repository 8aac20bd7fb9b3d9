"""How energy is priced and traded inside the site."""

from .base import Model


class MarketSettings(Model):
    """Settings of local prices and markets."""

"""What the utility charges."""

from .base import Model


class Tariff(Model):
    """A retail tariff."""

    price_per_kwh: float = 0.0
    """The price of imported energy where no period or price series applies."""

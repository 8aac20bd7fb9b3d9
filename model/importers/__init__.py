"""Networks from the files of other tools."""

from .load import import_network, load_network

__all__ = ["import_network", "load_network"]

"""A simulated plant: a site's equipment as SunSpec devices on a real Modbus TCP server on loopback."""

from .clock import SimulatedClock
from .faults import Fault
from .physics import PowerAt
from .server import Plant
from .sources import plant_sources

__all__ = ["Fault", "Plant", "PowerAt", "SimulatedClock", "plant_sources"]

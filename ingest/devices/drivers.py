"""The driver for each kind of source. Each protocol's library is imported only where a site uses it."""

from ...schemas.devices import DeviceSource
from ...schemas.site import Site
from .device import Device


def open_device(source: DeviceSource, site: Site) -> Device:
    """The driver for a source, not yet connected. Call it inside the event loop that will use it."""
    match source.kind:
        case "modbus":
            from .modbus.mapped import MappedDevice

            return MappedDevice(source)
        case "sunspec":
            from .modbus.sunspec import SunSpecDevice

            return SunSpecDevice(source)
        case "bacnet":
            from .bacnet.driver import BacnetDevice

            return BacnetDevice(source, site.timezone)
        case "mqtt":
            from .mqtt import MqttDevice

            return MqttDevice(source, site.timezone)
        case "egauge":
            from .web.egauge import EGaugeDevice

            return EGaugeDevice(source, site.frequency_hz)
        case "obix":
            from .web.obix import ObixDevice

            return ObixDevice(source)
        case "http":
            from .web.feed import FeedDevice

            return FeedDevice(source, site.timezone, site.currency)
        case "open_meteo":
            from .web.open_meteo import OpenMeteoDevice

            assert site.location is not None
            return OpenMeteoDevice(source, site.location)

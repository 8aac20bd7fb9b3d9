"""Live meters, devices and web services: the kinds of source, and which one commands which element."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .assets import Battery, Generator
from .bacnet import BacnetSource
from .base import Element
from .modbus import ModbusSource, SunSpecSource
from .mqtt import MqttSource
from .polling import Control, ControlQuantity, WritableSource, controlled_element
from .sources import PushSource
from .web import EGaugeSource, HttpSource, ObixSource, OpenMeteoSource

if TYPE_CHECKING:
    from .site import Site

DeviceSource = (
    ModbusSource
    | SunSpecSource
    | BacnetSource
    | MqttSource
    | EGaugeSource
    | ObixSource
    | HttpSource
    | OpenMeteoSource
)
LiveSource = DeviceSource | PushSource


@dataclass(frozen=True)
class WriteTarget:
    """A setpoint that can be written: the element, its control, and the source that carries it."""

    element: Element
    control: Control
    source: WritableSource

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest value that may be written."""
        return self.control.limits(self.element)

    @property
    def rest_value(self) -> float | None:
        """The setpoint that asks nothing of the device: no power, or a lifted limit. None if there is none."""
        if self.control.quantity in ("closed", "temperature_c"):
            return None
        if self.control.quantity == "reactive_kvar" or isinstance(self.element, Battery | Generator):
            return 0.0
        return self.limits[1]

    @property
    def expires(self) -> bool:
        """Whether the device drops a setpoint by itself once gridtwin falls silent."""
        return self.control.has_revert_timer or self.source.heartbeat is not None


def polled_sources(site: "Site") -> list[DeviceSource]:
    """The sources that the poller serves."""
    return [source for source in site.sources if isinstance(source, DeviceSource)]


def write_targets(site: "Site") -> dict[tuple[str, ControlQuantity], WriteTarget]:
    """Everything that can be commanded, by element name and quantity."""
    return {
        (control.element, control.quantity): WriteTarget(element, control, source)
        for source in site.sources
        if isinstance(source, WritableSource)
        for control in source.controls
        if (element := controlled_element(site, control.element)) is not None
    }

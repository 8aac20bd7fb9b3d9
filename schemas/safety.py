"""What guards the writes to devices."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Self, cast

from pydantic import Field, model_validator

from .assets import Battery
from .base import Fraction, Model, Name, Positive, Ref
from .devices import polled_sources, write_targets
from .series import series_name

if TYPE_CHECKING:
    from .network import Network
    from .site import Site


class VoltVar(Model):
    """An inverter's reactive power by its own voltage, used while there is no plan to follow.

    The defaults are those of IEEE 1547-2018 for category B.
    """

    element: Annotated[Name, Ref("elements")]
    v_pu: tuple[Positive, Positive, Positive, Positive] = (0.92, 0.98, 1.02, 1.08)
    """It supplies fully below the first, does nothing between the middle two, and absorbs fully above the last."""
    share: Fraction = 0.44
    """Its full reactive power, as a share of `rated_kva`."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if (
            any(a > b for a, b in pairwise(self.v_pu))
            or self.v_pu[0] == self.v_pu[1]
            or self.v_pu[2] == self.v_pu[3]
        ):
            raise ValueError("v_pu must rise; only the middle two may be equal")
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        site = cast("Site", document)
        unit = next((unit for unit in site.injections() if unit.name == self.element), None)
        if not (getattr(unit, "rated_kva", None) and unit and unit.bus):
            yield f'"{self.element}" needs a "bus" and a "rated_kva" to follow a curve.'
        elif (self.element, "reactive_kvar") not in write_targets(site) or not voltage_series(
            site, self.element
        ):
            yield f'"{self.element}" needs a source that polls its voltage_v, and controls its reactive_kvar.'


class SafetySettings(Model):
    """Settings of the fast loop, which alone writes to devices."""

    loop_seconds: Annotated[float, Field(ge=0.1, le=60)] = 5
    """How often it reads the meters, checks the setpoints and writes them."""
    hold_seconds: Annotated[float, Field(ge=1, le=900)] = 60
    """How long a setpoint lasts unless it is written again. It goes into the device's revert timer."""
    max_age_seconds: Annotated[float, Field(ge=1, le=900)] = 30
    """A live value that is older is stale; for a slow source, one that is older than three polls."""
    max_unseen_share: Fraction = 0.1
    """With a live grid meter, control goes on while stale meters stand for no more than this share of the power."""
    no_revert_accepted: Annotated[list[Name], Ref("elements")] = []
    """The devices that may be automatic although they keep their last setpoint if gridtwin dies."""
    volt_var: list[VoltVar] = []

    @model_validator(mode="after")
    def _renews_in_time(self) -> Self:
        if self.hold_seconds < 3 * self.loop_seconds:
            raise ValueError("hold_seconds must be at least three times loop_seconds, or setpoints lapse")
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        site = cast("Site", document)
        targets = write_targets(site)
        for (name, quantity), target in targets.items():
            if (
                site.control.mode_of(name) == "automatic"
                and not target.expires
                and name not in self.no_revert_accepted
            ):
                if any(switch.name == name for switch in site.switches):
                    continue  # no plan moves a switch
                yield (
                    f'"{name}" cannot be automatic: it would keep its {quantity} if gridtwin died. Give it a revert '
                    'timer or a heartbeat, or accept that risk by naming it in "no_revert_accepted".'
                )
        polled = {point.series for source in polled_sources(site) for point in source.points}
        for unit in site.injections():
            has_target = any(name == unit.name for name, _ in targets)
            is_blind = isinstance(unit, Battery) and series_name(unit.name, "soc") not in polled
            if has_target and is_blind and site.control.mode_of(unit.name) == "automatic":
                yield f'"{unit.name}" cannot be automatic: no source polls its "soc".'


def voltage_series(site: "Site", element: str) -> list[str]:
    """The polled series of an element's voltage to neutral."""
    points = (point for source in polled_sources(site) for point in source.points)
    return [
        p.series
        for p in points
        if p.element == element and p.quantity == "voltage_v" and len(p.phase or "") == 1
    ]

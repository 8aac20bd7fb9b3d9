"""Transformers, regulators, capacitors and reactors, with their controls."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Element, Model, Name, NonNegative, Positive, Ref
from .lines import SAME_VOLTAGE, Branch
from .phases import Conductors, Neutral, Phases, check_wiring, missing_conductors

if TYPE_CHECKING:
    from .network import Network


class TapControl(Model):
    """Moves a tap until the voltage, less a modelled line drop, is inside a band."""

    automatic: bool = True
    """False holds the tap where it is."""
    v_pu: Positive = 1.0
    """The middle of the band, per unit of the regulated winding's rated voltage."""
    band_pu: Positive = 0.0167
    """The band's whole width."""
    r_ohm: float = 0
    """The line-drop compensator's resistance, in ohms of the real line."""
    x_ohm: float = 0
    phase: Literal["a", "b", "c"] | None = None
    """The phase that a ganged tap watches; by default the first."""
    bus: Annotated[Name | None, Ref("buses")] = None
    """A remote bus to watch instead. `v_pu` is then per unit of that bus's nominal voltage."""


class TapRange(Model):
    """The positions of a tap changer. Step 0 is neutral."""

    step_pct: Positive = 0.625
    min_step: int = -16
    max_step: int = 16

    def check_step(self, step: float) -> None:
        """Refuse a position that the tap changer does not have."""
        if not self.min_step <= step <= self.max_step:
            raise ValueError(f"tap step {step:g} is outside {self.min_step} to {self.max_step}")
        if step * self.step_pct <= -100:
            raise ValueError(f"tap step {step:g} of {self.step_pct:g} % leaves no turns")


class TapChanger(TapRange):
    """A tap changer on one winding. A positive step adds turns."""

    step: int = 0
    control: TapControl | None = None

    @model_validator(mode="after")
    def _is_in_range(self) -> Self:
        self.check_step(self.step)
        return self


class Winding(Model):
    """One winding of a transformer."""

    bus: Annotated[Name, Ref("buses")]
    kv: Positive
    """Line to line; for a single-phase winding, the voltage across it."""
    connection: Literal["wye", "delta", "center_tapped"] = "wye"
    """A single-phase winding is `wye` on one phase or `delta` on two. `center_tapped` is a split-phase
    secondary on two phases, its middle being the neutral."""
    phases: Phases = "abc"
    neutral: Neutral = "grounded"
    neutral_r_ohm: NonNegative | None = None
    """Set to ground the star point through an impedance."""
    neutral_x_ohm: NonNegative = 0
    reversed: bool = False
    """True where its polarity is the opposite of the first winding's."""
    lag_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    """How far it lags the first winding, if three-phase: 30 times the clock number, so 330 for Dyn11.
    By default 0; between wye and delta, the lower voltage lags by 30."""
    tap_pu: Positive = 1.0
    """A fixed tap: its turns relative to the rated ones."""
    tap_changer: TapChanger | None = None
    rated_kva: Positive | None = None
    """Where it differs from the transformer's."""

    @model_validator(mode="after")
    def _can_be_wired(self) -> Self:
        check_wiring(self.connection, self.phases, self.neutral)
        if self.connection == "center_tapped" and len(self.phases) != 2:
            raise ValueError('a center_tapped winding needs two phases, such as "ab"')
        if self.lag_deg and len(self.phases) != 3:
            raise ValueError("lag_deg is for three-phase windings. Use reversed for a single-phase one")
        return self

    @property
    def coils(self) -> int:
        """How many legs of the core it is wound on."""
        return 1 if self.connection != "wye" and len(self.phases) == 2 else len(self.phases)

    @property
    def coil_kv(self) -> float:
        """The rated voltage across one coil."""
        return self.kv / 3**0.5 if self.connection == "wye" and self.coils > 1 else self.kv


class Transformer(Element):
    """A transformer; the first winding is the primary. Percentages are of `rated_kva`."""

    windings: Annotated[list[Winding], Field(min_length=2, max_length=3)]
    rated_kva: Positive
    r_pct: NonNegative = 1.0
    """Short-circuit resistance between the first two windings: the load loss."""
    x_pct: Positive = 5.0
    r13_pct: NonNegative | None = None
    """The same between the first and the third. Three windings need all four of these."""
    x13_pct: Positive | None = None
    r23_pct: NonNegative | None = None
    x23_pct: Positive | None = None
    no_load_loss_pct: NonNegative = 0
    magnetizing_pct: NonNegative = 0
    """The reactive part of the no-load current. The core is modelled at the second winding."""
    grounding_ppm: float = 1.0
    """A tiny reactance to ground, in millionths of the rating, that fixes an ungrounded winding's
    voltages to ground. Negative is a capacitance."""

    @model_validator(mode="after")
    def _windings_fit(self) -> Self:
        tertiary = [self.r13_pct, self.x13_pct, self.r23_pct, self.x23_pct]
        if len(self.windings) == 3 and None in tertiary:
            raise ValueError("three windings need r13_pct, x13_pct, r23_pct and x23_pct")
        if len(self.windings) == 2 and tertiary != [None] * 4:
            raise ValueError("r13_pct, x13_pct, r23_pct and x23_pct need a third winding")
        if len({winding.coils for winding in self.windings}) > 1:
            raise ValueError("its windings differ in their number of phases. Set phases on each")
        if len({(winding.bus, winding.phases) for winding in self.windings}) == 1:
            raise ValueError(f'its windings are all on one bus, "{self.windings[0].bus}"')
        split = [winding.connection == "center_tapped" for winding in self.windings]
        if any(split) and split != [False, True]:
            raise ValueError("only the second of two windings can be center_tapped")
        if self.windings[0].lag_deg:
            raise ValueError("lag_deg is counted from the first winding. Set it on the others")
        if sum(winding.tap_changer is not None for winding in self.windings) > 1:
            raise ValueError("only one winding can have a tap_changer")
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        for number, winding in enumerate(self.windings, 1):
            bus = document.bus(winding.bus)
            if bus is None:
                continue
            across = [bus.phase_kv] if winding.connection == "wye" else [bus.kv, 2 * bus.phase_kv]
            if all(abs(winding.coil_kv / kv - 1) > 1.5 * SAME_VOLTAGE for kv in across):
                yield (
                    f'winding {number} is rated {winding.kv:g} kV, which does not fit bus "{bus.name}" at '
                    f"{bus.kv:g} kV. Check the order of the windings, and that a single-phase winding's "
                    "kv is the voltage across it."
                )


class Regulator(Branch, TapRange):
    """A bank of step-voltage regulators. A positive step raises the voltage at `to_bus`."""

    connection: Literal["wye", "delta", "open_delta"] = "wye"
    """In open delta, two units stand between the outer of `phases` and the middle one, which is common."""
    rated_kva: Positive
    """The power that the whole bank can pass."""
    r_pct: NonNegative = 0.001
    x_pct: Positive = 0.01
    steps: list[int] = []
    """The tap of each unit, or one for a ganged bank. By default neutral."""
    controls: list[TapControl] = []
    """One for each unit, or one that moves them all together."""

    @property
    def units(self) -> int:
        """How many single-phase regulators the bank has."""
        return 2 if self.connection == "open_delta" else len(self.phases)

    @model_validator(mode="after")
    def _units_fit(self) -> Self:
        if "n" in self.phases or self.to_phases:
            raise ValueError("a regulator has the same phases at both ends, and no neutral wire")
        if self.connection != "wye" and len(self.phases) != 3:
            raise ValueError(f"a {self.connection} regulator needs three phases")
        for field, values in (("steps", self.steps), ("controls", self.controls)):
            if len(values) not in (0, 1, self.units):
                raise ValueError(f"{field} needs one entry, or one for each of its {self.units} units")
        for step in self.steps or [0]:
            self.check_step(step)
        return self


class CapacitorControl(Model):
    """Switches a capacitor on at one level and off at another."""

    automatic: bool = True
    """False holds the capacitor as it is."""
    quantity: Literal["v_pu", "current_a", "reactive_kvar"] = "v_pu"
    on_at: float
    """It closes below this voltage, or above this current or reactive power."""
    off_at: float
    branch: Annotated[Name | None, Ref("elements")] = None
    """The branch whose first end is watched for current or reactive power."""
    bus: Annotated[Name | None, Ref("buses")] = None
    """The bus whose voltage is watched; by default its own."""
    phase: Literal["a", "b", "c"] | None = None
    """The phase watched for voltage or current; by default the capacitor's first."""

    @model_validator(mode="after")
    def _has_a_dead_band(self) -> Self:
        if self.quantity == "v_pu" and self.on_at >= self.off_at:
            raise ValueError("on_at must be below off_at: a capacitor closes at a low voltage")
        if self.quantity != "v_pu" and self.on_at <= self.off_at:
            raise ValueError(f"on_at must be above off_at: a capacitor closes at a high {self.quantity}")
        if self.quantity != "v_pu" and self.branch is None:
            raise ValueError(f"give the branch whose {self.quantity} it watches")
        return self


class Capacitor(Element):
    """A shunt capacitor bank."""

    bus: Annotated[Name, Ref("buses")]
    phases: Phases = "abc"
    connection: Literal["wye", "delta"] = "wye"
    neutral: Neutral = "grounded"
    rated_kvar: Positive
    """Of the whole bank, at `rated_kv`."""
    rated_kv: Positive | None = None
    """Line to line, or across a single-phase unit. By default the bus's nominal voltage."""
    closed: bool = True
    control: CapacitorControl | None = None

    @model_validator(mode="after")
    def _can_be_wired(self) -> Self:
        check_wiring(self.connection, self.phases, self.neutral)
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        yield from missing_conductors(document, self.bus, self.phases + "n" * (self.neutral == "wire"))
        watched = self.control.branch if self.control else None
        if watched and watched not in {branch.name for branch in document.branches()}:
            yield f'its control watches "{watched}", which is not a line, switch, transformer or regulator.'


class Reactor(Element):
    """A fixed shunt impedance: a shunt reactor, a resistor, or the grounding of a neutral wire."""

    bus: Annotated[Name, Ref("buses")]
    phases: Conductors = "abc"
    connection: Literal["wye", "delta"] = "wye"
    r_ohm: NonNegative = 0
    """Of each leg, in series with `x_ohm`."""
    x_ohm: float = 0

    @model_validator(mode="after")
    def _has_an_impedance(self) -> Self:
        check_wiring(self.connection, self.phases)
        if self.r_ohm == 0 and self.x_ohm == 0:
            raise ValueError("r_ohm and x_ohm are both 0, which is a short circuit")
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        return missing_conductors(document, self.bus, self.phases)

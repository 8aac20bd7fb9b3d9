"""Lines and switches."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Element, Model, Name, NonNegative, Positive, Ref
from .phases import Conductors

if TYPE_CHECKING:
    from .network import Network

Matrix = Annotated[list[list[float]], Field(min_length=1, max_length=4)]

SAME_VOLTAGE = 0.2
"""Two nominal voltages count as one level if they differ by less than this fraction."""


class Branch(Element):
    """Anything that joins two buses of one voltage level."""

    from_bus: Annotated[Name, Ref("buses")]
    to_bus: Annotated[Name, Ref("buses")]
    phases: Conductors = "abc"
    """Its conductors at `from_bus`. Name `n` only to model the neutral wire apart from the ground."""
    to_phases: Conductors | None = None
    """The same conductors at `to_bus`, where the phases are rolled."""

    @model_validator(mode="after")
    def _joins_two_ends(self) -> Self:
        if self.to_phases and len(self.to_phases) != len(self.phases):
            raise ValueError(f'to_phases "{self.to_phases}" and phases "{self.phases}" differ in length')
        if self.from_bus == self.to_bus:
            raise ValueError(f'from_bus and to_bus are both "{self.from_bus}"')
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        start, end = document.bus(self.from_bus), document.bus(self.to_bus)
        if start and end and abs(start.phase_kv / end.phase_kv - 1) > SAME_VOLTAGE:
            yield (
                f'joins "{start.name}" at {start.kv:g} kV to "{end.name}" at {end.kv:g} kV. '
                "Correct a bus's kv, or use a transformer."
            )


class ConcentricNeutral(Model):
    """The neutral strands around a cable, grounded at both ends."""

    kind: Literal["concentric_neutral"] = "concentric_neutral"
    strands: Annotated[int, Field(ge=1)]
    strand_diameter_mm: Positive
    strand_r_ohm_per_km: Positive
    """Of one strand."""
    strand_gmr_mm: Positive | None = None
    """By default that of a solid round wire."""
    diameter_mm: Positive
    """Over the strands."""
    permittivity: Positive = 2.3
    """Of the insulation, relative to a vacuum."""


class TapeShield(Model):
    """The copper tape around a cable, grounded at both ends."""

    kind: Literal["tape_shield"] = "tape_shield"
    diameter_mm: Positive
    """Over the tape."""
    thickness_mm: Positive
    permittivity: Positive = 2.3
    """Of the insulation, relative to a vacuum."""


class Wire(Model):
    """One conductor of a line, and its place in the cross-section."""

    x_m: float
    height_m: float
    """Negative below ground."""
    r_ohm_per_km: Positive
    diameter_mm: Positive
    gmr_mm: Positive | None = None
    """Geometric mean radius; by default that of a solid round wire."""
    screen: Annotated[ConcentricNeutral | TapeShield, Field(discriminator="kind")] | None = None
    """Set for a screened cable."""

    @model_validator(mode="after")
    def _screen_is_outside(self) -> Self:
        screen = self.screen
        if screen is not None:
            wall = screen.thickness_mm if isinstance(screen, TapeShield) else screen.strand_diameter_mm
            if screen.diameter_mm - 2 * wall <= self.diameter_mm:
                raise ValueError("the screen's diameter_mm leaves no room for insulation")
        return self


class Line(Branch):
    """A cable or overhead line, given by sequence values, by matrices, or by its wires."""

    length_km: Positive
    r_ohm_per_km: NonNegative | None = None
    """Positive-sequence resistance."""
    x_ohm_per_km: float | None = None
    c_nf_per_km: NonNegative = 0
    r0_ohm_per_km: NonNegative | None = None
    """Zero-sequence resistance. A zero-sequence value left out equals the positive-sequence one."""
    x0_ohm_per_km: float | None = None
    c0_nf_per_km: NonNegative | None = None
    r_matrix_ohm_per_km: Matrix | None = None
    """Square and symmetric, with a row for each of `phases`, in their order."""
    x_matrix_ohm_per_km: Matrix | None = None
    c_matrix_nf_per_km: Matrix | None = None
    wires: Annotated[list[Wire], Field(min_length=1, max_length=12)] | None = None
    """One for each of `phases`, in their order, then any grounded neutrals."""
    earth_ohm_m: Positive = 100
    """The soil's resistivity, used with `wires`."""
    g_us_per_km: NonNegative = 0
    """Leakage conductance from each conductor to ground, in microsiemens."""
    rated_a: Positive | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        sequence = [self.r_ohm_per_km, self.x_ohm_per_km]
        extras = [self.c_nf_per_km or None, self.r0_ohm_per_km, self.x0_ohm_per_km, self.c0_nf_per_km]
        matrices = [self.r_matrix_ohm_per_km, self.x_matrix_ohm_per_km, self.c_matrix_nf_per_km]
        forms = [any(v is not None for v in form) for form in (sequence + extras, matrices, [self.wires])]
        if sum(forms) != 1 or (forms[0] and None in sequence) or (forms[1] and None in matrices[:2]):
            raise ValueError(
                "give its impedance in one way: r_ohm_per_km and x_ohm_per_km, "
                "or r_matrix_ohm_per_km and x_matrix_ohm_per_km, or wires"
            )
        if sequence == [0, 0]:
            raise ValueError("r_ohm_per_km and x_ohm_per_km are both 0. Use a switch for an ideal link")
        for field in ("r_matrix_ohm_per_km", "x_matrix_ohm_per_km", "c_matrix_nf_per_km"):
            _check_matrix(field, getattr(self, field), self.phases)
        if self.wires:
            if len(self.wires) < len(self.phases):
                raise ValueError(f'phases "{self.phases}" needs {len(self.phases)} wires or more')
            if len({(wire.x_m, wire.height_m) for wire in self.wires}) < len(self.wires):
                raise ValueError("two wires are in the same place")
        return self


def _check_matrix(field: str, matrix: list[list[float]] | None, phases: str) -> None:
    if matrix is None:
        return
    size = len(phases)
    if len(matrix) != size or any(len(row) != size for row in matrix):
        raise ValueError(f'{field} must have {size} rows of {size} numbers for phases "{phases}"')
    tolerance = 1e-6 * max(abs(value) for row in matrix for value in row)
    if any(abs(matrix[i][j] - matrix[j][i]) > tolerance for i in range(size) for j in range(i)):
        raise ValueError(f"{field} must be symmetric")


class Switch(Branch):
    """A breaker, switch or fuse."""

    kind: Literal["switch", "breaker", "fuse", "recloser"] = "switch"
    closed: bool = True
    normally_closed: bool | None = None
    """Its state in normal running, where that is recorded."""
    r_ohm: NonNegative = 0
    """Of each pole. With no impedance, a closed switch makes its two buses one."""
    x_ohm: NonNegative = 0
    rated_a: Positive | None = None


class Relay(Element):
    """A protective relay. It is a record: no flow study trips it."""

    trips: Annotated[list[Name], Ref("switches")] = []
    pickup_a: Positive | None = None

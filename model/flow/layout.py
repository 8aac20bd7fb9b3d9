"""The plain arrays that pass between Python and the compiled kernel."""

from typing import Any, NamedTuple

from .circuit import Complexes, Floats, Indices

PLAIN, POLYNOMIAL, EXPONENTIAL = range(3)
"""Kinds of leg, from the cheapest: constant power inside its range, ZIP, and any exponent."""


class Rows(NamedTuple):
    """A sparse matrix by rows. Unsigned indices spare the check for negative ones."""

    start: Any
    column: Any
    value: Complexes


class Plan(NamedTuple):
    """A factored circuit, laid out for the kernel."""

    first_active: int
    free: int
    size: int
    lower: Rows
    upper: Rows
    """Divided by the diagonal."""
    inverse_diagonal: Complexes
    offset: Complexes
    """What the sources add to each row of the back substitution."""
    no_load: Complexes
    feed_start: Indices
    feed_slot: Indices
    """Where each injection's shares go: a junction (constant power to ground), or `size` + 1 + a leg."""
    feed_share: Floats
    leg_ends: Any
    leg_gains: Floats
    leg_kind: Indices
    leg_response: Floats
    holder_start: Indices
    """Each holder's first leg."""
    holder_settings: Floats
    """Holders × 3: the voltage, and the lowest and highest reactive power."""
    holder_reactance: Floats
    loss: Rows
    """The upper triangle of the passive admittance's Hermitian part, doubled off the diagonal."""
    supply: Rows
    """The passive admittance's rows at `supply_junction`."""
    supply_junction: Indices
    supply_source: Indices
    node_junction: Any
    node_ratio: Floats
    """NaN for an unfed node."""


class Inputs(NamedTuple):
    """The injections' stated power. See `Schedule`."""

    base_kva: Complexes
    kvar_per_kw: Floats
    rows: Indices
    table: Floats
    scaled_loads: int
    scale: Floats
    """Flat, so that one compiled kernel serves arrays of any layout."""
    step_stride: int
    load_stride: int


class Outputs(NamedTuple):
    """Arrays with a row for each step."""

    v_pu: Floats
    angle_deg: Floats
    supply_kva: Complexes
    held_kvar: Floats
    losses_kw: Floats
    consumed_kw: Floats
    change_pu: Floats
    """How far the voltages moved in the last iteration."""

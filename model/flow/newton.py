"""Newton's method on the current balance, for the steps that the kernel cannot settle.

Its Jacobian also gives the sensitivities. A complex vector is split into its real parts, then its
imaginary parts, because a constant-power current is not an analytic function of the voltage.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, coo_array, csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from ...schemas.derived import derived
from .circuit import Circuit, Complexes, Floats
from .legs import scaled

MAX_ITERATIONS = 25
MAX_LIMIT_ROUNDS = 12
MAX_SETBACKS = 3
"""Steps that are no shorter than an earlier one. More of them mean that there is no solution nearby."""
MAX_MOVE_PU = 0.3


def split(matrix: Any) -> csr_array:
    """The real matrix that acts on split vectors as the complex `matrix` does on whole ones."""
    entries: Any = coo_array(matrix)
    (height, width), row, column, value = entries.shape, entries.row, entries.col, entries.data
    result = csr_array(
        (
            np.concatenate([value.real, -value.imag, value.imag, value.real]),
            (
                np.concatenate([row, row, row + height, row + height]),
                np.concatenate([column, column + width] * 2),
            ),
        ),
        shape=(2 * height, 2 * width),
    )
    result.eliminate_zeros()
    return result


def halves(values: Complexes) -> Floats:
    """A complex array split along its first axis."""
    return np.concatenate([values.real, values.imag])


def whole(values: Floats) -> Complexes:
    """The complex array that was split along its first axis."""
    return values[: len(values) // 2] + 1j * values[len(values) // 2 :]


@dataclass(frozen=True)
class Operators:
    """The parts of the Jacobian that do not depend on the operating point."""

    to_nodes: csr_array
    """From the free junctions' voltages to the nodes'."""
    to_legs: csr_array
    matrix: csr_array


def operators(circuit: Circuit) -> Operators:
    """Use through `derived`, which keeps them with the circuit."""
    free = circuit.system.free
    merge = circuit.merge[:, free]
    return Operators(split(merge), split(circuit.across @ merge), split(circuit.system.matrix[free][:, free]))


@dataclass(frozen=True)
class Linearised:
    """The equations near one operating point. The unknowns are the free junctions' split voltages,
    then the reactive power of each holder that is not at a limit."""

    jacobian: csc_array
    leg_currents: csr_array
    """The change of the legs' split currents with the unknowns."""


def linearise(
    circuit: Circuit, v: Complexes, stated_kva: Complexes, holding: NDArray[np.bool_]
) -> Linearised:
    """The Jacobian at node voltages `v`. `stated_kva` covers the injections and then the holders."""
    fixed, legs = derived(circuit, operators), circuit.legs
    u, count = circuit.across @ v, len(legs.owner)
    stated = stated_kva[legs.owner] * legs.share
    taken, slope = (scaled(stated, legs.factors(np.abs(u), slope=s)) for s in (False, True))
    # The current conj(S(|u|) / u) changes by direct·du + mirrored·conj(du).
    direct = np.conj(slope) / (2 * np.abs(u) ** 2)
    mirrored = np.conj((slope / 2 - taken) / u**2)
    total, difference, leg = direct + mirrored, direct - mirrored, np.arange(count)
    by_voltage = csr_array(
        (
            np.concatenate([total.real, -difference.imag, total.imag, difference.real]),
            (np.concatenate([leg, leg, leg + count, leg + count]), np.concatenate([leg, leg + count] * 2)),
        ),
        shape=(2 * count, 2 * count),
    )
    currents = by_voltage @ fixed.to_legs
    jacobian = fixed.matrix + fixed.to_legs.T @ currents
    if holding.any():
        share = (
            np.equal.outer(legs.owner, len(circuit.injections) + np.flatnonzero(holding))
            * legs.share[:, None]
        )
        by_kvar = csr_array(halves(np.conj(1j * share / u[:, None])))
        magnitudes = csr_array(halves(share * (u / np.abs(u))[:, None]).T) @ fixed.to_legs
        jacobian = block_array([[jacobian, fixed.to_legs.T @ by_kvar], [magnitudes, None]])
        currents = block_array([[currents, by_kvar]])
    return Linearised(csc_array(jacobian), csr_array(currents))


def held_voltages(circuit: Circuit, v: Complexes) -> Floats:
    """The mean voltage across each holder's legs."""
    legs, first = circuit.legs, len(circuit.injections)
    weights = np.abs(circuit.across @ v) * legs.share
    return np.bincount(legs.owner, weights, first + len(circuit.holders))[first:].astype(float)


def _starts(circuit: Circuit, stated_kva: Complexes) -> list[Complexes]:
    """Junction voltages with every load as an impedance; then a start for a transmission network."""
    system, legs, free = circuit.system, circuit.legs, circuit.system.free
    across = circuit.across @ circuit.merge
    stated = stated_kva[legs.owner] * legs.share
    as_loads = across.T @ diags_array(np.where(stated.real >= 0, stated.conj(), 0)) @ across
    starts = []
    for matrix in (system.matrix + as_loads, system.matrix):
        v = np.nan_to_num(system.held)
        try:
            v[free] = splu(csc_array(matrix[free][:, free])).solve((system.driven - matrix @ v)[free])
        except RuntimeError:
            continue
        starts.append(v)
    if circuit.balanced and starts:
        starts.insert(0 if circuit.holders else len(starts), _direct_current_start(circuit, stated))
    return starts


def _direct_current_start(circuit: Circuit, stated_kva: Complexes) -> Complexes:
    """Unit magnitudes, at the angles that a lossless network of the branches' series parts would have."""
    system, free = circuit.system, circuit.system.free
    links = coo_array(system.passive - diags_array(system.passive.diagonal()))
    weight, size = np.abs(links.data), len(system.held)
    shift = np.angle(links.data / np.ravel(system.passive[links.col, links.row])) / 2 if links.nnz else weight
    behind = np.abs(system.matrix.diagonal() - system.passive.diagonal())
    laplacian = diags_array(np.bincount(links.row, weight, size) + behind) - csr_array(
        (weight, (links.row, links.col)), shape=(size, size)
    )
    power = -np.bincount(circuit.junction[circuit.legs.nodes[:, 0]], stated_kva.real, size)
    power = power + np.bincount(links.row, weight * shift, size)
    source = np.flatnonzero(behind)
    own = (system.matrix.diagonal() - system.passive.diagonal())[source]
    power[source] += behind[source] * np.angle(system.driven[source] / own)
    v, laplacian = system.held.copy(), csr_array(laplacian)
    angle = np.nan_to_num(np.angle(v))
    v[free] = np.exp(1j * splu(csc_array(laplacian[free][:, free])).solve((power - laplacian @ angle)[free]))
    return v


def _converge(
    circuit: Circuit, start: Complexes, stated_kva: Complexes, holding: NDArray[np.bool_], tolerance_pu: float
) -> Complexes | None:
    """The junction voltages that solve the equations. Updates the holders' part of `stated_kva`."""
    system, free, junctions = circuit.system, circuit.system.free, start.copy()
    targets = np.array([holder.v_pu for holder in circuit.holders])
    smallest, setbacks = np.inf, 0
    for _ in range(MAX_ITERATIONS):
        v = circuit.merge @ junctions
        drawn = circuit.merge.T @ circuit.drawn(v[None], stated_kva[None])[0]
        mismatch = (system.matrix @ junctions + drawn - system.driven)[free]
        errors = np.concatenate([halves(mismatch), (held_voltages(circuit, v) - targets)[holding]])
        if not np.isfinite(errors).all():
            return None
        jacobian = linearise(circuit, v, stated_kva, holding).jacobian
        if circuit.balanced:
            jacobian = jacobian - _power_form(mismatch / np.conj(junctions[free]), len(errors))
        try:
            step = -splu(csc_array(jacobian)).solve(errors)
        except RuntimeError:
            return None
        move = whole(step[: 2 * len(free)])
        largest = np.abs(move).max(initial=0)
        damping = min(1, MAX_MOVE_PU / largest) if largest else 1
        if circuit.balanced:
            relative = damping * move / junctions[free]
            junctions[free] *= (1 + relative.real) * np.exp(1j * relative.imag)
        else:
            junctions[free] += damping * move
        stated_kva[len(circuit.injections) + np.flatnonzero(holding)] += 1j * damping * step[2 * len(free) :]
        if largest < tolerance_pu:
            return junctions
        smallest, setbacks = min(smallest, largest), setbacks + (largest >= smallest)
        if setbacks > MAX_SETBACKS:
            break
    return None


def _power_form(ratio: Complexes, unknowns: int) -> csr_array:
    """Subtracted from the Jacobian, gives Newton's step on the power balance, which converges from farther."""
    size, row = len(ratio), np.arange(len(ratio))
    values = -np.concatenate([ratio.real, ratio.imag, ratio.imag, -ratio.real])
    places = (np.concatenate([row, row, row + size, row + size]), np.concatenate([row, row + size] * 2))
    return csr_array((values, places), shape=(unknowns, unknowns))


def solve_newton(
    circuit: Circuit, stated_kva: Complexes, tolerance_pu: float
) -> tuple[Complexes, Floats] | None:
    """One step's node voltages and holders' reactive power; None if no solution is found."""
    first = len(circuit.injections)
    settings = np.array([(h.v_pu, h.min_kvar, h.max_kvar) for h in circuit.holders]).reshape(-1, 3)
    targets, lowest, highest = settings.T
    with np.errstate(all="ignore"):
        unloaded = np.append(stated_kva, np.zeros(len(targets))).astype(complex)
        for start in _starts(circuit, unloaded):
            stated, holding = unloaded.copy(), np.ones(len(targets), dtype=bool)
            junctions = start
            for _ in range(MAX_LIMIT_ROUNDS):
                junctions = _converge(circuit, junctions, stated, holding, tolerance_pu)
                if junctions is None:
                    break
                v, kvar = circuit.merge @ junctions, np.imag(stated[first:]).copy()
                excess = held_voltages(circuit, v) - targets
                beyond = holding & ((kvar < lowest) | (kvar > highest))
                relieved = (
                    ~holding & (lowest < highest) & (np.where(kvar <= lowest, excess, -excess) > tolerance_pu)
                )
                if not (beyond | relieved).any():
                    return v, kvar
                holding = holding & ~beyond if beyond.any() else holding | relieved
                stated[first:] = 1j * np.clip(kvar, lowest, highest)
    return None

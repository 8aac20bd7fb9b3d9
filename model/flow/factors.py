"""Orders and factors a circuit's matrix once, and lays the result out for the kernel."""

from collections.abc import Sequence
from functools import lru_cache
from heapq import heapify, heappop, heappush

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, tril, triu
from scipy.sparse.linalg import SuperLU, splu

from .circuit import Circuit, Floats, Indices
from .layout import EXPONENTIAL, PLAIN, POLYNOMIAL, Plan, Rows
from .legs import CONSTANT_POWER, EXPONENT, POWER, REACTIVE, REAL

MAX_IDLE_DEGREE = 8
"""A node in the middle of a three-phase line has this many neighbours."""


def elimination_order(pattern: csr_array, loaded: Sequence[bool] | np.ndarray) -> tuple[Indices, int]:
    """A minimum-degree order, and how many unloaded junctions come first.

    Those drop out of the iteration (a Kron reduction). They go first only while that adds little fill.
    """
    pattern = csr_array(pattern + pattern.T)
    pattern.sort_indices()
    parts = (np.asarray(part, dtype=np.int64).tobytes() for part in (pattern.indptr, pattern.indices, loaded))
    return _order(*parts)


@lru_cache(maxsize=8)
def _order(indptr: bytes, indices: bytes, is_loaded: bytes) -> tuple[Indices, int]:
    start, columns, loaded = (np.frombuffer(b, dtype=np.int64).tolist() for b in (indptr, indices, is_loaded))
    neighbours = {i: set(columns[start[i] : start[i + 1]]) - {i} for i in range(len(loaded))}
    order: list[int] = []
    later: dict[int, set[int]] = {}
    idle = 0
    for idle_only in (True, False):
        # Among equals the longest waiting goes first, so that consecutive rows seldom depend on each other.
        queue = [(len(near), 0, i) for i, near in neighbours.items() if not (idle_only and loaded[i])]
        heapify(queue)
        while queue:
            degree, _, junction = heappop(queue)
            near = neighbours.get(junction)
            if near is None or len(near) != degree:
                continue
            if idle_only:
                fill = sum(len(near - neighbours[other]) - 1 for other in near) // 2
                if degree > MAX_IDLE_DEGREE or fill > degree + 2:
                    continue
            order.append(junction)
            later[junction] = neighbours.pop(junction)
            for other in near:
                neighbours[other] |= near
                neighbours[other] -= {other, junction}
                if not (idle_only and loaded[other]):
                    heappush(queue, (len(neighbours[other]), len(order), other))
        idle = len(order) if idle_only else idle
    return np.array(
        _subtrees_together(order[:idle], later) + _subtrees_together(order[idle:], later), dtype=np.int64
    ), idle


def _subtrees_together(order: list[int], later: dict[int, set[int]]) -> list[int]:
    """A postorder of the elimination tree: the same fill, with each row near those that it reads."""
    place = {junction: number for number, junction in enumerate(order)}
    children: dict[int | None, list[int]] = {junction: [] for junction in [None, *order]}
    for junction in order:
        children[min(later[junction] & place.keys(), key=place.__getitem__, default=None)].append(junction)
    backwards, waiting = [], children[None]
    while waiting:
        backwards.append(waiting.pop())
        waiting += children[backwards[-1]]
    return backwards[::-1]


def _rows(matrix: object) -> Rows:
    rows = csr_array(matrix)
    rows.eliminate_zeros()
    return Rows(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(complex))


def _factor(matrix: csc_array) -> SuperLU | None:
    """LU factors in the given order; None where that needs pivoting."""
    try:
        factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    natural = np.arange(len(factors.perm_c))
    return factors if (factors.perm_r == natural).all() and (factors.perm_c == natural).all() else None


def plan_kernel(circuit: Circuit) -> Plan | None:
    """The kernel's view of a circuit; None if its matrix cannot be factored without pivoting."""
    system, legs, size = circuit.system, circuit.legs, len(circuit.system.held)
    loaded = np.zeros(size, dtype=bool)
    loaded[circuit.junction[legs.nodes[legs.nodes >= 0]]] = True
    pattern = csr_array(system.matrix[system.free][:, system.free] != 0)
    within, idle = elimination_order(pattern, loaded[system.free])
    free, held = len(within), np.flatnonzero(~np.isnan(system.held))
    order = np.concatenate([system.free[within], held])
    # The extra last entry sends junction -1, an unfed node, to the ground's row.
    place = np.append(np.argsort(order), size)

    matrix = system.matrix[order][:, order]
    no_load, lower, upper = system.held[order], csr_array((0, 0)), csr_array((0, 0))
    inverse_diagonal = offset = np.zeros(0, dtype=complex)
    factors = None
    if free:
        factors = _factor(csc_array(matrix[:free, :free]))
        if factors is None:
            return None
        no_load[:free] = factors.solve(system.driven[order[:free]] - matrix[:free, free:] @ no_load[free:])
        inverse_diagonal = 1 / factors.U.diagonal()
        upper = diags_array(inverse_diagonal) @ triu(factors.U, 1)
        offset = no_load[:free] + upper @ no_load[:free]
        lower = tril(factors.L, -1) @ diags_array((np.arange(free) >= idle).astype(float))

    ratio = np.full(len(circuit.terminals), np.nan)
    ratio[circuit.fed] = circuit.merge.data
    node_place = place[circuit.junction]
    plain = (legs.response == CONSTANT_POWER).all(axis=1) & (legs.nodes[:, 1] < 0)
    general = ~plain | (legs.owner >= len(circuit.injections))
    slots = np.where(general, size + np.cumsum(general), node_place[legs.nodes[:, 0]])
    nodes, response = legs.nodes[general], legs.response[general]
    kind = np.where((response[:, [REAL + POWER, REACTIVE + POWER]] == 1).all(axis=1), PLAIN, POLYNOMIAL)
    kind[response[:, [REAL, REAL + 1, REACTIVE, REACTIVE + 1]].any(axis=1)] = POLYNOMIAL
    kind[response[:, [REAL + EXPONENT, REACTIVE + EXPONENT]].any(axis=1)] = EXPONENTIAL
    owners = np.arange(len(circuit.injections) + len(circuit.holders) + 1)

    passive = system.passive[order][:, order]
    hermitian = (passive + passive.conj().T) / 2
    supply = csr_array(circuit.supply @ circuit.merge).tocoo()
    return Plan(
        first_active=idle,
        free=free,
        size=size,
        lower=_rows(lower),
        upper=_rows(upper),
        inverse_diagonal=inverse_diagonal,
        offset=offset,
        no_load=no_load,
        feed_start=np.searchsorted(legs.owner, owners),
        feed_slot=slots,
        feed_share=legs.share,
        leg_ends=np.where(nodes < 0, size, node_place[nodes]).astype(np.uint32),
        leg_gains=np.where(nodes < 0, 0, ratio[nodes] * legs.gain[general, None]),
        leg_kind=kind,
        leg_response=response,
        holder_start=np.searchsorted(legs.owner[general], owners[len(circuit.injections) :]),
        holder_settings=np.array([(h.v_pu, h.min_kvar, h.max_kvar) for h in circuit.holders], float).reshape(
            -1, 3
        ),
        holder_reactance=_holder_reactance(circuit, order, no_load, factors),
        loss=_rows(triu(hermitian) + triu(hermitian, 1)),
        supply=_rows(passive[place[supply.col]]),
        supply_junction=place[supply.col],
        supply_source=supply.row.astype(np.int64),
        node_junction=node_place.astype(np.uint32),
        node_ratio=ratio,
    )


def _holder_reactance(
    circuit: Circuit, order: Indices, no_load: np.ndarray, factors: SuperLU | None
) -> Floats:
    """How far each holder's voltage falls for each kvar that another absorbs, at no load."""
    legs, count = circuit.legs, len(circuit.holders)
    if not count or factors is None:
        return np.ones((count, count))
    own = np.flatnonzero(legs.owner >= len(circuit.injections))
    across = csr_array(circuit.across[own] @ circuit.merge[:, order])
    share = np.equal.outer(legs.owner[own] - len(circuit.injections), range(count)) * legs.share[own, None]
    u, free = (across @ no_load)[:, None], across[:, : len(factors.perm_c)]
    fall = free @ factors.solve(free.T @ np.conj(1j * share / u))
    return np.ascontiguousarray(share.T @ (fall * np.conj(u) / np.abs(u)).real)

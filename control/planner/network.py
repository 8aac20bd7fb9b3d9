"""Voltage and loading limits, and losses, as linear rows about the AC solutions seen so far.

A limit gets a row only in the steps where an AC flow has broken it. Rows are tangents, and old ones are
kept, which stops the plan from swinging between two sides of a limit. A row that a later flow shows to be
too strict is dropped.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .draft import Draft, LimitRows, Priority
from .linear import Floats, Linear
from .operating import KINDS, NetworkKind, OperatingPoint
from .program import Mask, Solution

TOLERANCE = {"min_voltage": 5e-5, "max_voltage": 5e-5, "loading": 0.02}
"""How closely the AC flow must agree with the rows, in pu and %. The plan aims twice this far inside."""
_FIRST_ROWS = 3
"""New rows for each step and kind in the first round. Neighbours mostly follow the worst node."""
_ALIKE = 0.05
"""Binding rows whose slopes differ by less than this share have their duals restated together."""
_RESTATED = (0.01, 100.0)
"""The least and the most by which a dual is multiplied, so that a binding limit keeps a price."""


@dataclass(frozen=True)
class Cuts:
    """Rows `offset + slopes @ [P, Q] <= 0`, each for one element in one step."""

    elements: NDArray[np.intp]
    steps: NDArray[np.intp]
    offset: Floats
    slopes: Floats
    """Rows by the steered injections' real powers, then their reactive powers."""

    def at(self, point: OperatingPoint) -> Floats:
        """What each row predicts at `point`."""
        return self.offset + (self.slopes * point.powers[self.steps]).sum(axis=1)

    def parts(self) -> tuple[NDArray[Any], ...]:
        """The four arrays."""
        return self.elements, self.steps, self.offset, self.slopes


class NetworkRows:
    """What the AC flows have taught about the network, from round to round."""

    def __init__(self, idle: OperatingPoint, reach: Floats) -> None:
        """`reach` is how far each steered injection's real, then reactive, power can move."""
        self._idle, self._latest, self._reach = idle, idle, reach
        self._cuts: dict[NetworkKind, Cuts] = {}
        self._fixed: dict[NetworkKind, Mask] = {}
        """Steps by elements: what no device can change, and so gets no row."""
        self._round = 0
        control = idle.problem.site.control
        self._margin = {kind: 2 * TOLERANCE[kind] for kind in KINDS}
        for kind in ("min_voltage", "max_voltage"):
            self._margin[kind] = max(self._margin[kind], control.voltage_margin_pu)

    @property
    def has_rows(self) -> bool:
        """True once any limit has been broken."""
        return bool(self._cuts)

    def learn(self, point: OperatingPoint) -> bool:
        """Takes in an AC solution. True if it disagreed with the rows, which have then been corrected."""
        self._latest = point
        changed = [self._learn(kind, point) for kind in KINDS if point.problem.site.buses and point.names]
        self._round += 1
        return any(changed)

    def _learn(self, kind: NetworkKind, point: OperatingPoint) -> bool:
        excess, tolerance = np.nan_to_num(point.excess(kind), nan=-1e9) + self._margin[kind], TOLERANCE[kind]
        predicted, old = np.full(excess.shape, -np.inf), self._cuts.get(kind)
        too_strict = np.zeros(excess.shape, bool)
        if old:
            rows = old.at(point)
            np.maximum.at(predicted, (old.steps, old.elements), rows)
            wrong = (rows > excess[old.steps, old.elements] + tolerance) & (rows > -tolerance)
            too_strict[old.steps[wrong], old.elements[wrong]] = True
            old = Cuts(*(part[~wrong] for part in old.parts()))
        broken = (excess > tolerance) & (excess > predicted + tolerance)
        wanted, known = (
            (broken | too_strict) & ~self._fixed.setdefault(kind, np.zeros_like(broken)),
            predicted > -np.inf,
        )
        new = [
            self._tangents(kind, point, int(step), excess[step], wanted[step], known[step])
            for step in np.flatnonzero(wanted.any(axis=1))
        ]
        if not any(cuts.steps.size for cuts in new):
            return False
        parts = (cuts.parts() for cuts in ([old, *new] if old else new))
        self._cuts[kind] = Cuts(*map(np.concatenate, zip(*parts, strict=True)))
        return True

    def _tangents(
        self, kind: NetworkKind, point: OperatingPoint, step: int, excess: Floats, wanted: Mask, known: Mask
    ) -> Cuts:
        """Rows for one step: for the `wanted` elements that have some, and for the worst of the others."""
        elements = np.flatnonzero(wanted)
        elements = elements[np.argsort(-excess[elements], kind="stable")]
        slopes = point.slopes(kind, step, elements)
        fresh, movable = ~known[elements], np.abs(slopes) @ self._reach > TOLERANCE[kind]
        self._fixed[kind][step, elements[fresh & ~movable]] = True
        chosen = ~fresh | (movable & (np.cumsum(fresh & movable) <= _FIRST_ROWS * 3**self._round))
        elements, slopes = elements[chosen], slopes[chosen]
        return Cuts(
            elements, np.full(len(elements), step), excess[elements] - slopes @ point.powers[step], slopes
        )

    def grid(self, draft: Draft) -> tuple[Linear, Linear]:
        """The grid's real and reactive power, exact at the latest flow.

        The slopes stay those of the idle flow. Losses are convex, so fresh tangents would send a battery from
        one extreme to the other; for the same reason reactive power earns nothing by cutting losses.
        """
        point, count = self._latest, len(self._latest.names)
        real, reactive = Linear.of(point.grid_kw), Linear.of(point.grid_kvar)
        real_slopes, reactive_slopes = self._idle.grid_slopes
        for column, power in self._powers(draft):
            change = power - point.powers[:, column]
            if column < count:
                real, change = real + change * real_slopes[:, column], change * reactive_slopes[:, column]
            reactive = reactive + change
        return real, reactive

    def add_limits(self, draft: Draft) -> None:
        """Adds the rows, each limit with slack at a penalty."""
        powers = self._powers(draft)
        for kind, cuts in self._cuts.items():
            order = np.argsort(cuts.elements, kind="stable")
            elements, steps, offset, slopes = (part[order] for part in cuts.parts())
            # In kW of the best-placed device, so that the penalties and the solver's tolerances fit.
            scale = 1 / max(float(np.abs(slopes).max()), 1e-12)
            excess = Linear.of(offset * scale)
            for column, power in powers:
                excess = excess + power[steps] * (slopes[:, column] * scale)
            _, limit = np.unique(elements * draft.problem.steps + steps, return_inverse=True)
            in_margin = draft.program.variables(
                limit.max() + 1, 0, (self._margin[kind] - 2 * TOLERANCE[kind]) * scale
            )
            beyond = draft.program.variables(limit.max() + 1)
            draft.program.minimise(
                in_margin * draft.penalty(Priority.MARGIN) + beyond * draft.penalty(Priority.EQUIPMENT)
            )
            rows = draft.program.require(excess - (in_margin + beyond)[limit], upper=0)
            names, bounds = self._latest.elements(kind)
            for element, first, count in zip(
                *np.unique(elements, return_index=True, return_counts=True), strict=True
            ):
                own = slice(rows.start + first, rows.start + first + count)
                bound = Linear.of(bounds[element])
                draft.limits.append(
                    LimitRows(kind, names[element], own, steps[first : first + count], bound, scale)
                )

    def restate_duals(self, draft: Draft, solution: Solution, balance: slice) -> None:
        """Rescales the draft's binding rows, so that their duals are prices at the latest flow.

        The solve fixes what a kW is worth at each marginal device, but with the slopes of earlier flows: the
        rows' own, and the idle flow's for losses. The duals change as little as gives that same worth with the
        latest slopes. Nothing may have been learned since the draft got its rows.
        """
        point, count = self._latest, len(self._latest.names)
        grid_dual = solution.dual(balance).copy()
        ratios: dict[int, Floats] = {}
        binding: defaultdict[int, list[tuple[int, int, Floats, Floats]]] = defaultdict(list)
        for place, limit in enumerate(draft.limits):
            duals = -solution.dual(limit.rows) * limit.scale
            if limit.kind == "demand_risk":
                np.add.at(grid_dual, limit.steps, duals)
            if limit.kind in KINDS:
                kind = limit.kind
                cuts, ratios[place] = self._cuts[kind], np.ones(len(duals))
                own = np.flatnonzero(cuts.elements == point.elements(kind)[0].index(limit.element))
                for row in np.flatnonzero(duals > 5 * draft.tie_break * limit.scale).tolist():
                    step = int(limit.steps[row])
                    old, new = cuts.slopes[own[row]], point.slopes(kind, step, cuts.elements[own[:1]])[0]
                    binding[step].append((place, row, duals[row] * old[:count], duals[row] * new[:count]))
        if not binding:
            return
        weights = self._marginal_weights(draft)
        losses = self._idle.grid_slopes[0] - point.grid_slopes[0]
        for step, rows in binding.items():
            old, new = (np.array([row[part] for row in rows]) * weights[step] for part in (2, 3))
            missing = (old - new).sum(axis=0) + grid_dual[step] * losses[step] * weights[step]
            changes = np.linalg.lstsq(new.T, missing, rcond=_ALIKE)[0]
            for (place, row, _, _), change in zip(rows, changes, strict=True):
                ratios[place][row] = np.clip(1 + change, *_RESTATED)
        for place, ratio in ratios.items():
            draft.limits[place] = replace(draft.limits[place], scale=draft.limits[place].scale * ratio)

    def _marginal_weights(self, draft: Draft) -> Floats:
        """Steps by injections: 1 where one is neither idle nor at an end of its range, and little elsewhere."""
        point, power = self._latest, draft.injections_kw()
        power_kw = point.powers[:, : len(point.names)]
        least, most = np.transpose([draft.program.bounds(power[name]) for name in point.names], (1, 2, 0))
        room_kw = np.min([power_kw - least, most - power_kw, np.abs(power_kw)], axis=0)
        return np.where(room_kw > 1e-3, 1.0, 0.01)

    def _powers(self, draft: Draft) -> list[tuple[int, Linear]]:
        """Each real or reactive power that the draft can move, with its column in the slopes."""
        names, real = self._latest.names, draft.injections_kw()
        reactive = {device.name: device.reactive_kvar for device in draft.devices}
        powers = [*(real[name] for name in names), *(reactive.get(name) for name in names)]
        return [(column, power) for column, power in enumerate(powers) if power is not None]

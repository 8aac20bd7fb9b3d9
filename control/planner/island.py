"""An island: the balance with no grid, and loads shed by tier.

Transfer and synchronising stay with the protection equipment. This only decides power.
"""

from math import ceil

import numpy as np

from ...schemas.assets import Load
from ...schemas.time import HOUR
from .draft import Draft, Steered
from .linear import Linear
from .problem import Problem

_TIER_WORTH = {1: 1e5, 2: 3e3, 3: 1e2}
"""Of a kWh served, in units of the dearest kWh: a higher tier's last hour outranks a lower tier's first."""
_IMBALANCE_WORTH = 3e6
_HOLD = HOUR
"""A load is on only if it can stay on this long, so that contactors do not chatter."""
_KEEP = 0.2
"""How much a load that is on is preferred to a shed one of its tier."""


def has_grid_former(problem: Problem) -> bool:
    """True where something can hold the island's voltage and frequency."""
    return any(source.grid_forming for source in (*problem.site.batteries, *problem.site.generators))


def add_sheddable(draft: Draft, load: Load) -> Steered:
    """A load that is on or off for the next hour. Beyond that it is planned by share, which solves fast."""
    problem, program = draft.problem, draft.program
    expected, steps = problem.expected(load.name), np.arange(problem.steps)
    block = np.maximum(steps - ceil(_HOLD / problem.step) + 1, 0)
    count = int(block[-1]) + 1
    served = program.variables(count, 0, float(has_grid_former(problem)), integer=np.arange(count) == 0)[
        block
    ]
    # The outage may end at any time, so a kWh served sooner is worth more.
    worth = _TIER_WORTH[load.tier] * draft.price_scale * (1 - 0.5 * steps / problem.steps)
    if load.name not in problem.states.shed:
        worth = worth * (1 + _KEEP * (block == 0))
    program.minimise((1 - served) * (worth * np.maximum(expected, 1e-3) * problem.hours))
    return Steered(load.name, served * expected, expected, served=served)


def add_island_balance(draft: Draft, net_kw: Linear) -> slice:
    """Holds the site's net power at zero, and returns the rows."""
    problem = draft.problem
    steps, grid = np.arange(problem.steps), problem.site.grid.name
    penalty = _IMBALANCE_WORTH * draft.price_scale * problem.hours * (1 - 0.5 * steps / problem.steps)
    deficit = draft.allow_shortfall("island_deficit", grid, steps, penalty)
    surplus = draft.allow_shortfall("island_surplus", grid, steps, penalty)
    return draft.program.require(deficit - surplus - net_kw, 0, 0)

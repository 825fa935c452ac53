"""Warnings for an answer that leans on the edge of its grids."""

from __future__ import annotations

import numpy as np

from fishmdp.core.errors import GridWarning, warn
from fishmdp.core.factors import Spill
from fishmdp.core.grids import points_of
from fishmdp.core.transitions import Transitions
from fishmdp.core.types import Array
from fishmdp.solvers.linear import ChainSolver

_TOO_LIKELY = 0.05  # discounted chance of meeting an edge, from the median state


def warn_of_edges(
    transitions: Transitions, policy: Array, spill: Spill, solver: ChainSolver
) -> None:
    """Warn of each edge that the policy is likely to run into."""
    # A quantity that cannot be negative ends at 0 by nature, not by the user's choice.
    risks = {
        f"{edge.name} runs into the {edge.side} edge of its grid, {edge.bound:g}": probability
        for edge, probability in spill.items()
        if (edge.side, edge.bound) != ("lower", 0)
    }
    actions = transitions.space.actions
    for name, chosen in points_of(actions, policy).items():
        grid = actions[name]
        if len(grid) > 3 and grid.dtype.kind == "f":  # else a list of choices, not a range
            risks[f"the policy sits on the largest {name}, {grid[-1]:g}"] = 1.0 * (
                chosen == grid[-1]
            )
    risks = {
        words: risk
        for words, risk in risks.items()
        if risk.max() > _TOO_LIKELY * (1 - solver.discount)
    }
    if not risks:
        return
    chain = transitions.chain(policy)
    for words, risk in risks.items():
        meetings = solver.solve(chain, risk, accuracy=1e-2)
        # Meetings come in runs, none longer than the longest, which turns a count into a chance.
        chance = float(np.median(meetings) / max(meetings.max(), 1))
        if chance > _TOO_LIKELY:
            warn(
                f"{words} (discounted chance about {chance:.0%} from a typical state), so the "
                "answer may depend on that bound; widen the grid, or measure the effect with "
                "check_grid (solve --check)",
                GridWarning,
            )

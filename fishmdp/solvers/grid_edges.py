"""Finding the edges of its grids that an answer leans on."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from fishmdp.mdp.grids import Grids, is_choice, points_of
from fishmdp.mdp.transitions.base import Chain, Transitions
from fishmdp.mdp.transitions.factors import BeyondGrid
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.markov import forward
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array

Risks = Mapping[str, Array]  # an event in words, and its probability in one step from each state

_TOO_LIKELY = 0.05  # discounted chance of the event
_MOST_YEARS = 100  # of a horizon, that are followed one by one
_CYCLE_ERROR = 9  # times the last multigrid cycle's change; up to about 2 times can be left
_SETTLED = 0.3  # of the chance, for that generous error
_MOST_CYCLES = 4  # before a Krylov method, which is surer


def state_risks(beyond_grid: BeyondGrid) -> dict[str, Array]:
    """Return the risks of leaving a grid."""
    # A quantity that cannot be negative ends at 0 by nature, not by the user's choice.
    return {
        f"{edge.name} runs into the {edge.side} edge of its grid, {edge.bound:g}": probability
        for edge, probability in beyond_grid.items()
        if (edge.side, edge.bound) != ("lower", 0)
    }


def action_risks(actions: Grids, policy: Array) -> dict[str, Array]:
    """Return the risks of wanting more than the largest action."""
    return {
        f"the policy sits on the largest {name}, {grid[-1]:g}": 1.0 * (chosen == grid[-1])
        for (name, chosen), grid in zip(
            points_of(actions, policy).items(), actions.values(), strict=True
        )
        if not is_choice(grid)
    }


def edge_risks(beyond_grid: BeyondGrid, actions: Grids, policy: Array) -> dict[str, Array]:
    """Return the risks at all edges, for one year's action in each state."""
    return state_risks(beyond_grid) | action_risks(actions, policy)


def likely_edges(
    risks: Risks, chain: Callable[[], Chain], solver: ChainSolver, start: Array | None
) -> dict[str, str]:
    """Return a warning for each risk that is likely from the median state, or from `start`."""
    least = _TOO_LIKELY * (1 - solver.discount)
    risks = {words: risk for words, risk in risks.items() if risk.max() > least}
    if not risks:
        return {}
    followed = chain()
    chances = {words: _discounted_chance(followed, r, solver, start) for words, r in risks.items()}
    return {
        words: edge_warning(words, f"discounted chance about {chance:.0%} from a typical state")
        for words, chance in chances.items()
        if chance > _TOO_LIKELY
    }


def late_edges(
    transitions: Transitions, policy: Array, discount: float, start: Array
) -> dict[str, str]:
    """Return a warning for each risk that is likely in some year of a policy, years x states."""
    found: dict[str, str] = {}
    shares = start  # discounted
    for year, actions in enumerate(policy):
        if shares.sum() < _TOO_LIKELY or year > _MOST_YEARS:
            break
        if year == 0 or (actions != policy[year - 1]).any():
            risks = edge_risks(transitions.beyond_grid(actions), transitions.space.actions, actions)
            advance = forward(transitions.chain(actions))
        for words, risk in risks.items():
            if (chance := shares @ risk) > _TOO_LIKELY:
                how_often = f"discounted chance about {chance:.0%} in year {year + 1}"
                found.setdefault(words, edge_warning(words, how_often))
        shares = discount * advance(shares)
    return found


def _discounted_chance(
    chain: Chain, risk: Array, solver: ChainSolver, start: Array | None
) -> float:
    """Return the chance of ever meeting a risk, no more exactly than its warning needs."""
    chance = 0.0
    for meetings in itertools.islice(solver.cycles(chain, risk), _MOST_CYCLES):
        last, chance = chance, _chance(meetings, start)
        doubt = _CYCLE_ERROR * abs(chance - last)
        if chance + doubt < _TOO_LIKELY or doubt < _SETTLED * chance:
            return chance
    return _chance(solver.solve(chain, risk, 1e-3 if chance else 1e-2), start)


def _chance(meetings: Array, start: Array | None) -> float:
    typical = max(float(np.median(meetings)), 0 if start is None else float(start @ meetings))
    # Meetings come in runs, none longer than the longest, which turns a count into a chance.
    return float(typical / max(meetings.max(), 1))


def edge_warning(words: str, how_often: str) -> str:
    """Return the text of a warning about one risk."""
    return (
        f"{words} ({how_often}), so the answer may depend on that bound; widen the grid, or "
        f"measure the effect with {either('check_grid', 'solve --check')}"
    )

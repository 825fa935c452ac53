"""Policy iteration and backward induction on a cubic value, and a check of the result.

A cubic has negative weights, so the Bellman operator T need not contract and nothing is proven.
But the rule that is greedy for V does earn V + E[Σ βᵗ (TV - V)(xₜ)]. At the grid's points
TV - V is 0 by construction, so the check takes it at states drawn from next year's, with finer
quadrature, and sums it along the grid's chain. That estimates the error of the value.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.analysis.polishing.cubic import Tables
from fishmdp.analysis.polishing.greedy import Greedy, Year, by_name, improve, neighbours, scale_of
from fishmdp.analysis.polishing.lookahead import Lookahead
from fishmdp.discretize.discrete_time import scrap_value
from fishmdp.mdp.grids import points_of
from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.sparse import multiply
from fishmdp.model.conditions import first_where, refuse
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.support.progress import progress
from fishmdp.support.types import Array

TOLERANCE = 1e-7  # change in the value, relative, at which iteration ends
MOST_ROUNDS = 40

_ROUGH = 3  # rounds in which the value still shows the steps of the action grid
_ADAPTING = 8  # rounds in which the damping follows the value; it then stays, lest the two cycle
_ACCURACY = 1e-6  # of each correction to the value: the next round mends the rest
_DRAWS = 1000  # fewest next states in the check, over all years: its noise against its time


class Check(NamedTuple):
    """The largest Bellman residual found, and the estimated error of the first year's values."""

    residual: float
    error: Array


def iterate(lookahead: Lookahead, value: Array, actions: Array, cubic: bool) -> Year | None:
    """Return the fixed point from this start, or None if it is not reached."""
    spec, states = lookahead.spec, points_of(lookahead.spec.states)
    discount, solver = spec.discount_factor, ChainSolver(spec.discount_factor)
    curvatures = lookahead.cubic.curvatures(0 * value)  # none
    with progress("polishing", MOST_ROUNDS) as advance:
        for done in range(MOST_ROUNDS):
            if cubic and done < _ADAPTING:
                # Half steps keep damping and value from swinging against each other.
                share = 1 if done < _ROUGH else 0.5
                suited = zip(curvatures, lookahead.cubic.curvatures(value), strict=True)
                curvatures = [(1 - share) * old + share * new for old, new in suited]
            later = [value, *(matrix @ value for matrix in curvatures)]
            year = _improved(lookahead, later, actions, value)
            actions = year.actions
            matrix, *curved = lookahead.matrices(states | by_name(spec.actions, actions), later)
            for weights, curvature in zip(curved, curvatures, strict=True):
                matrix = matrix + multiply(weights, curvature)
            change = solver.solve(Chain(matrix), year.value - value, _ACCURACY)
            if not np.isfinite(change).all():
                return None
            rounding = 1e-12 / (1 - discount)
            if (np.abs(change) <= (TOLERANCE + rounding) * scale_of(value)).all():
                return year
            value = value + change
            advance(1)
    return None


def induct(lookahead: Lookahead, values: Array, actions: Sequence[Array]) -> list[Year]:
    """Return each year of a horizon, first year first, from the grid's values and actions."""
    value, solved = scrap_value(lookahead.spec), []
    with progress("polishing", len(values)) as advance:
        for guess, start in zip(values[::-1], actions[::-1], strict=True):
            later = [value, *(matrix @ value for matrix in lookahead.cubic.curvatures(value))]
            solved.append(_improved(lookahead, later, start, guess))
            value = solved[-1].value
            advance(1)
    return solved[::-1]


def check(rule: Greedy, fine: Lookahead) -> Check:
    """Hold the value against one more year of the model, off the grid and on finer nodes."""
    spec, cubic, states = fine.spec, fine.cubic, points_of(fine.spec.states)
    size, discount, generator = (
        len(rule.solved[0].value),
        spec.discount_factor,
        np.random.default_rng(0),
    )
    draws = -(-_DRAWS // (size * len(rule.solved)))
    residual, error = 0.0, np.zeros(size)
    for row, year in reversed(list(enumerate(rule.solved))):
        pairs = states | by_name(spec.actions, year.actions)
        gap = _finite(fine.worth(pairs, year.later) - year.value)
        drawn = fine.draw_next({n: np.tile(v, draws) for n, v in pairs.items()}, generator)
        if row + 1 == rule.years:
            scrap = 0 if spec.terminal is None else spec.scope.value(spec.terminal, drawn)
            better = scrap + np.zeros(size * draws)
        else:
            better = rule.best(drawn, row + 1 if rule.years else 0)[0]
        stencil = cubic.stencil(drawn, np.ones((size * draws, 1)))
        between = _finite(better - cubic.mean([stencil], year.later))
        residual = max(residual, np.abs(gap).max(), np.abs(between).max())
        gap += discount * between.reshape(draws, size).mean(axis=0)
        chain = Chain(rule.lookahead.matrices(pairs, year.later)[0])
        if rule.years:
            error = gap + discount * chain.apply(error)
        else:
            error = ChainSolver(discount).solve(chain, gap, _ACCURACY)
    return Check(float(residual), error)


def _improved(lookahead: Lookahead, later: Tables, actions: Array, guess: Array) -> Year:
    spec, states = lookahead.spec, points_of(lookahead.spec.states)
    starts = [actions, *neighbours(spec.states, actions)]
    value, actions = improve(lookahead, states, later, starts, scale_of(guess))
    if (undefined := np.isinf(value)).any():
        point = first_where(states | by_name(spec.actions, actions), undefined)
        refuse(spec, [spec.reward, *spec.next.values()], point)
    return Year(value, actions, later)


def _finite(gaps: Array) -> Array:
    return np.where(np.isfinite(gaps), gaps, 0)

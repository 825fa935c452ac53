"""Accuracy in each state on its own scale, so that one huge value cannot excuse the others.

With d = Tv - v, the error of v at a state is at most the discounted sum of |d| along the paths
from it, under the greedy policy or under the optimal one. So if ``|d| <= tol (1 - discount) w``
in every state, the error is at most tol times the discounted mean of w along those paths: states
that neither policy leads to do not count. The scale w is the largest term of the state's own
Bellman equation: its value, its reward, or the expected size of its next value.
"""

from __future__ import annotations

import numpy as np

from fishmdp.solvers.bellman import EPSILON, Answer, Problem
from fishmdp.support.types import Array

ROUNDING = 32 * EPSILON  # of its scale: a residual that a state's own equation cannot get below
_UNDERFLOW = 1e-280


def own_scale(rewards: Array, value: Array) -> Array:
    """Return each state's scale, leaving out the next value, which counts only if signs differ."""
    sizes = np.abs(rewards)
    # The odds of a far-off reward can be as small as floats go; past this they count as none.
    least = EPSILON * np.where(sizes > 0, sizes, sizes.max()).min()
    return np.maximum(np.maximum(sizes, np.abs(value)), max(least, _UNDERFLOW))


def unsettled(problem: Problem, value: Array, swept: Array, answer: Answer, tol: float) -> Array:
    """Return the states in which the answer from a sweep is not yet within `tol`."""
    discount, estimate = problem.discount, answer.values
    if estimate is swept:
        error, share = discount * np.abs(swept - value), tol * (1 - discount) + ROUNDING
    else:  # shifted, and so known only to within the bound that all states share
        error, share = np.full(len(value), answer.error_bound), tol
    loose = error > share * own_scale(problem.rewards_of(answer.policy), estimate)
    if loose.any() and estimate.min() < 0 < estimate.max():
        ahead = problem.transitions.chain(answer.policy).apply(np.abs(estimate))
        loose &= error > share * discount * ahead
    return loose


def worthless(problem: Problem, policy: Array, wanted: Array, among: Array) -> Array:
    """Return states `among` which a policy stays and earns nothing, if any of them is `wanted`."""
    idle = among & (problem.rewards_of(policy) == 0)
    chain = problem.transitions.chain(policy) if (idle & wanted).any() else None
    while chain is not None and (idle & wanted).any():
        if not (leaves := idle & (chain.apply(1.0 - idle) > 0)).any():
            return idle
        idle &= ~leaves
    return np.zeros_like(idle)

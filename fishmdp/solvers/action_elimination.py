"""Action elimination: a first value for a large problem that mixes fast, as random ones do.

One full sweep shows which actions come close to the best. Value iteration among those alone
then costs little more than evaluating one policy, and does the work of several policy iterations.
"""

from __future__ import annotations

import numpy as np

from fishmdp.solvers.bellman import Problem, bracket, largest
from fishmdp.solvers.linear.policy_evaluation import FAST_MIXING
from fishmdp.support.limits import limit
from fishmdp.support.types import Array

_FIRST_GAIN = 0.02  # how far to shrink the error of the myopic policy's value
_MARGIN = 5  # standard deviations of the change in value, within which an action is kept
_BYTES_PER_PAIR = 130  # of the kept pairs' own table, while it is formed
_SHARE = 1 / 3  # of the memory limit; that table only saves time, so no estimate counts it


def action_elimination(problem: Problem, tol: float) -> Array:
    """Return a guess of the value; a poor one, soon, if the chain mixes slowly."""
    transitions, rewards, discount = problem
    myopic = np.arange(0, rewards.size, transitions.n_actions) + rewards.argmax(axis=1)
    value, fast = _iterate(problem, myopic, rewards.take(myopic), tol, _FIRST_GAIN)
    if not fast:
        return value
    worth = transitions.expect(discount * value)
    worth += rewards
    best = worth.take(myopic - myopic % transitions.n_actions + worth.argmax(axis=1))
    candidates = np.flatnonzero(worth >= (best - _MARGIN * np.std(best - value))[:, None])
    if _BYTES_PER_PAIR * len(candidates) > _SHARE * limit("memory"):
        return best
    return _iterate(problem, candidates, best, tol / 2, 0)[0]


def _iterate(
    problem: Problem, pairs: Array, value: Array, tol: float, gain: float
) -> tuple[Array, bool]:
    """Iterate among some pairs until within `tol` or down by `gain`; say if that went fast."""
    narrow = problem.transitions.narrow(pairs[:, None])
    rewards, states = problem.rewards.take(pairs), pairs // problem.transitions.n_actions
    bounds: list[float] = []
    while True:
        swept = np.full(len(value), -np.inf)
        np.maximum.at(swept, states, rewards + narrow.expect(problem.discount * value)[:, 0])
        value, bound = bracket(value, swept, problem.discount, tol)
        if bound <= tol * largest(value) or (bounds and bound <= gain * bounds[0]):
            return value, True
        if len(bounds) > 1 and not bound <= FAST_MIXING**2 * bounds[-2]:
            return value, False
        bounds.append(bound)

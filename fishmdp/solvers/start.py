"""A cheap first guess of the value, from smaller versions of the problem."""

from __future__ import annotations

import numpy as np

from fishmdp.core.types import Array
from fishmdp.solvers.bellman import Problem, sweep
from fishmdp.solvers.iteration import PolicyStep

_MOST_ROUNDS = 8
_SETTLED = 0.1  # share of states that may still change their action


def first_guess(problem: Problem) -> Array:
    """Return the rough value of a coarser problem, or zeros if there is none."""
    coarse = problem.transitions.coarsen(problem.rewards, problem.discount)
    if coarse is None:
        return np.zeros(problem.transitions.n_states)
    smaller = Problem(coarse.transitions, coarse.rewards, coarse.discount)
    value, step = first_guess(smaller), PolicyStep(smaller, rough=True)
    for _ in range(_MOST_ROUNDS):
        swept, policy = sweep(smaller, value, settle_ties=False)
        if step.policy is not None and np.mean(policy != step.policy) < _SETTLED:
            break
        value = step(value, swept, policy)
    return coarse.lift(value)

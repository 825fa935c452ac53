"""Backward induction for a finite horizon."""

from __future__ import annotations

import numpy as np

from fishmdp.solvers.bellman import EPSILON, Answer, Problem, largest, sweep
from fishmdp.support.types import Array


def backward_induction(problem: Problem, horizon: int, terminal: Array) -> Answer:
    """Return each year's value and policy, first year first; exact but for rounding."""
    values = np.empty((horizon, len(terminal)))
    policy = np.empty(values.shape, dtype=np.intp)
    value = terminal
    for year in reversed(range(horizon)):
        value, policy[year] = sweep(problem, value)
        values[year] = value
    rounding = 8 * EPSILON * horizon * max(largest(values), largest(terminal))
    return Answer(values, policy, rounding, horizon)

"""The bound of a manager who sees the hidden state: the cheapest, and the loosest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fishmdp.mdp.transitions.sparse import one_hot
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.types import Array


class PerfectInformation:
    """A `Relaxation` on states."""

    def __init__(self, problem: POMDP) -> None:
        self.problem, self.final = problem, problem.final_value.ravel()
        self._forbidden = never_allowed(problem)

    def backup(self, values: Array) -> tuple[Array, Array]:
        worth = self.problem.action_values(values)
        if self._forbidden is not None:
            worth[self._forbidden] = -np.inf
        worth = worth.reshape(len(values), -1)
        actions = worth.argmax(axis=1)
        return worth[np.arange(len(values)), actions], actions

    def slope(self, values: Array, actions: Array) -> Callable[[Array], Array]:
        problem = self.problem
        seen, hidden = np.divmod(np.arange(problem.n_states), problem.n_hidden)
        post = problem.post_decision(seen, one_hot(hidden, problem.n_hidden), actions)
        return lambda step: problem.discount * (post @ problem.before_growth(step))


def never_allowed(problem: POMDP) -> Array | None:
    """Return the actions that no measurement of a state allows, seen x hidden x actions."""
    return None if problem.allowed is None else problem.measurement @ problem.allowed == 0

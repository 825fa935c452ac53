"""The total reward with no discount and no horizon, as in a stochastic shortest path problem.

As the discount rises to 1, the optimal value nears ``g / (1 - discount) + h``, with the gain g and
the bias h of a bias-optimal policy. If that policy ends among states where it earns nothing, g is 0
and h is its total reward. No end state need be declared, and other policies may never end.
"""

from __future__ import annotations

import math

import numpy as np

from fishmdp.solvers.average_reward import Optimum, bias_optimum
from fishmdp.solvers.bellman import EPSILON, Answer, Problem, largest
from fishmdp.solvers.markov import closed_classes, transient_solver, within
from fishmdp.support.errors import ModelError
from fishmdp.support.option_wording import option
from fishmdp.support.types import Array


def total_reward(problem: Problem, value: Array, tol: float, max_iter: int | None) -> Answer:
    """Return the largest expected sum of rewards from each state; refuse one with no limit.

    The error bound adds up the error of each state's equation along the policy's paths.
    """
    found = bias_optimum(problem, value, tol, max_iter)
    answer = found.answer
    if answer.shortfall is not None:
        answer.error_bound = math.inf
        return answer
    transient = closed_classes(found.matrix) < 0
    endless = ~transient & (problem.rewards_of(answer.policy) != 0)
    if endless.any():
        raise _no_limit(problem, found, int(endless.argmax()))
    answer.error_bound = largest(found.error) + 4 * EPSILON * largest(answer.values)
    if transient.any():
        add_up = transient_solver(within(found.matrix, transient))
        answer.error_bound += largest(add_up(found.error[transient]))
    answer.values = np.where(transient, answer.values, 0)
    return answer


def _no_limit(problem: Problem, found: Optimum, state: int) -> ModelError:
    gain = found.gain[state]
    if abs(gain) > found.answer.error_bound:
        cause = f"earns {gain:.3g} a step on average, for ever"
    else:
        cause = "gains and loses in turn, for ever"
    return ModelError(
        "with a discount factor of 1 and no horizon the total reward has no limit: from "
        f"{problem.transitions.space.name_state(state)} the best policy {cause}; give an end state "
        "a reward of 0, or give a horizon, a discount below 1, or use the average criterion: "
        + option("criterion", "average")
    )

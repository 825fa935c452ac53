"""The Bellman sweep, and the error bound that it proves.

With T the Bellman operator, d = Tv - v and k = discount / (1 - discount), the optimal value
lies between ``Tv + k min(d)`` and ``Tv + k max(d)`` (MacQueen's bounds). That holds for any v,
however it was found, so every method may take shortcuts as long as it ends with a full sweep.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishmdp.core.threads import in_parallel
from fishmdp.core.transitions import Transitions
from fishmdp.core.types import Array

EPSILON = float(np.finfo(float).eps)
_TIE = 32 * EPSILON  # of the largest value: actions closer than this differ by rounding alone


class Problem(NamedTuple):
    """The parts of an MDP that a sweep reads."""

    transitions: Transitions
    rewards: Array
    discount: float


@dataclass
class Answer:
    """What a method found; `shortfall` says why it stopped early, if it did."""

    values: Array
    policy: Array
    error_bound: float
    iterations: int
    shortfall: str | None = None
    gain: Array | None = None


def sweep(problem: Problem, value: Array, settle_ties: bool = True) -> tuple[Array, Array]:
    """Return the best value of each state and its action; among ties, the lowest index."""
    transitions, rewards, discount = problem
    expected = transitions.expectation(discount * value)
    best, policy = np.empty(len(value)), np.empty(len(value), dtype=np.intp)
    scale = largest(value)

    def improve(block: int) -> None:
        states = transitions.blocks[block]
        worth = expected(block)
        worth += rewards[states]
        choice = worth.argmax(axis=1)
        top = best[states] = worth[np.arange(len(worth)), choice]
        if settle_ties:
            tie = _TIE * np.maximum(np.abs(top), scale)
            choice = (worth >= (top - tie)[:, None]).argmax(axis=1)
        policy[states] = choice

    in_parallel(improve, range(len(transitions.blocks)))
    return best, policy


def bracket(value: Array, swept: Array, discount: float, tol: float) -> tuple[Array, float]:
    """Return an estimate of the optimal value and a bound on its error."""
    change = swept - value
    low, high = float(change.min()), float(change.max())
    reach, scale = discount / (1 - discount), largest(swept)
    rounding = 2 * EPSILON * scale / (1 - discount)
    bound = reach * max(high, -low) + rounding
    if bound <= tol * scale:
        return swept, bound  # unshifted, so that a dead state stays at exactly 0
    estimate = swept + reach * (high + low) / 2
    return estimate, reach * (high - low) / 2 + rounding + 2 * EPSILON * largest(estimate)


def largest(values: Array) -> float:
    """Return the largest absolute value."""
    return float(max(values.max(), -values.min()))

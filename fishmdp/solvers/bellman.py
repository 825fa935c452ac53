"""The Bellman sweep, and the error bound that it proves.

With T the Bellman operator, d = Tv - v and k = discount / (1 - discount), the optimal value
lies between ``Tv + k min(d)`` and ``Tv + k max(d)`` (MacQueen's bounds). That holds for any v,
however it was found, so every method may take shortcuts as long as it ends with a full sweep.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.transitions.base import Transitions
from fishmdp.support.threads import in_parallel
from fishmdp.support.types import Array

EPSILON = float(np.finfo(float).eps)
_TIE = 32 * EPSILON  # of the largest value: actions closer than this differ by rounding alone
_FEW = 32  # actions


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

    choose = _choose_among_few if transitions.n_actions <= _FEW else _choose

    def improve(block: int) -> None:
        states = transitions.blocks[block]
        worth = expected(block)
        worth += rewards[states]
        best[states], policy[states] = choose(worth, scale if settle_ties else None)

    in_parallel(improve, range(len(transitions.blocks)))
    return best, policy


def _choose(worth: Array, scale: float | None) -> tuple[Array, Array]:
    choice = worth.argmax(axis=1)
    top = worth[np.arange(len(worth)), choice]
    if scale is not None:
        choice = (worth >= _tied_from(top, scale)[:, None]).argmax(axis=1)
    return top, choice


def _choose_among_few(worth: Array, scale: float | None) -> tuple[Array, Array]:
    """Work along the states, as NumPy is slow to reduce many short rows."""
    worth = np.ascontiguousarray(worth.T)
    top = worth.max(axis=0)
    preference = np.arange(len(worth), 0, -1, dtype=np.uint8)[:, None]
    tied = worth >= _tied_from(top, scale or 0)
    return top, len(worth) - np.maximum((tied * preference).max(axis=0), 1)


def _tied_from(top: Array, scale: float) -> Array:
    return top - _TIE * np.maximum(np.abs(top), scale)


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

"""From a relaxed Bellman operator to a proven bound.

A relaxation is a monotone operator H on a finite list of values, with ``V <= HV`` for the optimal
values V. With a horizon, backward induction by H therefore stays above V. Without one, H contracts
by the discount, so for any w::

    V <= Hw + discount / (1 - discount) * max(Hw - w, 0)

Policy iteration only looks for a good w: the bound holds wherever it stops.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.errors import NotConverged
from fishmdp.support.types import Array

Stop = Callable[[], bool]

_ROUNDING = 1e-13  # of the largest value, added for each year's sums
_STEPS = 30  # of policy iteration, which needs about five
_ROUGH = 1e-4  # accuracy of one step, after which the actions may change again


class Relaxation(Protocol):
    """An operator H; its `final` values are those after the last year of a horizon."""

    problem: POMDP
    final: Array

    def backup(self, values: Array) -> tuple[Array, Array]:
        """Return ``H(values)`` and the actions that attain it."""

    def slope(self, values: Array, actions: Array) -> Callable[[Array], Array]:
        """Return the linear part of H at `values`, under these actions."""


def never() -> bool:
    """Do not stop."""
    return False


def bound_values(
    relaxation: Relaxation, known: Array | None, tol: float, stop: Stop = never
) -> Array:
    """Return upper bounds, a row for each year from 0 to the horizon, or one row without one.

    They are no higher than those already `known`. `tol` is relative to the largest value.
    """
    if (horizon := relaxation.problem.horizon) is None:
        return _stationary(relaxation, None if known is None else known[0], tol, stop)[None]
    final = relaxation.final
    bounds = np.full((horizon + 1, len(final)), np.inf) if known is None else known.copy()
    bounds[horizon] = final
    for year in reversed(range(horizon)):
        swept, _ = relaxation.backup(bounds[year + 1])
        np.minimum(bounds[year], swept + _ROUNDING * np.abs(swept).max(), out=bounds[year])
        if known is not None and stop():
            break
    return bounds


def _stationary(relaxation: Relaxation, known: Array | None, tol: float, stop: Stop) -> Array:
    discount, size = relaxation.problem.discount, len(relaxation.final)
    values = np.zeros(size) if known is None else known
    bounds = np.full(size, np.inf) if known is None else known
    for _ in range(_STEPS):
        swept, actions = relaxation.backup(values)
        change, scale = swept - values, np.abs(swept).max()
        slack = (discount * max(change.max(), 0) + _ROUNDING * scale) / (1 - discount)
        bounds = np.minimum(bounds, swept + slack)
        enough = tol * scale * (1 - discount)
        if np.abs(change).max() <= enough or stop():
            break
        slope = relaxation.slope(values, actions)
        accuracy = max(_ROUGH, enough / 2 / float(np.linalg.norm(change)))
        try:
            values = values + ChainSolver(discount).solve(slope, change, accuracy)
        except NotConverged:
            break
    return bounds

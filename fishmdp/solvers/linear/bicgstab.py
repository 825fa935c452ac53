"""Van der Vorst's BiCGSTAB. Unlike SciPy's, it can stop on the residual of each state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

from fishmdp.support.types import Array

Operator = Callable[[Array], Array]

_JITTER = np.arange(1, 1010) * 0.6180339887 % 1  # spread evenly, and in no order


def bicgstab(
    system: Operator,
    right: Array,
    good_enough: Callable[[Array], bool],
    steps: int,
    inverse: Operator | None = None,
) -> Array | None:
    """Return an x for which ``right - system(x)`` is good enough, or None if `steps` are too few.

    `inverse` is a preconditioner. The residual is that of the recurrence, so check the true one.
    """
    solution, residual, direction = np.zeros(len(right)), right.copy(), right.copy()
    # The usual choice, `right` alone, breaks down when that is mostly zeros.
    shadow = right + 1e-3 * np.abs(right).max() * np.resize(_JITTER, len(right))
    rho = shadow @ residual
    for _ in range(steps):
        move = direction if inverse is None else inverse(direction)
        image = system(move)
        alpha = rho / (shadow @ image)
        solution, residual = daxpy(move, solution, a=alpha), daxpy(image, residual, a=-alpha)
        if good_enough(residual):
            return solution
        move = residual if inverse is None else inverse(residual)
        second = system(move)
        omega = (second @ residual) / (second @ second)
        solution, residual = daxpy(move, solution, a=omega), daxpy(second, residual, a=-omega)
        if good_enough(residual):
            return solution
        previous, rho = rho, shadow @ residual
        if not np.isfinite(beta := rho / previous * alpha / omega):
            break
        direction = daxpy(image, direction, a=-omega)
        direction *= beta
        direction += residual
    return None

"""Quadrature weights for an outcome that jumps where a shock passes a threshold.

Fixed nodes would round the chance of a catastrophe, ``where(u < 0.005, 0, ...)``, to a whole number
of nodes, perhaps to none. So each jump is found by bisection, and weight is moved between the nodes
on its two sides until each side has its exact probability.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from fishmdp.discretize.quadrature.integration import Joint, Margin
from fishmdp.support.types import Array

# The outcomes of some rows, each at its own values of the shocks.
At = Callable[[Array, dict[str, Array]], Sequence[Array]]

_BISECTIONS = 40
_KEPT = 0.7  # of a change that half of its interval keeps: 1 at a jump, 0.5 on a slope


def weights_for(outcomes: Sequence[Array], joint: Joint, at: At) -> Array:
    """Return the weights for outcomes of rows x nodes; they have one row if nothing jumps."""
    shape = (len(outcomes[0]), *(len(margin.nodes) for margin in joint.margins))
    with np.errstate(all="ignore"):
        moved = [
            None
            if margin.law is None
            else _along(axis, [y.reshape(shape) for y in outcomes], joint, at)
            for axis, margin in enumerate(joint.margins, 1)
        ]
    if all(weights is None for weights in moved):
        return joint.weights[None]
    product = np.ones(shape)
    for plain, own in zip(np.ix_(*(m.weights for m in joint.margins)), moved, strict=True):
        product *= plain if own is None else own
    product = product.reshape(shape[0], -1)
    return product / product.sum(axis=1, keepdims=True)


def _along(axis: int, outcomes: Sequence[Array], joint: Joint, at: At) -> Array | None:
    """Return one shock's weights for each row and value of the others, or None if none moves."""
    margin: Margin = joint.margins[axis - 1]
    lines = [np.moveaxis(y, axis, -1) for y in outcomes]
    others = [other for other in joint.margins if other is not margin]
    through = None
    for which, line in enumerate(lines):
        change = np.abs(np.diff(line))
        sudden = change > 2 * np.fmin(np.roll(change, 1, -1), np.roll(change, -1, -1))
        *where, node = np.nonzero(sudden & (change > 1e-9 * np.abs(line[..., 1:])))
        found = np.arange(len(node))
        low, high = margin.nodes[node], margin.nodes[node + 1]
        left, right = line[(*where, node)], line[(*where, node + 1)]
        for _ in range(_BISECTIONS):
            if not len(found):
                break
            middle = (low + high) / 2
            shocks = {m.name: m.nodes[i[found]] for m, i in zip(others, where[1:], strict=True)}
            value = at(where[0][found], shocks | {margin.name: middle})[which] + 0 * middle
            whole, earlier = np.abs(right - left), np.abs(value - left) >= np.abs(right - value)
            low, left = np.where(earlier, low, middle), np.where(earlier, left, value)
            high, right = np.where(earlier, middle, high), np.where(earlier, value, right)
            jumps = np.abs(right - left) >= _KEPT * whole
            found, low, high, left, right = (a[jumps] for a in (found, low, high, left, right))
        if len(found) and margin.law is not None:
            if through is None:
                through = np.cumsum(margin.weights) + np.zeros(line.shape)
            through[(*(i[found] for i in where), node[found])] = margin.law.cdf(high)
    if through is None:
        return None
    return np.moveaxis(np.diff(np.maximum.accumulate(through, axis=-1), prepend=0), -1, axis)

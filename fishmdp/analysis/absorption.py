"""Finding the paths of a diffusion that meet its absorbing barrier within a step.

Between the ends of a step a path is a Brownian bridge. Measured in standard deviations along any
direction, with d the change over the step and E a standard exponential draw, the furthest that
it gets from its start is ``(d + sqrt(d^2 + 2 E)) / 2``. The path is absorbed if the barrier lies
between its start and that point, in the direction across the barrier.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Iterator

import numpy as np

from fishmdp.analysis.paths import Values
from fishmdp.model.barrier import first_contact, is_hidden, read_barrier
from fishmdp.model.conditions import absorbed
from fishmdp.model.formulas.repeated_evaluation import for_repeated_use
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array


class Absorption:
    """Stops the paths of one model at its barrier."""

    def __init__(self, spec: Specification, stream: np.random.Generator) -> None:
        assert spec.absorbing is not None
        self._spec, self._stream = spec, stream
        self._states = [n for n in spec.states if n in spec.scope.variables([spec.absorbing])]
        self._parameters = {n: np.array(value) for n, value in spec.scope.parameters.items()}
        self._condition = for_repeated_use(spec.absorbing)
        if not spec.scope.define.keys().isdisjoint(spec.absorbing.names):
            self._condition = functools.partial(spec.scope.value, spec.absorbing)
        self._is_one_sided = _is_one_sided(spec)

    def stop(self, start: Values, end: Values, spreads: Values, ended: Array) -> Array:
        """Return the paths that have ended after a step; `end` is changed to where they did.

        `spreads` holds the standard deviation of each noisy state's step.
        """
        if not self._states:
            return ended
        spreads = {name: spreads[name] for name in self._states if name in spreads}
        # Drawn for all paths, so that those of two policies keep in step.
        reach = 2 * self._stream.standard_exponential(len(ended)) if spreads else np.array(0.0)
        last = {name: end[name] for name in self._states}
        for point in [last, *self._furthest(start, last, spreads, reach)]:
            if self._is_one_sided:
                met = np.logical_and(self._condition(self._parameters | point), ~ended)
                if np.count_nonzero(met):  # the quick test knows nothing of rounding
                    met[met] = absorbed(self._spec, {n: v[met] for n, v in point.items()})
            else:
                shares = first_contact(self._spec, {n: start[n] for n in point}, point)
                met = (shares <= 1) & ~ended
                point = {n: start[n] + shares * (point[n] - start[n]) for n in point}
            if np.count_nonzero(met):
                ended = ended | met
                for name, values in point.items():
                    end[name] = np.where(met, values, end[name])
        return ended

    def _furthest(
        self, start: Values, end: Values, spreads: Values, reach: Array
    ) -> Iterator[Values]:
        """Yield the points furthest from the start, both ways across each part of the barrier."""
        if len(spreads) < 2 or is_hidden(self._spec):  # then along each axis
            for name, spread in spreads.items():
                middle, change = (start[name] + end[name]) / 2, end[name] - start[name]
                half = np.sqrt(change * change + reach * (spread * spread)) / 2
                yield end | {name: middle - half}
                yield end | {name: middle + half}
            return
        gaps = read_barrier(self._spec, end)[1]
        # Each gap's change over a standard deviation of each state: states x gaps x paths.
        slopes = [
            read_barrier(self._spec, end | {name: end[name] + spread})[1] - gaps
            for name, spread in spreads.items()
        ]
        scores = np.nan_to_num([(end[n] - start[n]) / spread for n, spread in spreads.items()])
        for slope in np.swapaxes(slopes, 0, 1):
            across = np.nan_to_num(slope / np.linalg.norm(slope, axis=0))
            change = (across * scores).sum(axis=0)
            for way in (-1, 1):
                beyond = (way * np.sqrt(change**2 + reach) - change) / 2
                yield end | {
                    name: end[name] + beyond * share * spread
                    for share, (name, spread) in zip(across, spreads.items(), strict=True)
                }


def _is_one_sided(spec: Specification) -> bool:
    """Return whether the condition is too wide to step over, as far as can be seen.

    It is then enough to test points. A narrow region takes an equality, ``abs``, or comparisons
    that must hold together. A function shows nothing but its value at points.
    """
    assert spec.absorbing is not None
    trees = [f.tree for f in spec.scope.behind([spec.absorbing]) if f.tree is not None]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    if any(isinstance(n, ast.Eq | ast.NotEq) or getattr(n, "id", "") == "abs" for n in nodes):
        return False
    whole = spec.absorbing.tree
    is_union = isinstance(whole, ast.BoolOp) and isinstance(whole.op, ast.Or)
    parts = whole.values if isinstance(whole, ast.BoolOp) and is_union else []
    comparisons = sum(isinstance(node, ast.cmpop) for node in nodes)
    return comparisons <= max(sum(isinstance(part, ast.Compare) for part in parts), 1)

"""Computing each part of a formula on the grids that it depends on, and no others.

Over stock x capital x quota, ``exp(-q * capital)`` has as many values as there are capitals.
numexpr would compute it at every point, so such parts are taken out and computed first.
"""

from __future__ import annotations

import ast
import copy
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fishmdp.model.formulas.expressions import Expression
from fishmdp.support.types import Array

Axes = frozenset[int]

_LARGE = 20_000  # points below which the extra calls cost more than they save


def evaluate(expression: Expression, inputs: Sequence[Any]) -> Array:
    """Return ``expression(inputs)``, faster."""
    shapes = [np.shape(value) for value in inputs]
    if len(set(shapes)) < 2 or math.prod(np.broadcast_shapes(*shapes)) < _LARGE:
        return expression(inputs)
    axes = tuple(frozenset(i for i, n in enumerate(shape[::-1]) if n > 1) for shape in shapes)
    rest, parts = _split(expression, axes)
    values = dict(zip(expression.names, inputs, strict=True))
    for name, part in parts.items():
        values[name] = evaluate(part, [values[known] for known in part.names])
    return rest([values[name] for name in rest.names])


@functools.lru_cache(maxsize=512)
def _split(
    expression: Expression, axes: tuple[Axes, ...]
) -> tuple[Expression, dict[str, Expression]]:
    """Return the formula with its smaller parts replaced by names, and those parts."""
    axes_of = dict(zip(expression.names, axes, strict=True))
    whole = Axes().union(*axes)
    parts: dict[str, Expression] = {}

    class Hoist(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> Any:
            own = [
                axes_of[n.id] for n in ast.walk(node) if isinstance(n, ast.Name) and n.id in axes_of
            ]
            if not own or not isinstance(node, ast.expr) or isinstance(node, ast.Name):
                return node
            if Axes().union(*own) == whole or len(parts) + len(axes) >= 50:
                return self.generic_visit(node)
            name = f"part {len(parts)}"  # no user's name holds a space
            parts[name] = Expression(node)
            return ast.Name(name)

    return Expression(Hoist().visit(copy.deepcopy(expression.tree))), parts

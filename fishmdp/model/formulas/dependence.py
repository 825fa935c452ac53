"""What the text of formulas proves about how they depend on a shock.

One pass goes through the formulas and the definitions behind them. Each comparison, `min`, `max`
and `abs` that the shock moves is a *switch*: it changes branch where its *gap*, the left side less
the right, changes sign. Those places cut the shock's range into pieces, and on each piece a formula
has one of the shapes of `Shape`. Nothing here evaluates a formula, so what it finds holds at every
value of every input.
"""

from __future__ import annotations

import ast
import enum
import functools
import itertools
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

from fishmdp.model.formulas.derived import Derived
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope


class Shape(enum.IntEnum):
    """How a term varies between switches. The later a shape, the less is proved."""

    CONSTANT = 0
    LINEAR = 1  # a + b z
    EXPONENTIAL = 2  # b exp(c z)
    MONOTONE = 3
    UNKNOWN = 4


class Switch(NamedTuple):
    """A place where a formula changes branch: where `gap` changes sign.

    A "test" is a number taken as a condition, as in ``where(z, a, b)``. At a "kink" the formula
    is continuous. `shape` is that of the gap, between the switches that come before this one.
    """

    gap: Formula
    kind: Literal["comparison", "test", "kink"]
    shape: Shape

    @property
    def jumps(self) -> bool:
        """Whether the formula may be discontinuous there."""
        return self.kind != "kink"


class Dependence(NamedTuple):
    """How some formulas depend on a shock.

    Attributes
    ----------
    shape : Shape
        The most general among the formulas, between switches.
    switches : tuple of Switch
        Each after those that its gap contains.
    opaque : bool
        Whether the shock reaches a Python function, whose switches cannot be seen.
    """

    shape: Shape
    switches: tuple[Switch, ...]
    opaque: bool

    @property
    def is_linear(self) -> bool:
        """Whether the formulas are a + b z over the shock's whole range."""
        return self.shape <= Shape.LINEAR and not self.switches


def dependence(
    scope: Scope, formulas: Iterable[Formula], *shocks: str, stop: Collection[str] = ()
) -> Dependence:
    """Return how formulas depend on a shock, not looking behind the definitions in `stop`.

    With several shocks, "linear" means in all at once, so that it excludes their products.
    """
    return _dependence(scope, tuple(formulas), shocks, frozenset(stop).intersection(scope.define))


@functools.lru_cache(maxsize=256)  # integration asks again for each piece of its work
def _dependence(
    scope: Scope, formulas: tuple[Formula, ...], shocks: tuple[str, ...], stop: frozenset[str]
) -> Dependence:
    reader = _Reader(shocks)
    behind = scope.reach(formulas, stop) - stop
    for name, formula in scope.define.items():
        if name in behind and name not in shocks:
            reader.shapes[name] = reader.of_formula(formula)
    shape = _of_either([reader.of_formula(formula) for formula in formulas])
    switches = tuple(reader.switches.values())
    return Dependence(Shape.UNKNOWN if reader.opaque else shape, switches, reader.opaque)


class _Reader:
    """Finds the shape of each term from the shapes of its parts, and notes the switches."""

    def __init__(self, shocks: Collection[str]) -> None:
        self.shapes = dict.fromkeys(shocks, Shape.LINEAR)
        self.switches: dict[tuple[str, str], Switch] = {}
        self.opaque = False

    def of_formula(self, formula: Formula) -> Shape:
        if formula.tree is not None:
            return self._of(formula.tree)
        shapes = [self.shapes.get(name, Shape.CONSTANT) for name in formula.names]
        moving = [shape for shape in shapes if shape != Shape.CONSTANT]
        if not moving:
            return Shape.CONSTANT
        if isinstance(formula, Derived):
            shape = moving[0] if len(moving) == 1 else _of_sum(moving)
            return {"linear": shape, "exponential": _of_exp(shape)}.get(
                formula.shape, _of_increasing(shape)
            )
        self.opaque = True
        return Shape.UNKNOWN

    def _of(self, node: ast.expr) -> Shape:
        match node:
            case ast.Name(id=name):
                return self.shapes.get(name, Shape.CONSTANT)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return self._of(node.operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return _of_sum([self._of(node.left), self._of(node.right)])
            case ast.BinOp(op=ast.Mult()):
                least, most = sorted([self._of(node.left), self._of(node.right)])
                return most if least == Shape.CONSTANT else Shape.UNKNOWN
            case ast.BinOp(op=ast.Div()):
                numerator, denominator = self._of(node.left), self._of(node.right)
                return numerator if denominator == Shape.CONSTANT else Shape.UNKNOWN  # a pole
            case ast.BinOp(op=ast.Pow()):
                base, exponent = self._of(node.left), self._of(node.right)
                return _of_exp(exponent) if base == Shape.CONSTANT else Shape.UNKNOWN
            case ast.Call(func=ast.Name(id=function)):
                return self._of_call(function, node.args)
            case ast.Compare():
                sides = [(side, self._of(side)) for side in (node.left, *node.comparators)]
                for (left, first), (right, second) in itertools.pairwise(sides):
                    self._note(_difference(left, right), "comparison", _of_sum([first, second]))
            case ast.BoolOp() | ast.BinOp() | ast.UnaryOp():  # and, or, not
                for part in ast.iter_child_nodes(node):
                    if isinstance(part, ast.expr):
                        self._note(part, "test", self._of(part))
        return Shape.CONSTANT

    def _of_call(self, function: str, arguments: list[ast.expr]) -> Shape:
        shapes = [self._of(argument) for argument in arguments]
        if function == "where":
            self._note(arguments[0], "test", shapes[0])
            return _of_either(shapes[1:])
        if function == "abs":
            self._note(arguments[0], "kink", shapes[0])
            return shapes[0]
        if function in ("min", "max"):
            for i in range(1, len(arguments)):
                so_far = ast.Call(ast.Name(function), arguments[:i], []) if i > 1 else arguments[0]
                gap_shape = _of_sum([_of_either(shapes[:i]), shapes[i]])
                self._note(_difference(so_far, arguments[i]), "kink", gap_shape)
            return _of_either(shapes)
        return _of_exp(shapes[0]) if function == "exp" else _of_increasing(shapes[0])

    def _note(
        self, gap: ast.expr, kind: Literal["comparison", "test", "kink"], shape: Shape
    ) -> None:
        if shape != Shape.CONSTANT:
            text = ast.unparse(gap)
            self.switches[text, kind] = Switch(Formula(f"a {kind}", text, None), kind, shape)


def _difference(left: ast.expr, right: ast.expr) -> ast.expr:
    return ast.BinOp(left, ast.Sub(), right)


def _of_sum(shapes: Iterable[Shape]) -> Shape:
    """Return the shape of a sum. Two monotone terms may move opposite ways."""
    moving = [shape for shape in shapes if shape != Shape.CONSTANT]
    most = max(moving, default=Shape.CONSTANT)
    if most <= Shape.LINEAR:
        return most
    return _of_increasing(most) if len(moving) == 1 else Shape.UNKNOWN


def _of_either(shapes: Collection[Shape]) -> Shape:
    """Return the shape of a term that is one or another of several."""
    most = max(shapes, default=Shape.CONSTANT)
    return Shape.MONOTONE if most == Shape.EXPONENTIAL and Shape.LINEAR in shapes else most


def _of_exp(argument: Shape) -> Shape:
    return Shape.EXPONENTIAL if argument == Shape.LINEAR else _of_increasing(argument)


def _of_increasing(argument: Shape) -> Shape:
    return argument if argument == Shape.CONSTANT else max(argument, Shape.MONOTONE)

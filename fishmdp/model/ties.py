"""Computing formulas so that rounding decides no comparison.

A policy that leaves a stock of 60 leaves 59.99999999999999 in some years, and a quota's grid point
of 0.3 may be a little above the stock's. In ``left < 60`` or ``quota <= stock`` the two sides are
then meant to be equal. So each number is computed with its *size*, the magnitude of the terms that
went into it, and sides that differ by a few roundings of their sizes count as equal. Nothing here
depends on the units.

A Python function hides its comparisons. It gets, in place of any input that is a short decimal but
for rounding, that decimal.
"""

from __future__ import annotations

import ast
import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array

TIE = 16 * float(np.finfo(float).eps)  # of a number's size: what rounding may have moved it by
_SHORT_DECIMAL = 9  # digits
_ALIKE = 1e-3  # a margin such as the 1e-9 in ``left >= 1e-9`` is meant, however large the terms

_OPERATIONS: dict[object, Any] = {
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Eq: np.equal},
    **{ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.NotEq: np.not_equal},
    **{ast.And: np.logical_and, ast.BitAnd: np.logical_and},
    **{ast.Or: np.logical_or, ast.BitOr: np.logical_or},
    **{"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "min": np.minimum, "max": np.maximum},
}


class _Number(NamedTuple):
    value: Any
    size: Any


def value_with_ties(spec: Specification, formula: Formula, given: Mapping[str, Any]) -> Array:
    """Return ``spec.scope.value(formula, given)``, changed only where a comparison is tied."""
    if not _compares(formula) and all(name in given for name in formula.names):
        return formula(given)
    if not any(map(_compares, spec.scope.behind([formula], given))):
        return spec.scope.value(formula, given)
    reading = Reading(spec, given)
    value = reading.value(formula)
    if formula.is_function:
        return value
    return np.where(reading.tied, value, spec.scope.value(formula, given))


class Reading:
    """Formulas at the points `given`, and the comparisons that were met in computing them.

    Attributes
    ----------
    gaps : list of numpy.ndarray
        For each comparison, its left side less its right, and 0 where they are tied; also the
        argument of each ``abs``.
    tied : numpy.ndarray
        Where any comparison was tied, or a function's input was rounded.
    """

    def __init__(self, spec: Specification, given: Mapping[str, Any]) -> None:
        self._spec, self._given = spec, {**spec.scope.parameters, **given}
        self._known: dict[str, _Number] = {}
        self.gaps: list[Array] = []
        self.tied: Array = np.array(False)

    def value(self, formula: Formula) -> Array:
        """Compute a formula."""
        with np.errstate(all="ignore"):
            return np.asarray(self._of_formula(formula).value, dtype=float)

    def _of_formula(self, formula: Formula) -> _Number:
        if formula.tree is not None:
            return self._of(formula.tree)
        inputs = {name: self._named(name) for name in formula.names}
        if formula.is_function:
            return _plain(formula({name: self._decimal(given) for name, given in inputs.items()}))
        return _plain(formula({name: given.value for name, given in inputs.items()}))

    def _named(self, name: str) -> _Number:
        if name in self._known:
            return self._known[name]
        spec, formula = self._spec, self._spec.scope.define.get(name)
        if formula is not None and name not in self._given:
            number = self._of_formula(formula)
        elif formula is not None and formula.tree is not None and self._has_inputs(formula):
            number = _Number(self._given[name], self._of(formula.tree).size)
        else:
            number = _plain(self._given[name])
            # A grid that passes through 0 has the rounding of its first point there.
            if (grid := {**spec.states, **spec.actions}.get(name)) is not None and grid[0] < 0:
                number = _Number(number.value, number.size + min(-grid[0], max(grid[-1], 0)))
        self._known[name] = number
        return number

    def _has_inputs(self, formula: Formula) -> bool:
        return all(name in self._given for name in formula.names)

    def _of(self, node: ast.expr) -> _Number:
        match node:
            case ast.Constant(value=int() | float() as value):
                return _plain(np.float64(value if abs(value) < 1e308 else np.inf))
            case ast.Name(id=name):
                return self._named(name)
            case ast.UnaryOp(op=op):
                value, size = self._of(node.operand)
                if isinstance(op, ast.Not | ast.Invert):
                    return _truth(value == 0)
                return _Number(-value if isinstance(op, ast.USub) else value, size)
            case ast.BinOp(op=op):
                return _combined(op, self._of(node.left), self._of(node.right))
            case ast.BoolOp(op=op):
                values = [self._of(part).value for part in node.values]
                return _truth(functools.reduce(_OPERATIONS[type(op)], values))
            case ast.Compare():
                sides = itertools.pairwise(map(self._of, [node.left, *node.comparators]))
                tests = [self._test(op, *pair) for op, pair in zip(node.ops, sides, strict=True)]
                return _truth(functools.reduce(np.logical_and, tests))
            case ast.Call(func=ast.Name(id=name)):
                arguments = [self._of(argument) for argument in node.args]
                if name == "abs":
                    self.gaps.append(arguments[0].value)
                return _called(name, arguments)
        raise AssertionError(f"{ast.unparse(node)} is no part of a checked formula")

    def _test(self, op: ast.cmpop, left: _Number, right: _Number) -> Array:
        gap = np.asarray(left.value - right.value)
        # The largest size rules out most points at once; the rest are judged by their own.
        widest = TIE * sum(np.fmax.reduce(side.size, None, initial=0) for side in (left, right))
        tied = np.asarray((gap < widest) & (gap > -widest))
        if tied.any():
            first, first_size, second_size = (
                np.broadcast_to(part, gap.shape)[tied] for part in (*left, right.size)
            )
            apart = np.abs(gap[tied])
            alike = (apart <= _ALIKE * np.abs(first)) | (first_size == 0) | (second_size == 0)
            tied[tied.copy()] = alike & (apart < TIE * (first_size + second_size))
            gap[tied], self.tied = 0, self.tied | tied
        self.gaps.append(gap)
        compare = _OPERATIONS[type(op)]
        result = np.asarray(compare(left.value, right.value))
        result[tied] = compare(0, 0)
        return result

    def _decimal(self, number: _Number) -> Any:
        """Return a number, or the short decimal that it is but for rounding."""
        value, size = number
        places = _SHORT_DECIMAL - np.ceil(np.log10(size))
        # Powers of ten are exact only above 1, so either multiply or divide by one.
        up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
        decimal = np.round(value * up / down) * down / up
        moved = (np.abs(decimal - value) < TIE * size) & (decimal != value)
        if not moved.any():
            return value
        self.tied = self.tied | moved
        return float(decimal) if isinstance(value, float) else np.where(moved, decimal, value)


def _compares(formula: Formula) -> bool:
    return formula.is_function or (formula.tree is not None and _has_comparison(formula.tree))


@functools.lru_cache(maxsize=512)
def _has_comparison(tree: ast.expr) -> bool:
    return any(isinstance(node, ast.Compare) for node in ast.walk(tree))


def _plain(value: Any) -> _Number:
    return _Number(value, np.abs(value))


def _truth(holds: Array) -> _Number:
    return _Number(np.asarray(holds, dtype=float), np.float64(1))


def _combined(op: ast.operator, left: _Number, right: _Number) -> _Number:
    match op:
        case ast.Add():
            return _Number(left.value + right.value, left.size + right.size)
        case ast.Sub():
            return _Number(left.value - right.value, left.size + right.size)
        case ast.Mult():
            size = np.maximum(left.size * np.abs(right.value), np.abs(left.value) * right.size)
            return _Number(left.value * right.value, size)
        case ast.Div():
            return _Number(np.divide(left.value, right.value), left.size / np.abs(right.value))
        case ast.Pow():
            return _plain(np.power(left.value, right.value))
    return _truth(_OPERATIONS[type(op)](left.value, right.value))


def _called(name: str, arguments: list[_Number]) -> _Number:
    first, *others = arguments
    if name == "where":
        return _Number(*(np.where(first.value != 0, *pair) for pair in zip(*others, strict=True)))
    if name == "abs":
        return _Number(np.abs(first.value), first.size)
    if not others:
        return _plain(_OPERATIONS[name](first.value))
    for other in others:  # the least or the greatest, with the size of the one that it is
        value = _OPERATIONS[name](first.value, other.value)
        first = _Number(value, np.where(value == first.value, first.size, other.size))
    return first

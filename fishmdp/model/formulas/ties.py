"""Computing formulas so that rounding decides no comparison.

A policy that leaves a stock of 60 leaves 59.99999999999999 in some years, and a quota's grid point
of 0.3 may be a little above the stock's. In ``left < 60`` or ``quota <= stock`` the two sides are
then meant to be equal. So each number is computed with its *size*, the magnitude of the terms that
went into it, and sides that differ by a few roundings of their sizes count as equal. Nothing here
depends on the units.

A Python function hides its comparisons. It gets, in place of any input that is a short decimal but
for rounding, that decimal, in the simulator and in `feasible` and `absorbing`.
"""

from __future__ import annotations

import ast
import functools
import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.support.types import Array

TIE = 16 * float(np.finfo(float).eps)  # of a number's size: what rounding may have moved it by
_NEAR = 1e-11  # of the largest number about: a gap that is larger cannot be a tie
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


def value_with_ties(scope: Scope, formula: Formula, given: Mapping[str, Any]) -> Array:
    """Return one formula as `compute_with_ties` does, and give a Python function short decimals."""
    if not any(part.is_function for part in scope.behind([formula], given)):
        return compute_with_ties(scope, [formula], given)[0]
    reading = Reading(scope, given)
    value = reading.value(formula)
    return (
        value if formula.is_function else np.where(reading.tied, value, scope.value(formula, given))
    )


def compute_with_ties(
    scope: Scope, formulas: Collection[Formula], given: Mapping[str, Any]
) -> list[Array]:
    """Return ``scope.compute(formulas, given)``, changed only where a comparison is tied.

    The slow arithmetic with sizes is done only at the points where some gap is nearly 0.
    """
    gaps = gaps_in(scope, formulas, given)
    values = scope.compute([*formulas, *gaps], given)
    results, near = values[: len(formulas)], np.array(False)
    for gap, value in zip(gaps, values[len(formulas) :], strict=True):
        if (own := _nearly_zero(scope, gap, value, given)).any():
            near = near | own
    if not near.any():
        return results
    inputs = {name: given[name] for name in scope.variables(formulas, given)}
    shape = np.broadcast_shapes(near.shape, *map(np.shape, inputs.values()))
    near = np.broadcast_to(near, shape)
    reading = Reading(scope, {n: np.broadcast_to(v, shape)[near] for n, v in inputs.items()})
    settled = [reading.value(formula) for formula in formulas]
    results = [np.array(np.broadcast_to(result, shape)) for result in results]
    for result, values_there in zip(results, settled, strict=True):
        result[near] = np.where(reading.tied, values_there, result[near])
    return results


def is_tied(scope: Scope, gap: Formula, given: Mapping[str, Any]) -> bool:
    """Tell whether the sides of a comparison differ by rounding alone at any of the points."""
    plain = scope.value(gap, given)
    if not _nearly_zero(scope, gap, plain, given).any():
        return False
    (equal,) = compute_with_ties(scope, [_equality(gap)], given)
    return bool(((equal != 0) & (plain != 0)).any())


def gaps_in(scope: Scope, formulas: Collection[Formula], stop: Collection[str]) -> list[Formula]:
    """Return the left side less the right of each comparison in some formulas' text."""
    trees = [part.tree for part in scope.behind(formulas, stop) if part.tree is not None]
    return [gap for tree in trees for gap in _gaps_of(tree)]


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

    def __init__(self, scope: Scope, given: Mapping[str, Any]) -> None:
        self._scope, self._given = scope, {**scope.parameters, **given}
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
        formula = self._scope.define.get(name)
        if formula is not None and name not in self._given:
            number = self._of_formula(formula)
        elif formula is not None and formula.tree is not None and self._has_inputs(formula):
            number = _Number(self._given[name], self._of(formula.tree).size)
        else:
            number = _plain(self._given[name])
            number = _Number(number.value, number.size + self._scope.grid_sizes.get(name, 0))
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


@functools.lru_cache(maxsize=512)
def _gaps_of(tree: ast.expr) -> list[Formula]:
    tests = [node for node in ast.walk(tree) if isinstance(node, ast.Compare)]
    pairs = [pair for test in tests for pair in itertools.pairwise([test.left, *test.comparators])]
    texts = dict.fromkeys(ast.unparse(ast.BinOp(left, ast.Sub(), right)) for left, right in pairs)
    return [Formula("a comparison", text, None) for text in texts]


def _equality(gap: Formula) -> Formula:
    sides = cast(ast.BinOp, gap.tree)
    return Formula(gap.field, ast.unparse(ast.Compare(sides.left, [ast.Eq()], [sides.right])), None)


def _nearly_zero(scope: Scope, gap: Formula, value: Array, given: Mapping[str, Any]) -> Array:
    """Return where a gap is not 0, but tiny against its own largest or its largest input."""
    size, known = np.abs(value), {**scope.parameters, **given}
    inputs = [np.abs(known[name]) for name in scope.reach([gap], given) if name in known]
    largest = max(np.fmax.reduce(values, None, initial=0) for values in [size, *inputs])
    largest = min(max(largest, _largest_constant(gap)), 1e300)
    return np.asarray((size > 0) & (size <= _NEAR * largest))


@functools.lru_cache(maxsize=512)
def _largest_constant(gap: Formula) -> float:
    nodes = ast.walk(cast(ast.expr, gap.tree))
    return max((abs(cast(float, n.value)) for n in nodes if isinstance(n, ast.Constant)), default=0)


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

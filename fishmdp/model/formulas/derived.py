"""Formulas that the package writes itself. Their names hold a space, so no user's can clash."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fishmdp.mdp.grids import list_choices, on_choices
from fishmdp.model.formulas.formula import Formula
from fishmdp.support.types import Array

_ROUNDING = 1e-12  # past a bound by less is on it


class Derived(Formula):
    """A function of named inputs; `key` is plain data that decides its results.

    A check gives NaN for a bad input, since the action behind it may be ruled out anyway. If it
    is not, `fault` says what is wrong and what to do.

    `shape` says how it varies with the inputs that a shock can move.
    """

    def __init__(
        self,
        field: str,
        names: Sequence[str],
        compute: Callable[..., Array],
        key: object,
        fault: tuple[str, str] | None = None,
        shape: Literal["linear", "exponential", "monotone"] = "monotone",
    ) -> None:
        self.field, self.names, self.given, self.fault = field, tuple(names), None, fault
        self._compute, self._key, self._function, self.shape = compute, key, None, shape

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Derived, (self.field, self.names, self._compute, self._key, self.fault, self.shape)

    @property
    def tree(self) -> None:
        return None

    @property
    def identity(self) -> object:
        return self._key, self.names

    def __call__(self, values: Mapping[str, Any]) -> Array:
        with np.errstate(all="ignore"):
            inputs = [np.asarray(values[name], dtype=float) for name in self.names]
            return np.asarray(self._compute(*inputs), dtype=float)


def within(field: str, names: Sequence[str], low: float, high: float, remedy: str) -> Derived:
    """Return the check that the sum of some variables lies between two bounds."""
    compute = functools.partial(_within, low, high)
    return Derived(field, names, compute, ("within", low, high), ("", remedy))


def rounded(field: str, name: str) -> Derived:
    """Return a variable to 13 digits, so that values which differ by rounding alone are equal."""
    return Derived(field, [name], _rounded, "rounded")


def among(field: str, name: str, grid: Array) -> Derived:
    """Return the check that a variable is one of a grid's choices."""
    fault = f", which is not one of the choices {list_choices(grid)},", "make it one of them"
    compute = functools.partial(on_choices, np.asarray(grid))
    return Derived(field, [name], compute, ("among", grid.tolist()), fault)


def all_defined(field: str, names: Sequence[str]) -> Derived:
    """Return the formula that is 0, or NaN where any of these variables is."""
    return Derived(field, names, _all_defined, "all defined")


def provided(field: str, name: str, checks: Sequence[str]) -> Derived:
    """Return a variable, with NaN where any check is: a condition in it may have lost that NaN."""
    return Derived(field, [name, *checks], _provided, "provided", shape="linear")


def _within(low: float, high: float, *terms: Array) -> Array:
    total = functools.reduce(np.add, terms)
    least = low - _ROUNDING if low == 0 else low
    return np.where((total >= least) & (total <= high + _ROUNDING), total.clip(low, high), np.nan)


def _rounded(value: Array) -> Array:
    fraction, exponent = np.frexp(value)
    return np.ldexp(np.round(fraction * 2.0**44), exponent - 44)


def _all_defined(*values: Array) -> Array:
    return functools.reduce(np.add, [0.0 * value for value in values])


def _provided(value: Array, *checks: Array) -> Array:
    # A reward of minus infinity still rules its action out.
    return np.where(value == -np.inf, value, value + _all_defined(*checks))

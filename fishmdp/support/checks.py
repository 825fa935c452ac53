"""Checks of single numbers that users pass in."""

from __future__ import annotations

import math
import numbers
import reprlib
from typing import Any

import numpy as np

from fishmdp.support.errors import ModelError
from fishmdp.support.limits import how_to_raise, limit
from fishmdp.support.types import Array

# The limit on a count, by the last word of its field; any other word has the limit "count".
_LIMIT_OF = {
    "paths": "samples",
    "draws": "samples",
    "jobs": "jobs",
    "points": None,  # of a grid, which is refused by its memory
    **dict.fromkeys(["seed", "year", "max_iter"]),  # a large one asks for no work
}


def number(field: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float in [`low`, `high`]."""
    if isinstance(value, bool | np.bool_):
        raise ModelError(f"{field} is {value}; give a number (for a switch, 1 or 0)")
    if not isinstance(value, numbers.Real) or value != value:
        raise ModelError(f"{field} is {reprlib.repr(value)}; give a number")
    try:
        result = float(value)
    except OverflowError:
        raise ModelError(f"{field} is too large for a float; give a smaller number") from None
    if not low <= result <= high:
        allowed = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise ModelError(f"{field} is {result:g}; give a number that is {allowed}")
    return result


def count(field: str, value: Any, least: int = 1) -> int:
    """Return `value` as a whole number of at least `least`, and within its limit."""
    if isinstance(value, bool | np.bool_) or not number(field, value, least).is_integer():
        raise ModelError(f"{field} is {value!r}; give a whole number, {least} or more")
    return int(within_limit(field, value))


def within_limit(field: str, value: float) -> float:
    """Return an amount of work, such as a span of years, unless it is past the limit on counts."""
    name = _LIMIT_OF.get(field.rpartition(" ")[2], "count")
    if name is not None and value > (allowed := limit(name)):
        raise ModelError(
            f"{field} is {float(value):,.15g} and the limit is {allowed:,.0f}; give a smaller "
            f"number, or {how_to_raise(name)}"
        )
    return value


def numbers_of(field: str, values: object) -> Array:
    """Return `values` as a new array of floats."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(f"{field} is {reprlib.repr(values)}; give an array of real numbers")

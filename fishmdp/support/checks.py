"""Checks of single numbers that users pass in."""

from __future__ import annotations

import math
import numbers
import reprlib
from typing import Any

import numpy as np

from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array


def number(field: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float in [`low`, `high`]."""
    if not isinstance(value, numbers.Real | np.bool_) or value != value:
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
    """Return `value` as a whole number of at least `least`."""
    if isinstance(value, bool) or not number(field, value, least).is_integer():
        raise ModelError(f"{field} is {value!r}; give a whole number, {least} or more")
    return int(value)


def numbers_of(field: str, values: Any) -> Array:
    """Return `values` as a new array of floats."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(f"{field} is {reprlib.repr(values)}; give an array of real numbers")

"""Numbers for people, in sentences, labels and tables."""

from __future__ import annotations

import math

import numpy as np

DIGITS = 5
ORDINARY = 1e-4, 1e12  # the sizes that are written with no exponent
ROUNDING_ERROR = 1e-12
_LEAST_SHARE = 1e-5


def format_number(value: float, digits: int = DIGITS, zero_below: float = ROUNDING_ERROR) -> str:
    """Return a number to this many significant digits, with no exponent at ordinary sizes.

    A size under `zero_below` is taken for rounding error. Pass 0 for a quantity that can truly be
    so small, such as a catchability.
    """
    if math.isnan(value):
        return "-"
    if value == 0 or abs(value) < zero_below:
        return "0"
    if ORDINARY[0] <= abs(value) < ORDINARY[1]:
        return np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{value:.{digits}g}"


def percent(share: float) -> str:
    """Return a share as a percentage with one decimal, or with two digits if it is under 1%."""
    if math.isnan(share):
        return "-"
    if 0 < share < _LEAST_SHARE:
        return f"<{format_number(100 * _LEAST_SHARE)}%"
    return f"{format_number(100 * share, 2)}%" if share < 0.01 else f"{share:.1%}"

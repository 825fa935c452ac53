"""Laws with no closed form, integrated through a fine table of their quantiles."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fishmdp.model.noise.laws import TABLE, TAIL, Law
from fishmdp.support.types import Array

_QUANTILES = 512  # between which the table's knots are spaced evenly


class _Table(NamedTuple):
    """At each knot, the probability below it, and the integral of z dP from the median to it."""

    knots: Array
    shares: Array
    moments: Array


class Tabulated(Law):
    """A frozen continuous distribution of SciPy's, taken as uniform between close quantiles."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen

    @cached_property
    def mean(self) -> float:
        # SciPy gives some laws that have no mean a finite one.
        tails = sum(self._tail_moments)
        return float(self.frozen.mean()) if math.isfinite(tails) else tails

    def quantile(self, share: Array) -> Array:
        return self.frozen.ppf(share)

    def quick_quantile(self, share: Array) -> Array:
        return np.interp(share, self._table.shares, self._table.knots)

    def cdf(self, limit: Array) -> Array:
        return self.frozen.cdf(limit)

    def below(self, limit: Array) -> tuple[Array, Array]:
        knots, shares, moments = self._table
        inside = np.clip(limit, knots[0], knots[-1])
        knot = np.searchsorted(knots, inside, side="right") - 1
        mass = np.interp(inside, knots, shares)
        return mass, moments[knot] + (mass - shares[knot]) * (knots[knot] + inside) / 2

    def moment(self, low: Array, high: Array) -> Array:
        lower, upper = self._tail_moments
        tails = np.where(low == -np.inf, lower, 0) + np.where(high == np.inf, upper, 0)
        return super().moment(low, high) + tails

    @cached_property
    def _table(self) -> _Table:
        # The distribution function is far quicker than its inverse, which may be a search.
        last = -special.ndtri(TAIL)
        scores = np.linspace(-last, last, _QUANTILES + 1)
        quantiles = np.maximum.accumulate(self.frozen.ppf(special.ndtr(scores)))
        knots = np.interp(np.linspace(-last, last, TABLE + 1), scores, quantiles)
        shares = np.maximum.accumulate(self.frozen.cdf(knots))
        shares[[0, -1]] = 0, 1
        parts = np.diff(shares) * (knots[1:] + knots[:-1]) / 2
        # Sums run outward from the median, so that a heavy tail's size costs the rest no digits.
        middle = TABLE // 2
        downward, upward = np.cumsum(parts[:middle][::-1])[::-1], np.cumsum(parts[middle:])
        return _Table(knots, shares, np.concatenate([-downward, [0], upward]))

    @cached_property
    def _tail_moments(self) -> tuple[float, float]:
        """What the lower and the upper tail add to the mean by reaching past `range`.

        A tail is continued as a power law. If the quantile q at probability p grows as p^(-g),
        the values past q have the mean q / (1 - g), and none if g reaches 1.
        """
        added = []
        for end, before in zip(
            self.range, self.quantile(np.array([10 * TAIL, 1 - 10 * TAIL])), strict=True
        ):
            growth = math.log10(end / before) if end * before > 0 and end / before > 1 else 0
            factor = growth / (1 - growth) if growth < 0.999 else math.inf
            added.append(TAIL * end * factor)
        return added[0], added[1]

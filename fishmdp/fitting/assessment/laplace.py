"""The likelihood of the log indices, with the yearly stocks integrated out.

With x = log(B / K), and each e an independent standard normal::

    x[0]     = log(depletion) + spread e
    x[t + 1] = m(x[t]) - sigma² / 2 + sigma e,     m(x) = log((B + G(B) - C) / K)
    y[i, t]  = log(q[i] K) + x[t] + tau[i] e

Let f be minus the log of the joint density, x* its minimum and H its Hessian there, which is
tridiagonal. Laplace's approximation to minus the log-likelihood is::

    L = f(x*) + log det(H / 2 pi) / 2

It is exact where m is linear. Its gradient in the parameters is exact too: it is that of
``f + tr(S H) / 2 - v . df/dx`` with x*, S = H⁻¹ and v = S d(tr(S H) / 2)/dx held constant. Only
the three middle diagonals of S enter, so both take time linear in the years.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs, dtbtrs

from fishmdp.fitting.assessment.production import crowding
from fishmdp.support.types import Array

# A point is the logs of r, K, n and sigma, then of each q, then of each tau.
R, K, N, SIGMA, FIRST_Q = range(5)

_NEWTON_STEPS = 60
_SETTLED = 1e-7  # the last step in x; log det H, unlike f, errs in proportion to it
# Steps this short skip the line search, which crawls along the curved valley of a small sigma.
_TRUSTED = 0.02


class Step(NamedTuple):
    """A year's change from each x but the last: m, and the terms of its derivatives."""

    stock: Array  # B / K
    crowding: Array
    left: Array  # s = exp(m)
    loss: Array  # r (B / K)^n
    slope: Array  # m'
    bend: Array  # m''
    shock: Array  # sigma e


class Path(NamedTuple):
    """The likeliest x at one point, L there, and the factors of H, as LAPACK gives them."""

    cost: float
    states: Array
    step: Step
    pivots: Array
    multipliers: Array

    def variances(self) -> Array:
        """Return the diagonal of S, from ``S[t, t] = 1 / pivot + multiplier² S[t + 1, t + 1]``."""
        bands = np.ones((2, len(self.pivots)))
        bands[0, 1:] = -(self.multipliers**2)
        return dtbtrs(bands, 1 / self.pivots)[0]


class Likelihood:
    """L and its gradient for one series.

    Parameters
    ----------
    catch : array (years)
    log_indices : array (indices, years)
        NaN in the gaps.
    depletion : (float, float)
        The median of the first B / K, and the standard deviation of its log.
    """

    def __init__(self, catch: Array, log_indices: Array, depletion: tuple[float, float]) -> None:
        self.catch, self.log_indices, self.depletion = catch, log_indices, depletion
        self.seen = 1.0 * np.isfinite(log_indices)
        self.counts = self.seen.sum(axis=1)
        self.q = slice(FIRST_Q, FIRST_Q + len(log_indices))
        self.tau = slice(self.q.stop, None)
        self._filled = np.nan_to_num(log_indices)
        self._first, self._first_weight = math.log(depletion[0]), depletion[1] ** -2
        self._constant = math.log(depletion[1]) + self.counts.sum() * math.log(2 * math.pi) / 2

    def until(self, years: int) -> Likelihood:
        """Return the likelihood of the first `years` alone."""
        return Likelihood(self.catch[:years], self.log_indices[:, :years], self.depletion)

    def implied_states(self, point: Array) -> Array:
        """Return x as each index alone would have it; 0 in the gaps."""
        return (self._filled - (point[self.q] + point[K])[:, None]) * self.seen

    def path(self, point: Array, guess: Array) -> Path | None:
        """Find x* by Newton's method; None if no stock could have given the catches."""
        r, capacity, n, sigma = np.exp(point[:FIRST_Q]).tolist()
        taken, precision = self.catch[:-1] / capacity, sigma**-2
        # The indices and the first year's law act as one weighted observation a year.
        implied, weights = self.implied_states(point), np.exp(-2 * point[self.tau])
        weight, pull = weights @ self.seen, weights @ implied
        weight[0] += self._first_weight
        pull[0] += self._first_weight * self._first
        target = pull / np.maximum(weight, 1e-300)
        fixed_diagonal = weight.copy()
        fixed_diagonal[1:] += precision

        def at(x: Array) -> tuple[float, Step, Array]:
            before = x[:-1]
            stock, h = np.exp(before), crowding(before, n)
            grown = stock - r * stock * h
            left, loss = grown - taken, r * np.exp(n * before)
            slope = (grown - loss) / left
            bend = slope - n * loss / left - slope * slope
            shock = x[1:] - np.log(left) + sigma**2 / 2
            miss = x - target
            force = weight * miss
            squares = precision * (shock @ shock) + force @ miss
            return squares, Step(stock, h, left, loss, slope, bend, shock), force

        x = guess
        squares, step, force = at(x)
        for _ in range(20):  # a stock too small, or too crowded, for its catch moves towards K
            if math.isfinite(squares):
                break
            x = np.where(np.append(step.left > 0, True), x, 0.7 * x)
            squares, step, force = at(x)
        else:
            return None

        for _ in range(_NEWTON_STEPS):
            push, coupling = precision * step.shock, -precision * step.slope
            force[1:] += push
            force[:-1] -= push * step.slope
            diagonal = fixed_diagonal.copy()
            diagonal[:-1] -= coupling * step.slope + push * step.bend
            pivots, multipliers, indefinite = dpttrf(diagonal, coupling)
            if indefinite:  # keep only the curvature that is positive
                diagonal[:-1] += np.maximum(push * step.bend, 0)
                pivots, multipliers, _ = dpttrf(diagonal, coupling)
            change = dpttrs(pivots, multipliers, force)[0]
            length = np.abs(change).max()
            if length < min(_SETTLED, 1e-3 * sigma**2):  # H multiplies an error by 1 / sigma²
                break
            if length > 1:
                change, length = change / length, 1
            for _ in range(30):
                trial = at(x - change)
                if trial[0] < squares or (length < _TRUSTED and math.isfinite(trial[0])):
                    break
                change, length = change / 2, length / 2
            else:
                return None
            x, (squares, step, force) = x - change, trial
        else:
            return None
        if indefinite:
            return None
        misses = (implied - x) * self.seen
        squares = (
            precision * (step.shock @ step.shock)
            + weights @ (misses * misses).sum(axis=1)
            + self._first_weight * (x[0] - self._first) ** 2
        )
        scales = len(taken) * point[SIGMA] + self.counts @ point[self.tau] + self._constant
        cost = (squares + np.log(pivots).sum()) / 2 + scales
        return Path(float(cost), x, step, pivots, multipliers)

    def gradient(self, point: Array, path: Path) -> Array:
        """Return the derivatives of L. Each ``by_z`` is the derivative in z, year by year."""
        r, capacity, n, sigma = np.exp(point[:FIRST_Q]).tolist()
        stock, h, left, loss, slope, bend, shock = path.step
        precision, variance = sigma**-2, path.variances()
        now, later = variance[:-1], variance[1:]
        covariance = -path.multipliers * later
        second = bend + slope * slope  # s'' / s
        third = second - n * n * loss / left - slope * (2 * bend + second)  # m'''

        # First tr(S H) / 2, which gives v. The common factor 1 / sigma² is left out until used.
        by_shock, by_slope, by_bend = -now * bend / 2, now * slope - covariance, -now * shock / 2
        trace = by_shock @ shock + (slope @ (by_slope - covariance) + later.sum()) / 2
        by_state = np.zeros(len(variance))
        by_state[:-1] = by_slope * bend + by_bend * third - by_shock * slope
        by_state[1:] += by_shock
        v = dpttrs(path.pivots, path.multipliers, precision * by_state)[0]
        moved = v[1:] - slope * v[:-1]

        by_shock = by_shock + shock - moved
        by_slope = by_slope + shock * v[:-1] - 2 * slope * by_bend
        # Then s, s' and s''. A term of s is also in s' and s'', so these are sums from the right.
        scale = precision / left
        by_left = -(by_shock + by_slope * slope + by_bend * second) * scale
        by_second = by_bend * scale
        by_first = by_slope * scale + by_second
        by_grown = (by_left + by_first) * stock
        by_loss = by_first + n * by_second

        result = np.empty(len(point))
        result[R] = -r * (by_grown @ h) - by_loss @ loss
        x, u = path.states[:-1], n - 1
        h_by_n = x * x / 2 if abs(u) < 1e-7 else (x * (1 + u * h) - h) / u
        result[N] = -n * (r * (by_grown @ h_by_n) + (by_loss * x + by_second) @ loss)
        process = shock @ (shock - 2 * moved) + 2 * trace
        result[SIGMA] = len(shock) - precision * process + by_shock.sum()
        weights = np.exp(-2 * point[self.tau])
        misses = (self.implied_states(point) - path.states) * self.seen
        result[self.q] = by_q = -weights * (misses.sum(axis=1) + self.seen @ v)
        squares = (misses * (misses + 2 * v)).sum(axis=1) + self.seen @ variance
        result[self.tau] = self.counts - weights * squares
        result[K] = by_left @ self.catch[:-1] / capacity + by_q.sum()
        return result

"""The likelihood of the log indices, with the yearly stocks integrated out.

With x = log(B / K), and each e an independent standard normal::

    x[0]     = log(depletion) + spread e
    x[t + 1] = m(x[t]) - sigma² / 2 + sigma e,     m(x) = log((B + G(B) - C) / K)
    y[i, t]  = log(q[i] K) + (1 - u[i, t]) x[t] + u[i, t] x[t + 1] + tau[i] e

Here u is the share of the year that had passed when the index was taken.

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
    log_indices : array (indices, years or years + 1)
        NaN in the gaps.
    depletion : (float, float)
        The median of the first B / K, and the standard deviation of its log.
    timing : array like `log_indices`, optional
        u, from 0 to 1. In the year after the last catch it counts as 0, for want of a catch.

    Attributes
    ----------
    log_indices, seen, timing : array (indices, states)
        There is a state for each year with a catch, and for the next if an index bears on it.
    """

    def __init__(
        self,
        catch: Array,
        log_indices: Array,
        depletion: tuple[float, float],
        timing: Array | None = None,
    ) -> None:
        years, given = len(catch), np.isfinite(log_indices)
        logs = np.full((len(log_indices), years + 1), np.nan)
        logs[:, : given.shape[1]] = log_indices
        shares = np.zeros(logs.shape)
        if timing is not None:
            shares[:, :years] = np.where(given, timing, 0)[:, :years]
        sees_next_year = given[:, years:].any() or shares[:, years - 1].any()
        states = years + int(sees_next_year)

        self.catch, self.depletion = catch, depletion
        self.log_indices, self.timing = logs[:, :states], shares[:, :states]
        self.seen = 1.0 * np.isfinite(self.log_indices)
        self.counts = self.seen.sum(axis=1)
        self.q = slice(FIRST_Q, FIRST_Q + len(log_indices))
        self.tau = slice(self.q.stop, None)
        self._filled, self._taken = np.nan_to_num(self.log_indices), catch[: states - 1]
        # Each observation's weights on x[t] and x[t + 1], and what it adds to two diagonals of H.
        self._on_start, self._on_end = self.seen - self.timing, self.timing[:, :-1]
        self._diagonals = self._on_start**2
        self._diagonals[:, 1:] += self._on_end**2
        self._couplings = self._on_start[:, :-1] * self._on_end
        self._first, self._first_weight = math.log(depletion[0]), depletion[1] ** -2
        self._constant = math.log(depletion[1]) + self.counts.sum() * math.log(2 * math.pi) / 2

    def until(self, years: int) -> Likelihood:
        """Return the likelihood of the first `years`; an index ahead of the catch stays ahead."""
        logs = self.log_indices[:, : years + 1].copy()
        logs[~self.seen[:, len(self.catch) :].any(axis=1), years:] = np.nan
        return Likelihood(self.catch[:years], logs, self.depletion, self.timing[:, : years + 1])

    def when_seen(self, states: Array) -> Array:
        """Return x at the time of each observation, (indices, states); 0 in the gaps."""
        result = self._on_start * states
        result[:, :-1] += self._on_end * states[1:]
        return result

    def implied_states(self, point: Array) -> Array:
        """Return x as each index alone would have it; 0 in the gaps."""
        return (self._filled - (point[self.q] + point[K])[:, None]) * self.seen

    def path(self, point: Array, guess: Array) -> Path | None:
        """Find x* by Newton's method; None if no stock could have given the catches."""
        r, capacity, n, sigma = np.exp(point[:FIRST_Q]).tolist()
        taken, precision = self._taken / capacity, sigma**-2
        # The indices add x W x / 2 - pull . x to f. W has the diagonals `weight` and `link`.
        implied, weights = self.implied_states(point), np.exp(-2 * point[self.tau])
        weight, link = weights @ self._diagonals, weights @ self._couplings
        pull = weights @ (implied * self._on_start)
        pull[1:] += weights @ (implied[:, :-1] * self._on_end)
        is_linked = link.any()
        fixed_diagonal = weight.copy()
        fixed_diagonal[0] += self._first_weight
        fixed_diagonal[1:] += precision

        def at(x: Array) -> tuple[float, Step, Array]:
            before = x[:-1]
            stock, h = np.exp(before), crowding(before, n)
            grown = stock - r * stock * h
            left, loss = grown - taken, r * np.exp(n * before)
            slope = (grown - loss) / left
            bend = slope - n * loss / left - slope * slope
            shock = x[1:] - np.log(left) + sigma**2 / 2
            force = weight * x - pull
            if is_linked:
                force[:-1] += link * x[1:]
                force[1:] += link * before
            first = x[0] - self._first
            squares = precision * (shock @ shock) + (force - pull) @ x
            squares += self._first_weight * first**2
            force[0] += self._first_weight * first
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
            coupling += link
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
        misses = implied - self.when_seen(x)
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
        misses, pushed = self.implied_states(point) - self.when_seen(path.states), self.when_seen(v)
        result[self.q] = by_q = -weights * (misses + pushed).sum(axis=1)
        squares = (misses * (misses + 2 * pushed)).sum(axis=1)
        squares += self._diagonals @ variance + 2 * self._couplings @ covariance
        result[self.tau] = self.counts - weights * squares
        result[K] = by_left @ self._taken / capacity + by_q.sum()
        return result

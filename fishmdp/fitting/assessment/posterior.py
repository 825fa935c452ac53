"""The posterior of the log parameters: its modes, from several starts, and its curvature."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fishmdp.fitting.assessment.laplace import SIGMA, K, Likelihood, N, Path, R
from fishmdp.fitting.assessment.settings import Settings
from fishmdp.support.types import Array

# Stands for a sigma of 0. Smaller is truer, but rounding grows as 1 / sigma².
_NO_NOISE = 3e-5
_WALL = 100.0  # the curvature of the cost beyond a parameter's range
_ITERATIONS = 200
_LONGEST_STEP = 1.0  # in any log parameter
_GAIN_SOUGHT = 1e-9  # the search ends when the cost is this near its least,
_GAIN_ACCEPTED = 1e-4  # and has converged if rounding stops it within this
_SINGULAR = 9.0  # a variance of a log stock: its interval spans a factor of 100,000
_DIFFERENCE = 1e-4  # in log parameters, for the Hessian

# Starts: r, K as a multiple of its first guess, sigma and tau.
_STARTS = ((0.3, 1, 0.1, 0.2), (0.1, 3, 0.05, 0.2), (0.8, 0.5, 0.05, 0.3), (0.15, 1, 0.25, 0.07))
_MORE_STARTS = tuple(itertools.product((0.05, 0.5), (0.6, 10), (0.03, 0.3), (0.15,)))


class Mode(NamedTuple):
    """Where a search ended. `cost` is minus the log posterior, less a constant."""

    point: Array
    cost: float
    path: Path
    converged: bool


def _nears_a_false_peak(here: Mode, there: Mode) -> bool:
    """Tell whether a step leads on to where the Hessian in the states is singular.

    Laplace's approximation rises without bound there, and the likelihood itself does not.
    """
    variance = there.path.variances().max()
    return bool(variance > _SINGULAR and variance > here.path.variances().max())


class Posterior:
    """The likelihood times the priors. A point holds all the logs; `free` picks those estimated."""

    def __init__(self, likelihood: Likelihood, settings: Settings) -> None:
        self.likelihood, self.settings = likelihood, settings
        names = settings.free
        self.free = np.array([settings.names.index(name) for name in names], dtype=int)
        laws = np.reshape([settings.priors.get(name, (1, math.inf)) for name in names], (-1, 2))
        self._centre, self.prior_precision = np.log(laws[:, 0]), laws[:, 1] ** -2.0
        ranges = [settings.ranges.get(name, (1e-300, 1e300)) for name in names]
        self.low, self.high = np.log(np.reshape(ranges, (-1, 2))).T

    def at(self, point: Array, guess: Array) -> Mode | None:
        """Return the cost at a point, seeking the states from `guess`; None if it is impossible."""
        path = self.likelihood.path(point, guess)
        if path is None or not math.isfinite(path.cost):
            return None
        away, beyond = self._offsets(point)
        penalty = (self.prior_precision @ away**2 + _WALL * beyond @ beyond) / 2
        return Mode(point, path.cost + penalty, path, False)

    def gradient(self, here: Mode) -> Array:
        """Return the cost's derivatives in the free parameters."""
        away, beyond = self._offsets(here.point)
        slope = self.likelihood.gradient(here.point, here.path)[self.free]
        return slope + self.prior_precision * away + _WALL * beyond

    def moved(self, point: Array, change: Array) -> Array:
        """Return a point with its free parameters changed."""
        result = point.copy()
        result[self.free] += change
        return result

    def _offsets(self, point: Array) -> tuple[Array, Array]:
        free = point[self.free]
        return free - self._centre, free - np.minimum(np.maximum(free, self.low), self.high)

    def descend(self, point: Array, guess: Array, inverse: Array | None = None) -> Mode | None:
        """Find a mode by BFGS, given a guess at the inverse Hessian.

        SciPy's line searches give up at an infinite cost, which here borders the mode of any
        hard-fished stock: a slightly smaller one could not have given the catches.
        """
        if (here := self.at(point, guess)) is None:
            return None
        first = self._rough_inverse() if inverse is None else inverse
        inverse, slope, gain = first, self.gradient(here), math.inf
        for _ in range(_ITERATIONS):
            direction = -inverse @ slope
            if not (gain := -(direction @ slope) / 2) > _GAIN_SOUGHT:
                break
            if (there := self._along(here, direction, slope)) is None:
                if inverse is first or gain < _GAIN_ACCEPTED:
                    break
                inverse = first
                continue
            if _nears_a_false_peak(here, there):
                return there
            new_slope = self.gradient(there)
            step, turn = (there.point - here.point)[self.free], new_slope - slope
            if (curvature := step @ turn) > 0:
                bent = inverse @ turn / curvature
                mixed = np.outer(step, (1 + turn @ bent) / (2 * curvature) * step - bent)
                inverse = inverse + mixed + mixed.T
            else:  # the cost is concave here, so stride out
                inverse = 2 * inverse
            here, slope = there, new_slope
        return here._replace(converged=bool(gain < _GAIN_ACCEPTED))

    def _along(self, here: Mode, direction: Array, slope: Array) -> Mode | None:
        step = direction * min(1, _LONGEST_STEP / np.abs(direction).max())
        for _ in range(12):
            there = self.at(self.moved(here.point, step), here.path.states)
            if there is not None and there.cost <= here.cost + 1e-4 * (step @ slope):
                return there
            step = step / 3
        return None

    def _rough_inverse(self) -> Array:
        """Return a typical covariance: the data fix r K and q K far better than K."""
        likelihood, size = self.likelihood, len(self.settings.names)
        own, shared = np.full(size, 0.005), np.zeros(size)
        own[[N, SIGMA]], own[likelihood.tau] = 0.1, 1 / (2 + likelihood.counts)
        shared[K], shared[R], shared[likelihood.q] = 1, -1, -1
        covariance = np.diag(own) + 0.05 * np.outer(shared, shared)
        precision = np.linalg.inv(covariance)[np.ix_(self.free, self.free)]
        return np.linalg.inv(precision + np.diag(self.prior_precision))

    def modes(self) -> list[Mode]:
        """Return where each start ends, the best first. More are tried if the first disagree."""
        found = list(self._from(_STARTS))
        costs = [mode.cost for mode in found if mode.converged]
        if len(costs) < len(_STARTS) or np.ptp(costs) > 0.01:
            found += self._from(_MORE_STARTS)
        return sorted(found, key=lambda mode: mode.cost - _GAIN_ACCEPTED * mode.converged)

    def _from(self, starts: tuple[tuple[float, ...], ...]) -> Iterator[Mode]:
        for start in starts:
            point = self._start(*start)
            # A small fixed sigma makes a narrow valley, which is entered from wider ones.
            sigma, mode = point[SIGMA], None
            for wider in np.log([0.03, 0.003]):
                if wider > sigma and "sigma" in self.settings.fixed:
                    point[SIGMA] = wider
                    guess = mode.path.states if mode else self._first_states(point)
                    mode = self.descend(point, guess) or mode
                    point = (mode.point if mode else point).copy()
            point[SIGMA] = sigma
            if mode := self.descend(point, mode.path.states if mode else self._first_states(point)):
                yield mode

    def _start(self, r: float, multiple: float, sigma: float, tau: float) -> Array:
        likelihood, settings = self.likelihood, self.settings
        fixed = np.log([settings.fixed.get(name, math.nan) or _NO_NOISE for name in settings.names])
        highest = np.nanmax(likelihood.log_indices, axis=1)
        capacity = math.log(8 * likelihood.catch.max() * multiple)
        if np.isfinite(known := highest - fixed[likelihood.q]).any():
            capacity = np.nanmax(known) + math.log(1 + multiple / 2)
        point = np.empty(len(fixed))
        point[[R, N, SIGMA]], point[likelihood.tau] = np.log([r, 2, sigma]), math.log(tau)
        point[K] = capacity if math.isnan(fixed[K]) else fixed[K]
        point[likelihood.q] = highest - point[K] - min(math.log(likelihood.depletion[0]), 0) / 2
        return np.where(np.isnan(fixed), point, fixed)

    def _first_states(self, point: Array) -> Array:
        seen = self.likelihood.seen.sum(axis=0)
        years, sums = np.flatnonzero(seen), self.likelihood.implied_states(point).sum(axis=0)
        return np.interp(np.arange(len(seen)), years, sums[years] / seen[years])

    def curvature(self, mode: Mode) -> tuple[Array, Array]:
        """Return the Hessian in the free parameters, and the states' derivatives in them."""
        size = len(self.free)
        hessian, sensitivity = np.zeros((size, size)), np.zeros((len(mode.path.states), size))
        for i, step in enumerate(_DIFFERENCE * np.eye(size)):
            up, down = (self.at(self.moved(mode.point, s), mode.path.states) for s in (step, -step))
            if up and down:
                hessian[i] = (self.gradient(up) - self.gradient(down)) / (2 * _DIFFERENCE)
                sensitivity[:, i] = (up.path.states - down.path.states) / (2 * _DIFFERENCE)
        return (hessian + hessian.T) / 2, sensitivity

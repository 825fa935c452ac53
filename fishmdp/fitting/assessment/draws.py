"""Joint draws of the parameters and next year's stock, from their posterior.

A normal law about the mode misses the bend of the ridge along which r and K trade off, and gives
stocks that could not have survived the catches. So each proposal is weighted by posterior over
proposal, and they are resampled. This is adaptive multiple importance sampling: each round fits
Student's t laws along the ridge to the draws so far, and all are weighted against their mixture.
A draw far out in a tail can take most of the weight, until further rounds have covered that tail.

Weights degenerate in many dimensions, so only the growth parameters, the mean of the q's, and the q
and tau of the four most telling indices are sampled in this way. Given those, the other indices'
are drawn from a normal law about their best values. The number of likelihoods then does not grow
with the indices.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from fishmdp.fitting.assessment.estimate import Estimate, curve_at
from fishmdp.fitting.assessment.posterior import Mode
from fishmdp.support.errors import DataError
from fishmdp.support.types import Array

if TYPE_CHECKING:
    from scipy import stats

_ROUNDS, _PIECES, _EACH = 6, 5, 200  # their product is the least number of likelihoods
_MOST_ROUNDS, _SOUGHT = 24, 1000  # more rounds follow until the draws are worth so many
_FREEDOM = 6  # fewer gives safer tails, and wastes more proposals
_TAIL = 2.5  # how far out the end pieces lie, in normal scores; the risk is in the tails
_WIDEST = 2.0  # standard deviation of a proposal's log, where the posterior is all but flat
_WEIGHED_INDICES = 4
_ENOUGH = 100  # independent draws, to speak of a risk of 5%


class Draws(NamedTuple):
    """Equally likely draws.

    Attributes
    ----------
    parameters : dict of array
        ``r``, ``K``, ``n``, ``sigma``; ``tau``, the combined error of the running indices; and
        ``bias``, the factor by which they mislead one who takes the estimated q for the true.
    stock : array
        At the start of the year after the last catch.
    effective : float
        How many independent draws of the parameters they are worth, at most.
    notes : tuple of str
        Says so if that is too few.
    """

    parameters: dict[str, Array]
    stock: Array
    effective: float
    notes: tuple[str, ...]


def draw(estimate: Estimate, count: int, seed: int) -> Draws:
    """Return `count` draws, given that the stock did bear the last catch."""
    random = np.random.default_rng(seed)
    points, left, weights = _weighted_sample(estimate, random)
    effective = 1 / (weights @ weights)
    # Systematic resampling adds the least noise.
    ranks = (random.random() + random.permutation(count)) / count
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), ranks).clip(max=len(left) - 1)
    points = points[:, chosen]
    parameters = curve_at(points) | {"tau": estimate.survey_error(points)}
    parameters["bias"] = estimate.survey_bias(points)
    for name in parameters.keys() & estimate.settings.fixed.keys():
        parameters[name] = np.full(count, estimate.settings.fixed[name])
    sigma = estimate.coming_noise(parameters["sigma"])
    stock = left[chosen] * np.exp(sigma * random.standard_normal(count) - sigma**2 / 2)
    note = (
        f"the uncertainty in the parameters rests on only about {effective:.0f} independent "
        "draws, so the risks are rough; narrower priors would help"
    )
    return Draws(parameters, stock, float(effective), (note,) * bool(effective < _ENOUGH))


class _Coordinates:
    """The parameters that are weighed, in standard errors from the mode, and those that follow."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate
        change, follows = _about_the_mean_q(estimate)
        covariance, back = change @ estimate.covariance @ change.T, np.linalg.inv(change)
        own, shared = covariance[np.ix_(~follows, ~follows)], covariance[~follows]
        errors = np.sqrt(np.diag(own))
        regression = np.linalg.solve(own, shared).T  # (free, weighed)
        self.size, self._directions = len(errors), back @ regression * errors
        variances, axes = np.linalg.eigh(own)
        # The first proposal's covariance, and the direction in which the posterior is longest.
        self.shape = (axes * np.minimum(variances, _WIDEST**2)) @ axes.T / np.outer(errors, errors)
        self.ridge = axes[:, -1] * errors if self.size else errors
        variances, axes = np.linalg.eigh((covariance - regression @ shared)[follows][:, follows])
        self._scatter = back[:, follows] @ axes * np.sqrt(variances.clip(0, _WIDEST**2))

    def weigh(self, drawn: Array, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return the point, its cost and a draw of its coming stock, for each column of `drawn`."""
        estimate, count = self.estimate, drawn.shape[1]
        points = np.repeat(estimate.mode.point[:, None], count, axis=1)
        points[estimate.posterior.free] += self._directions @ drawn
        costs, final = np.full((2, count), np.nan)
        with np.errstate(all="ignore"):
            for i, z in enumerate(random.standard_normal(count)):
                if found := self._with_followers_fitted(points[:, i]):
                    points[:, i], costs[i] = found.point, found.cost
                    final[i] = found.path.states[-1] + z / np.sqrt(found.path.pivots[-1])
            scatter = self._scatter @ random.standard_normal((self._scatter.shape[1], count))
            points[estimate.posterior.free] += scatter
            final += estimate.sensitivity[-1] @ scatter
            return points, costs, estimate.coming_stock(points, final)

    def _with_followers_fitted(self, point: Array) -> Mode | None:
        """Take a Newton step in the followers, which the regression misses far from the mode."""
        posterior = self.estimate.posterior
        here = posterior.at(point, self.estimate.mode.path.states)
        if here is None or not self._scatter.size:
            return here
        step = -self._scatter @ (posterior.gradient(here) @ self._scatter)
        there = posterior.at(posterior.moved(point, step), here.path.states)
        return there if there is not None and there.cost < here.cost else here


def _about_the_mean_q(estimate: Estimate) -> tuple[Array, Array]:
    """Return a linear change of the free parameters, and which of the new ones only follow.

    Along the ridge all the q's bend together, and their differences hardly move. So the most
    telling index's q gives way to their weighted mean, and each other q to its distance from that.
    """
    likelihood, point, free = estimate.likelihood, estimate.mode.point, estimate.posterior.free
    information = likelihood.counts * np.exp(-2 * point[likelihood.tau])
    order, places = np.argsort(-information), np.arange(len(point))
    qs, taus = places[likelihood.q][order], places[likelihood.tau][order]
    weights, qs = information[order][np.isin(qs, free)], qs[np.isin(qs, free)]
    change = np.eye(len(point))
    change[np.ix_(qs[1:], qs)] -= weights / weights.sum()
    change[np.ix_(qs[:1], qs)] = weights / weights.sum()
    follows = np.isin(free, [*qs[_WEIGHED_INDICES:], *taus[_WEIGHED_INDICES:]])
    return change[np.ix_(free, free)], follows


def _weighted_sample(estimate: Estimate, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return points in columns, the coming stock at each, and their weights."""
    space = _Coordinates(estimate)
    if not space.size:
        points, costs, left = space.weigh(np.empty((0, _ROUNDS * _PIECES * _EACH)), random)
        return points, left, _weights(-costs, left)
    from scipy import stats  # slow to load, and every plot imports this module

    pieces = [(np.zeros(space.size), space.shape * wider) for wider in np.linspace(1, 2.5, _PIECES)]
    laws: list[stats.multivariate_t] = []
    drawn, proposal = np.empty((space.size, 0)), np.empty(0)
    weighed = []
    for done in range(1, _MOST_ROUNDS + 1):
        added = [stats.multivariate_t(*piece, df=_FREEDOM, seed=random) for piece in pieces]
        new = np.hstack([law.rvs(_EACH).reshape(_EACH, -1).T for law in added])
        weighed.append(space.weigh(new, random))
        laws += added
        if len(proposal):
            proposal = np.logaddexp(proposal, _log_mixture(added, drawn))
        drawn, proposal = np.hstack([drawn, new]), np.append(proposal, _log_mixture(laws, new))
        points, costs, left = (np.hstack(parts) for parts in zip(*weighed, strict=True))
        weights = _weights(-costs - proposal, left)
        if done >= _ROUNDS and 1 / (weights @ weights) >= _SOUGHT:
            break
        pieces = _pieces(drawn, weights, space.ridge, space.shape)
    return points, left, weights


def _log_mixture(laws: list[stats.multivariate_t], drawn: Array) -> Array:
    return special.logsumexp([law.logpdf(drawn.T) for law in laws], axis=0)


def _weights(logs: Array, left: Array) -> Array:
    if not (left > 0).any():
        raise DataError("no plausible stock could have given the last year's catch; check it")
    return special.softmax(np.where(left > 0, logs, -np.inf))


def _pieces(drawn: Array, weights: Array, ridge: Array, shape: Array) -> list[tuple[Array, Array]]:
    """Return the mean and covariance of stretches along the ridge."""
    order = np.argsort(ridge @ drawn)
    # Capped, so that no one draw is a whole stretch.
    cap = np.sort(weights[weights > 0])[-math.isqrt(len(weights)) :][0]
    drawn, weights = drawn[:, order], np.minimum(weights[order], cap)
    scores = special.ndtri(
        ((np.cumsum(weights) - weights / 2) / weights.sum()).clip(1e-9, 1 - 1e-9)
    )
    pieces = []
    for middle in np.linspace(-_TAIL, _TAIL, _PIECES):
        # The draws' normal scores, narrowed and moved to `middle`: the end pieces lie in the tails.
        share = weights * np.exp(2 * middle * scores - scores**2 / 2)
        share /= share.sum()
        centre = drawn @ share
        away = drawn - centre[:, None]
        trust = 1 / (1 + len(shape) * (share @ share))  # few draws make a poor covariance
        pieces.append((centre, trust * (away * share) @ away.T + (1 - trust) * shape))
    return pieces

"""Joint draws of the parameters and next year's stock, from their posterior.

A normal law about the mode misses the bend of the ridge along which r and K trade off, and gives
stocks that could not have survived the catches. So each proposal is weighted by posterior over
proposal, and they are resampled. This is adaptive multiple importance sampling: each round fits
Student's t laws along the ridge to the draws so far, and all are weighted against their mixture.
A draw far out in a tail can take most of the weight, until further rounds have covered that tail.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fishmdp.fitting.assessment.estimate import Estimate, curve_at
from fishmdp.support.errors import DataError
from fishmdp.support.types import Array

_ROUNDS, _PIECES, _EACH = 6, 5, 200  # their product is the least number of likelihoods
_MOST_ROUNDS, _SOUGHT = 24, 1000  # more rounds follow until the draws are worth so many
_FREEDOM = 6  # fewer gives safer tails, and wastes more proposals
_TAIL = 2.5  # how far out the end pieces lie, in normal scores; the risk is in the tails
_WIDEST = 2.0  # standard deviation of a proposal's log, where the posterior is all but flat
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
    sigma = parameters["sigma"]
    stock = left[chosen] * np.exp(sigma * random.standard_normal(count) - sigma**2 / 2)
    note = (
        f"the uncertainty in the parameters rests on only about {effective:.0f} independent "
        "draws, so the risks are rough; narrower priors would help"
    )
    return Draws(parameters, stock, float(effective), (note,) * bool(effective < _ENOUGH))


def _weighted_sample(estimate: Estimate, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return points in columns, the mean of next year's stock at each, and their weights."""
    free, mode = estimate.posterior.free, estimate.mode.point
    points = np.repeat(mode[:, None], _MOST_ROUNDS * _PIECES * _EACH, axis=1)
    if not len(free):
        points = points[:, : _ROUNDS * _PIECES * _EACH]
        costs, left = _weigh(estimate, points, random)
        return points, left, _weights(-costs, left)
    variances, axes = np.linalg.eigh(estimate.covariance)
    shape = (axes * np.minimum(variances, _WIDEST**2)) @ axes.T
    pieces = [(mode[free], shape * wider) for wider in np.linspace(1, 2.5, _PIECES)]
    costs, left = np.full((2, points.shape[1]), np.nan)
    from scipy import stats  # slow to load, and every plot imports this module

    laws: list[stats.multivariate_t] = []
    for done in range(1, _MOST_ROUNDS + 1):
        for centre, scale in pieces:
            new = slice(len(laws) * _EACH, (len(laws) + 1) * _EACH)
            laws.append(stats.multivariate_t(centre, scale, df=_FREEDOM, seed=random))
            points[free, new] = laws[-1].rvs(_EACH).reshape(_EACH, -1).T
            costs[new], left[new] = _weigh(estimate, points[:, new], random)
        drawn = points[free, : new.stop]
        proposal = special.logsumexp([law.logpdf(drawn.T) for law in laws], axis=0)
        weights = _weights(-costs[: new.stop] - proposal, left[: new.stop])
        if done >= _ROUNDS and 1 / (weights @ weights) >= _SOUGHT:
            break
        pieces = _pieces(drawn, weights, axes[:, -1], shape)
    return points[:, : new.stop], left[: new.stop], weights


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


def _weigh(estimate: Estimate, points: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Return each point's cost, and what a draw of its last stock leaves after the last catch."""
    costs, last = np.full((2, points.shape[1]), np.nan)
    with np.errstate(all="ignore"):
        for i, (point, z) in enumerate(
            zip(points.T, random.standard_normal(len(last)), strict=True)
        ):
            if found := estimate.posterior.at(point, estimate.mode.path.states):
                costs[i] = found.cost
                last[i] = found.path.states[-1] + z / np.sqrt(found.path.pivots[-1])
        return costs, estimate.after_last_catch(points, last)

"""Joint draws of the parameters and next year's stock, from their posterior.

A normal law about the mode misses the bend of the ridge along which r and K trade off, and gives
stocks that could not have survived the catches. So each proposal is weighted by posterior over
proposal, and they are resampled. The proposal is Student's t, fitted to a first round's weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from fishmdp.fitting.assessment.estimate import Estimate, curve_at
from fishmdp.support.errors import DataError
from fishmdp.support.types import Array

_PROPOSALS = (1000, 3000)  # in each round; each costs a likelihood
_FREEDOM = 6  # fewer gives safer tails, and wastes more proposals
_WIDEST = 2.0  # standard deviation of a proposal's log, where the posterior is all but flat
_ENOUGH = 100  # independent draws, to speak of a risk of 5%


class Draws(NamedTuple):
    """Equally likely draws.

    Attributes
    ----------
    parameters : dict of array
        ``r``, ``K``, ``n``, ``sigma``, and ``tau``, the combined error of the running indices.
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
    free = estimate.posterior.free
    variances, axes = np.linalg.eigh(estimate.covariance)
    centre = estimate.mode.point[free]
    shape = (axes * np.minimum(variances, _WIDEST**2)) @ axes.T
    for proposals in _PROPOSALS:
        points = np.repeat(estimate.mode.point[:, None], proposals, axis=1)
        log_weights = np.zeros(proposals)
        if len(free):
            law = stats.multivariate_t(centre, shape, df=_FREEDOM, seed=random)
            points[free] = law.rvs(proposals).reshape(proposals, -1).T
            log_weights -= law.logpdf(points[free].T)
        costs, left = _weigh(estimate, points, random)
        if not (left > 0).any():
            raise DataError(
                f"no plausible stock could have given the catch of {estimate.series.years[-1]}; "
                "check that catch"
            )
        weights = special.softmax(np.where(left > 0, log_weights - costs, -np.inf))
        effective = 1 / (weights @ weights)
        trust = effective / (effective + 3 * len(free))  # few draws make a poor covariance
        centre = centre + trust * (points[free] @ weights - centre)
        away = points[free] - centre[:, None]
        shape = shape + trust * ((away * weights) @ away.T - shape)

    # Systematic resampling adds the least noise.
    ranks = (random.random() + random.permutation(count)) / count
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), ranks).clip(max=proposals - 1)
    points = points[:, chosen]
    parameters = curve_at(points) | {"tau": estimate.survey_error(points)}
    for name in parameters.keys() & estimate.settings.fixed.keys():
        parameters[name] = np.full(count, estimate.settings.fixed[name])
    sigma = parameters["sigma"]
    stock = left[chosen] * np.exp(sigma * random.standard_normal(count) - sigma**2 / 2)
    note = (
        f"the uncertainty in the parameters rests on only about {effective:.0f} independent "
        "draws, so the risks are rough; narrower priors would help"
    )
    return Draws(parameters, stock, float(effective), (note,) * bool(effective < _ENOUGH))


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

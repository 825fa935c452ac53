"""The expectation of one formula, such as the reward, over the shocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fishmdp.discretize.quadrature.integral import integrate
from fishmdp.discretize.quadrature.integrand import Integrand, Points
from fishmdp.discretize.quadrature.integration import Integration, MonteCarlo, marginal_law
from fishmdp.discretize.quadrature.pieces import Lines
from fishmdp.discretize.quadrature.quantity import TOLD, Quantity
from fishmdp.mdp.grids import describe
from fishmdp.model.conditions import first_where
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.ties import compute_with_ties
from fishmdp.model.noise.counts import CountDriver
from fishmdp.model.specification import Specification
from fishmdp.support.errors import warn
from fishmdp.support.types import Array, Sparse


class Means(NamedTuple):
    """For each row: E[y], the size E|y| that errors are held against, and the error of E[y]."""

    mean: Array
    size: Array
    error: Array


class Expectation(NamedTuple):
    """A formula's mean at some points, and where it cannot be trusted (None for nowhere)."""

    mean: Array
    unsettled: Array | None


def expected(
    spec: Specification, formula: Formula, points: Points, integration: Integration
) -> Array:
    """Return a formula's expectation over the shocks, in a new array of the points' shape."""
    mean, unsettled = expectation(at_means(spec, formula, points, integration))
    if unsettled is not None:
        warn_of_unsettled_mean(formula, first_where(points, unsettled))
    return mean


def at_means(
    spec: Specification, formula: Formula, points: Points, integration: Integration
) -> Integrand:
    """Return a formula at points that broadcast, with the shocks that its means do not replace."""
    return _at_means(Integrand.of(spec.scope, [formula], points, spec.shocks, integration))


def expectation(integrand: Integrand) -> Expectation:
    """Integrate what `at_means` returns."""
    (formula,), shape = (
        integrand.formulas,
        np.broadcast_shapes(*map(np.shape, integrand.known.values())),
    )

    def spread(values: Array) -> Array:
        return np.array(np.broadcast_to(values, shape), order="C")

    if not integrand.laws:
        (values,) = compute_with_ties(integrand.scope, [formula], integrand.known)
        is_own = values.shape == shape and not formula.is_function  # a function may keep its array
        return Expectation(values if is_own else spread(values), None)
    integrand, index = integrand.on_distinct_inputs()
    mean, size, error = integrate(_Mean(), integrand)
    unsettled = np.isfinite(mean) & (error > TOLD * size)
    return Expectation(spread(mean[index]), spread(unsettled[index]) if unsettled.any() else None)


def warn_of_unsettled_mean(formula: Formula, point: Points) -> None:
    """Tell the user that a mean is not to be trusted, and at which point."""
    warn(
        f"the mean of {formula.field} over the shocks does not settle at {describe(point)}, so it "
        "may be wrong or not exist. A pole or a very heavy tail does that: keep the formula "
        "finite there, with max(..., floor) or min(..., cap). So can a rare event of several "
        "shocks at once: write that with Bernoulli"
    )


def _at_means(integrand: Integrand) -> Integrand:
    """Put each shock in which the formula is linear at its mean."""
    laws, integration = integrand.laws, integrand.integration
    linear = [
        n
        for n in laws
        if not isinstance(laws[n], CountDriver) and integrand.dependence(n).is_linear
    ]
    # Draws of different shocks are not exactly independent, so a product of them has its own mean.
    if isinstance(integration, MonteCarlo) and not integrand.dependence(*laws).is_linear:
        return integrand
    means = {name: marginal_law(integration, name, laws[name]).mean for name in linear}
    means = {name: mean for name, mean in means.items() if math.isfinite(mean)}
    left = {name: law for name, law in laws.items() if name not in means}
    return replace(integrand, known={**integrand.known, **means}, laws=left)


class _Mean(Quantity[Means]):
    """The value of one formula."""

    is_bounded = False

    def shortcut(self, integrand: Integrand) -> Means | None:
        simpler = _at_means(integrand)
        return integrate(self, simpler) if len(simpler.laws) < len(integrand.laws) else None

    def at_nodes(self, outcomes: Sequence[Array], weights: Array) -> Means:
        with np.errstate(all="ignore"):
            terms = outcomes[0] * weights
            return Means(terms.sum(axis=1), np.abs(terms).sum(axis=1), np.zeros(len(terms)))

    def on_lines(self, lines: Lines) -> Means:
        pieces, intercept, slope, _ = lines
        law = pieces.law
        with np.errstate(all="ignore"):
            moment = law.moment(*pieces.limits)
            has_no_mean = ~np.isfinite(moment)
            moment = np.where(has_no_mean, law.moment(pieces.low, pieces.high), moment)
            mean = intercept + slope * moment / pieces.shares[1]
            spread = np.minimum(pieces.high - pieces.low, np.ptp(law.quartiles)) / 2
            size = np.maximum(np.abs(mean), np.abs(slope) * spread)
        return Means(mean, size, np.where(has_no_mean & (slope != 0), np.inf, 0))

    def mix(self, weights: Sparse, cases: Means) -> Means:
        return Means(*(weights @ column for column in cases))

    def blend(self, first: Means, second: Means, share: float) -> Means:
        with np.errstate(all="ignore"):
            return Means(*((1 - share) * a + share * b for a, b in zip(first, second, strict=True)))

    def move(self, before: Means, after: Means) -> Array:
        with np.errstate(all="ignore"):
            move = np.abs(after.mean - before.mean) / np.maximum(before.size, after.size)
        return np.where(np.isfinite(move), move, 0)

    def tolerance(self, nodes: int) -> float:
        # A smooth formula gets its last digits cheaply; one with kinks and jumps does not.
        return min(max(2e-8 * nodes, 1e-6), 2e-4)

    def with_error(self, result: Means, error: Array) -> Means:
        with np.errstate(all="ignore"):
            return result._replace(error=result.error + error * result.size)

    def take(self, result: Means, rows: Array) -> Means:
        return Means(*(column[rows] for column in result))

    def stack(self, results: Sequence[Means]) -> Means:
        return Means(*map(np.concatenate, zip(*results, strict=True)))

    def sizes(self, result: Means) -> Array:
        return result.size

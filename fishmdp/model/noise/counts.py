"""Families of laws with numbered outcomes, whose probabilities are taken exactly.

A count with variance v, made of independent events, is further than L/3 + sqrt(L²/9 + 2 L v) above
or below its mean with a probability under exp(-L), by Bernstein's inequality. With exp(-L) = `TAIL`
that bounds the outcomes to list.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fishmdp.model.noise.families import Family
from fishmdp.model.noise.laws import TAIL, FiniteLaw, Law, UniformLaw
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

LARGEST = 1e15  # of a mean or a number of trials: floats still count in ones there

MANY_TRIALS = 1e7  # past which differences of log factorials lose too many digits
_NEGLIGIBLE = -41.0  # the logarithm of a count's probability that is lost in a sum with 1


class CountFamily(Family):
    """Outcomes 0, 1, 2, ...; the driver is uniform, and the shock its quantile."""

    @property
    def driver(self) -> Law:
        return UniformLaw(0.0, 1.0)

    @property
    def labels(self) -> int:
        """How many arguments, from the first, give the outcomes' values and not their chances."""
        return 0

    @abstractmethod
    def span(self, *arguments: Array) -> tuple[Array, Array]:
        """Return the first and the last outcome that matter."""

    @abstractmethod
    def chances(self, outcomes: Array, lengths: Array, *arguments: Array) -> Array:
        """Return the probabilities of outcomes, which come in a run for each set of arguments."""

    @abstractmethod
    def cdf(self, outcome: Array, *arguments: Array) -> Array:
        """Return the probability of this outcome or an earlier one."""

    def label(self, outcome: Array, *labels: Array) -> Array:
        """Return the shock's value at an outcome."""
        return outcome.astype(float)

    def value(self, driver: Array, *arguments: Array) -> Array:
        low, high, _ = np.broadcast_arrays(*self.span(*arguments), driver)
        while (low < high).any():
            middle = np.floor((low + high) / 2)
            enough = (self.cdf(middle, *arguments) >= driver) | (low == high)
            low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
        return self.label(low, *arguments[: self.labels])

    def law(self, field: str, *arguments: float) -> FiniteLaw:
        """Return the law at fixed arguments."""
        given = [np.array([argument]) for argument in arguments]
        low, high = (int(end[0]) for end in self.span(*given))
        require_memory(64 * (high - low), field, "use a continuous distribution")
        outcomes = np.arange(low, high + 1)
        with np.errstate(all="ignore"):
            return FiniteLaw(outcomes, self.chances(outcomes, np.array([len(outcomes)]), *given))


@dataclass(frozen=True)
class CountDriver(UniformLaw):
    """The driver of a count, with what integration needs to list the count's outcomes instead."""

    shock: str
    family: CountFamily
    arguments: Sequence[str]  # the names of defined variables


class BernoulliFamily(CountFamily):
    """By the probability of 1."""

    def span(self, *arguments: Array) -> tuple[Array, Array]:
        return np.floor(arguments[0]), np.ceil(arguments[0])

    def chances(self, outcomes: Array, lengths: Array, *arguments: Array) -> Array:
        p = np.repeat(arguments[0], lengths)
        return np.where(outcomes, p, 1 - p)

    def cdf(self, outcome: Array, *arguments: Array) -> Array:
        return np.where(outcome, 1, 1 - arguments[0])

    def mean(self, *arguments: Array) -> Array:
        return arguments[0].copy()


class PoissonFamily(CountFamily):
    """By the mean."""

    def span(self, *arguments: Array) -> tuple[Array, Array]:
        return _likely(arguments[0], arguments[0])

    def chances(self, outcomes: Array, lengths: Array, *arguments: Array) -> Array:
        (mean,) = arguments
        logs = np.repeat(np.log(np.maximum(mean, 1e-300)), lengths)
        logs *= outcomes
        logs -= np.repeat(mean, lengths)
        logs -= _log_factorial(outcomes)
        return _unless_negligible(logs)

    def cdf(self, outcome: Array, *arguments: Array) -> Array:
        return special.pdtr(outcome, arguments[0])

    def mean(self, *arguments: Array) -> Array:
        return arguments[0].copy()


class BinomialFamily(CountFamily):
    """By trials and probability. A fraction of a trial takes place with that probability."""

    def span(self, *arguments: Array) -> tuple[Array, Array]:
        n, p = arguments
        low, high = _likely(n * p, n * p * (1 - p) + 0.25 * (n % 1 > 0))
        return low, np.minimum(high, np.ceil(_snapped(n)))

    def chances(self, outcomes: Array, lengths: Array, *arguments: Array) -> Array:
        n, p = (np.repeat(argument, lengths) for argument in arguments)

        def exactly(trials: Array) -> Array:
            failures = np.maximum(trials.astype(np.int64) - outcomes, 0)
            ways = _log_factorial(failures + outcomes) - _log_factorial(failures)
            logs = special.xlogy(outcomes, p) + special.xlog1py(failures, -p)
            found = _unless_negligible(logs + ways - _log_factorial(outcomes))
            if (many := trials > MANY_TRIALS).any():
                from scipy import stats  # slow to import

                found[many] = stats.binom.pmf(outcomes[many], trials[many], p[many])
            return found * (outcomes <= trials)

        whole, part = np.divmod(_snapped(n), 1)
        chances = exactly(whole)
        return (1 - part) * chances + part * exactly(whole + 1) if part.any() else chances

    def cdf(self, outcome: Array, *arguments: Array) -> Array:
        n, p = arguments
        whole, part = np.divmod(_snapped(n), 1)
        fewer, more = (
            np.where(outcome < trials, _at_most(outcome, trials, p), 1)
            for trials in (whole, whole + 1)
        )
        return (1 - part) * fewer + part * more

    def mean(self, *arguments: Array) -> Array:
        return arguments[0] * arguments[1]


@dataclass(frozen=True)
class DiscreteFamily(CountFamily):
    """By `size` values, and then as many probabilities."""

    size: int

    @property
    def labels(self) -> int:
        return self.size

    def span(self, *arguments: Array) -> tuple[Array, Array]:
        first = 0.0 * self._table(arguments).sum(axis=0)
        return first, first + self.size - 1

    def chances(self, outcomes: Array, lengths: Array, *arguments: Array) -> Array:
        return self._table(arguments[self.size :]).T.ravel()

    def cdf(self, outcome: Array, *arguments: Array) -> Array:
        chances = arguments[self.size :]
        return np.sum([(outcome >= i) * p for i, p in enumerate(chances)], axis=0) / sum(chances)

    def label(self, outcome: Array, *labels: Array) -> Array:
        return np.select([outcome == i for i in range(self.size)], labels, np.nan)

    def mean(self, *arguments: Array) -> Array:
        values, chances = np.split(self._table(arguments), 2)
        return (values * chances).sum(axis=0) / chances.sum(axis=0)

    @staticmethod
    def _table(arguments: Sequence[Array]) -> Array:
        return np.array(np.broadcast_arrays(*arguments))


def _likely(mean: Array, variance: Array) -> tuple[Array, Array]:
    level = -math.log(TAIL)
    reach = np.where(variance == 0, 0, level / 3 + np.sqrt(level**2 / 9 + 2 * level * variance))
    return np.maximum(np.floor(mean - reach), 0), np.ceil(mean + reach)


def _at_most(successes: Array, trials: Array, p: Array) -> Array:
    """Return the binomial distribution function."""
    if np.any(trials > MANY_TRIALS):  # 1 - p would lose the digits of a tiny p
        return special.betaincc(successes + 1, trials - successes, p)
    return special.betainc(trials - successes, successes + 1, 1 - p)


def _snapped(trials: Array) -> Array:
    whole = np.round(trials)
    return np.where(np.abs(trials - whole) < 1e-9, whole, trials)


def _log_factorial(counts: Array) -> Array:
    if (most := int(counts.max(initial=0))) < len(counts):
        return special.gammaln(np.arange(1.0, most + 2)).take(counts)
    return special.gammaln(counts + 1.0)


def _unless_negligible(logs: Array) -> Array:
    kept = logs > _NEGLIGIBLE
    return np.exp(logs, out=np.zeros(len(logs)), where=kept)

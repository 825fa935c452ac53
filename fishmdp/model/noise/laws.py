"""Probability laws, with what integration needs of them."""

from __future__ import annotations

import dataclasses
import decimal
import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fishmdp.support.types import Array

TAIL = 1e-10  # probability beyond each end of `Law.range`
SCORE = 6.0  # standard deviations that evenly spaced nodes span on each side
TABLE = 2**14  # nodes that stand in for a law with no closed form: accuracy against key size

Nodes = tuple[Array, Array]  # values and their weights


class Law(ABC):
    """The distribution of one shock."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The expected value."""

    @abstractmethod
    def quantile(self, share: Array) -> Array:
        """Return the inverse of the distribution function."""

    def quick_quantile(self, share: Array) -> Array:
        """Return `quantile` as closely as integration needs it, for laws where that is slow."""
        return self.quantile(share)

    @abstractmethod
    def below(self, limit: Array) -> tuple[Array, Array]:
        """Return P(z <= limit) and, up to a constant, the partial moment E[z; z <= limit]."""

    def cdf(self, limit: Array) -> Array:
        """Return P(z <= limit)."""
        return self.below(limit)[0]

    def moment(self, low: Array, high: Array) -> Array:
        """Return E[z; low < z <= high]. Either limit may be infinite."""
        return self.below(high)[1] - self.below(low)[1]

    @cached_property
    def range(self) -> tuple[float, float]:
        """The values that hold all but `TAIL` of the probability on each side."""
        low, high = self.quantile(np.array([TAIL, 1 - TAIL]))
        return float(low), float(high)

    @cached_property
    def quartiles(self) -> Array:
        """The lower quartile, the median and the upper quartile."""
        return self.quantile(np.array([0.25, 0.5, 0.75]))

    def nodes(self, count: int) -> Nodes:
        """Return a fixed number of nodes, spread evenly over the normal score."""
        score = np.linspace(-SCORE, SCORE, count)
        weights = np.exp(-(score**2) / 2)
        return self.quantile(special.ndtr(score)), weights / weights.sum()

    def gauss(self, count: int) -> Nodes:
        """Return Gauss-Hermite nodes in the normal score."""
        score, weights = special.roots_hermitenorm(count)
        kept = np.abs(score) < 8
        return self.quantile(special.ndtr(score[kept])), weights[kept] / weights[kept].sum()

    def reciprocal(self, flat: bool) -> Law:
        """Return the law of x / m given m = z x: that of 1 / z, reweighted for a `flat` prior."""
        return Reciprocal(self, flat)


class FiniteLaw(Law):
    """Finitely many values."""

    def __init__(self, values: ArrayLike, weights: ArrayLike) -> None:
        values, weights = np.asarray(values, dtype=float), np.asarray(weights, dtype=float)
        order = np.argsort(values, kind="stable")
        order = order[weights[order] > 0]
        self.values, self.weights = values[order], weights[order] / weights.sum()
        self._mass = np.concatenate([[0], np.cumsum(self.weights)])
        self._mass /= self._mass[-1]
        self._moment = np.concatenate([[0], np.cumsum(self.weights * self.values)])

    @property
    def mean(self) -> float:
        return float(self._moment[-1])

    @cached_property
    def range(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def quantile(self, share: Array) -> Array:
        return self.values[np.searchsorted(self._mass[1:-1], share)]

    def below(self, limit: Array) -> tuple[Array, Array]:
        count = np.searchsorted(self.values, limit, side="right")
        return self._mass[count], self._moment[count]

    def nodes(self, count: int) -> Nodes:
        return self.values, self.weights

    gauss = nodes

    def reciprocal(self, flat: bool) -> Law:
        return FiniteLaw(1 / self.values, self.weights / self.values if flat else self.weights)


class Reciprocal(FiniteLaw):
    """`Law.reciprocal` as a fine table, where it has no closed form."""

    def __init__(self, source: Law, flat: bool) -> None:
        self.source, self.flat = source, flat
        values, weights = source.nodes(TABLE)
        super().__init__(1 / values, weights / values if flat else weights)


@dataclasses.dataclass(frozen=True)
class NormalLaw(Law):
    """The normal law about 0."""

    sd: float

    @property
    def mean(self) -> float:
        return 0.0

    def quantile(self, share: Array) -> Array:
        return self.sd * special.ndtri(share)

    def below(self, limit: Array) -> tuple[Array, Array]:
        score = np.clip(limit / self.sd, -40, 40)
        return special.ndtr(score), -self.sd * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)


@dataclasses.dataclass(frozen=True)
class LogNormalLaw(Law):
    """The law whose logarithm is normal."""

    mu: float
    sigma: float

    @property
    def mean(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)

    @cached_property
    def range(self) -> tuple[float, float]:
        # The same to the last bit on every processor, since it sets a grid in a cache key.
        logs = self.mu + self.sigma * special.ndtri([TAIL, 1 - TAIL])
        low, high = map(decimal.Context(prec=34).exp, map(decimal.Decimal.from_float, logs))
        return float(low), float(high)

    def quantile(self, share: Array) -> Array:
        return np.exp(self.mu + self.sigma * special.ndtri(share))

    def below(self, limit: Array) -> tuple[Array, Array]:
        return lognormal_below(limit, self.mu, self.sigma)

    def reciprocal(self, flat: bool) -> Law:
        return LogNormalLaw(flat * self.sigma**2 - self.mu, self.sigma)


@dataclasses.dataclass(frozen=True)
class Bounded(Law):
    """A law with a smooth density between two ends."""

    low: float
    high: float

    @cached_property
    def range(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def mean(self) -> float:
        return float(self.below(np.array(self.high))[1])

    def nodes(self, count: int) -> Nodes:
        pairs = count // 2  # two Gauss points in each of equally likely slices
        share = (np.arange(pairs)[:, None] + (1 + special.roots_legendre(2)[0]) / 2) / pairs
        return self.quantile(share.ravel()), np.full(2 * pairs, 0.5 / pairs)

    def gauss(self, count: int) -> Nodes:
        roots, weights = special.roots_legendre(count)
        return self.quantile((1 + roots) / 2), weights / weights.sum()


class UniformLaw(Bounded):
    """The uniform law."""

    def quantile(self, share: Array) -> Array:
        return self.low + share * (self.high - self.low)

    def below(self, limit: Array) -> tuple[Array, Array]:
        limit = np.clip(limit, self.low, self.high)
        mass = (limit - self.low) / (self.high - self.low)
        return mass, mass * (limit + self.low) / 2

    def reciprocal(self, flat: bool) -> Law:
        return (LogUniformLaw if flat else InverseUniformLaw)(1 / self.high, 1 / self.low)


class LogUniformLaw(Bounded):
    """The law with density proportional to 1 / z."""

    def quantile(self, share: Array) -> Array:
        return self.low * (self.high / self.low) ** share

    def below(self, limit: Array) -> tuple[Array, Array]:
        above = np.clip(limit, self.low, self.high) - self.low
        total = math.log1p((self.high - self.low) / self.low)
        return np.log1p(above / self.low) / total, above / total


class InverseUniformLaw(Bounded):
    """The law of one over a uniform variable."""

    def quantile(self, share: Array) -> Array:
        return 1 / (1 / self.low - share * (1 / self.low - 1 / self.high))

    def below(self, limit: Array) -> tuple[Array, Array]:
        above = np.clip(limit, self.low, self.high) - self.low
        scale = self.low * self.high / (self.high - self.low)
        return scale * above / (self.low * (self.low + above)), scale * np.log1p(above / self.low)


def lognormal_below(limit: Array, mu: float, sigma: Array | float) -> tuple[Array, Array]:
    """Return `Law.below` of the lognormal law."""
    score = (np.log(np.maximum(limit, 1e-300)) - mu) / sigma
    return special.ndtr(score), np.exp(mu + sigma**2 / 2) * special.ndtr(score - sigma)


def is_certain(law: Law) -> bool:
    """Return whether a law has one value only."""
    return isinstance(law, FiniteLaw) and len(law.values) == 1

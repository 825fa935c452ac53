"""Continuous families of laws, each as a function of its arguments and of one fixed driver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from fishmdp.model.noise.laws import Law, NormalLaw, UniformLaw
from fishmdp.model.noise.skewed_laws import GammaLaw
from fishmdp.support.types import Array


@dataclass(frozen=True)
class Family(ABC):
    """Laws that differ in their arguments. Its `repr` goes into cache keys."""

    in_driver: ClassVar[Literal["linear", "exponential", "monotone"]] = "monotone"

    @property
    def driver(self) -> Law:
        """The law that the shock is an increasing function of; linear, where that can be."""
        return NormalLaw(1.0)

    @abstractmethod
    def value(self, driver: Array, *arguments: Array) -> Array:
        """Return the shock."""

    def mean(self, *arguments: Array) -> Array:
        """Return the expected value."""
        return self.median(*arguments)

    def median(self, *arguments: Array) -> Array:
        """Return the middle value, which is one that can occur."""
        return self.value(self.driver.quantile(np.array(0.5)), *arguments)


class NormalFamily(Family):
    """By the standard deviation."""

    in_driver = "linear"

    def value(self, driver: Array, *arguments: Array) -> Array:
        return arguments[0] * driver


class UniformFamily(Family):
    """By the half-width about 1."""

    in_driver = "linear"

    @property
    def driver(self) -> Law:
        return UniformLaw(-1.0, 1.0)

    def value(self, driver: Array, *arguments: Array) -> Array:
        return 1 + arguments[0] * driver


@dataclass(frozen=True)
class LogNormalFamily(Family):
    """By the standard deviation of the logarithm; the mean is 1, or else the median."""

    by_mean: bool
    in_driver = "exponential"

    def value(self, driver: Array, *arguments: Array) -> Array:
        (sigma,) = arguments
        return np.exp(sigma * driver - self.by_mean * sigma**2 / 2)

    def mean(self, *arguments: Array) -> Array:
        return np.exp((not self.by_mean) * arguments[0] ** 2 / 2)


class GammaFamily(Family):
    """By shape and scale; a shape of 0 gives 0."""

    def value(self, driver: Array, *arguments: Array) -> Array:
        shape, scale = arguments
        return scale * np.where(shape == 0, 0, _quantiles(special.gammaincinv, driver, shape))

    def mean(self, *arguments: Array) -> Array:
        return arguments[0] * arguments[1]


@dataclass(frozen=True)
class ScaledGammaFamily(GammaFamily):
    """Of one shape, and so linear in its driver."""

    shape: float
    in_driver = "linear"

    @property
    def driver(self) -> Law:
        return GammaLaw(self.shape, 1.0)

    def value(self, driver: Array, *arguments: Array) -> Array:
        return arguments[1] * driver


class BetaFamily(Family):
    """By its two shapes; where one is 0, the shock is at that end."""

    def value(self, driver: Array, *arguments: Array) -> Array:
        a, b = arguments
        return np.where(a * b == 0, self.mean(a, b), _quantiles(special.betaincinv, driver, a, b))

    def mean(self, *arguments: Array) -> Array:
        return arguments[0] / (arguments[0] + arguments[1])


def _quantiles(inverse: Callable[..., Array], scores: Array, *shapes: Array) -> Array:
    """Invert a law at normal scores. That is slow, and joint nodes repeat each score many times."""
    one_row = np.size(scores) > 1 and np.size(scores) == np.shape(scores)[-1]
    if one_row and all(np.shape(shape)[-1:] in ((), (1,)) for shape in shapes):
        once, back = np.unique(scores.ravel(), return_inverse=True)
        return inverse(*shapes, _share(once.reshape(*scores.shape[:-1], -1)))[..., back]
    return inverse(*shapes, _share(scores))


def _share(score: Array) -> Array:
    return np.minimum(special.ndtr(score), 1 - 2e-16)

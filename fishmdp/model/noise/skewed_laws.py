"""The gamma and beta laws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from fishmdp.model.noise.laws import Law
from fishmdp.support.types import Array


@dataclass(frozen=True)
class GammaLaw(Law):
    """The gamma law."""

    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    def quantile(self, share: Array) -> Array:
        return self.scale * special.gammaincinv(self.shape, share)

    def below(self, limit: Array) -> tuple[Array, Array]:
        x = np.maximum(limit, 0) / self.scale
        return special.gammainc(self.shape, x), self.mean * special.gammainc(self.shape + 1, x)


@dataclass(frozen=True)
class BetaLaw(Law):
    """The beta law."""

    a: float
    b: float

    @property
    def mean(self) -> float:
        return self.a / (self.a + self.b)

    def quantile(self, share: Array) -> Array:
        return special.betaincinv(self.a, self.b, share)

    def below(self, limit: Array) -> tuple[Array, Array]:
        x = np.clip(limit, 0, 1)
        mass = special.betainc(self.a, self.b, x)
        return mass, self.mean * special.betainc(self.a + 1, self.b, x)

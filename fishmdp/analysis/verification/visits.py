"""Where a policy takes the fishery, from the start and over all years."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.support.types import Array


class Visits(NamedTuple):
    """Some simulated paths' variables, years x paths, and each year's discount weight, years x 1.

    The last year is the state in which the paths end.
    """

    values: Mapping[str, Array]
    weights: Array

    @classmethod
    def of(cls, years: Sequence[Mapping[str, Array]], discount: float) -> Visits:
        """Return the visits from each year's record."""
        values = {name: np.array([year[name] for year in years]) for name in years[0]}
        return cls(values, discount ** np.arange(len(years), dtype=float)[:, None])

    def total(self, yearly: Array) -> float:
        """Return the expected discounted sum of a variable; of a condition, how often it holds."""
        return float((self.weights[: len(yearly)] * yearly).sum(axis=0).mean())

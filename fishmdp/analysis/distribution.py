"""A probability distribution of the true state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fishmdp.analysis.closed_loop import Sample, moments
from fishmdp.mdp.grids import points_of
from fishmdp.model.base import BaseModel
from fishmdp.support.checks import numbers_of
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.plottable import Plottable
from fishmdp.support.types import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Variables:
    """What a distribution can describe, and what it is the distribution of."""

    names: list[str]
    sample: Callable[[str], Sample]
    title: str = ""


class Distribution(Plottable):
    """A distribution over the true states of a grid; part of a `LongRun` or a `Track`.

    Its methods take the name of a state. In a `LongRun` they also take that of an action (as
    carried out), a defined variable, or ``"reward"``.

    Attributes
    ----------
    probabilities : numpy.ndarray
        One for each state.
    model : Model or Diffusion
    """

    def __init__(
        self, model: BaseModel, probabilities: Array, variables: Variables | str = ""
    ) -> None:
        """`variables` is only a title if they are the states, on the model's own grid."""
        self.model, self.probabilities = model, probabilities
        if isinstance(variables, str):
            variables = Variables(list(model.states), self._state_sample, variables)
        self._variables = variables

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {self.mean(name):.6g}" for name in self.model.states)
        return f"<Distribution: mean {means}>"

    def mean(self, name: str) -> float:
        """Return a variable's mean."""
        return moments(self._sample(name))[0]

    def std(self, name: str) -> float:
        """Return a variable's standard deviation."""
        return moments(self._sample(name))[1]

    def quantile(self, name: str, q: ArrayLike) -> Any:
        """Return a variable's quantiles at `q`, from 0 to 1; those of a state are grid points."""
        shares = numbers_of("q", q)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ModelError(f"q is {shares}; give shares from 0 to 1, such as 0.05")
        values, weights = self._sample(name)
        kept = weights > 0
        return np.quantile(values[kept], shares, weights=weights[kept], method="inverted_cdf")[()]

    def to_frame(self) -> pd.DataFrame:
        """Return a pandas table of the states and their ``probability``."""
        import pandas as pd

        return pd.DataFrame(points_of(self.model.states) | {"probability": self.probabilities})

    def _sample(self, name: str) -> Sample:
        return self._variables.sample(one_of("name", name, self._variables.names))

    def _state_sample(self, name: str) -> Sample:
        return points_of(self.model.states)[name], self.probabilities


def variables_of(distribution: Distribution) -> Variables:
    """Return the names that a distribution knows, their samples, and its title."""
    return distribution._variables  # noqa: SLF001  (the one way in)

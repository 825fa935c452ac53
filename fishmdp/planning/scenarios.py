"""The models that may be true, and the weights on them before any data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.model.base import specification
from fishmdp.model.discrete_time import Model
from fishmdp.model.specification import Specification
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.option_wording import option
from fishmdp.support.types import Array

Among = Mapping[str, float] | Sequence[str]


class Candidates(NamedTuple):
    """One model with weight 1 and no name, or several scenarios."""

    names: list[str]
    models: list[Model]
    weights: Array

    @property
    def specs(self) -> list[Specification]:
        return [specification(model) for model in self.models]

    @property
    def among(self) -> dict[str, float] | None:
        """The weights by name, as users give them."""
        return dict(zip(self.names, self.weights.tolist(), strict=True)) if self.names else None


def candidates(model: Model, among: Among | None) -> Candidates:
    """Return the scenarios that a user names, with weights that sum to 1."""
    if specification(model).continuous:
        raise ModelError(
            "beliefs need yearly surveys, and a Diffusion has none; give a Model, or use solve, "
            "which is optimal when the state is seen exactly"
        )
    if among is None:
        return Candidates([], [model], np.ones(1))
    if isinstance(among, list | tuple):
        among = {one_of("among", name, model.scenarios): 1 for name in among}
    if not isinstance(among, Mapping) or not among:
        example = dict.fromkeys([*model.scenarios, "a", "b"][:2], 0.5)
        raise ModelError(
            f"among is {among!r}; give scenarios and weights, as in {option('among', example)}"
        )
    names = [one_of("among", name, model.scenarios) for name in among]
    weights = np.array([number(f"among: {name}", among[name], 0, 1e300) for name in names])
    if not weights.any():
        raise ModelError("among: every weight is 0; give some scenario a positive one")
    return Candidates(names, [model.scenario(name) for name in names], weights / weights.sum())

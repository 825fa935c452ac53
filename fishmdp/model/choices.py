"""States and actions that are categories."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fishmdp.mdp.grids import categorical, is_categorical, make_grid
from fishmdp.support.checks import numbers_of
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array


@dataclass(frozen=True)
class Choices:
    """A state or action that takes only these values, such as a regime or a package of measures.

    It is never interpolated, refined or widened, and has no edge to warn about. A next state that
    is none of the values is refused.

    Parameters
    ----------
    values : sequence of float
        Different numbers. The model holds them in increasing order.
    """

    values: Sequence[float]

    def __post_init__(self) -> None:
        if np.iterable(self.values) and not isinstance(self.values, str | Mapping):
            object.__setattr__(self, "values", tuple(self.values))  # so the caller cannot change it


def read_grid(field: str, given: object, least: int = 1) -> Array:
    """Return a grid from `Choices`, from points, or from the table of either in a model file."""
    if isinstance(given, Mapping) and "choices" in given:
        if others := [key for key in given if key != "choices"]:
            raise ModelError(f"{field} has both choices and {others[0]}; keep one of them")
        given = Choices(given["choices"])
    if isinstance(given, np.ndarray) and is_categorical(given):
        given = Choices(given.tolist())
    if not isinstance(given, Choices):
        return make_grid(field, given, least)
    if isinstance(given.values, tuple) and any(isinstance(v, str) for v in given.values):
        raise ModelError(f"{field}: the choices hold text; number them, as in [0, 1, 2]")
    values = numbers_of(f"{field}: choices", given.values)
    if values.ndim != 1 or len(values) < least:
        raise ModelError(f"{field}: give the choices as a flat list of {least} or more numbers")
    values, times = np.unique(values, return_counts=True, equal_nan=False)
    if times.max() > 1:
        raise ModelError(
            f"{field}: the choice {values[times.argmax()]:g} is repeated; give it once"
        )
    return categorical(make_grid(field, values, least))

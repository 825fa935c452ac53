"""The state that an analysis starts from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishmdp.mdp.grids import check_state
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.model.base import BaseModel, specification
from fishmdp.support.checks import number
from fishmdp.support.types import Array


def start_of(model: BaseModel, start: Any, inside: bool = True) -> dict[str, float]:
    """Return the state to start from: as given, else the model's, else the middle of the grid."""
    specification(model)
    if start is None:
        start = model.start or {n: (g[0] + g[-1]) / 2 for n, g in model.states.items()}
    elif np.isscalar(start) and len(model.states) == 1:
        start = dict.fromkeys(model.states, start)
    checked = check_state(model.states, start, "start", inside)
    lows = {name: 0 if grid[0] >= 0 else -np.inf for name, grid in model.states.items()}
    return {name: number(f"start: {name}", v[()], lows[name]) for name, v in checked.items()}


def start_shares(model: BaseModel, start: Mapping[str, float]) -> Array:
    """Return a state as a distribution on the grid points around it."""
    values = [np.array([start[name]]) for name in model.states]
    return interpolation_weights(list(model.states.values()), values).toarray()[0]

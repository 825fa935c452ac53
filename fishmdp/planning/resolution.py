"""Searching on fewer or more grid points than the model has."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fishmdp.mdp.grids import Grids, is_categorical, is_choice, points_of, shape_of
from fishmdp.model.specification import Specification
from fishmdp.planning.problem import Layout
from fishmdp.solvers.pomdp.controller import Controller, Table
from fishmdp.support.types import Array

_LISTED = 10  # points of an action, up to which they are taken as all the options there are
_FINE = 100  # points of an action, from which a finer step gains too little for its time
_TOO_FINE = 450  # points of a measured state: the search's time grows with their cube
_CELLS = 400, 200  # that it then works on: by default, and if quick


def divisible(actions: Grids) -> bool:
    """Tell whether `halved` would add any points."""
    return any(map(_is_coarse, actions.values()))


def _is_coarse(grid: Array) -> bool:
    """Tell whether an action's grid stands for a whole range, in steps that may be too long."""
    return _LISTED < len(grid) < _FINE and not is_choice(grid)


def halved(actions: Grids) -> Grids:
    """Return the actions' grids with a point in the middle of each cell."""
    return {
        name: np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid)
        if _is_coarse(grid)
        else grid
        for name, grid in actions.items()
    }


def coarser(specs: Sequence[Specification], quick: bool) -> Grids:
    """Return some points of each fine grid; none if the search can take them all."""
    spec = specs[0]
    measured = {name: spec.states[name] for name in Layout.of(specs).measured}
    if max(shape_of(measured), default=0) <= _TOO_FINE:
        return {}
    return {
        name: np.append(grid[:-1:stride], grid[-1])
        for name, grid in {**spec.post_decision, **spec.actions, **measured}.items()
        if (stride := math.ceil((len(grid) - 1) / _CELLS[quick])) > 1 and not is_categorical(grid)
    }


def on_finer_actions(controller: Controller, actions: Grids, finer: Grids) -> Controller:
    """Renumber a controller's actions for grids that hold all of their points."""
    along = [np.searchsorted(finer[name], grid) for name, grid in actions.items()]
    number = np.ravel_multi_index(np.ix_(*along), shape_of(finer)).ravel()
    return controller.mapped(lambda table: table._replace(actions=number[table.actions]))


def on_finer_states(controller: Controller, layout: Layout, finer: Layout) -> Controller:
    """Give each measurement of a finer grid the branch of the nearest one of the controller's."""
    seen, measured = layout.nearest(points_of(finer.states, finer.order.ravel()))
    shape = (controller.nodes, *finer.order.shape)
    return controller.mapped(
        lambda table: Table(*(part[:, seen, measured].reshape(shape) for part in table))
    )

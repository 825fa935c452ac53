"""An upper bound that is there at once, and tightens for as long as it is given.

It is the least of three, each of which tells the manager more than can really be known:

- `PerfectInformation` reveals every state, and the regime;
- a `WeightGrid` reveals every state and post-decision point, but not the regime;
- a `NodeMDP` reveals last year's post-decision point, and less with each round of `NodeSearch`.
"""

from __future__ import annotations

import numpy as np

from fishmdp.solvers.pomdp.bounds.node_mdp import at_corners_and_start
from fishmdp.solvers.pomdp.bounds.node_search import NodeSearch
from fishmdp.solvers.pomdp.bounds.perfect_information import PerfectInformation
from fishmdp.solvers.pomdp.bounds.relaxation import Stop, bound_values, never
from fishmdp.solvers.pomdp.bounds.weight_grid import Alternatives, WeightGrid
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.limits import limit

_SWEEPS = 4  # that a problem without a horizon takes
_QUICK_PAIRS = 2e8  # swept for the corners, about half a second: past this they wait for a round
_QUICK_GRID = 1e7  # numbers swept for the first grid of weights, about a fifth of a second
_QUICK_STEPS = 64  # of that grid at most, which is within about 0.01%
_LARGEST_GRID = 1e8  # numbers in one sweep: past this, nodes serve better
_GRID_BYTES = 60  # for each of those numbers
_GRID_PROGRESS = 1e-5  # relative gain under which the grid is not doubled again


class UpperBound:
    """A proven bound on the value of every policy from the problem's start.

    `value` is valid at all times, after an interrupt too, and never rises.
    """

    def __init__(self, problem: POMDP, seed: int = 0) -> None:
        informed = bound_values(PerfectInformation(problem), None, 1e-10)
        self._nodes = NodeSearch(problem, at_corners_and_start(problem, informed), seed)
        self._open = problem.n_hidden > 1 or problem.n_measurements > 1
        self._alternatives, self._on_grid, self._steps = Alternatives.of(problem), np.inf, 2
        sweeps = problem.horizon or _SWEEPS
        if self._open and self._nodes.n_branches * problem.n_actions * sweeps <= _QUICK_PAIRS:
            self._nodes.tighten(never)
        steps = _QUICK_STEPS
        while steps > 1 and not self._grid_fits(steps, _QUICK_GRID / sweeps):
            steps //= 2
        if steps > 1:
            self._steps = steps
            self.tighten()

    @property
    def value(self) -> float:
        """The bound."""
        return min(self._nodes.value, self._on_grid)

    @property
    def out_of_memory(self) -> bool:
        """Whether the memory limit has ended the rounds."""
        return self._nodes.out_of_memory

    def tighten(self, stop: Stop = never) -> bool:
        """Work for one round, or until `stop()`; return whether another round may help."""
        if self._open and not stop():
            self._open = False  # an interrupt leaves the parts out of step, and so ends the rounds
            if self._alternatives and self._grid_fits(self._steps, _LARGEST_GRID):
                self._refine_grid(self._alternatives, stop)
            else:
                self._nodes.tighten(stop)
            self._open = not self._nodes.finished
        return self._open

    def _grid_fits(self, steps: int, most: float) -> bool:
        if self._alternatives is None:
            return False
        return self._alternatives.size(steps) <= min(most, limit("memory") / _GRID_BYTES)

    def _refine_grid(self, alternatives: Alternatives, stop: Stop) -> None:
        grid, before = WeightGrid(alternatives, self._steps), self.value
        values = bound_values(grid, None, _GRID_PROGRESS / 10, stop)[0]
        self._on_grid = min(self._on_grid, float((grid.start @ values)[0]))
        if stop():
            return
        self._steps *= 2
        if before - self.value <= _GRID_PROGRESS * abs(before):
            self._alternatives = None

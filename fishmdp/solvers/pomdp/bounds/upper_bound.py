"""An upper bound that is there at once, and tightens for as long as it is given.

It goes through three relaxations: perfect information, then the `NodeMDP` of corners alone, then
rounds that each add nodes and mixtures to it.
"""

from __future__ import annotations

import numpy as np

from fishmdp.solvers.pomdp.bounds.branches import size_of_branches
from fishmdp.solvers.pomdp.bounds.mixtures import improve_mixtures
from fishmdp.solvers.pomdp.bounds.new_nodes import new_nodes
from fishmdp.solvers.pomdp.bounds.node_mdp import NodeMDP, at_corners_and_start
from fishmdp.solvers.pomdp.bounds.perfect_information import PerfectInformation
from fishmdp.solvers.pomdp.bounds.relaxation import Stop, bound_values
from fishmdp.solvers.pomdp.bounds.visits import visits
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.limits import limit
from fishmdp.support.types import Array

_QUICK = 2e8  # pairs swept, about half a second: past this the first bound is perfect information
_SWEEPS = 4  # that a problem without a horizon takes
_FEWEST_NODES = 30  # added in a round
_GROWTH = 0.3  # of the nodes, added in a round: more make fewer rounds, but place them worse
_MEMORY = 0.3  # share of a prior's weight that outlasts a round in which it is not visited
_PROGRESS = 1e-8  # of the largest value: a round that gains less has stalled
_STALLS = 6  # rounds in a row, each more careful than the last, after which no more can be had
_COPIES = 4  # of the branches and mixtures that a round holds at once


class UpperBound:
    """A proven bound on the value of every policy from the problem's start.

    `value` is valid at all times, after an interrupt too, and never rises. `out_of_memory` tells
    whether the memory limit has ended the rounds.
    """

    def __init__(self, problem: POMDP, seed: int = 0) -> None:
        self._problem, self._rng = problem, np.random.default_rng(seed)
        informed = bound_values(PerfectInformation(problem), None, 1e-10)
        self._values = at_corners_and_start(problem, informed)
        self._mdp: NodeMDP | None = None
        self._weights = np.zeros(self._values.shape[1])
        self._laxity, self._rounds, self._stalls = 1.0, 0, 0
        self._open = problem.n_hidden > 1 or problem.n_measurements > 1
        self.out_of_memory = False
        if self._open:
            count, self._bytes = size_of_branches(problem, problem.growth)
            if count * problem.n_actions * (problem.horizon or _SWEEPS) <= _QUICK:
                self.tighten()

    @property
    def value(self) -> float:
        """The bound."""
        return float(self._values[0, self._problem.growth.shape[0]])

    def tighten(self, stop: Stop = lambda: False) -> bool:
        """Work for one round, or until `stop()`; return whether another round may help."""
        if not self._open or stop():
            return self._open
        self._open = False  # an interrupt leaves the parts out of step, and so ends the rounds
        if self._mdp is not None:
            self._round(self._mdp, stop)
        elif self._fits(self._bytes):
            self._mdp = NodeMDP(self._problem)
            self._values = bound_values(self._mdp, self._values, 1e-5, stop)
        self._open = self._stalls < _STALLS and not self.out_of_memory
        return self._open

    @property
    def _later(self) -> Array:
        """The values that each year's decision looks to."""
        return self._values if self._problem.horizon is None else self._values[1:]

    def _round(self, mdp: NodeMDP, stop: Stop) -> None:
        self._rounds += 1
        visited = visits(mdp, self._later, 15 + 2 * self._rounds, stop)
        count = max(_FEWEST_NODES, int(_GROWTH * mdp.nodes.shape[0]))
        nodes, met = new_nodes(mdp, self._later, visited, count, self._rng)
        if stop():
            return
        self._bytes += size_of_branches(self._problem, nodes @ self._problem.growth)[1]
        if not self._fits(self._bytes + 12 * mdp.mixtures.nnz + 16 * len(mdp.pairs)):
            return
        mdp.add_nodes(nodes)
        old = self._values
        self._values = np.hstack([old, old[:, : mdp.n_corners] @ nodes.T])

        # A mixture serves every year, but is chosen for one in which its prior is met.
        lots = visited.priors / self._rng.exponential(size=visited.priors.shape)
        years = np.append(lots.argmax(axis=0), met)
        weights = np.maximum(visited.priors.sum(axis=0), _MEMORY * self._weights)
        guess = np.full(len(met), _MEMORY * weights.sum() / max(mdp.nodes.shape[0], 1))
        self._weights = np.append(weights, guess)
        # No mixture wants a new node before it has a value of its own.
        for chosen in np.append(0 * weights, guess), self._weights:
            improve_mixtures(mdp, self._later, chosen, years, self._laxity, stop)
            self._values = bound_values(mdp, self._values, 1e-5 * self._laxity, stop)
            if stop():
                return

        fall = (old - self._values[:, : old.shape[1]])[: len(visited.priors)]
        if np.average(fall, weights=visited.priors) > _PROGRESS * np.abs(old).max():
            self._stalls = 0
        else:
            self._stalls, self._laxity = self._stalls + 1, max(self._laxity / 10, 1e-5)

    def _fits(self, size: float) -> bool:
        self.out_of_memory = _COPIES * size > limit("memory")
        return not self.out_of_memory

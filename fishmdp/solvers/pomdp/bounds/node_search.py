"""The search for a tight `NodeMDP`: each round adds nodes, and then mixtures that use them."""

from __future__ import annotations

import numpy as np

from fishmdp.solvers.pomdp.bounds.branches import size_of_branches
from fishmdp.solvers.pomdp.bounds.mixtures import improve_mixtures
from fishmdp.solvers.pomdp.bounds.new_nodes import new_nodes
from fishmdp.solvers.pomdp.bounds.node_mdp import NodeMDP
from fishmdp.solvers.pomdp.bounds.relaxation import Stop, bound_values
from fishmdp.solvers.pomdp.bounds.visits import visits
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.limits import limit
from fishmdp.support.types import Array

_FEWEST_NODES = 30  # added in a round
_GROWTH = 0.3  # of the nodes, added in a round: more make fewer rounds, but place them worse
_MEMORY = 0.3  # share of a prior's weight that outlasts a round in which it is not visited
_SECOND_LOOK = 0.01  # probability with which a node that was passed over is visited anyway
_PROGRESS = 1e-8  # of the largest value: a round that gains less has stalled
_STALLS = 6  # rounds in a row, each more careful than the last, after which no more can be had
_COPIES = 4  # of the branches and mixtures that a round holds at once
_TOL = 1e-5  # of the values, relative: less takes further sweeps


class NodeSearch:
    """Bounds at the corners, the start and the nodes, which begin with those `known`."""

    def __init__(self, problem: POMDP, known: Array, seed: int) -> None:
        self._problem, self._values, self._rng = problem, known, np.random.default_rng(seed)
        self._mdp: NodeMDP | None = None
        self._weights = np.zeros(known.shape[1])
        self._entries = np.zeros(self._later.shape)
        self._laxity, self._rounds, self._stalls = 1.0, 0, 0
        self.n_branches, self._bytes = size_of_branches(problem, problem.growth)
        self.out_of_memory = False

    @property
    def value(self) -> float:
        """The bound at the start."""
        return float(self._values[0, self._problem.growth.shape[0]])

    @property
    def finished(self) -> bool:
        """Whether no more can be had."""
        return self.out_of_memory or self._stalls >= _STALLS

    def tighten(self, stop: Stop) -> None:
        """Work for one round; the first has only the corners."""
        if self._mdp is not None:
            self._round(self._mdp, stop)
        elif self._fits(self._bytes):
            self._mdp = NodeMDP(self._problem)
            self._values = bound_values(self._mdp, self._values, _TOL, stop)

    @property
    def _later(self) -> Array:
        """The values that each year's decision looks to."""
        return self._values if self._problem.horizon is None else self._values[1:]

    def _round(self, mdp: NodeMDP, stop: Stop) -> None:
        self._rounds += 1
        visited = visits(mdp, self._later, self._entries, 15 + 2 * self._rounds, stop)
        count = max(_FEWEST_NODES, int(_GROWTH * mdp.nodes.shape[0]))
        nodes, met, passed_over = new_nodes(mdp, self._later, visited, count, self._rng)
        if stop():
            return
        self._bytes += size_of_branches(self._problem, nodes @ self._problem.growth)[1]
        if not self._fits(self._bytes + 12 * mdp.mixtures.nnz + 16 * len(mdp.pairs)):
            return
        mdp.add_nodes(nodes)
        old = self._values
        self._values = np.hstack([old, old[:, : mdp.n_corners] @ nodes.T])
        # A node that no mixture uses is never visited, so never tightened, and so never used.
        entries = np.maximum(_SECOND_LOOK * passed_over, _MEMORY * self._entries)
        self._entries = np.pad(entries, [(0, 0), (0, len(met))])

        # A mixture serves every year, but is chosen for one in which its prior is met.
        # Rare years get their turn once the rounds stall.
        lots = visited.priors ** max(self._laxity, 0.01) / self._rng.exponential(
            size=visited.priors.shape
        )
        years = np.append(lots.argmax(axis=0), met)
        weights = np.maximum(visited.priors.sum(axis=0), _MEMORY * self._weights)
        guess = np.full(len(met), _MEMORY * weights.sum() / max(mdp.nodes.shape[0], 1))
        self._weights = np.append(weights, guess)
        # No mixture wants a new node before it has a value of its own.
        for chosen in np.append(0 * weights, guess), self._weights:
            improve_mixtures(mdp, self._later, chosen, years, self._laxity, stop)
            self._values = bound_values(mdp, self._values, _TOL * self._laxity, stop)
            if stop():
                return

        fall = (old - self._values[:, : old.shape[1]])[: len(visited.priors)]
        if np.average(fall, weights=visited.priors) > _PROGRESS * np.abs(old).max():
            self._stalls = 0
        else:
            self._stalls, self._laxity = self._stalls + 1, max(self._laxity / 10, 1e-5)

    def _fits(self, size: float) -> bool:
        self.out_of_memory = _COPIES * (size + self._values.nbytes) > limit("memory")
        return not self.out_of_memory

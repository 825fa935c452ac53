"""What can be seen after each prior, and the belief that it leaves."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.transitions.factors import BLOCK
from fishmdp.mdp.transitions.sparse import csr, stack
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.types import Array, Sparse

_FEWEST_ROWS = 250  # of a block: more multiply more zeros, fewer spend their time in Python


class Block(NamedTuple):
    """Consecutive branches of one seen state, dense on the hidden states that they hold."""

    rows: slice
    seen: int
    hidden: Array
    beliefs: Array


class Branches:
    """A row for each prior, seen state and measurement that can follow it.

    A branch's belief is unnormalised: it sums to the branch's `chance`.
    """

    def __init__(self, problem: POMDP) -> None:
        self._problem = problem
        # The last row stands for no measurement.
        self._likelihood = np.vstack([problem.measurement.T, np.ones(problem.n_hidden)])
        self._parts = csr(np.zeros(0), np.zeros(0), np.zeros(1), problem.n_hidden)
        self._part = self.prior = self.seen = self.measurement = np.zeros(0, np.intp)
        self.chance = np.zeros(0)
        self.blocks: list[Block] = []
        self.n_priors = 0

    def __len__(self) -> int:
        return len(self.chance)

    def add(self, priors: Sparse, measured: bool = True) -> None:
        """Append the branches of these priors, which are rows over the states."""
        parts, seen, prior = _by_seen_state(priors, self._problem.n_hidden)
        options = np.arange(len(self._likelihood))
        options = options[:-1] if measured else options[-1:]
        likelihood = self._likelihood[options].T
        chances = parts @ likelihood
        part, option = np.nonzero(chances)
        # Beliefs on nearly the same hidden states go together, so that a block has few zeros.
        centres = parts @ (np.arange(len(likelihood))[:, None] * likelihood)
        order = np.lexsort([centres[part, option] / chances[part, option], seen[part]])
        part, option = part[order], option[order]
        measurement, first = options[option], len(self)
        size = max(BLOCK // self._problem.n_actions, _FEWEST_ROWS)
        cuts = np.union1d(np.flatnonzero(np.diff(seen[part])) + 1, np.arange(0, len(part), size))
        for low, high in pairwise([*cuts, len(part)]):
            hidden, beliefs = self._dense(parts, part[low:high], measurement[low:high])
            rows = slice(first + low, first + high)
            self.blocks.append(Block(rows, seen[part[low]], hidden, beliefs))
        self._part = np.append(self._part, self._parts.shape[0] + part)
        self._parts = stack([self._parts, parts])
        self.prior = np.append(self.prior, self.n_priors + prior[part])
        self.seen = np.append(self.seen, seen[part])
        self.measurement = np.append(self.measurement, measurement)
        self.chance = np.append(self.chance, chances[part, option])
        self.n_priors += priors.shape[0]

    def beliefs(self, rows: Array) -> Sparse:
        """Return the beliefs of these branches."""
        beliefs = self._parts[self._part[rows]]
        measurement = np.repeat(self.measurement[rows], np.diff(beliefs.indptr))
        beliefs.data *= self._likelihood[measurement, beliefs.indices]
        beliefs.eliminate_zeros()
        return beliefs

    def _dense(self, parts: Sparse, part: Array, measurement: Array) -> tuple[Array, Array]:
        """Return the hidden states that some branches hold, and their beliefs on those."""
        distinct, which = np.unique(part, return_inverse=True)
        priors = parts[distinct].toarray()
        possible = self._likelihood[np.unique(measurement)].any(axis=0)
        hidden = np.flatnonzero(priors.any(axis=0) & possible)
        return hidden, priors[:, hidden][which] * self._likelihood[:, hidden][measurement]


def size_of_branches(problem: POMDP, priors: Sparse) -> tuple[float, float]:
    """Estimate from some of the priors how many branches all have, and their bytes."""
    sample = priors[:: max(priors.shape[0] // 50, 1)]
    parts, _, _ = _by_seen_state(sample, problem.n_hidden)
    counts = np.count_nonzero(parts @ problem.measurement, axis=1)
    scale = priors.shape[0] / max(sample.shape[0], 1)
    numbers = counts @ (3.0 * np.diff(parts.indptr) + 16 + (problem.horizon or 0))
    numbers += 2 * len(counts) * problem.n_measurements
    return scale * counts.sum(), scale * 8 * numbers


def _by_seen_state(priors: Sparse, n_hidden: int) -> tuple[Sparse, Array, Array]:
    """Split rows on states into rows on hidden states, each with its seen state and its prior."""
    entries = priors.tocoo()
    seen, hidden = np.divmod(entries.col.astype(np.intp), n_hidden)
    keys = seen * priors.shape[0] + entries.row
    order = np.argsort(keys, kind="stable")
    keys, starts = np.unique(keys[order], return_index=True)
    parts = csr(entries.data[order], hidden[order], np.append(starts, len(order)), n_hidden)
    return parts, *np.divmod(keys, priors.shape[0])

"""Where the manager of a `NodeMDP` goes: only there does its looseness reach the start."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.solvers.pomdp.bounds.node_mdp import NodeMDP
from fishmdp.solvers.pomdp.bounds.relaxation import Stop
from fishmdp.support.types import Array


class Visits(NamedTuple):
    """Discounted probabilities, a row for each year; without a horizon, one row for them all."""

    priors: Array  # of the corners, the start and the nodes
    actions: Array  # taken at each branch


def visits(mdp: NodeMDP, later: Array, entries: Array, years: int, stop: Stop) -> Visits:
    """Follow the best actions from the start, given the values `later` that each year looks to.

    Further probability joins by `entries`, years x priors. Without a horizon, follow them for so
    many `years` and suppose that nothing changes after.
    """
    problem = mdp.problem
    priors = np.zeros(later.shape)
    actions = np.zeros((len(later), len(mdp.branches)), np.int32)
    now = np.zeros(later.shape[1])
    now[mdp.start] = 1
    for year in range(problem.horizon or years):
        if year < len(later):
            now += entries[year]
            actions[year] = mdp.backup(later[year])[1]
            advance = _transition(mdp, actions[year])
        priors[min(year, len(later) - 1)] += now
        now = problem.discount * advance(now)
        if stop():
            break
    if problem.horizon is None:
        priors += now / (1 - problem.discount)
    return Visits(priors, actions)


def _transition(mdp: NodeMDP, actions: Array) -> Callable[[Array], Array]:
    """Return the function from this year's probabilities of the priors to next year's."""
    problem, branches = mdp.problem, mdp.branches
    rows = np.arange(len(branches))
    beliefs, mixtures = branches.beliefs(rows), mdp.mixtures_of(rows * problem.n_actions + actions)
    # Beliefs that share a seen state and an action move alike, so they are summed first.
    keys, group = np.unique(branches.seen * problem.n_actions + actions, return_inverse=True)
    seen, taken = np.divmod(keys, problem.n_actions)
    cells = np.repeat(group, np.diff(beliefs.indptr)) * problem.n_hidden + beliefs.indices
    shape = (len(rows), len(keys) * problem.n_hidden)
    on_cells = sparse.csr_array((beliefs.data, cells, beliefs.indptr), shape).T

    def advance(now: Array) -> Array:
        flow = now[branches.prior]
        summed = (on_cells @ flow).reshape(len(keys), -1)
        nodes = flow @ mixtures
        corners = problem.post_decision(seen, summed, taken).sum(axis=0) - nodes @ mdp.nodes
        return np.concatenate([np.maximum(corners, 0), [0], nodes])

    return advance

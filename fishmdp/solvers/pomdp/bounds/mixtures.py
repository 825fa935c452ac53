"""Choosing the mixtures of a `NodeMDP`. Any that fit are valid; good ones make the bound tight.

Only the best action of a branch counts. So it alone gets the best mixture, and each rival just
enough to fall behind it, which takes a few pivots.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fishmdp.solvers.pomdp.bounds.node_mdp import NodeMDP
from fishmdp.solvers.pomdp.bounds.packing import Goals, pack
from fishmdp.solvers.pomdp.bounds.relaxation import Stop
from fishmdp.support.limits import limit
from fishmdp.support.threads import spans
from fishmdp.support.types import Array, Sparse

_SKIPPED = 0.01  # share of the flow, on the rarest branches, whose mixtures are left as they are
_TOL = 0.005  # share of the largest gain that is not worth a pivot
_MARGIN = 0.1  # share of its saving by which the best action should lead, to stay ahead for a while
_CELLS = 3e6  # of branches x actions, or pairs x hidden states, at once: more make better batches


def improve_mixtures(
    mdp: NodeMDP, later: Array, weights: Array, years: Array, laxity: float, stop: Stop
) -> None:
    """Look for better mixtures after each prior, by its weight, for the values of its year.

    `later` holds the values that each year looks to. A `laxity` under 1 cuts fewer corners.
    """
    flow = weights[mdp.branches.prior] * mdp.branches.chance
    order = np.argsort(flow)
    rows = np.sort(order[np.cumsum(flow[order]) > laxity * _SKIPPED * flow.sum()])
    gains = np.array([mdp.problem.discount * mdp.gains(values) for values in later])
    if gains.max(initial=0) <= 0:
        return
    tol = laxity * _TOL * gains.max(axis=1)
    for span in spans(len(rows), _cells() / mdp.problem.n_actions):
        if stop():
            return
        own = rows[span]
        year, first = years[mdp.branches.prior[own]], own * mdp.problem.n_actions
        worth = mdp.worth(later, own, year)
        each, best = np.arange(len(own)), worth.argmax(axis=1)
        goals = Goals(year, np.full(len(own), np.inf), tol[year])
        before, after = _repack(mdp, first + best, gains, goals, stop)
        lead, margin = worth[each, best] - (after - before), _MARGIN * after
        worth[each, best] = -np.inf
        branch, rival = np.nonzero(worth > (lead - margin / 2)[:, None])
        excess = worth[branch, rival] - (lead - margin)[branch]
        goals = Goals(year[branch], excess, tol[year[branch]])
        _repack(mdp, first[branch] + rival, gains, goals, stop)


def _repack(
    mdp: NodeMDP, pairs: Array, gains: Array, goals: Goals, stop: Stop
) -> tuple[Array, Array]:
    """Try to save `goals.enough` more at each pair; return the savings before and after.

    All are per unit of chance.
    """
    chance = mdp.branches.chance[pairs // mdp.problem.n_actions]
    before = np.maximum(_savings(mdp.mixtures_of(pairs), gains, goals.row), 0) / chance
    after = before.copy()
    for span in spans(len(pairs), _cells() / mdp.problem.n_hidden):
        if stop():
            break
        targets = sparse.diags_array(1 / chance[span]) @ mdp.successors(pairs[span])
        own = Goals(goals.row[span], before[span] + goals.enough[span], goals.tol[span])
        found = pack(targets, mdp.nodes, gains, own, stop)
        after[span] = np.maximum(_savings(found, gains, own.row), before[span])
        better = after[span] > before[span]
        mdp.set_mixtures(pairs[span][better], (sparse.diags_array(chance[span]) @ found)[better])
    return before, after


def _cells() -> float:
    return min(_CELLS, limit("memory") / 200)


def _savings(mixtures: Sparse, gains: Array, years: Array) -> Array:
    rows = np.repeat(np.arange(len(years)), np.diff(mixtures.indptr))
    return np.bincount(rows, mixtures.data * gains[years[rows], mixtures.indices], len(years))

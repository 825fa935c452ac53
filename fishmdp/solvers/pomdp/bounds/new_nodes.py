"""Choosing nodes. Any choice is valid; good ones make the bound tight.

A mixture tells the manager which of its parts is true. New nodes are the successors at which that
gives away most: the flow through them times the mutual information.
"""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from fishmdp.mdp.transitions.sparse import csr, stack
from fishmdp.solvers.pomdp.bounds.node_mdp import NodeMDP
from fishmdp.solvers.pomdp.bounds.visits import Visits
from fishmdp.support.types import Array, Sparse

_CANDIDATES = 20  # looked at for each node wanted
_TRIM = (1e-3, 0.15)  # of a node's peak: trimmed tails fit under more beliefs, but reveal more
_NO_LEAK = 1e-7  # nats, which may be rounding
_RANKS = 10  # mean rank of the other actions tried, when the best ones give too few nodes


def new_nodes(
    mdp: NodeMDP, later: Array, visited: Visits, count: int, rng: np.random.Generator
) -> tuple[Sparse, Array, Array]:
    """Return up to `count` nodes that are not yet in `mdp`, and the year in which each is met.

    Also return, years x priors, where the choice fell on a node that is there but passed over.
    """
    branches, n_actions = mdp.branches, mdp.problem.n_actions
    timed = mdp.problem.horizon is not None
    # After the last year the value is linear, so corners are exact.
    flow = visited.priors[: -1 if timed else None, branches.prior] * branches.chance
    draws = np.sort(_draw(flow.ravel(), _CANDIDATES * count, rng))
    years, rows = np.divmod(draws, len(branches))
    # The draw has favoured large flows, as far as it could without replacement.
    weight = np.maximum(flow.ravel()[draws], flow.sum() / (_CANDIDATES * count))
    pairs = rows * n_actions + visited.actions[years, rows]
    leak = _information(mdp, pairs)
    chosen = _draw(weight * leak, count, rng)
    pairs, met = pairs[chosen], years[chosen]
    few = len(chosen) < count
    if few and len(chosen):
        # As the bound falls, other actions take the lead. Waiting for each would take many rounds.
        again = rng.choice(len(rows), 2 * count, p=weight * leak / (weight @ leak))
        again = again[np.argsort(rows[again])]
        ranked = np.argsort(-mdp.worth(later, rows[again], years[again]), axis=1)
        rank = rng.geometric(1 / _RANKS, len(again)) % n_actions
        others = rows[again] * n_actions + ranked[np.arange(len(again)), rank]
        pairs, met = np.append(pairs, others), np.append(met, years[again])
    least, most = _TRIM
    cuts = least * (most / least) ** rng.random(len(pairs))
    if few:
        cuts *= rng.random(len(pairs)) < 0.5  # so that a small problem is solved exactly
    nodes = _trimmed(mdp.successors(pairs), cuts)
    known, met = mdp.nodes.shape[0], met + timed
    first = _first_alike(stack([mdp.nodes, nodes]), rng)[known:]
    fresh = np.flatnonzero((first == known + np.arange(len(first))) & (np.diff(nodes.indptr) > 1))
    passed_over = np.zeros(later.shape, bool)
    old = np.flatnonzero(first[: len(chosen)] < known)
    passed_over[met[old], mdp.start + 1 + first[old]] = True
    return nodes[fresh[:count]], met[fresh[:count]], passed_over


def _draw(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw up to `count` places without replacement, in proportion to their weights."""
    places = np.flatnonzero(weights > 0)
    keys = weights[places] / rng.exponential(size=len(places))
    return places[np.argsort(-keys)[:count]]


def _information(mdp: NodeMDP, pairs: Array) -> Array:
    """Return what each pair's mixture reveals about the post-decision point, in nats."""
    kept = mdp.mixtures_of(pairs) @ _entropy(mdp.nodes)
    chance = mdp.branches.chance[pairs // mdp.problem.n_actions]
    revealed = (_entropy(mdp.successors(pairs)) - kept) / chance
    return np.where(revealed > _NO_LEAK, revealed, 0)


def _entropy(rows: Sparse) -> Array:
    """Return the entropy of each row's distribution, times the row's sum."""
    terms = csr(entr(rows.data), rows.indices, rows.indptr, rows.shape[1])
    return terms.sum(axis=1) - entr(rows.sum(axis=1))


def _trimmed(rows: Sparse, cuts: Array) -> Sparse:
    """Drop the entries under each row's share `cuts` of its peak, and scale it to sum to 1."""
    if rows.nnz:
        floor = np.maximum(cuts, 2e-6) * rows.max(axis=1).toarray().ravel()
        rows.data[rows.data < np.repeat(floor, np.diff(rows.indptr))] = 0
        rows.eliminate_zeros()
        rows.data /= np.repeat(rows.sum(axis=1), np.diff(rows.indptr))
    return rows


def _first_alike(rows: Sparse, rng: np.random.Generator) -> Array:
    """Return for each row the first that equals it, up to rounding."""
    keys = (rows @ rng.random(rows.shape[1])).round(10)
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    return first[kind]

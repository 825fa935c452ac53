"""Listing a formula's outcomes at a fixed number of nodes, for those who need the outcomes.

A search over actions, or a histogram, cannot use a mean or a row. It gets every case of the counts
and of the comparisons that the text places, and as many nodes as it asks for in each.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from fishmdp.discretize.quadrature import scanning
from fishmdp.discretize.quadrature.counts import CountCases
from fishmdp.discretize.quadrature.integrand import Cases, Integrand, Points
from fishmdp.discretize.quadrature.integration import Integration, Joint, Quadrature, joint_nodes
from fishmdp.discretize.quadrature.pieces import Pieces, constant_cases, cut_at_switches
from fishmdp.model.formulas.dependence import Shape
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.noise.counts import CountDriver
from fishmdp.model.noise.laws import FiniteLaw, Law, NormalLaw
from fishmdp.model.specification import Specification
from fishmdp.support.limits import require_memory
from fishmdp.support.threads import spans
from fishmdp.support.types import Array

# The outcomes of some rows, each at its own values of the shocks.
At = Callable[[Array, dict[str, Array]], Sequence[Array]]


def values_at_nodes(
    spec: Specification,
    formulas: Sequence[Formula],
    points: Points,
    integration: Integration,
    nodes: int = 32,
) -> tuple[list[Array], Array]:
    """Return the formulas' values and their weights, all points x nodes, for flat points.

    Each continuous shock has `nodes`; counts and thresholds have their exact probabilities.
    """
    integrand = Integrand.of(spec.scope, formulas, points, spec.shocks, integration)
    weights, *values = _tables(integrand, nodes)
    return values, weights


def weights_with_jumps(outcomes: Sequence[Array], joint: Joint, at: At) -> Array:
    """Return the weights for outcomes of rows x nodes; they have one row if nothing jumps.

    Fixed nodes would round the chance of a catastrophe to a whole number of nodes. So weight is
    moved between the nodes on the two sides of each jump, until each has its exact probability.
    """
    shape = (len(outcomes[0]), *(len(margin.nodes) for margin in joint.margins))
    with np.errstate(all="ignore"):
        moved = [
            _along(axis, [y.reshape(shape) for y in outcomes], joint, at)
            for axis in range(1, len(shape))
        ]
    if all(weights is None for weights in moved):
        return joint.weights[None]
    product = np.ones(shape)
    for plain, own in zip(np.ix_(*(m.weights for m in joint.margins)), moved, strict=True):
        product *= plain if own is None else own
    product = product.reshape(shape[0], -1)
    return product / product.sum(axis=1, keepdims=True)


def _tables(integrand: Integrand, nodes: int) -> list[Array]:
    """Return the weights, and then each formula's values, all rows x nodes."""
    may_jump = False
    for name, law in integrand.laws.items():
        if isinstance(law, CountDriver):
            counts = CountCases(integrand, name, law)
            parts = [_mixed(counts.at(s), nodes) for s in spans(integrand.size, counts.rows_each)]
            return _padded(parts)
    for name, law in integrand.laws.items():
        if isinstance(law, FiniteLaw) or integrand.integration != Quadrature():
            continue
        found = integrand.dependence(name)
        gaps = [switch.gap for switch in found.switches]
        jumps = any(switch.jumps for switch in found.switches)
        if jumps and not found.opaque and integrand.shocks_in(gaps) == {name}:
            if found.shape == Shape.CONSTANT:
                return _mixed(constant_cases(integrand, name), nodes)
            pieces = cut_at_switches(integrand, name, found.switches).likely()
            return _mixed(_nodes_within(pieces, integrand, name, nodes), nodes)
        may_jump |= jumps or found.opaque or bool(gaps and found.shape == Shape.UNKNOWN)
    joint = _joint(integrand.integration, tuple(integrand.laws.items()), nodes)
    require_memory(40.0 * integrand.size * len(joint.weights), "listing the shocks' nodes")
    values = integrand.at(np.s_[:, None], joint.shocks)
    weights = weights_with_jumps(values, joint, integrand.at) if may_jump else joint.weights
    weights = np.broadcast_to(weights, values[0].shape)
    return [weights, *(np.where(weights > 0, value, 0) for value in values)]


def _nodes_within(pieces: Pieces, integrand: Integrand, name: str, nodes: int) -> Cases:
    """Return a case for each node within each piece."""
    law = NormalLaw(1.0)
    (scores,) = _joint(Quadrature(), ((name, law),), nodes).margins
    used = scores.weights > 0
    values = pieces.values(law.cdf(scores.nodes[used]))
    weights, cases = integrand.take(pieces.row).at_nodes({name: values}, scores.weights[used])
    return Cases(pieces.weights() @ weights, cases)


def _mixed(cases: Cases, nodes: int) -> list[Array]:
    """Return the tables of rows that are mixtures of cases, with those cases side by side."""
    weights, *values = _tables(cases.integrand, nodes)
    lengths = np.diff(cases.weights.indptr)
    filled = np.arange(lengths.max()) < lengths[:, None]
    require_memory(24.0 * filled.size * weights.shape[1], "listing the shocks' outcomes")
    case, chance = np.zeros(filled.shape, dtype=int), np.zeros((*filled.shape, 1))
    case[filled], chance[filled, 0] = cases.weights.indices, cases.weights.data
    tables = [chance * weights[case], *(np.where(chance > 0, v[case], 0) for v in values)]
    return [table.reshape(len(lengths), -1) for table in tables]


def _padded(parts: Sequence[list[Array]]) -> list[Array]:
    """Return the tables of successive rows as one, filled with zeros to the same width."""
    size, width = sum(len(part[0]) for part in parts), max(part[0].shape[1] for part in parts)
    require_memory(8.0 * size * width * len(parts[0]), "listing the shocks' outcomes")
    return [
        np.concatenate([np.pad(table, [(0, 0), (0, width - table.shape[1])]) for table in same])
        for same in zip(*parts, strict=True)
    ]


@functools.lru_cache(maxsize=16)  # a search asks thousands of times
def _joint(integration: Integration, laws: tuple[tuple[str, Law], ...], nodes: int) -> Joint:
    return joint_nodes(integration, dict(laws), nodes)


def _along(axis: int, outcomes: Sequence[Array], joint: Joint, at: At) -> Array | None:
    """Return one shock's weights for each row and value of the others, or None if none moves."""
    margin = joint.margins[axis - 1]
    if margin.law is None:
        return None
    others = [other for other in joint.margins if other is not margin]
    shape = np.moveaxis(outcomes[0], axis, -1).shape

    def outcome_at(which: int, lines: Array, values: Array) -> Array:
        rows, *nodes = np.unravel_index(lines, shape[:-1])
        shocks = {other.name: other.nodes[i] for other, i in zip(others, nodes, strict=True)}
        return at(rows, shocks | {margin.name: values})[which]

    through = None
    for which, outcome in enumerate(outcomes):
        values = np.moveaxis(outcome, axis, -1).reshape(-1, shape[-1])
        points = np.broadcast_to(margin.nodes, values.shape)
        lines, node, place = scanning.jumps(functools.partial(outcome_at, which), points, values)
        if len(lines):
            if through is None:
                through = np.cumsum(margin.weights) + np.zeros(values.shape)
            through[lines, node] = margin.law.cdf(place)
    if through is None:
        return None
    weights = np.diff(np.maximum.accumulate(through, axis=-1), prepend=0)
    return np.moveaxis(weights.reshape(shape), -1, axis)

"""The expectation of one formula, such as the reward, over the shocks."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fishmdp.discretize.quadrature.distinct_inputs import distinct
from fishmdp.discretize.quadrature.integration import (
    Integration,
    Joint,
    Laws,
    joint_nodes,
)
from fishmdp.discretize.quadrature.kernel import split_off_shocks
from fishmdp.discretize.quadrature.shock_cases import Cases, Points, split_into_cases
from fishmdp.discretize.quadrature.thresholds import weights_for
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.noise.laws import Law
from fishmdp.model.specification import Specification
from fishmdp.support.limits import require_memory
from fishmdp.support.progress import progress
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array

_CHUNK = 200_000  # numbers in one piece of work: call overhead against the processor's cache
REWARD_NODES = 128  # enough for a kink, such as a catch that the stock caps


def expected(
    spec: Specification, formula: Formula, points: Mapping[str, Array], integration: Integration
) -> Array:
    """Return a formula's expectation over the shocks, in a new array of the points' shape."""
    return _expected(spec.scope, spec.shocks, formula, points, integration)


def _expected(
    scope: Scope, shocks: Laws, formula: Formula, points: Points, integration: Integration
) -> Array:
    shape = np.broadcast_shapes(*map(np.shape, points.values()))
    known, laws = split_off_shocks(scope, [formula], points, shocks)
    if not laws:
        result = scope.value(formula, known)
        own = result.shape == shape and not formula.is_function  # a function may keep its array
        return result if own else np.array(np.broadcast_to(result, shape), order="C")
    fixed = {name: value for name, value in known.items() if np.ndim(value) == 0}
    names = [name for name in known if name not in fixed]
    values, index = distinct([known[name] for name in names])
    inputs = dict(zip(names, values, strict=True))

    def over_cases(piece: Callable[[], Cases]) -> Array:
        weights, points, scope, laws = piece()
        return weights @ _expected(scope, laws, formula, points, integration)

    if pieces := split_into_cases(scope, [formula], fixed | inputs, laws, integration):
        means = np.concatenate(in_parallel(over_cases, pieces))
        return np.array(np.broadcast_to(means[index], shape), order="C")
    joint = joint_nodes(integration, laws, [REWARD_NODES] * len(laws))
    size = int(index.max()) + 1
    with progress(f"building {formula.field}", size) as advance:

        def mean(span: slice) -> Array:
            given = {name: values[span] for name, values in inputs.items()}
            (values,), weights = _at_nodes(scope, [formula], fixed | given, joint)
            advance(span.stop - span.start)
            with np.errstate(all="ignore"):
                return (values * weights).sum(axis=1)

        means = np.concatenate(in_parallel(mean, spans(size, _CHUNK / len(joint.weights))))
    return np.array(np.broadcast_to(means[index], shape), order="C")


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

    def at(scope: Scope, shocks: Laws, points: Points) -> list[Array]:
        size = max(map(np.size, points.values()), default=1)
        known, laws = split_off_shocks(scope, formulas, points, shocks)
        pieces = split_into_cases(scope, formulas, known, laws, integration)
        if pieces:
            parts = [over_cases(piece()) for piece in pieces]
            width = max(part[0].shape[1] for part in parts)
            require_memory(8.0 * size * width * (len(formulas) + 1), "listing the shocks' outcomes")
            tables = [
                np.concatenate([np.pad(t, [(0, 0), (0, width - t.shape[1])]) for t in same])
                for same in zip(*parts, strict=True)
            ]
        else:
            joint = _joint(integration, tuple(laws.items()), nodes)
            require_memory(40.0 * size * len(joint.weights), "listing the shocks' nodes")
            smooth = not any(formula.may_jump for formula in scope.behind(formulas, known))
            values, weights = _at_nodes(scope, formulas, known, joint, smooth)
            tables = [weights, *values]
        return [np.broadcast_to(table, (size, table.shape[1])) for table in tables]

    def over_cases(cases: Cases) -> list[Array]:
        weights, *values = at(cases.scope, cases.laws, cases.points)
        lengths = np.diff(cases.weights.indptr)
        filled = np.arange(lengths.max()) < lengths[:, None]
        require_memory(24.0 * filled.size * weights.shape[1], "listing the shocks' outcomes")
        case, chance = np.zeros(filled.shape, dtype=int), np.zeros((*filled.shape, 1))
        case[filled], chance[filled, 0] = cases.weights.indices, cases.weights.data
        tables = [chance * weights[case], *(np.where(chance > 0, v[case], 0) for v in values)]
        return [table.reshape(len(lengths), -1) for table in tables]

    weights, *values = at(spec.scope, spec.shocks, points)
    return values, weights


@functools.lru_cache(maxsize=16)  # a search asks thousands of times
def _joint(integration: Integration, laws: tuple[tuple[str, Law], ...], nodes: int) -> Joint:
    return joint_nodes(integration, dict(laws), [nodes] * len(laws))


def _at_nodes(
    scope: Scope, formulas: Sequence[Formula], known: Points, joint: Joint, smooth: bool = False
) -> tuple[list[Array], Array]:
    """Return the formulas' values and their weights, rows x nodes, for flat or constant inputs."""

    def at(rows: Any, shocks: dict[str, Array]) -> list[Array]:
        given = {name: value[rows] if np.ndim(value) else value for name, value in known.items()}
        return scope.compute(formulas, given | shocks)

    *values, _ = np.broadcast_arrays(*at(np.s_[:, None], joint.shocks), joint.weights[None])
    weights = joint.weights[None] if smooth else weights_for(values, joint, at)
    return [np.where(weights > 0, value, 0) for value in values], weights

"""The expectation of one formula, such as the reward, over the shocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishmdp.discretize.quadrature.distinct_inputs import distinct
from fishmdp.discretize.quadrature.integration import (
    Integration,
    Joint,
    joint_nodes,
)
from fishmdp.discretize.quadrature.kernel import split_off_shocks
from fishmdp.discretize.quadrature.thresholds import weights_for
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.progress import progress
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array

_CHUNK = 200_000  # numbers in one piece of work: call overhead against the processor's cache
_REWARD_NODES = 128  # enough for a kink, such as a catch that the stock caps


def expected(
    spec: Specification, formula: Formula, points: Mapping[str, Array], integration: Integration
) -> Array:
    """Return a formula's expectation over the shocks, in a new array of the points' shape."""
    shape = np.broadcast_shapes(*(values.shape for values in points.values()))
    known, laws = split_off_shocks(spec.scope, [formula], points, spec.shocks)
    if not laws:
        result = spec.scope.value(formula, known)
        own = result.shape == shape and not formula.is_function  # a function may keep its array
        return result if own else np.array(np.broadcast_to(result, shape), order="C")
    fixed = {name: value for name, value in known.items() if np.ndim(value) == 0}
    names = [name for name in known if name not in fixed]
    inputs, index = distinct([known[name] for name in names])
    joint = joint_nodes(integration, laws, [_REWARD_NODES] * len(laws))
    size = int(index.max()) + 1
    with progress(f"building {formula.field}", size) as advance:

        def mean(span: slice) -> Array:
            given = {name: values[span] for name, values in zip(names, inputs, strict=True)}
            values, weights = at_nodes(spec, formula, fixed | given, joint)
            advance(span.stop - span.start)
            with np.errstate(all="ignore"):
                return (values * weights).sum(axis=1)

        means = np.concatenate(in_parallel(mean, spans(size, _CHUNK / len(joint.weights))))
    return np.array(np.broadcast_to(means[index], shape), order="C")


def values_at_nodes(
    spec: Specification,
    formulas: Sequence[Formula],
    points: Mapping[str, Array],
    integration: Integration,
    nodes: int = 32,
) -> tuple[list[Array], Array]:
    """Return the formulas' values and their weights, all points x nodes, for flat points."""
    size = max(map(np.size, points.values()), default=1)
    known, laws = split_off_shocks(spec.scope, formulas, points, spec.shocks)
    joint = joint_nodes(integration, laws, [nodes] * len(laws))

    def at(rows: Any, shocks: dict[str, Array]) -> list[Array]:
        given = {name: value[rows] if np.ndim(value) else value for name, value in known.items()}
        return spec.scope.compute(formulas, given | shocks)

    shape = size, len(joint.weights)
    values = [np.broadcast_to(value, shape) for value in at(np.s_[:, None], joint.shocks)]
    weights = np.broadcast_to(weights_for(values, joint, at), shape)
    return [np.where(weights > 0, value, 0) for value in values], weights


def at_nodes(
    spec: Specification, formula: Formula, known: Mapping[str, Array], joint: Joint
) -> tuple[Array, Array]:
    """Return a formula's values and their weights, rows x nodes, for flat or constant inputs."""

    def at(rows: Any, shocks: dict[str, Array]) -> list[Array]:
        given = {name: value[rows] if np.ndim(value) else value for name, value in known.items()}
        return [spec.scope.value(formula, given | shocks)]

    (values,) = at(np.s_[:, None], joint.shocks)
    values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (1, len(joint.weights))))
    weights = weights_for([values], joint, at)
    return np.where(weights > 0, values, 0), weights

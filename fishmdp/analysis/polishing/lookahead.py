"""One year of a discrete-time model from any states and actions, on the grids or off them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fishmdp.analysis.polishing.cubic import Cubic, Stencil, Tables
from fishmdp.discretize.quadrature.fixed_nodes import values_at_nodes, weights_with_jumps
from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import Integration, joint_nodes
from fishmdp.discretize.quadrature.kernel import Equations
from fishmdp.mdp.grids import points_of, size_of
from fishmdp.mdp.transitions.sparse import csr, multiply, stack
from fishmdp.model.conditions import holds
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array, Sparse

Pairs = Mapping[str, Array]  # a flat array for each state and action

# Nodes for each continuous shock. Shocks that act together take fewer, so that their combinations
# stay within a multiple of those of one node each: accuracy at kinks against time.
_NODES = (3, 4, 8, 32, 128)
_MULTIPLE, _REWARD_MULTIPLE = 12, 130
_CHUNK = 150_000  # numbers in one piece of work: call overhead against the processor's cache


class _Outcomes(NamedTuple):
    """Formulas that share shocks, the nodes for each shock, and about how many that makes."""

    formulas: Mapping[str, Formula]
    nodes: int
    width: int


class Lookahead:
    """Expected rewards and next values. With `fine` it takes other nodes, and more, as a check."""

    def __init__(self, spec: Specification, integration: Integration, fine: bool = False) -> None:
        self.spec, self.cubic = spec, Cubic(spec.states)
        self._integration, self._fine = integration, fine
        errors = spec.implementation
        self._errors = joint_nodes(integration, errors, self._more(32 if len(errors) == 1 else 8))
        probes = {
            name: values
            for grids in (spec.states, spec.actions)
            for name, values in points_of(
                grids, np.linspace(0, size_of(grids) - 1, 5).astype(int)
            ).items()
        }
        groups: list[dict[str, Formula]] = []
        equations = Equations(spec.scope, spec.next, spec.states, spec.shocks, False, integration)
        noisy = False
        for group in equations.groups():  # a state without noise is cheapest beside its neighbour
            laws = Integrand.of(
                spec.scope, group.formulas.values(), {}, spec.shocks, integration
            ).laws
            if not groups or (laws and noisy):
                groups.append({})
            groups[-1].update(group.formulas)
            noisy = noisy or bool(laws)
        self._groups = [self._outcomes(group, probes, _MULTIPLE) for group in groups]
        self._reward = self._outcomes({"reward": spec.reward}, probes, _REWARD_MULTIPLE)
        widest = max(
            math.prod(self.cubic.shape[len(groups[0]) :]),
            *(part.width * 2 ** len(part.formulas) for part in (*self._groups, self._reward)),
        )
        self._chunk = _CHUNK / widest / len(self._errors.weights)

    def worth(self, pairs: Pairs, tables: Tables) -> Array:
        """Return the reward plus the discounted next value; -inf if barred or not defined."""
        result = np.full(_length(pairs), -np.inf)
        rows = np.arange(len(result))
        if self.spec.feasible is not None:
            rows = rows[holds(self.spec, self.spec.feasible, pairs) & (rows >= 0)]

        def piece(span: slice) -> None:
            values, weights = self._over_errors(_some(pairs, rows[span]), tables)
            result[rows[span]] = _mean(values, weights)

        if len(rows):
            in_parallel(piece, spans(len(rows), self._chunk))
        return np.where(np.isfinite(result), result, -np.inf)

    def matrices(self, pairs: Pairs, tables: Tables) -> list[Sparse]:
        """Return the matrices from each of the tables to the expected next value."""

        def piece(span: slice) -> list[Sparse]:
            some = _some(pairs, span)
            matrices = self.cubic.matrices(self._stencils(self._carried_out(some))[0])
            if not self.spec.implementation:
                return matrices
            weights = self._over_errors(some, tables)[1]
            starts = np.arange(len(weights) + 1) * weights.shape[1]
            mixed = csr(weights.ravel(), np.arange(weights.size), starts, weights.size)
            return [multiply(mixed, matrix) for matrix in matrices]

        pieces = in_parallel(piece, spans(_length(pairs), self._chunk))
        return [stack(blocks) for blocks in zip(*pieces, strict=True)]

    def draw_next(self, pairs: Pairs, generator: np.random.Generator) -> dict[str, Array]:
        """Return one next state from each pair, at a random node, held within the grids."""

        def pick(weights: Array) -> tuple[Array, Array]:
            below = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
            nodes = (below < generator.random((len(weights), 1))).sum(axis=1)
            return np.arange(len(weights)), np.minimum(nodes, weights.shape[1] - 1)

        drawn = {name: np.empty(_length(pairs)) for name in self.spec.states}
        for span in spans(_length(pairs), self._chunk):
            some = _some(pairs, span)
            _, node = pick(np.tile(self._errors.weights, (_length(some), 1)))
            some |= {name: some[name] * z[node] for name, z in self._errors.shocks.items()}
            for group in self._groups:
                outcomes, weights = self._at_nodes(group, some)
                picked = pick(weights)
                for name, values in zip(group.formulas, outcomes, strict=True):
                    drawn[name][span] = np.clip(values[picked], *self.spec.states[name][[0, -1]])
        return drawn

    def _over_errors(self, pairs: Pairs, tables: Tables) -> tuple[Array, Array]:
        """Return the worth at each node of the implementation errors, and the weights."""

        def at(rows: Array, errors: dict[str, Array]) -> list[Array]:
            some = _some(pairs, rows)
            return [self._worth(some | {n: some[n] * z for n, z in errors.items()}, tables)]

        values = self._worth(self._carried_out(pairs), tables).reshape(_length(pairs), -1)
        return values, np.broadcast_to(weights_with_jumps([values], self._errors, at), values.shape)

    def _carried_out(self, pairs: Pairs) -> Pairs:
        errors, nodes = self._errors.shocks, len(self._errors.weights)
        if not errors:
            return pairs
        return {n: np.outer(v, errors.get(n, np.ones(nodes))).ravel() for n, v in pairs.items()}

    def _worth(self, pairs: Pairs, tables: Tables) -> Array:
        (rewards,), weights = self._at_nodes(self._reward, pairs)
        stencils, undefined = self._stencils(pairs)
        later = self.spec.discount_factor * self.cubic.mean(stencils, tables)
        return np.where(undefined, np.nan, _mean(rewards, weights) + later)

    def _stencils(self, pairs: Pairs) -> tuple[list[Stencil], Array]:
        """Return each group's stencil, and the pairs whose next state is not a number."""
        stencils, undefined = [], np.zeros(_length(pairs), dtype=bool)
        for group in self._groups:
            outcomes, weights = self._at_nodes(group, pairs)
            for i, values in enumerate(outcomes):
                if not (finite := np.isfinite(values)).all():
                    undefined |= (~finite & (weights > 0)).any(axis=1)
                    outcomes[i] = np.where(finite, values, 0)
            stencils.append(
                self.cubic.stencil(dict(zip(group.formulas, outcomes, strict=True)), weights)
            )
        return stencils, undefined

    def _at_nodes(self, outcomes: _Outcomes, pairs: Pairs) -> tuple[list[Array], Array]:
        """Return the formulas' values and their weights, pairs x nodes."""
        formulas = list(outcomes.formulas.values())
        return values_at_nodes(self.spec, formulas, pairs, self._integration, outcomes.nodes)

    def _outcomes(self, formulas: Mapping[str, Formula], probes: Pairs, multiple: int) -> _Outcomes:
        def width(nodes: int) -> int:
            return self._at_nodes(_Outcomes(formulas, nodes, 0), probes)[1].shape[1]

        budget = multiple * width(1)
        affordable = itertools.takewhile(lambda nodes: width(nodes) <= budget, _NODES)
        nodes = self._more(max(affordable, default=_NODES[0]))
        return _Outcomes(formulas, nodes, width(nodes))

    def _more(self, nodes: int) -> int:
        return 2 * nodes + 1 if self._fine else nodes


def _length(pairs: Pairs) -> int:
    return len(next(iter(pairs.values())))


def _some(pairs: Pairs, rows: Array | slice) -> dict[str, Array]:
    return {name: values[rows] for name, values in pairs.items()}


def _mean(values: Array, weights: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(weights > 0, values * weights, 0).sum(axis=1)

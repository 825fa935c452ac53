"""Finite controllers, and their exact value.

In node n, having seen x and measured y, a controller takes a *branch*: an action a and next year's
node n'. Node and state together are a Markov chain, so the values solve the linear equations

    V(n, x, s) = sum_y measurement[s, y] * alpha(branch(n, x, y), s),
    alpha((x, a, n'), s) = rewards[x, s, a] + discount * E[V(n', next state) | x, s, a].

A controller starts in node 0, and ``start . V(0)`` is a lower bound on the optimum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.mdp.transitions.sparse import csr
from fishmdp.solvers.linear.bicgstab import Operator
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.types import Array

_EXACT = 1e-13  # residual, as a share of the values: a little above rounding


class Table(NamedTuple):
    """One year's branches, each array nodes x seen x measurements."""

    actions: Array
    successors: Array


@dataclass(frozen=True, eq=False)
class Controller:
    """A table for each year, or one for all; years may share one table object."""

    tables: Sequence[Table]

    @classmethod
    def of(cls, steps: Sequence[Step]) -> Controller:
        """Return the controller that takes these steps."""
        tables = {step: step.table() for step in set(steps)}
        return cls([tables[step] for step in steps])

    @property
    def nodes(self) -> int:
        return len(self.tables[0].actions)

    def distinct(self) -> tuple[list[Table], list[int]]:
        """Return the distinct tables, and which of them each year has."""
        tables = {id(table): table for table in self.tables}
        numbers = {key: number for number, key in enumerate(tables)}
        return list(tables.values()), [numbers[id(table)] for table in self.tables]

    def mapped(self, change: Callable[[Table], Table]) -> Controller:
        """Return the controller with each table changed; years that share one still do."""
        tables, table_of = self.distinct()
        tables = [change(table) for table in tables]
        return Controller([tables[number] for number in table_of])

    def kept_to(self, allowed: Array | None) -> Controller:
        """Return the controller with each barred action replaced by the nearest allowed one."""
        if allowed is None:
            return self

        def mend(table: Table) -> Table:
            actions = table.actions.copy()
            for node in actions:
                barred = ~np.take_along_axis(allowed, node[..., None], 2)[..., 0]
                distance = np.abs(np.arange(allowed.shape[2]) - node[barred][:, None])
                node[barred] = np.where(allowed[barred], distance, np.inf).argmin(axis=1)
            return table._replace(actions=actions)

        return self.mapped(mend)

    def pruned(self) -> Controller:
        """Return the controller without the nodes that no run of measurements leads to."""
        tables, _ = self.distinct()
        kept = np.arange(self.nodes) == 0
        newest = kept.copy()
        while newest.any():
            reached = np.zeros_like(kept)
            for table in tables:
                reached[table.successors[newest]] = True
            newest = reached & ~kept
            kept |= newest
        number = np.cumsum(kept) - 1
        return self.mapped(lambda t: Table(t.actions[kept], number[t.successors[kept]]))


class Branches:
    """The distinct ones among some branches, sorted by x; `number` finds those given."""

    def __init__(self, problem: POMDP, seen: Array, actions: Array, successors: Array) -> None:
        self.problem, nodes = problem, int(successors.max()) + 1
        keys = (seen.astype(np.intp) * problem.n_actions + actions) * nodes + successors
        keys, self.number = np.unique(keys, return_inverse=True)
        self.seen, self.actions, self.successors = np.unravel_index(
            keys, (problem.n_seen, problem.n_actions, nodes)
        )
        self.rewards = problem.rewards[self.seen, :, self.actions]
        # For each regime: the chances of the actions carried out, and where each one leads.
        self._leads = []
        for hidden, (row_of, implementation) in zip(problem.spans, problem.regimes, strict=True):
            carried = problem.carried_out(implementation, self.actions)
            branch = np.repeat(np.arange(len(keys)), np.diff(carried.indptr))
            target = row_of[self.seen[branch], :, carried.indices].astype(np.intp)
            target += (self.successors[branch] * problem.outcomes.shape[0])[:, None]
            chances = csr(carried.data, np.arange(carried.nnz), carried.indptr, carried.nnz)
            self._leads.append((hidden, chances, target))

    def __len__(self) -> int:
        return len(self.seen)

    def expect(self, values: Array) -> Array:
        """Return the discounted next value, branches x hidden, from states x nodes."""
        problem = self.problem
        flat = (problem.discount * problem.on_outcomes(problem.before_growth(values)).T).ravel()
        return np.hstack([chances @ flat.take(target) for _, chances, target in self._leads])

    def advance(self, mass: Array, nodes: int) -> Array:
        """Return next year's mass on states x nodes, from this year's on branches x hidden."""
        size = nodes * self.problem.outcomes.shape[0]
        flat = sum(
            np.bincount(target.ravel(), (chances.T @ mass[:, hidden]).ravel(), size)
            for hidden, chances, target in self._leads
        )
        return self.problem.after_outcomes(np.reshape(flat, (nodes, -1)).T)


class Step:
    """One year of the chain on states x nodes."""

    def __init__(self, branches: Branches, choice: Array) -> None:
        """`choice` numbers the branch of each node, x and measurement."""
        problem = self.problem = branches.problem
        self.branches, self.choice, self.nodes = branches, choice, len(choice)
        hidden, width = problem.n_hidden, problem.n_measurements
        keys = choice + (np.arange(self.nodes) * len(branches))[:, None, None]
        pairs, pair_of = np.unique(keys.ravel(), return_inverse=True)
        columns = np.tile(np.arange(width), len(pair_of) // width)
        taken = sparse.csr_array((np.ones(len(columns)), (pair_of, columns)))
        chances = taken @ problem.likelihoods
        node, branch = np.divmod(pairs, len(branches))
        lengths, state = np.diff(chances.indptr), chances.indices.astype(np.intp)
        first = np.repeat(branches.seen[branch] * hidden * self.nodes + node, lengths)
        self._chances = sparse.coo_array(
            (
                chances.data,
                (first + state * self.nodes, np.repeat(branch * hidden, lengths) + state),
            ),
            shape=(problem.n_states * self.nodes, len(branches) * hidden),
        )
        self._reverse = self._chances.T

    @classmethod
    def of(cls, problem: POMDP, table: Table) -> Step:
        """Return the step that a table makes."""
        seen = np.broadcast_to(np.arange(problem.n_seen)[:, None], table.actions.shape)
        branches = Branches(problem, seen.ravel(), table.actions.ravel(), table.successors.ravel())
        return cls(branches, branches.number.reshape(seen.shape))

    def table(self) -> Table:
        return Table(self.branches.actions[self.choice], self.branches.successors[self.choice])

    def mix(self, alphas: Array) -> Array:
        """Return values on states x nodes, from those on branches x hidden."""
        return np.reshape(self._chances @ alphas.ravel(), (-1, self.nodes))

    def back(self, values: Array) -> Array:
        """Return this year's values from next year's."""
        return self.mix(self.branches.rewards + self.branches.expect(values))

    def split(self, mass: Array) -> Array:
        """Return the mass on branches x hidden, from that on states x nodes."""
        return np.reshape(self._reverse @ mass.ravel(), (len(self.branches), -1))

    def advance(self, mass: Array) -> Array:
        """Return next year's mass on states x nodes."""
        return self.branches.advance(self.split(mass), self.nodes)

    def solve(self, guess: Array | None = None, error: float = _EXACT) -> Array:
        """Return the values of taking this step for ever, with a residual of `error` times them."""
        rewards = self.mix(self.branches.rewards)

        def expect(flat: Array) -> Array:
            return self.mix(self.branches.expect(flat.reshape(rewards.shape))).ravel()

        return _fixed_point(self.problem, expect, rewards, guess, error)


def values_of(problem: POMDP, controller: Controller, year: int = 0) -> Array:
    """Return a controller's exact values in a year, states x nodes."""
    if controller.nodes == 1:
        return _without_memory(problem, controller.tables[year:])
    tables, table_of = controller.distinct()
    if problem.horizon is None:
        return Step.of(problem, tables[0]).solve()
    values = np.tile(problem.final_value.reshape(-1, 1), controller.nodes)
    for number, years in groupby(reversed(table_of[year:])):
        step = Step.of(problem, tables[number])
        for _ in years:
            values = step.back(values)
    return values


def _without_memory(problem: POMDP, tables: Sequence[Table]) -> Array:
    """Value one node by sweeps over all actions: it has nearly as many branches, each year anew."""

    def taken(action_values: Array, table: Table) -> Array:
        by_measurement = np.take_along_axis(action_values, table.actions[0][:, None], 2)
        return np.einsum("xsy,sy->xs", by_measurement, problem.measurement).reshape(-1, 1)

    def expect(values: Array) -> Array:
        later = problem.on_outcomes(problem.before_growth(problem.discount * values))
        return taken(problem.expect(later), tables[0]).ravel()

    if problem.horizon is None:
        return _fixed_point(problem, expect, taken(problem.rewards, tables[0]), None, _EXACT)
    values = problem.final_value.reshape(-1, 1)
    for table in reversed(tables):
        values = taken(problem.action_values(values), table)
    return values


def _fixed_point(
    problem: POMDP, expect: Operator, rewards: Array, guess: Array | None, error: float
) -> Array:
    """Solve ``v = rewards + expect(v)`` on states x nodes; `expect` takes and gives flat arrays."""
    start = rewards if guess is None else guess
    solver, accuracy = ChainSolver(problem.discount), error / (1 - problem.discount)
    values = solver.solve_from(start.ravel(), expect, rewards.ravel(), accuracy)
    return values.reshape(rewards.shape)


def start_value(problem: POMDP, values: Array) -> float:
    """Return what a controller with these first-year values earns."""
    return float(problem.start.ravel() @ values[:, 0])

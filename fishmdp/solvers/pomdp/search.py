"""Point-based value iteration on the nodes of a finite controller.

Each node stands for a prior; node 0 for the start. The first are priors met in simulating QMDP,
which acts as if next year brought perfect information. Each later round

1. runs the controller forwards, to see which nodes and branches it uses;
2. takes the mean belief of each branch in use, and draws further beliefs from the nodes in use;
3. adds nodes for the priors that follow those beliefs, spread out by k-means++ seeding;
4. makes point-based backups at those beliefs, and values the controller of the last one.

Backups go on from their own values, not from the controller's: a node can be very bad away from its
own prior, and policy iteration then swings wildly. Even so a round can lose a little, so the caller
keeps the best.

With a horizon, step 4 goes backwards through the years with the same nodes, so that a node means
the same in every year. Far from the end the best table settles, and years then share one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fishmdp.solvers.pomdp.backup import Stop, backup
from fishmdp.solvers.pomdp.belief_points import (
    Points,
    informed_values,
    normalised,
    simulate,
    spread,
)
from fishmdp.solvers.pomdp.controller import Controller, Step, start_value
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.types import Array

FIRST_NODES = 30
_GROWTH = 0.25  # of the nodes in a round: more needs fewer rounds, and gives larger controllers
_POINTS_PER_NODE = 2, 8  # when beliefs are wide, and when they are so narrow as to cost little
_NARROW = 16  # hidden states
_SAFETY_POINTS = 12  # measurements at each x that get a branch even if they never occur
_BACKUPS = 2  # in a round: more make better use of each node, and take longer
_RANKING = 1e-9  # accuracy of the values by which rounds are compared
_SETTLED = 3e-4  # of a year's reward: a table that loses less may serve the year before too
_MOST_YEARS = 60  # of the forward run, without a horizon


class Taken(NamedTuple):
    """Points, the action that the controller takes at each, and the root of its chance."""

    points: Points
    actions: Array
    weights: Array

    def take(self, index: Array) -> Taken:
        return Taken(self.points.take(index), self.actions[index], self.weights[index])

    @staticmethod
    def join(*parts: Taken) -> Taken:
        points, actions, weights = zip(*parts, strict=True)
        return Taken(Points.join(*points), np.concatenate(actions), np.concatenate(weights))


class ControllerSearch:
    """A controller that grows and improves with each call of `improve`."""

    def __init__(self, problem: POMDP, seed: int, stop: Stop) -> None:
        self.problem, self._stop, self._random = problem, stop, np.random.default_rng(seed)
        informed = informed_values(problem)
        met, priors = simulate(problem, informed, self._random)
        first = spread(priors, np.ones(len(priors)), priors[:0], FIRST_NODES, self._random)
        self._priors = np.concatenate([problem.start[None], first])
        self._usual = normalised(priors.sum(axis=(0, 1)))  # the mean belief, over all years
        self._visits = np.ones(self.nodes)
        self._met = met.take(self._random.permutation(len(met.seen))[: 2 * self._point_count()])
        self._values = np.tile(informed[0][:, None], 2)
        self._steps: list[Step] = []

    @property
    def nodes(self) -> int:
        return len(self._priors)

    def improve(self, most_nodes: int) -> tuple[Controller, float]:
        """Make one round, and return its controller and what that earns from the start."""
        problem = self.problem
        points = self._explore(most_nodes) if self._steps else self._met
        points = Points.join(points, self._safety_points())
        # What a node holds impossible may yet occur, off the grid or in another model. It then
        # falls back on its belief at other x, on the usual belief, and on a flat one.
        own = self._priors.sum(axis=1, keepdims=True)
        priors = self._priors + 1e-8 * own + 1e-12 * self._usual + 1e-16
        if problem.horizon is not None:
            self._steps, self._values = self._backward_pass(points, priors, problem.horizon)
            return Controller.of(self._steps), start_value(problem, self._values)
        for _ in range(_BACKUPS if self._steps else _BACKUPS + 1):  # at first all nodes are alike
            step, self._values = backup(problem, points, priors, self._values, self._stop)
        self._steps = [step]
        return Controller.of([step]), start_value(problem, step.solve(self._values, _RANKING))

    def _backward_pass(self, points: Points, priors: Array, years: int) -> tuple[list[Step], Array]:
        """Back up year by year, skipping twice as many years each time that it gains nothing."""
        problem = self.problem
        mass = self._priors.reshape(self.nodes, -1).T * normalised(self._visits)
        values = np.tile(problem.final_value.reshape(-1, 1), self.nodes)
        steps: list[Step] = []
        due, stride = years - 1, 1
        for year in reversed(range(years)):
            kept = steps[-1].back(values) if steps else values
            if year > due:
                steps, values = [*steps, steps[-1]], kept
                continue
            step, values = backup(problem, points, priors, values, self._stop)
            reward = np.vdot(mass, step.mix(np.abs(step.branches.rewards)))
            settled = bool(steps) and np.vdot(mass, values - kept) < _SETTLED * reward
            stride = 2 * stride if settled else 1
            due = max(year - stride, 0)
            steps.append(step)
        return steps[::-1], values

    def _explore(self, most_nodes: int) -> Points:
        """Add nodes, and return the points for the next backup."""
        problem, count = self.problem, self._point_count()
        mass, on_branches = self._occupancy()
        self._usual = normalised(mass.sum(axis=1).reshape(problem.start.shape).sum(axis=0))
        self._visits = mass.sum(axis=0) + 1e-3 * (mass.sum(axis=0) < 1e-9)  # a chance for new ones
        chances = self._priors @ problem.measurement * self._visits[:, None, None]
        parts = [self._draw(chances, count)]
        centres = Taken.join(*(_centres(*each, chances) for each in on_branches.items()))
        most_used = np.argsort(-centres.weights)[:count]
        parts.append(centres.take(most_used[centres.weights[most_used] > 1e-5]))
        points, actions, weights = Taken.join(*parts)
        if (room := min(int(_GROWTH * self.nodes) + 1, most_nodes - self.nodes)) > 0:
            later = problem.predict(points.seen, points.beliefs, actions)
            new = spread(later, weights, self._priors[1:], room, self._random)
            self._priors = np.concatenate([self._priors, new])
            self._visits = np.concatenate([self._visits, np.zeros(len(new))])
        return points

    def _occupancy(self) -> tuple[Array, dict[Step, Array]]:
        """Return the discounted share of time on states x nodes, and on each step's branches."""
        problem, years = self.problem, self.problem.horizon or _MOST_YEARS
        mass, weight = np.outer(problem.start, np.arange(self.nodes) == 0), 1.0
        held: dict[Step, Array] = {}
        for year in range(years):
            step = self._steps[year if problem.horizon else 0]
            held[step] = held.get(step, 0) + weight * mass
            weight *= problem.discount
            mass, last = step.advance(mass), mass
            if problem.horizon is None and weight * np.abs(mass - last).sum() < 1e-2:
                break
        if problem.horizon is None:
            held[step] += weight / (1 - problem.discount) * mass
        total = np.sum(list(held.values()), axis=0)
        return total / total.sum(), {s: s.split(part) / total.sum() for s, part in held.items()}

    def _draw(self, chances: Array, count: int) -> Taken:
        """Draw by the roots of the chances of node, x and y, as rare beliefs need branches too."""
        problem = self.problem
        if not problem.measured_first:
            chances[0] = 0
            chances[0, :, 0] = problem.start.sum(axis=1)
        odds = np.sqrt(chances.ravel())
        keys = odds / self._random.exponential(size=len(odds))
        picks = np.argsort(-keys)[: min(count, np.count_nonzero(odds))]
        node, seen, measured = np.unravel_index(picks, chances.shape)
        likelihood = problem.measurement.T[measured]
        if not problem.measured_first:
            likelihood[node == 0] = 1
        beliefs = normalised(self._priors[node, seen] * likelihood)
        first = self._steps[0]
        actions = first.branches.actions[first.choice[node, seen, measured]]
        return Taken(Points(seen, measured, beliefs), actions, odds[picks])

    def _safety_points(self) -> Points:
        """Return beliefs for every x and the whole range of measurements, and the start's."""
        problem = self.problem
        some = np.unique(np.linspace(0, problem.n_measurements - 1, _SAFETY_POINTS).astype(int))
        seen, measured = (axis.ravel() for axis in np.meshgrid(np.arange(problem.n_seen), some))
        beliefs = normalised((self._usual + 1e-6) * problem.measurement.T[measured])
        first = np.flatnonzero(problem.start.any(axis=1))
        likeliest = (problem.start[first] @ problem.measurement).argmax(axis=1)
        return Points.join(
            Points(seen, measured, beliefs),
            Points(first, likeliest, normalised(problem.start[first])),
        )

    def _point_count(self) -> int:
        return 30 + self.nodes * _POINTS_PER_NODE[self.problem.n_hidden <= _NARROW]


def _centres(step: Step, held: Array, chances: Array) -> Taken:
    """Return the mean belief of each branch, given the mass that it holds."""
    branches, measured = step.branches, np.zeros(len(held), dtype=int)
    if step.problem.allowed is not None:  # each ends with the likeliest of its measurements
        order = chances.argsort(axis=None)
        measured[step.choice.ravel()[order]] = order % step.problem.n_measurements
    points = Points(branches.seen, measured, normalised(held))
    return Taken(points, branches.actions, np.sqrt(held.sum(axis=1)))

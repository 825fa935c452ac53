"""Closing the gap between a controller's value and an upper bound, from both sides.

Which side works next depends on values alone, never on the clock, so a seed fixes the answer
unless the time runs out.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fishmdp.solvers.pomdp.backup import OutOfTime
from fishmdp.solvers.pomdp.bounds import UpperBound
from fishmdp.solvers.pomdp.controller import Controller, start_value, values_of
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.solvers.pomdp.search import FIRST_NODES, ControllerSearch
from fishmdp.support.limits import limit, require_memory

Report = Callable[[float, float], object]

_CLOSE = 1e-4, 5e-4  # relative gaps at which the search stops: by default, and if quick
_EXACT = 1e-9  # one that is rounding
_MOST_ROUNDS = 40  # of the search; a small problem runs out of new nodes sooner
_PATIENCE = 2  # rounds over which the search's gain is measured
_WORTH_A_ROUND = 0.03  # of the gap: a search that gains less leaves the work to the bound
_MOST_NODES = 600, 2000  # by default, and when asked for more; each slows every later use


@dataclass(frozen=True)
class Effort:
    """How long to work: by default, until the search stalls."""

    persist: bool = False  # go on, with the bound too, until `gap` or `deadline`
    gap: float | None = None
    deadline: float = math.inf  # by `time.monotonic`
    quick: bool = False  # a single round, and Ctrl-C is left to the caller
    seed: int = 0


class Answer(NamedTuple):
    """The best controller found, its exact value, and a bound on the value of every policy."""

    controller: Controller
    value: float
    upper_bound: float
    exhausted: bool = False  # whether both sides had done all that they can
    interrupted: bool = False


def relative_gap(lower: float, upper: float) -> float:
    """Return the gap as a share of the bound that is nearer to 0."""
    scale = min(abs(lower), abs(upper))
    return 0.0 if upper <= lower else (upper - lower) / scale if scale else math.inf


def bytes_per_node(seen: int, hidden: int, measurements: int, actions: int) -> float:
    """Return roughly the memory that a node takes in the search."""
    chain = seen * hidden * (250 + 60 * min(measurements, 40))
    return chain + 100.0 * seen * measurements + 20.0 * hidden * actions


def solve_pomdp(
    problem: POMDP,
    effort: Effort,
    known: Sequence[Controller] = (),
    report: Report = lambda lower, upper: None,
) -> Answer:
    """Return a controller that is no worse than those `known`, once kept to the rules, and bounds.

    `report` hears both after each round. Once there is a controller, the deadline or Ctrl-C returns
    the best so far.
    """
    run, interrupted = _Run(problem, effort, known, report), False
    try:
        with contextlib.suppress(OutOfTime):
            run.work()
    except KeyboardInterrupt:
        if run.best is None or effort.quick:
            raise
        interrupted = True
    assert run.best is not None
    controller, value = run.best[0].pruned(), run.lower
    if problem.horizon is None and run.searched:  # the search values its rounds less exactly
        value = start_value(problem, values_of(problem, controller))
    upper = run.bound.value
    if upper < value <= upper + _EXACT * abs(value):  # the plan is optimal, and this is rounding
        upper = value
    return Answer(controller, value, upper, run.exhausted, interrupted)


class _Run:
    """The two sides, and the best controller so far with its value."""

    def __init__(
        self, problem: POMDP, effort: Effort, known: Sequence[Controller], report: Report
    ) -> None:
        self._problem, self._effort, self._report = problem, effort, report
        each = bytes_per_node(
            problem.n_seen, problem.n_hidden, problem.n_measurements, problem.n_actions
        )
        require_memory(FIRST_NODES * each, "the search for a plan")
        self._most_nodes = int(min(limit("memory") / each, _MOST_NODES[effort.persist]))
        self._search: ControllerSearch | None = None
        self._records: list[float] = []  # the search's best value after each of its rounds
        allowed = [controller.kept_to(problem.allowed) for controller in known]
        valued = [(each, start_value(problem, values_of(problem, each))) for each in allowed]
        self.best, self.exhausted = max(valued, key=lambda pair: pair[1], default=None), False
        self.bound = UpperBound(problem, effort.seed)

    @property
    def lower(self) -> float:
        return -math.inf if self.best is None else self.best[1]

    @property
    def searched(self) -> bool:
        return bool(self._records)

    def work(self) -> None:
        """Search until that stalls; then, if asked for more, take turns with the bound."""
        effort = self._effort
        while self._gaining() and not (effort.quick and self._records):
            self._search_round()
        while effort.persist and not (self._done() or self.exhausted):
            tightening = self.bound.tighten(self._done)
            self._report(self.lower, self.bound.value)
            self.exhausted = self._gap() <= _EXACT or not (tightening or self._can_grow())
            if not (self._done() or self.exhausted) and (self._gaining() or not tightening):
                self._search_round()

    def _search_round(self) -> None:
        self._search = self._search or ControllerSearch(
            self._problem, self._effort.seed, self._late
        )
        found = self._search.improve(self._most_nodes)
        if found[1] > self.lower:
            self.best = found
        self._records.append(max([found[1], *self._records[-1:]]))
        self._report(self.lower, self.bound.value)

    def _gap(self) -> float:
        return math.inf if self.best is None else relative_gap(self.lower, self.bound.value)

    def _late(self) -> bool:
        return self.best is not None and time.monotonic() > self._effort.deadline

    def _done(self) -> bool:
        # A little short of the gap, as the final value is worked out afresh.
        wanted = self._effort.gap
        return self._late() or (wanted is not None and self._gap() <= 0.999 * wanted)

    def _can_grow(self) -> bool:
        if self._search is None:
            return True
        return self._search.nodes < self._most_nodes and len(self._records) < _MOST_ROUNDS

    def _gaining(self) -> bool:
        """Tell whether the search's last rounds closed enough of the gap to be worth another."""
        if self._gap() <= _CLOSE[self._effort.quick] or not self._can_grow() or self._late():
            return False
        if len(self._records) <= _PATIENCE:
            return True
        gain = self._records[-1] - self._records[-1 - _PATIENCE]
        return gain > _WORTH_A_ROUND * (self.bound.value - self.lower)

"""Closing the gap between a controller's value and an upper bound, from both sides.

Which side works next depends on values alone, never on the clock, so a seed fixes the answer
unless the time runs out.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fishmdp.solvers.pomdp.backup import OutOfTime
from fishmdp.solvers.pomdp.bounds import UpperBound
from fishmdp.solvers.pomdp.controller import Controller, start_value, values_of
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.solvers.pomdp.search import FIRST_NODES, Search
from fishmdp.support.limits import limit, require_memory

_CLOSE = 1e-5  # a relative gap at which the search stops by default
_EXACT = 1e-9  # one that is rounding
_MOST_ROUNDS = 40  # of the search; a small problem runs out of new nodes sooner
_PATIENCE = 3  # rounds over which the search's gain is measured
_WORTH_A_ROUND = 0.03  # of the gap: a search that gains less leaves the work to the bound
_MOST_NODES = 600, 2000  # by default, and when asked for more; each slows every later use


@dataclass(frozen=True)
class Effort:
    """How long to work. With neither `gap` nor `deadline`, until the search stalls."""

    gap: float | None = None
    deadline: float = math.inf  # by `time.monotonic`
    quick: bool = False  # a single round, and Ctrl-C is left to the caller
    seed: int = 0

    @property
    def open_ended(self) -> bool:
        return self.gap is not None or self.deadline < math.inf


class Answer(NamedTuple):
    """The best controller found, its exact value, and a bound on the value of every policy."""

    controller: Controller
    value: float
    upper_bound: float
    exhausted: bool  # whether both sides had done all that they can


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
    first: Controller | None = None,
    report: Callable[[float, float], object] = lambda lower, upper: None,
) -> Answer:
    """Return a controller that is no worse than `first`, if that one is allowed, and bounds.

    `report` hears both after each round. Once there is a controller, the deadline or Ctrl-C returns
    the best so far.
    """
    sizes = problem.n_seen, problem.n_hidden, problem.n_measurements, problem.n_actions
    require_memory(FIRST_NODES * bytes_per_node(*sizes), "the search for a plan")
    most_nodes = int(min(limit("memory") / bytes_per_node(*sizes), _MOST_NODES[effort.open_ended]))
    bound, exhausted = UpperBound(problem, effort.seed), False
    if first is not None and not first.keeps_to(problem.allowed):
        first = None
    best = first, -math.inf if first is None else start_value(problem, values_of(problem, first))
    records: list[float] = []  # the best value after each round of the search

    def late() -> bool:
        return best[0] is not None and time.monotonic() > effort.deadline

    def reached() -> bool:
        # A little short of it, as the final value is worked out afresh.
        return effort.gap is not None and relative_gap(best[1], bound.value) <= 0.999 * effort.gap

    def can_grow() -> bool:
        return search.nodes < most_nodes and len(records) < _MOST_ROUNDS

    def gaining() -> bool:
        if relative_gap(best[1], bound.value) <= _CLOSE or not can_grow():
            return False
        gain = records[-1] - records[-_PATIENCE] if len(records) >= _PATIENCE else math.inf
        return gain > _WORTH_A_ROUND * (bound.value - best[1])

    def search_round() -> None:
        nonlocal best
        if (found := search.improve(most_nodes))[1] > best[1]:
            best = found
        records.append(found[1] if not records else max(found[1], records[-1]))
        report(best[1], bound.value)

    try:
        with contextlib.suppress(OutOfTime):
            search = Search(problem, effort.seed, late)
            search_round()
            while not effort.quick and gaining():
                search_round()
            while effort.open_ended and not (reached() or late() or exhausted):
                tightening = bound.tighten(lambda: reached() or late())
                report(best[1], bound.value)
                exhausted = relative_gap(best[1], bound.value) < _EXACT
                exhausted |= not (tightening or can_grow())
                if not (reached() or exhausted) and (gaining() or not tightening):
                    search_round()
    except KeyboardInterrupt:
        if best[0] is None or effort.quick:
            raise
    assert best[0] is not None
    controller = best[0].pruned()
    value = start_value(problem, values_of(problem, controller))
    # Where the plan is optimal, rounding can put its value a hair above the bound.
    upper = bound.value if value > bound.value + _EXACT * abs(value) else max(value, bound.value)
    return Answer(controller, value, upper, exhausted)

"""What a cap on the risk of a low stock costs.

A policy that maximises ``value - price * risk`` earns the most of all that are no riskier, and that
is an ordinary problem with a penalty on each low year. Between two such policies the next price to
try is the slope of the line that joins them, which finds every corner of the frontier in turn.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk.collapse import (
    Below,
    levels_of,
)
from fishmdp.analysis.start import StartLike, uncertain_start
from fishmdp.analysis.verification.values import verify_value
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import describe
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.mdp.transitions.with_errors import TransitionsWithErrors
from fishmdp.model.base import specification
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.planning.plan import find_plan
from fishmdp.planning.policy import Plan, details_of_plan
from fishmdp.solvers.solve import solve_mdp
from fishmdp.studies.low_stock_risk import LowYears
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError
from fishmdp.support.findings import Verification, Verified, verification_of
from fishmdp.support.option_wording import option
from fishmdp.support.plottable import Plottable, keeps_warnings
from fishmdp.support.progress import progress
from fishmdp.support.table import Table
from fishmdp.support.types import Array, PathLike

# Solves for the table, further ones to close in on a cap, and the price of risk at the safe end
# as a multiple of the value. A plan costs far more than a solve, and resolves less.
_EFFORT = {"solutions": (24, 12, 1e4), "plans": (7, 3, 1e2)}
_SAME_RISK = 1e-7


@dataclass(frozen=True, eq=False)
class Point:
    """A policy, the price of risk that gave it, and its figures."""

    policy: Solution | Plan
    price: float
    true_value: float
    risk: float
    peak_risk: float


class Frontier(Plottable, Verified):
    """Value against risk; made by `frontier`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each policy, the most valuable first: the ``penalty`` on a low year that gave it;
        its ``true_value`` without the penalty; ``risk``, the discounted share of years that start
        low; and ``peak_risk``, the largest probability of that in any one year.
    below : dict of float
    model : Model or Diffusion
    checks, findings
        Of the first row and the last.
    """

    def __init__(self, search: _Search) -> None:
        self._search, self.model, self.below = search, search.model, search.levels
        rows = [
            (point.price / search.years_worth, point.true_value, point.risk, point.peak_risk)
            for point in search.efficient()
        ]
        self.table = pd.DataFrame(rows, columns=["penalty", "true_value", "risk", "peak_risk"])
        ends = {row: search.efficient()[row] for row in (0, len(rows) - 1)}
        checked = (search.verify(point).of(f"row {row}") for row, point in ends.items())
        self._verification = sum(checked, Verification())

    def __repr__(self) -> str:
        return "\n\n".join([str(Table("", self.table)), *self._verification.unconfirmed()])

    def policy(self, risk: float | None = None, peak_risk: float | None = None) -> Solution | Plan:
        """Return the best policy found within one cap or both, searching on between the rows.

        Parameters
        ----------
        risk, peak_risk : float, optional
            From 0 to 1.

        Returns
        -------
        Solution or Plan
            Its values leave the penalty out. A plan's ``upper_bound`` holds for the policies with
            no more `risk` than its own.

        Raises
        ------
        ModelError
            If no policy that was found meets the cap.
        """
        return best_within(self, risk=risk, peak_risk=peak_risk).policy


def best_within(found: Frontier, **caps: float | None) -> Point:
    """Return the policy of `Frontier.policy` with its figures."""
    given = {name: number(name, cap, 0, 1) for name, cap in caps.items() if cap is not None}
    if not given:
        raise ModelError(
            f"there is no cap; give {option('risk', 0.1)} or {option('peak_risk', 0.05)}"
        )
    return found._search.best_within(given)  # noqa: SLF001  (the one way in)


@keeps_warnings
def frontier(
    model: Model | Diffusion,
    below: Below,
    start: StartLike = None,
    *,
    plans: bool = True,
    cache: PathLike | None = None,
    integration: Integration | None = None,
    verify: bool = True,
) -> Frontier:
    """Trace value against the risk of a low stock, from a run of penalties on the same matrices.

    The risk is that of the true stock, with the level placed exactly between the grid's points.
    It covers the years that start within the horizon, if there is one; ``peak_risk``
    otherwise covers those with a discount weight above 0.001.

    Parameters
    ----------
    model : Model or Diffusion
    below : float or dict of float
        The level under which the first state, or any state named, is low.
    start : dict or Distribution, optional
        As for `plan`. By default, the model's ``start``.
    plans : bool
        Under measurement error, use policies with memory. They earn more and take longer to find.
    cache, integration : optional
        As for `build`.
    verify : bool
        Hold the figures against a simulation off the grid, and warn of any that it contradicts.

    Returns
    -------
    Frontier
    """
    factors = FactorStore(cache, remember=True)
    search = _Search(model, below, start, plans, factors, integration, verify)
    search.trace()
    found = Frontier(search)
    verification_of(found).warn()
    return found


class _Search:
    """The policies found so far, in the order of their price of risk."""

    def __init__(
        self,
        model: Model | Diffusion,
        below: Below,
        start: StartLike,
        plans: bool,
        factors: FactorStore,
        integration: Integration | None,
        verifies: bool,
    ) -> None:
        self.verifies = verifies
        self.model, self.factors, self.integration = model, factors, integration
        spec = self.spec = specification(model)
        self.levels, self.start = levels_of(spec, below), uncertain_start(model, start)
        self.gauge = LowYears(spec, self.levels, self.start)
        low = self.gauge.low(spec.states, False)
        if not low.any() or low.all():
            raise ModelError(
                f"below is {below!r}, and {'every' if low.any() else 'no'} grid point is "
                "under it; give a level inside the grid"
            )
        self.plans = plans and bool(spec.measurement)
        self.tries, self.more_tries, self.safest = _EFFORT["plans" if self.plans else "solutions"]
        self.mdp = build_from(factors, model, integration)
        # The sum of the discount factor's powers, over the transitions that count.
        powers = self.mdp.discount ** np.arange(spec.horizon or 0)
        self.steps_worth = float(powers.sum()) or 1 / max(1 - self.mdp.discount, 1e-300)
        self.years_worth = self.steps_worth * (self.mdp.transitions.space.step or 1)
        self.points: list[Point] = []
        self.tried: set[float] = set()

    def trace(self) -> None:
        """Find both ends, then split the longest stretch of the frontier again and again."""
        with progress("tracing the frontier", self.tries) as advance:
            richest = self._add(0.0)
            scale = abs(richest.true_value) or np.ptp(self.mdp.rewards.max(axis=1)) or 1.0
            if richest.risk > _SAME_RISK:
                safest = self._add(self.safest * scale)
                across = (
                    abs(richest.true_value - safest.true_value) or 1,
                    richest.risk - safest.risk,
                )

                def length(a: Point, b: Point) -> float:
                    sides = a.true_value - b.true_value, a.risk - b.risk
                    return math.hypot(*np.divide(sides, across))

                while len(self.tried) < self.tries and self._split(length):
                    advance(1)

    def efficient(self) -> list[Point]:
        """Return the points that no other beats in value and both risks, the richest first."""
        kept: list[Point] = []
        for point in sorted(self.points, key=lambda point: (-point.true_value, point.risk)):
            if not any(
                other.risk <= point.risk + _SAME_RISK
                and other.peak_risk <= point.peak_risk + _SAME_RISK
                for other in kept
            ):
                kept.append(point)
        return kept

    def best_within(self, caps: dict[str, float]) -> Point:
        def meets(point: Point) -> bool:
            return all(getattr(point, name) <= cap for name, cap in caps.items())

        for _ in range(self.more_tries):
            if not self._split(lambda a, b: float(meets(a) != meets(b))):
                break
        if within := list(filter(meets, self.points)):
            best = max(within, key=lambda point: point.true_value)
            self.verify(best).warn()
            return best
        least = {name: min(getattr(point, name) for point in self.points) for name in caps}
        raise ModelError(
            f"no policy found keeps within {describe(caps)} of falling below "
            f"{describe(self.levels)}; the least that can be had is {describe(least)}, so raise "
            "the cap or lower the level"
        )

    def _split(self, urgency: Callable[[Point, Point], float]) -> bool:
        """Try the price between the most urgent pair of neighbours; say if there was one."""
        prices = {
            (a.true_value - b.true_value) / (a.risk - b.risk): urgency(a, b)
            for a, b in itertools.pairwise(self.efficient())
            if a.risk - b.risk > _SAME_RISK
        }
        open_ = [price for price, urgent in prices.items() if urgent and price not in self.tried]
        if open_:
            self._add(max(open_, key=prices.__getitem__))
        return bool(open_)

    def _add(self, price: float) -> Point:
        self.tried.add(price)
        penalty = price / self.steps_worth * self.gauge.low(self.spec.states, exact=True)
        policy = self._planned(penalty) if self.plans else self._solved(penalty)
        loop = ClosedLoop(self.model, policy, self.factors, self.integration)
        value = float(self.start.shares(self.spec.states) @ loop.values[0])
        policy = self._without_penalty(policy, loop, value)
        self.points.append(Point(policy, price, value, *self.gauge.risks(loop)))
        return self.points[-1]

    def _without_penalty(
        self, penalised: Solution | Plan, loop: ClosedLoop, value: float
    ) -> Solution | Plan:
        """Return the same decisions as a new result, whose figures leave the penalty out.

        A penalised plan proves ``value - price * risk <= bound`` for every policy. So none with
        at most the plan's own risk earns more than that bound plus the penalty that the plan pays.
        """
        if isinstance(penalised, Plan):
            penalty_paid = value - penalised.true_value
            bound = penalised.upper_bound + penalty_paid
            return Plan(details_of_plan(penalised), value, bound, penalised.value_of_knowing)
        richest = self.points[0].policy if self.points else penalised
        assert isinstance(richest, Solution)
        return Solution(
            details_of(penalised).space,
            loop.values,
            penalised.policy,
            richest.error_bound + np.abs(richest.value - loop.values[0]).max(),
            penalised.iterations,
            model=self.model,
        )

    def _planned(self, penalty: Array) -> Plan:
        assert isinstance(self.model, Model)
        return find_plan(self.model, self.start, self.factors, self.integration, bonus=-penalty)

    def _solved(self, penalty: Array) -> Solution:
        if isinstance(transitions := self.mdp.transitions, TransitionsWithErrors):
            penalty = transitions.belief.apply(penalty)
        return solve_mdp(self.mdp.with_rewards(self.mdp.rewards - penalty[:, None]))

    def verify(self, point: Point) -> Verification:
        """Hold a point's value and risks against simulation, unless the user declined that."""
        if not self.verifies:
            return Verification()
        loop = ClosedLoop(self.model, point.policy, self.factors, self.integration, quiet=True)
        value = verify_value(loop, self.start, is_optimised=point is self.efficient()[0])
        return value + self.gauge.verify(loop, point.risk, point.peak_risk)

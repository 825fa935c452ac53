"""What a cap on the risk of a low stock costs.

A policy that maximises ``value - price * risk`` earns the most of all that are no riskier, and that
is an ordinary problem with a penalty on each low year. Between two such policies the next price to
try is the slope of the line that joins them, which finds every corner of the frontier in turn.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishmdp.analysis import risk
from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk_chain import RiskChain
from fishmdp.analysis.start import uncertain_start
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import describe, points_of
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.mdp.transitions.with_errors import TransitionsWithErrors
from fishmdp.model.base import specification
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.planning.plan import find_plan
from fishmdp.planning.policy import Plan
from fishmdp.solvers.markov import forward
from fishmdp.solvers.policy_evaluation import ChainSolver
from fishmdp.solvers.solve import solve_mdp
from fishmdp.support.checks import number
from fishmdp.support.errors import GridWarning, ModelError, warn
from fishmdp.support.interface import option
from fishmdp.support.plottable import Plottable
from fishmdp.support.progress import progress
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array, PathLike

# Solves for the table, further ones to close in on a cap, and the price of risk at the safe end
# as a multiple of the value. A plan costs far more than a solve, and resolves less.
_EFFORT = {"solutions": (24, 12, 1e4), "plans": (7, 3, 1e2)}
_FORGOTTEN = 1e-3  # the discount weight at which the years of `peak_risk` end
_SAME_RISK = 1e-7
_COARSE = 0.02, 0.2  # absolute and relative error in the risk from the grid, both to be passed


@dataclass(frozen=True, eq=False)
class Point:
    """A policy, the price of risk that gave it, and its figures."""

    policy: Solution | Plan
    price: float
    true_value: float
    risk: float
    peak_risk: float


class Frontier(Plottable):
    """Value against risk; made by `frontier`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each policy, the most valuable first: the ``penalty`` on a low year that gave it;
        its ``true_value`` without the penalty; ``risk``, the discounted share of years that start
        low; and ``peak_risk``, the largest probability of that in any one year.
    below : dict of float
    model : Model or Diffusion
    """

    def __init__(self, search: _Search) -> None:
        self._search, self.model, self.below = search, search.model, search.levels
        rows = [
            (point.price / search.years_worth, point.true_value, point.risk, point.peak_risk)
            for point in search.efficient()
        ]
        self.table = pd.DataFrame(rows, columns=["penalty", "true_value", "risk", "peak_risk"])

    def __repr__(self) -> str:
        return self.table.to_string(index=False, float_format="{:.5g}".format)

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


def frontier(
    model: Model | Diffusion,
    below: risk.Below,
    start: Any = None,
    *,
    plans: bool = True,
    cache: PathLike | None = None,
    integration: Integration | None = None,
) -> Frontier:
    """Trace value against the risk of a low stock, from a run of penalties on the same matrices.

    The risk is that of the true stock, at the grid points under `below`. With a horizon it covers
    the horizon's years; ``peak_risk`` otherwise covers those with a discount weight above 0.001.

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

    Returns
    -------
    Frontier
    """
    search = _Search(model, below, start, plans, FactorStore(cache, remember=True), integration)
    search.trace()
    return Frontier(search)


class _Search:
    """The policies found so far, in the order of their price of risk."""

    def __init__(
        self,
        model: Model | Diffusion,
        below: risk.Below,
        start: Any,
        plans: bool,
        factors: FactorStore,
        integration: Integration | None,
    ) -> None:
        self.model, self.factors, self.integration = model, factors, integration
        spec = self.spec = specification(model)
        self.levels, self.start = risk.levels_of(spec, below), uncertain_start(model, start)
        self.low = self._low(points_of(spec.states))
        if not self.low.any() or self.low.all():
            raise ModelError(
                f"below is {below!r}, and {'every' if self.low.any() else 'no'} grid point is "
                "under it; give a level inside the grid"
            )
        self.plans = plans and bool(spec.measurement)
        self.tries, self.more_tries, self.safest = _EFFORT["plans" if self.plans else "solutions"]
        self.mdp = build_from(factors, model, integration)
        discount = self.mdp.discount
        self.weights = discount ** np.arange(spec.horizon or 0)  # of the years to a horizon
        self.steps_worth = float(self.weights.sum()) or 1 / max(1 - discount, 1e-300)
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
        self._check_grid(richest)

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
            return max(within, key=lambda point: point.true_value)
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
        penalty = price / self.steps_worth * self.low
        policy = self._planned(penalty) if self.plans else self._solved(penalty)
        loop = ClosedLoop(self.model, policy, self.factors, self.integration)
        value = float(self.start.shares(self.spec.states) @ loop.values[0])
        chain = risk.chain_for(loop, self.start, self._span(loop))
        if isinstance(policy, Plan):
            policy.upper_bound += value - policy.true_value
            policy.true_value = value
        else:
            space, bound = details_of(policy).space, policy.error_bound
            policy = Solution(space, loop.values, policy.policy, bound, policy.iterations)
            policy.model = self.model
        figures = self._risks(chain, self._low(chain.loop.points))
        self.points.append(Point(policy, price, value, *figures))
        return self.points[-1]

    def _planned(self, penalty: Array) -> Plan:
        assert isinstance(self.model, Model)
        return find_plan(self.model, self.start, self.factors, self.integration, bonus=-penalty)

    def _solved(self, penalty: Array) -> Solution:
        if isinstance(transitions := self.mdp.transitions, TransitionsWithErrors):
            penalty = transitions.belief.apply(penalty)
        solution = solve_mdp(self.mdp.with_rewards(self.mdp.rewards - penalty[:, None]))
        for edge_warning in () if self.points else details_of(solution).edge_warnings:
            warn(edge_warning, GridWarning)
        return solution

    def _low(self, points: dict[str, Array]) -> Array:
        under = [points[name] < level for name, level in self.levels.items()]
        return np.logical_or.reduce(under) if under else np.zeros(1, dtype=bool)

    def _span(self, loop: ClosedLoop) -> int:
        """Return the years that count."""
        if self.spec.horizon:
            return self.spec.horizon
        step = loop.step()
        steps = math.log(_FORGOTTEN) / math.log(max(step.discount, _FORGOTTEN))
        return math.ceil(min(steps / (step.uniform_rate or 1), 1e5))

    def _risks(self, chain: RiskChain, low: Array) -> tuple[float, float]:
        """Return the discounted and the peak share of low years."""
        with serial_blas():
            yearly = np.array([shares @ low for shares in self._years(chain)])
            if self.spec.horizon:
                return float(self.weights @ yearly / self.steps_worth), float(yearly.max())
            step = chain.step
            visits = ChainSolver(step.discount).solve(step.chain, 1.0 * low, 1e-10)
        share = float(np.clip((1 - step.discount) * chain.start @ visits, 0, 1))
        return share, min(float(yearly.max()), 1.0)

    def _years(self, chain: RiskChain) -> Iterator[Array]:
        shares, span = chain.start, self._span(chain.loop)
        yield shares
        if self.spec.horizon:
            for year in range(span - 1):
                yield (shares := forward(chain.step_in(year).chain)(shares))
            return
        if self.spec.continuous:  # its steps are long, and a peak comes early if at all
            yield from risk.yearly_shares(chain.step, shares, math.ceil(span / 20))
        yield from risk.yearly_shares(chain.step, shares, span)

    def _check_grid(self, point: Point) -> None:
        """Warn if the stocks in the level's own cell make much difference to the risk."""
        if self.spec.continuous:
            return
        loop = ClosedLoop(self.model, point.policy, self.factors, self.integration)
        chain = risk.chain_for(loop, self.start, self._span(loop), self.levels)
        exact = self._risks(chain, chain.low)[0]
        if abs(exact - point.risk) > max(_COARSE[0], _COARSE[1] * exact):
            warn(
                f"the grid is too coarse at {describe(self.levels)}: a risk of {point.risk:.2g} on "
                f"it is {exact:.2g} with the level placed exactly; use more grid points, or put "
                "the level midway between two",
                GridWarning,
            )

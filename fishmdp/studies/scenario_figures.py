"""The figures behind the tables of `compare`, in parts that do not depend on one another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishmdp.analysis.closed_loop import ClosedLoop, moments
from fishmdp.analysis.many_policies import SharedLoops
from fishmdp.analysis.risk.collapse import (
    Below,
    chain_for,
    collapse_probability,
    levels_of,
    total_shares,
)
from fishmdp.analysis.start import start_shares, uncertain_start
from fishmdp.analysis.verification.risks import verify_collapse
from fishmdp.analysis.verification.values import verify_value
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integration import Integration, Quadrature
from fishmdp.discretize.year import is_split_only_in_build
from fishmdp.mdp.grids import points_of
from fishmdp.mdp.policy import ActionTable, Policy, decision_rule
from fishmdp.mdp.solution import Solution
from fishmdp.model.base import specification, with_arguments
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.planning.plan import find_plan
from fishmdp.solvers.solve import solve_mdp
from fishmdp.studies.baselines import Baselines
from fishmdp.support.errors import ModelError, warn
from fishmdp.support.findings import Verification
from fishmdp.support.types import PathLike

_OFTEN = 0.01  # share of years in which a baseline may be moved without a word
_SLIGHT = 0.005  # a baseline's risk of collapse, up to which it is not checked


class OwnFigures(NamedTuple):
    """What a scenario's own policy does there, and what each scenario's policy earns there."""

    summary: dict[str, float]
    policy: pd.DataFrame
    beliefs: dict[str, float]
    verification: Verification


class RuleFigures(NamedTuple):
    """What one policy does in a scenario."""

    figures: dict[str, float]
    verification: Verification


class PlanFigures(NamedTuple):
    """A plan's true value, None if memory is of no use, and an upper bound on any policy's."""

    value: float | None
    bound: float
    verification: Verification = Verification()


class ScenarioFigures:
    """Solves the scenarios, and keeps the settings and the factors that their figures share."""

    def __init__(
        self,
        model: Model | Diffusion,
        worlds: Mapping[str, Model | Diffusion],
        start: Mapping[str, float],
        years: int,
        below: Below,
        catch: str,
        cache: PathLike | None,
        integration: Integration | None,
        verifies: bool,
    ) -> None:
        self._verifies = verifies
        self._worlds, self._years, self._below, self._catch = worlds, years, below, catch
        self._start, self._shares = start, start_shares(model, start)
        self._origin = uncertain_start(model, start)
        self._factors, self._integration = FactorStore(cache, remember=True), integration
        self._measured = specification(model).declares_measurement
        self._last: tuple[str, Baselines] | None = None
        self.solutions: dict[str, Solution] = {}
        for name, world in worlds.items():
            try:
                self.solutions[name] = self._solve(world)
            except ModelError as problem:
                raise ModelError(f"scenario {name}: {problem}") from problem.__cause__

    def own(self, name: str) -> OwnFigures:
        """Return the figures of the solver's policies in a scenario."""
        solution, loops = self.solutions[name], self._baselines(name).loops
        own = loops.exact(solution)
        seen = {"solver_value": solution.value_at(**self._start)} if self._measured else {}
        figures, verification = self._figures(name, own, seen)
        return OwnFigures(
            solution.action_at(**self._start) | figures,
            self._policy_table(name, own, solution),
            {
                believed: self._value(own) if believed == name else self._value_in(loops, policy)
                for believed, policy in self.solutions.items()
            },
            verification,
        )

    def baseline(self, name: str, rule: str) -> RuleFigures | None:
        """Return a standard rule's best setting and its figures; None if it has no value."""
        if (best := self._baselines(name).best(rule)) is None:
            return None
        figures, verification = self._figures(f"{name}, {rule}", best[1], {}, baseline=True)
        return RuleFigures({"setting": best[0], **figures}, verification)

    def plan(self, name: str) -> PlanFigures:
        """Return what a policy with memory earns in a scenario, and the most that any can."""
        world, solution = self._worlds[name], self.solutions[name]
        if not isinstance(world, Model) or not specification(world).measurement:
            if is_split_only_in_build(specification(world)):  # so the bound is on the values' scale
                solution = self._solve(with_arguments(world, post_decision={}), solution)
            return PlanFigures(None, float(self._shares @ solution.value) + solution.error_bound)
        try:
            found = find_plan(world, self._origin, self._factors, self._integration)
        except ModelError as problem:
            warn(f"scenario {name} has no plan: {problem}")
            return PlanFigures(np.nan, np.nan)
        verification = Verification()
        if self._verifies:
            loop = ClosedLoop(world, found, self._factors, self._integration, quiet=True)
            verification = verify_value(loop, self._origin, found.true_value)
        subject = f"scenario {name}, plan"
        return PlanFigures(found.true_value, found.upper_bound, verification.of(subject))

    def solved_value(self, world: Model | Diffusion, like: str) -> float:
        """Return the true value of the policy solved for a world that is `like` a scenario."""
        return self._value(self._loops(world).exact(self._solve(world, self.solutions[like])))

    def _solve(self, world: Model | Diffusion, like: Solution | None = None) -> Solution:
        return solve_mdp(build_from(self._factors, world, self._integration), initial=like)

    def _loops(self, world: Model | Diffusion) -> SharedLoops:
        return SharedLoops(world, self._factors, self._integration)

    def _baselines(self, name: str) -> Baselines:
        """Return a scenario's baselines and loops; they are large, so only the last are kept."""
        if self._last is None or self._last[0] != name:
            self._last = name, Baselines(self._loops(self._worlds[name]), self._catch, self._origin)
        return self._last[1]

    def _value(self, loop: ClosedLoop) -> float:
        return float(self._shares @ loop.values[0])

    def _value_in(self, loops: SharedLoops, policy: Policy) -> float:
        """Return a policy's value in a world; NaN if it ends before that world's horizon."""
        horizon = loops.spec.horizon or float("inf")
        covered = decision_rule(policy).years
        too_short = covered is not None and covered < horizon
        return float("nan") if too_short else self._value(loops.exact(policy))

    def _figures(
        self, label: str, loop: ClosedLoop, beside: Mapping[str, float], baseline: bool = False
    ) -> RuleFigures:
        chain = chain_for(loop, self._origin, self._years, levels_of(loop.spec, self._below))
        shares = total_shares(chain, self._years, self._catch)
        mean, sd = moments(chain.loop.sample(self._catch, shares, chain.step))
        collapse = collapse_probability(chain, self._years)
        verification = Verification()
        if self._verifies and not (baseline and loop.spec.continuous):  # which would cost too much
            verification += verify_value(loop, self._origin, is_optimised=not baseline)
        if self._verifies and (not baseline or collapse > _SLIGHT):
            verification += verify_collapse(chain, self._origin, self._years, collapse)
        if not isinstance(loop.manager.rule, ActionTable) and loop.spec.feasible is not None:
            moved = shares @ chain.loop.moved() / shares.sum()
            if moved > _OFTEN:
                warn(
                    f"scenario {label}: the rule is not feasible in {moved:.0%} of years, and then "
                    "takes the nearest action that is. That may lie between the grid's actions, "
                    "which the solver's cannot, so the rule can even beat it"
                )
        figures = {
            "true_value": self._value(loop),
            **beside,
            "mean_catch": mean,
            "sd_catch": sd,
            "collapse_risk": collapse,
        }
        return RuleFigures(figures, verification.of(f"scenario {label}"))

    def _policy_table(self, name: str, loop: ClosedLoop, solution: Solution) -> pd.DataFrame:
        spec, states = loop.spec, points_of(loop.model.states)
        points = states | solution.action_at(**states)
        table = {"scenario": name, **points}
        if not spec.continuous and "escapement" not in points:
            left = f"{spec.stock} - {self._catch}"
            formula = spec.scope.define.get("escapement") or spec.scope.formula("catch", left)
            table["escapement"] = expected(spec, formula, points, Quadrature())
        table["true_value"] = loop.values[0]
        return pd.DataFrame(table | ({"solver_value": solution.value} if self._measured else {}))

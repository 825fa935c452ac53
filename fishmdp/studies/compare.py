"""Comparing a model's scenarios: policies, true values, wrong beliefs and simple rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishmdp.analysis.closed_loop import ClosedLoop, moments
from fishmdp.analysis.many_policies import SharedLoops
from fishmdp.analysis.risk.checks import grid_doubt, value_doubt
from fishmdp.analysis.risk.collapse import (
    Below,
    chain_for,
    collapse_probability,
    levels_of,
    total_shares,
)
from fishmdp.analysis.start import start_of, start_shares, uncertain_start
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integration import Integration, Quadrature
from fishmdp.discretize.same_problem import problem_key
from fishmdp.mdp.grids import points_of
from fishmdp.mdp.policy import ActionTable, Policy, decision_rule
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.model.base import specification, without_each_noise
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.planning.plan import find_plan
from fishmdp.solvers.solve import solve_mdp
from fishmdp.studies.baselines import best_baselines
from fishmdp.support.checks import count
from fishmdp.support.errors import GridWarning, ModelError, one_of, warn
from fishmdp.support.option_wording import option
from fishmdp.support.plottable import Plottable
from fishmdp.support.progress import progress
from fishmdp.support.types import PathLike

_FIGURES = ("true_value", "mean_catch", "sd_catch", "collapse_risk")
_PLANS = ["solver_policy", "plan", "upper_bound"]
_OFTEN = 0.01  # share of years in which a baseline may be moved without a word
_COLLAPSE = 0.1  # of the way from the bottom of the stock's grid to the start


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Plottable):
    """The tables of `compare`. Single figures are from the true state `start`.

    Attributes
    ----------
    summary : pandas.DataFrame
        By scenario: the actions, ``true_value``, the ``solver_value`` on the measured state (under
        measurement), ``mean_catch`` and ``sd_catch`` over `years`, and ``collapse_risk``.
    policies : pandas.DataFrame
        By scenario and state, in the first year: the actions, ``escapement`` (the stock less
        the catch, if the model has no variable of that name) and both values. All are at the
        measured state but ``true_value``, which is at the true one.
    beliefs : pandas.DataFrame
        The true value of the policy solved believing one scenario (row), run in another (column).
    regret : pandas.DataFrame
        What that policy earns less than the column's own. Under measurement error the solver's
        policy is not the best one, so a regret can be negative.
    noise : pandas.DataFrame
        By scenario and noise: the ``true_value`` solved and run without it, and the ``gain``.
    baselines : pandas.DataFrame
        By scenario and standard rule: its best ``setting``, and the figures of `summary`.
    plans : pandas.DataFrame
        By scenario, the true values of the ``solver_policy`` and of a ``plan`` with memory, and an
        ``upper_bound`` on that of any policy. They differ only under measurement error.
    solutions : dict of Solution
    model : Model or Diffusion
    start : dict of float
    years : int
    below : float or dict of float
    """

    summary: pd.DataFrame
    policies: pd.DataFrame
    beliefs: pd.DataFrame
    regret: pd.DataFrame
    noise: pd.DataFrame
    baselines: pd.DataFrame
    solutions: dict[str, Solution]
    model: Model | Diffusion
    start: dict[str, float]
    years: int
    below: Below
    plans: pd.DataFrame

    def __repr__(self) -> str:
        tables = [self.summary]
        if "solver_value" in self.summary and not self.plans.empty:
            tables.append(self.plans.rename_axis(columns="true value of"))
        return "\n\n".join(table.to_string(float_format="{:.5g}".format) for table in tables)


def compare(
    model: Model | Diffusion,
    scenarios: Sequence[str] | None = None,
    *,
    start: Mapping[str, float] | None = None,
    years: int = 50,
    below: Below = None,
    catch: str | None = None,
    plans: bool = True,
    cache: PathLike | None = None,
    integration: Integration | None = None,
) -> Comparison:
    """Solve each scenario, and find what its policy really earns there and in the others.

    No figure is simulated, but a risk that simulation contradicts is warned of. The first state
    that is no `Choices` is taken for the stock.

    Parameters
    ----------
    model : Model or Diffusion
    scenarios : list of str, optional
        By default all of the model's; with none, the model itself under the name "base".
    start : dict of float, optional
        By default, the model's ``start``.
    years : int
        The span of the catch figures and the risk. For these, a policy with a horizon keeps to
        its first year's rule, since its last years empty the sea on purpose.
    below : float or dict of float, optional
        The stock under which it counts as collapsed. By default, a tenth of the way from the
        bottom of its grid to the start.
    catch : str, optional
        The variable that is the catch: by default ``harvest`` or ``catch``, else the first action,
        with a warning.
    plans : bool
        Find a quick `plan` for each scenario. Without, the table ``plans`` is empty.
    cache, integration : optional
        As for `build`.

    Returns
    -------
    Comparison
    """
    start = start_of(model, start)
    if isinstance(scenarios, Mapping) and scenarios != model.scenarios:
        raise ModelError(
            "scenarios is a table; give names here, and the changes to Model(scenarios=)"
        )
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios or model.scenarios)
    worlds = {name: model.scenario(name) for name in names} or {"base": model}
    years = count("years", years)
    if below is None:
        stock = specification(model).stock
        grid = model.states[stock]
        below = float(grid[0] + _COLLAPSE * (start[stock] - grid[0]))
    study = _Study(model, start, years, below, _catch(model, catch), cache, integration)

    summary, policies, beliefs, noise, baselines = {}, [], {}, [], []
    planned = {}
    solutions = {name: study.solve(world) for name, world in worlds.items()}
    with progress("comparing", len(worlds)) as advance:
        for name, world in worlds.items():
            solution = solutions[name]
            for edge_warning in details_of(solution).edge_warnings:
                warn(f"scenario {name}: {edge_warning}", GridWarning)
            loops = study.loops(world)
            own = loops.exact(solution)
            study.remember(own)
            seen = {"solver_value": solution.value_at(**start)} if study.measured else {}
            summary[name] = solution.action_at(**start) | study.figures(name, own, seen)
            if plans:
                planned[name] = study.plan(name, world, solution, study.value(own))
            policies.append(study.policy_table(name, own, solution))
            beliefs[name] = {
                believed: study.value(own) if believed == name else study.value_in(loops, policy)
                for believed, policy in solutions.items()
            }
            for source, calmer in without_each_noise(world).items():
                value = study.solved_value(calmer, solution)
                noise.append((name, source, value, value - study.value(own)))
            baselines += [{"scenario": name, **row} for row in study.baselines(name, loops)]
            advance(1)
    crossed = pd.DataFrame(beliefs).rename_axis(index="believed", columns="true")
    return Comparison(
        pd.DataFrame.from_dict(summary, orient="index").rename_axis("scenario"),
        pd.concat(policies, ignore_index=True),
        crossed,
        crossed.to_numpy().diagonal() - crossed,
        pd.DataFrame(noise, columns=["scenario", "noise", "true_value", "gain"]),
        pd.DataFrame(baselines, columns=["scenario", "rule", "setting", *_FIGURES]),
        solutions,
        model,
        start,
        years,
        below,
        pd.DataFrame.from_dict(planned, orient="index", columns=_PLANS).rename_axis("scenario"),
    )


def _catch(model: Model | Diffusion, given: str | None) -> str:
    variables = [*model.actions, *model.define]
    if given is not None:
        return one_of("catch", given, variables)
    if usual := [name for name in ("harvest", "catch") if name in variables]:
        return usual[0]
    warn(
        f"nothing is called harvest or catch, so the action {variables[0]!r} is taken for the "
        "catch, in the escapement and the baselines too; if it is a rate or an effort, define the "
        f"catch and name it with {option('catch')}"
    )
    return variables[0]


class _Study:
    """The settings and the factors that all of a comparison's runs share."""

    def __init__(
        self,
        model: Model | Diffusion,
        start: Mapping[str, float],
        years: int,
        below: Below,
        catch: str,
        cache: PathLike | None,
        integration: Integration | None,
    ) -> None:
        self.start, self.years, self.below, self.catch = (
            start_shares(model, start),
            years,
            below,
            catch,
        )
        self.origin = uncertain_start(model, start)
        self.factors, self.integration = FactorStore(cache, remember=True), integration
        self.measured = specification(model).declares_measurement
        self._solved_values: dict[str, float] = {}

    def solve(self, world: Model | Diffusion, like: Solution | None = None) -> Solution:
        return solve_mdp(build_from(self.factors, world, self.integration), initial=like)

    def loops(self, world: Model | Diffusion) -> SharedLoops:
        return SharedLoops(world, self.factors, self.integration)

    def value(self, loop: ClosedLoop) -> float:
        return float(self.start @ loop.values[0])

    def remember(self, own: ClosedLoop) -> None:
        """Keep the value of a world's own policy: another world without one noise may be it."""
        if key := problem_key(own.spec):
            self._solved_values[key] = self.value(own)

    def solved_value(self, world: Model | Diffusion, like: Solution) -> float:
        """Return the true value of the policy solved for a world, starting from one `like` it."""
        if (key := problem_key(specification(world))) in self._solved_values:
            return self._solved_values[key]
        own = self.loops(world).exact(self.solve(world, like))
        self.remember(own)
        return self.value(own)

    def value_in(self, loops: SharedLoops, policy: Policy) -> float:
        """Return a policy's value in a world; NaN if it ends before that world's horizon."""
        horizon = loops.spec.horizon or float("inf")
        covered = decision_rule(policy).years
        too_short = covered is not None and covered < horizon
        return float("nan") if too_short else self.value(loops.exact(policy))

    def figures(
        self, label: str, loop: ClosedLoop, beside: Mapping[str, float], baseline: bool = False
    ) -> dict[str, float]:
        chain = chain_for(loop, self.origin, self.years, levels_of(loop.spec, self.below))
        shares = total_shares(chain, self.years, self.catch)
        mean, sd = moments(chain.loop.sample(self.catch, shares, chain.step))
        collapse = collapse_probability(chain, self.years)
        doubt = grid_doubt(chain, self.origin, self.years, collapse, even_if_safe=not baseline)
        if not doubt and not baseline:  # the best of a rule often lies beside a cliff
            doubt = value_doubt(loop, self.origin, chain)
        if doubt:
            warn(f"scenario {label}: {doubt}", GridWarning)
        if not isinstance(loop.manager.rule, ActionTable) and loop.spec.feasible is not None:
            moved = shares @ chain.loop.moved() / shares.sum()
            if moved > _OFTEN:
                warn(
                    f"scenario {label}: the rule is not feasible in {moved:.0%} of years, and then "
                    "takes the nearest action that is. That may lie between the grid's actions, "
                    "which the solver's cannot, so the rule can even beat it"
                )
        return {
            "true_value": self.value(loop),
            **beside,
            "mean_catch": mean,
            "sd_catch": sd,
            "collapse_risk": collapse,
        }

    def baselines(self, name: str, loops: SharedLoops) -> list[dict[str, str | float]]:
        best = best_baselines(loops, self.catch, self.origin)
        return [
            {
                "rule": rule,
                "setting": setting,
                **self.figures(f"{name}, {rule}", loop, {}, baseline=True),
            }
            for rule, (setting, loop) in best.items()
        ]

    def plan(
        self, name: str, world: Model | Diffusion, solution: Solution, value: float
    ) -> tuple[float, float, float]:
        """Return a row of the table of plans, given the true value of the solver's policy."""
        if not isinstance(world, Model) or not specification(world).measurement:
            best = float(self.start @ solution.value) + solution.error_bound
            return value, value, max(best, value)
        try:
            found = find_plan(world, self.origin, self.factors, self.integration)
        except ModelError as problem:
            warn(f"scenario {name} has no plan: {problem}")
            return value, np.nan, np.nan
        return value, found.true_value, found.upper_bound

    def policy_table(self, name: str, loop: ClosedLoop, solution: Solution) -> pd.DataFrame:
        spec, states = loop.spec, points_of(loop.model.states)
        points = states | solution.action_at(**states)
        table = {"scenario": name, **points}
        if not spec.continuous and "escapement" not in points:
            left = f"{spec.stock} - {self.catch}"
            formula = spec.scope.define.get("escapement") or spec.scope.formula("catch", left)
            table["escapement"] = expected(spec, formula, points, Quadrature())
        table["true_value"] = loop.values[0]
        return pd.DataFrame(table | ({"solver_value": solution.value} if self.measured else {}))

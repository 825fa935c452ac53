"""Comparing a model's scenarios: policies, true values, wrong beliefs and simple rules."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from fishmdp.analysis.risk.collapse import Below
from fishmdp.analysis.start import start_of
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.solution import Solution
from fishmdp.model.base import specification, without_each_noise
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.studies.baselines import RULES
from fishmdp.studies.scenario_figures import OwnFigures, PlanFigures, ScenarioFigures
from fishmdp.support.checks import count
from fishmdp.support.errors import ModelError, one_of, warn
from fishmdp.support.findings import Verification, Verified
from fishmdp.support.forks import in_forks
from fishmdp.support.option_wording import option
from fishmdp.support.plottable import Plottable, keeps_warnings
from fishmdp.support.progress import progress
from fishmdp.support.table import Table
from fishmdp.support.types import PathLike

_FIGURES = ("true_value", "mean_catch", "sd_catch", "collapse_risk")
_PLANS = ["solver_policy", "plan", "upper_bound"]
_COLLAPSE = 0.1  # of the way from the bottom of the stock's grid to the start


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Plottable, Verified):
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
    checks, findings
        Of each scenario's value and risk, its plan's value, and its baselines' figures; of a
        `Diffusion`'s baselines, only the risks.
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
    _verification: Verification = field(default_factory=Verification)

    def __repr__(self) -> str:
        tables = [Table("", self.summary)]
        if "solver_value" in self.summary and not self.plans.empty:
            tables.append(Table("True values with and without memory", self.plans))
        return "\n\n".join([*map(str, tables), *self._verification.unconfirmed()])


@keeps_warnings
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
    verify: bool = True,
) -> Comparison:
    """Solve each scenario, and find what its policy really earns there and in the others.

    Every figure is computed on the grid. The first state that
    is no `Choices` is taken for the stock.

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
    verify : bool
        Hold the figures against a simulation off the grid, and warn of any that it contradicts.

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
    catch = _catch(model, catch)
    figures = ScenarioFigures(model, worlds, start, years, below, catch, cache, integration, verify)
    tables, verification = _tables(figures, worlds, plans)
    verification.warn()
    return Comparison(
        **tables,
        _verification=verification,
        solutions=figures.solutions,
        model=model,
        start=start,
        years=years,
        below=below,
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


def _tables(
    figures: ScenarioFigures, worlds: Mapping[str, Model | Diffusion], plans: bool
) -> tuple[dict[str, pd.DataFrame], Verification]:
    """Work out each part once, on several cores if that is safe, and put the tables together."""
    parts: dict[Hashable, Callable[[], Any]] = {}
    for name in worlds if plans else ():  # first, as they take longest
        parts["plan", name] = partial(figures.plan, name)
    for name in worlds:
        parts["own", name] = partial(figures.own, name)
        parts |= {(rule, name): partial(figures.baseline, name, rule) for rule in RULES}
    noises = []
    for name, world in worlds.items():
        for noise, without in without_each_noise(world).items():
            noises.append((name, noise))
            parts["without", name, noise] = partial(figures.solved_value, without, name)

    found: dict[Hashable, Any] = {}
    # A user's function may do anything, and not all of that is safe in a fork.
    may_fork = not any(specification(world).functions for world in worlds.values())
    with progress("comparing", len(parts)) as advance:
        for result, part in zip(in_forks(list(parts.values()), may_fork), parts, strict=True):
            found[part] = result
            advance(1)

    own: dict[str, OwnFigures] = {name: found["own", name] for name in worlds}
    value = {name: own[name].summary["true_value"] for name in worlds}
    gains = []
    for name, noise in noises:
        value_without = found["without", name, noise]
        gains.append((name, noise, value_without, value_without - value[name]))
    baselines = [
        {"scenario": name, "rule": rule, **found[rule, name].figures}
        for name in worlds
        for rule in RULES
        if found[rule, name] is not None
    ]
    planned = {n: _plan_row(value[n], found["plan", n]) for n in worlds if plans}
    beliefs = pd.DataFrame({name: own[name].beliefs for name in worlds})
    beliefs = beliefs.rename_axis(index="believed", columns="true")
    checked = [found[part, name] for name in worlds for part in ("own", *["plan"] * plans, *RULES)]
    tables = {
        "summary": _by_scenario({name: own[name].summary for name in worlds}),
        "policies": pd.concat([own[name].policy for name in worlds], ignore_index=True),
        "beliefs": beliefs,
        "regret": beliefs.to_numpy().diagonal() - beliefs,
        "noise": pd.DataFrame(gains, columns=["scenario", "noise", "true_value", "gain"]),
        "baselines": pd.DataFrame(baselines, columns=["scenario", "rule", "setting", *_FIGURES]),
        "plans": _by_scenario(planned, _PLANS),
    }
    return tables, sum((part.verification for part in checked if part), Verification())


def _plan_row(value: float, plan: PlanFigures) -> tuple[float, float, float]:
    if plan.value is None:
        return value, value, max(plan.bound, value)
    return value, plan.value, plan.bound


def _by_scenario(rows: Mapping[str, Any], columns: list[str] | None = None) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("scenario")

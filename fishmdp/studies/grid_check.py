"""How far the answer moves when the grids change."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishmdp.analysis.start import start_of
from fishmdp.analysis.verification.edges import widened
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import is_categorical, is_choice, points_of
from fishmdp.model.base import specification
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.solvers.solve import solve_mdp
from fishmdp.studies.feasible_steps import WideStep, wide_steps
from fishmdp.studies.solution_summary import start_figures
from fishmdp.support.errors import FishMDPError, GridWarning, warn
from fishmdp.support.option_wording import regridding
from fishmdp.support.progress import progress
from fishmdp.support.types import PathLike

_MATTERS = 0.01  # a relative change in value that is worth a warning


def check_grid(
    model: Model | Diffusion,
    start: Mapping[str, float] | None = None,
    *,
    cache: PathLike | None = None,
    integration: Integration | None = None,
) -> pd.DataFrame:
    """Solve again on a finer grid and on wider ones, and report how far value and policy move.

    The finer grid halves every step. Each state and action is then widened in turn, by half its
    range at each end; a positive lower end is at most halved, and one at 0 stays. `Choices`
    stay as they are. An action whose step is too wide for ``feasible`` to allow any move gets a row
    of its own, on a step that allows one, and a warning if that matters.

    Parameters
    ----------
    model : Model or Diffusion
    start : dict of float, optional
        Where the value is read. By default, the model's ``start``.
    cache, integration : optional
        As for `build`.

    Returns
    -------
    pandas.DataFrame
        A row per grid: the actions and ``true_value`` at the start (and ``solver_value`` under
        measurement); ``value_change``, relative; ``policy_change``, the mean change over the given
        states as a share of the action's range; and the ``error``, if the model fails there.
    """
    start, factors = start_of(model, start), FactorStore(cache)
    mdp = build_from(factors, model, integration)
    given = solve_mdp(mdp)
    first = start_figures(mdp, given, start, factors, integration)
    rows: dict[str, dict[str, Any]] = {
        "given": {**first, "value_change": 0.0, "policy_change": 0.0, "error": ""}
    }
    states, variants = points_of(model.states), dict(_variants(model))
    steps = {f"finer {step.action}": step for step in wide_steps(specification(model), start)}
    variants |= {label: {step.action: step.points} for label, step in steps.items()}
    before = given.action_at(**states)
    with progress("checking the grid", len(variants)) as advance:
        for label, grids in variants.items():
            try:
                mdp = build_from(factors, model.regrid(**grids), integration)
                solution = solve_mdp(mdp, initial=given)
                row = start_figures(mdp, solution, start, factors, integration)
            except FishMDPError as problem:
                rows[label] = {"error": str(problem)}
                continue
            moved = row["true_value"] - first["true_value"]
            shifts = [
                np.abs(after - before[name]).mean() / (np.ptp(model.actions[name]) or 1)
                for name, after in solution.action_at(**states).items()
            ]
            scale = abs(first["true_value"] or row["true_value"] or 1)
            rows[label] = {
                **row,
                "value_change": moved / scale,
                "policy_change": max(shifts),
                "error": "",
            }
            advance(1)
    for label, step in steps.items():
        if step.at_start or abs(rows[label].get("value_change", math.inf)) > _MATTERS:
            warn(_too_wide(step), GridWarning)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("grid")


def _too_wide(step: WideStep) -> str:
    return (
        f"the step of {step.action} is too wide for feasible to allow any move in about "
        f"{step.share:.0%} of the states{', and at the start' if step.at_start else ''}, so "
        f"'finer' may show no change; see the row 'finer {step.action}', and use "
        f"{regridding(step.action, step.points)} or more"
    )


def _variants(model: Model | Diffusion) -> Iterator[tuple[str, dict[str, Any]]]:
    post = {n: g for n, g in specification(model).post_decision.items() if not is_categorical(g)}
    ranges = {n: g for n, g in model.states.items() if not is_categorical(g)}
    ranges |= {n: g for n, g in model.actions.items() if not is_choice(g)}
    yield "finer", {name: 2 * len(grid) - 1 for name, grid in (ranges | post).items()}
    for name, grid in ranges.items():
        along = post if name in model.states else {}
        yield f"wider {name}", {n: widened(g) for n, g in (along | {name: grid}).items()}

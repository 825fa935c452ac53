"""The solve command."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

import fishmdp as fm
from fishmdp.cli.options import building, is_matrices, model_of, refuse, start_from
from fishmdp.cli.output import ROWS, Output
from fishmdp.mdp.grids import describe
from fishmdp.mdp.policy import decision_rule
from fishmdp.mdp.solution import details_of
from fishmdp.model.base import specification
from fishmdp.support.errors import warn

_MODEL_ONLY = ("scenario", "set", "grid", "draws", "quantiles", "seed", "cache")
_DISCOUNTED_ONLY = ("start", "check", "refine")
_MATRICES_ONLY = ("rewards", "discount", "axes")


def solve(options: Namespace) -> None:
    """Solve a model, or matrices from a file."""
    output = Output(options.json, options.out, [options.model, options.rewards])
    if options.criterion == "average":
        refuse(options, _DISCOUNTED_ONLY, "is for the discounted criterion")
    model: Any = None
    if is_matrices(options.model):
        refuse(options, _MODEL_ONLY + _DISCOUNTED_ONLY, "needs a model")
        mdp = fm.import_mdp(options.model, **{n: getattr(options, n) for n in _MATRICES_ONLY})
    else:
        refuse(options, _MATRICES_ONLY, "is for a file of matrices")
        model = model_of(options)
        start = start_from(options, model)
        if specification(model).terminal and specification(model).horizon is None:
            warn("terminal has no effect without a horizon; add one with --set horizon=N")
        mdp = fm.build(model, **building(options))
    solution = fm.solve(mdp, options.method, None, options.criterion, options.tol, options.max_iter)
    _say_how(output, options.model, mdp, solution)

    table = _labelled(solution, solution.to_frame())
    if model is not None and solution.gain is None:
        figures = {"value": solution.value_at(**start)}
        if "solver_value" in table:
            true = fm.evaluate(model, solution, **building(options))
            table["true_value"] = true.value
            figures = {"true_value": true.value_at(**start), "solver_value": figures["value"]}
        figures = solution.action_at(**start) | figures
        output.say(f"At {describe(start)}: {describe(figures)}.", start=start, at_start=figures)
    if model is not None:  # imported matrices do not show what was moved to an edge
        table["edge_probability"] = solution.edge_probability
    years = details_of(solution).years
    output.table("policy", table, f"Policy and value{' in the first year' if years else ''}", ROWS)
    if years and output.folder is not None:
        frames = {year: solution.to_frame(year) for year in range(years)}
        by_year = pd.concat(frames, names=["year"]).reset_index("year")
        output.csv("policy_by_year", _labelled(solution, by_year))
    if (path := output.path("solution.npz")) is not None:
        solution.save(path)
    for view in ("policy", "value"):
        output.figure(view, solution, view)
    if options.refine:
        _refine(output, fm.refine(model, solution, start, cache=building(options)["cache"]))
    if options.check:
        check = fm.check_grid(model, start, **building(options))
        output.table("check", check, "On other grids (changes are shares: 0.01 is 1%)")
    output.finish()


def _say_how(output: Output, name: str, mdp: fm.MDP, solution: fm.Solution) -> None:
    states, actions = mdp.rewards.shape
    terms = f"discount factor {mdp.discount:.6g}" if solution.gain is None else "average criterion"
    terms += f", horizon {details_of(solution).years}" if details_of(solution).years else ""
    output.say(
        f"{name}: {states} states x {actions} actions{' from the cache' if mdp.from_cache else ''}"
        f", {terms}.\nSolved in {solution.iterations} iterations, with an error bound of "
        f"{solution.error_bound:.2g}.",
        from_cache=mdp.from_cache,
        discount_factor=mdp.discount,
        horizon=details_of(solution).years,
        iterations=solution.iterations,
        error_bound=solution.error_bound,
    )
    if solution.gain is not None and details_of(solution).space.measured:
        output.say("Gain and bias are the solver's, on the measured state; no one earns them.")


def _labelled(solution: fm.Solution, table: pd.DataFrame) -> pd.DataFrame:
    """Name the value column for what it holds."""
    if solution.gain is not None:
        return table.rename(columns={"value": "bias"}).assign(gain=solution.gain)
    return (
        table.rename(columns={"value": "solver_value"})
        if details_of(solution).space.measured
        else table
    )


def _refine(output: Output, rule: fm.RefinedRule) -> None:
    output.say(
        f"The refined rule earns {rule.true_value:.6g}; perfect information would earn "
        f"{rule.upper_bound:.6g}.",
        refined_value=rule.true_value,
        upper_bound=rule.upper_bound,
    )
    when = ", in the first year" if decision_rule(rule).years else ""
    title = f"Refined rule on the measured state{when}"
    output.table("refined", rule.to_frame(), title, ROWS)
    output.figure("refined", rule, "policy")

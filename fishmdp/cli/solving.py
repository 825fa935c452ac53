"""The solve command."""

from __future__ import annotations

from argparse import Namespace
from typing import cast

import pandas as pd

import fishmdp as fm
from fishmdp.cli.options import building, changes_of, is_matrices, model_of, refuse, start_from
from fishmdp.cli.output import Output
from fishmdp.mdp.grids import describe
from fishmdp.mdp.policy import decision_rule
from fishmdp.mdp.solution import details_of
from fishmdp.model.base import specification
from fishmdp.report.content import Content, View
from fishmdp.report.policies import SOLVER_VALUE, TWO_VALUES, labelled, of_solution
from fishmdp.report.tables import by_state
from fishmdp.support.errors import warn
from fishmdp.support.table import Table

_MODEL_ONLY = ("scenario", "set", "grid", "draws", "quantiles", "seed", "cache")
_DISCOUNTED_ONLY = ("start", "check", "refine", "polish")
_MATRICES_ONLY = ("rewards", "discount", "axes")


def solve(options: Namespace) -> None:
    """Solve a model, or matrices from a file."""
    output = Output(options.json, options.out, [options.model, options.rewards])
    if options.criterion == "average":
        refuse(options, _DISCOUNTED_ONLY, "is for the discounted criterion")
    model: fm.Model | fm.Diffusion | None = None
    start: dict[str, float] = {}
    if is_matrices(options.model):
        refuse(options, _MODEL_ONLY + _DISCOUNTED_ONLY, "needs a model")
        mdp = fm.import_mdp(options.model, **{n: getattr(options, n) for n in _MATRICES_ONLY})
    else:
        if options.discount is not None:
            raise fm.ModelError(
                "--discount is for a file of matrices; for a model, give --set discount_factor= or "
                "--set discount_rate="
            )
        refuse(options, _MATRICES_ONLY, "is for a file of matrices")
        model = model_of(options)
        start = start_from(options, model)
        if specification(model).terminal and specification(model).horizon is None:
            warn("terminal has no effect without a horizon; add one with --set horizon=N")
        mdp = fm.build(model, **building(options))
    solution = fm.solve(mdp, options.method, None, options.criterion, options.tol, options.max_iter)
    _say_how(output, options.model, mdp, solution)

    table, true = labelled(solution, solution.to_frame()), None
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
        output.note(model)
    content = of_solution(solution, start, true)
    output.table("policy", table)
    output.show(*content.tables)
    output.say((TWO_VALUES if true else SOLVER_VALUE) if "solver_value" in table else None)
    _save(output, solution)
    if model is not None:
        if options.polish:
            polished = fm.polish(model, solution, integration=building(options)["integration"])
            _polish(output, content, polished, start)
        if options.refine:
            yearly = cast("fm.Model", model)  # refine itself refuses any other
            rule = fm.refine(yearly, solution, start, cache=building(options)["cache"])
            _refine(output, content, rule, start)
        if options.check:
            check = fm.check_grid(model, start, **building(options))
            title = "On other grids (changes are shares: 0.01 is 1%)"
            output.table("check", check, title)
            content.tables.append(Table(title, check))
    output.report(content, options.warnings, changes_of(options))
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


def _save(output: Output, solution: fm.Solution) -> None:
    if (path := output.path("solution.npz")) is None:
        return
    solution.save(path)
    if years := details_of(solution).years:
        frames = {year: solution.to_frame(year) for year in range(years)}
        by_year = pd.concat(frames, names=["year"]).reset_index("year")
        output.csv("policy_by_year", labelled(solution, by_year))


def _polish(
    output: Output, content: Content, policy: fm.PolishedPolicy, start: dict[str, float]
) -> None:
    figures = policy.action_at(year=0, **start) | {"value": policy.value_at(year=0, **start)}
    words = (
        f"Polished, at {describe(start)}: {describe(figures)}. The Bellman residual is "
        f"{policy.residual:.2g}; polishing has no proven error bound."
    )
    saved = " solution.npz holds the grid's solution." * (output.folder is not None)
    output.say(words + saved, polished_at_start=figures, residual=policy.residual)
    _add_policy(output, content, "polished", "Polished policy", policy, words, start)


def _refine(
    output: Output, content: Content, rule: fm.RefinedRule, start: dict[str, float]
) -> None:
    words = (
        f"The refined rule earns {rule.true_value:.6g}; perfect information would earn "
        f"{rule.upper_bound:.6g}."
    )
    output.say(words, refined_value=rule.true_value, upper_bound=rule.upper_bound)
    title = "Refined rule on the measured state"
    _add_policy(output, content, "refined", title, rule, words, start)


def _add_policy(
    output: Output,
    content: Content,
    name: str,
    title: str,
    policy: fm.PolishedPolicy | fm.RefinedRule,
    words: str,
    start: dict[str, float],
) -> None:
    """Put a policy that improves on the solution beside it, in print and in the report."""
    title += ", in the first year" if decision_rule(policy).years else ""
    frame = policy.to_frame()
    tables = by_state(title, frame, policy.model.states, start)
    output.table(name, frame)
    output.show(*tables)
    content.answer.append(words)
    content.tables += tables
    content.views.append(View(name, policy, "policy", f"{title}."))

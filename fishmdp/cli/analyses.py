"""The commands that solve a model."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fishmdp as fm
from fishmdp.cli.options import assignments, building, model_of, scenarios_of, start_from
from fishmdp.cli.report import Report
from fishmdp.core.grids import describe

_ROWS = 11
_MATRIX_FILES = (".npz", ".mtx", ".mat")


def solve(options: Namespace) -> None:
    """Solve a model, or matrices from a file."""
    report = Report(options.json, options.out)
    model: Any
    if Path(options.model).suffix.lower() in _MATRIX_FILES:
        _refuse(options, ["scenario", "set", "grid", "start", "check", "refine"], "needs a model")
        given = {name: getattr(options, name) for name in ("rewards", "discount", "axes")}
        model, mdp = None, fm.import_mdp(options.model, **given)
    else:
        _refuse(options, ["rewards", "discount", "axes"], "is for a file of matrices")
        model = model_of(options)
        start = start_from(options, model)
        mdp = fm.build(model, **building(options))
    solution = fm.solve(mdp, options.method, None, options.criterion, options.tol, options.max_iter)
    states, actions = mdp.rewards.shape
    report.say(
        f"{options.model}: {states} states x {actions} actions"
        f"{' from the cache' if mdp.from_cache else ''}, solved in {solution.iterations} "
        f"iterations; error bound {solution.error_bound:.2g}.",
        from_cache=mdp.from_cache,
        iterations=solution.iterations,
        error_bound=solution.error_bound,
    )
    table, measured = solution.to_frame(), mdp.transitions.space.measured
    if solution.gain is not None:
        table = table.rename(columns={"value": "bias"}).assign(gain=solution.gain)
        if measured:
            report.say("Gain and bias are the solver's, on the measured state; no one earns them.")
    elif measured:
        table = table.rename(columns={"value": "solver_value"})
    if model is not None and solution.gain is None:
        figures = {"value": solution.value_at(**start)}
        if measured:
            true = fm.evaluate(model, solution, **building(options))
            table["true_value"] = true.value
            figures = {"true_value": true.value_at(**start), "solver_value": figures["value"]}
        figures = solution.action_at(**start) | figures
        report.say(f"At {describe(start)}: {describe(figures)}.", start=start, at_start=figures)
    table["edge_probability"] = solution.edge_probability
    report.table("policy", table, "Policy and value", _ROWS)
    if (path := report.path("solution.npz")) is not None:
        solution.save(path)
    for view in ("policy", "value"):
        report.figure(view, solution, view)
    if options.refine:
        rule = fm.refine(model, solution, start, cache=building(options)["cache"])
        report.say(
            f"The refined rule earns {rule.true_value:.6g}; perfect information would earn "
            f"{rule.upper_bound:.6g}.",
            refined_value=rule.true_value,
            upper_bound=rule.upper_bound,
        )
        report.table("refined", rule.to_frame(), "Refined rule on the measured state", _ROWS)
        report.figure("refined", rule, "policy")
    if options.check:
        check = fm.check_grid(model, start, **building(options))
        report.table("check", check, "On other grids (changes are shares: 0.01 is 1%)")
    report.finish()


def compare(options: Namespace) -> None:
    """Compare a model's scenarios."""
    report, model = Report(options.json, options.out), scenarios_of(options)
    result = fm.compare(
        model,
        options.scenario or None,
        start=start_from(options, model),
        years=options.years,
        below=options.below,
        catch=options.catch,
        **building(options),
    )
    report.say(None, start=result.start, years=result.years, below=result.below)
    title = (
        f"{options.model}, from {describe(result.start)}. Catch and the risk of a stock below "
        f"{result.below:.4g} are over {result.years} {model.units.get('time', 'year')}s."
    )
    report.table("summary", result.summary, title)
    several = len(result.summary) > 1
    report.table(
        "regret", result.regret, "Regret of believing one scenario in another" if several else None
    )
    for name in ("beliefs", "noise", "baselines", "policies"):
        report.table(name, getattr(result, name))
    views = ["escapement"] * ("escapement" in result.policies) + ["policy", "value"]
    views += [name for name in ("baselines", "noise") if not getattr(result, name).empty]
    for view in views + ["regret"] * several:
        report.figure(view, result, view)
    report.finish()


def simulate(options: Namespace) -> None:
    """Follow a policy along random paths."""
    report, model = Report(options.json, options.out), model_of(options)
    start = start_from(options, model, inside=False)
    policy: fm.Rule | fm.Solution
    if options.rule:
        policy = fm.Rule(**assignments("--rule", options.rule))
    elif options.policy:
        policy = fm.load_solution(options.policy)
    else:
        policy = fm.solve(fm.build(model, **building(options)))
    paths = fm.simulate(
        model, policy, start, options.years, options.paths, options.seed, clip=options.clip
    )
    npv, years = paths.npv, paths["reward"].shape[1] - 1
    error = float(npv.std(ddof=1) / np.sqrt(len(npv))) if len(npv) > 1 else float("nan")
    report.say(
        f"{options.model}: {len(npv)} paths of {years} {model.units.get('time', 'year')}s from "
        f"{describe(start)}. Mean net present value {npv.mean():.6g}, standard error {error:.2g}.",
        npv=npv.mean(),
        npv_standard_error=error,
    )
    yearly: dict[str, Any] = {"year": np.arange(years + 1)}
    for name in [*model.states, *model.actions]:
        low, high = np.percentile(paths[name], [5, 95], axis=0)
        yearly |= {f"{name}_mean": paths[name].mean(axis=0), f"{name}_p5": low, f"{name}_p95": high}
        report.figure(f"fan_{name}", paths, name)
    report.table("years", pd.DataFrame(yearly), "Means and percentiles", _ROWS)
    report.csv("npv", pd.DataFrame({"path": np.arange(len(npv)), "npv": npv}))
    report.finish()


def sweep(options: Namespace) -> int:
    """Solve for each combination of the values that --set lists."""
    report, given = Report(options.json, options.out), assignments("--set", options.set)
    swept = {name: value for name, value in given.items() if isinstance(value, list)}
    if not swept:
        raise fm.ModelError("there is nothing to sweep; list values, as in --set price=1,2,3")
    model = model_of(options, {name: value for name, value in given.items() if name not in swept})
    with _client(options.scheduler) as client:
        table = fm.sweep(
            model,
            swept,
            start=start_from(options, model),
            jobs=options.jobs,
            client=client,
            resume=options.resume or report.path("sweep.journal"),
            **building(options),
        )
    report.table(
        "sweep", table, f"{options.model}, from {describe(start_from(options, model))}", 30
    )
    report.finish()
    return int((table["error"] != "").all())


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise fm.FishMDPError("--scheduler needs Dask; run: pip install distributed") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as problem:
        raise fm.FishMDPError(
            f"no Dask scheduler answers at {address} ({problem}); start one with 'dask scheduler'"
        ) from None
    with client:
        yield client


def _refuse(options: Namespace, names: list[str], reason: str) -> None:
    for name in names:
        if getattr(options, name):
            raise fm.ModelError(f"--{name} {reason}; leave it out")

"""The commands that compare, simulate and sweep."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import fishmdp as fm
from fishmdp.cli.options import (
    assignments,
    building,
    changes_of,
    model_of,
    refuse,
    scenarios_of,
    start_from,
    uncertain_start_from,
)
from fishmdp.cli.output import Output
from fishmdp.mdp.grids import describe, is_categorical
from fishmdp.report import studies
from fishmdp.report.content import with_checks
from fishmdp.report.policies import TWO_VALUES
from fishmdp.report.tables import ROWS


def compare(options: Namespace) -> None:
    """Compare a model's scenarios."""
    output, model = Output(options.json, options.out), scenarios_of(options)
    result = fm.compare(
        model,
        options.scenario or None,
        start=start_from(options, model),
        years=options.years,
        below=options.below,
        catch=options.catch,
        plans=not options.no_plans,
        verify=not options.no_verify,
        **building(options),
    )
    output.say(None, start=result.start, years=result.years, below=result.below)
    planned, measured = studies.has_plans(result), "solver_value" in result.summary
    whose = ": the solver's policy" * measured
    title = f"{options.model}, from {describe(result.start)}{whose}. {studies.terms(result)}"
    output.table("summary", result.summary, title)
    output.table("plans", result.plans, studies.PLANS if planned else None)
    output.table("regret", result.regret, studies.REGRET if len(result.summary) > 1 else None)
    for name in ("beliefs", "noise", "baselines", "policies"):
        output.table(name, getattr(result, name))
    if measured:
        output.say(TWO_VALUES if planned else f"{TWO_VALUES} {studies.without_plans()}")
    content = with_checks(studies.of_comparison(result), result)
    output.table("checks", result.checks)
    output.note(content.notes)
    output.report(content, options.warnings, changes_of(options))
    output.finish()


def simulate(options: Namespace) -> None:
    """Follow a policy along random paths."""
    output, model = Output(options.json, options.out), model_of(options)
    start, words = uncertain_start_from(options, model, inside=False)
    policy: fm.Rule | fm.Solution | fm.Plan
    if options.rule or options.policy:
        refuse(options, ["draws", "quantiles"], "has no effect on a given policy")
    if options.rule:
        policy = fm.Rule(**assignments("--rule", options.rule))
    elif options.policy:
        policy = fm.load_solution(options.policy)
    else:
        policy = fm.solve(fm.build(model, **building(options, seeded=True)))
    paths = fm.simulate(
        model, policy, start, options.years, options.paths, options.seed or 0, clip=options.clip
    )
    npv, years = paths.npv, paths["reward"].shape[1] - 1
    error = float(npv.std(ddof=1) / np.sqrt(len(npv))) if len(npv) > 1 else float("nan")
    output.say(
        f"{options.model}: {len(npv)} paths of {years} {model.units.get('time', 'year')}s from "
        f"{words}. Mean net present value {npv.mean():.6g}, standard error {error:.2g}.",
        npv=npv.mean(),
        npv_standard_error=error,
    )
    yearly: dict[str, Any] = {"year": np.arange(years + 1)}
    for name, grid in {**model.states, **model.actions}.items():
        if is_categorical(grid):  # no value lies between two categories
            yearly |= {f"{name}_share_{v:g}": (paths[name] == v).mean(axis=0) for v in grid}
        else:
            low, high = np.percentile(paths[name], [5, 95], axis=0)
            mean = paths[name].mean(axis=0)
            yearly |= {f"{name}_mean": mean, f"{name}_p5": low, f"{name}_p95": high}
        output.figure(f"fan_{name}", paths, name)
    output.table("years", pd.DataFrame(yearly), "Means and percentiles", ROWS)
    output.csv("npv", pd.DataFrame({"path": np.arange(len(npv)), "npv": npv}))
    output.note(model)
    output.finish()


def sweep(options: Namespace) -> int:
    """Solve for each combination of the values that --set lists."""
    output, given = Output(options.json, options.out), assignments("--set", options.set)
    swept = {n: value for n, value in given.items() if isinstance(value, list | np.ndarray)}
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
            resume=options.resume or output.path("sweep.journal"),
            verify=not options.no_verify,
            **building(options),
        )
    output.table(
        "sweep", table, f"{options.model}, from {describe(start_from(options, model))}", 30
    )
    output.say(TWO_VALUES if "solver_value" in table else None)
    output.note(model)
    output.finish()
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

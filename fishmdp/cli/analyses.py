"""The commands that compare, simulate and sweep."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import fishmdp as fm
from fishmdp.cli.options import assignments, building, model_of, refuse, scenarios_of, start_from
from fishmdp.cli.output import ROWS, Output
from fishmdp.mdp.grids import describe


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
        **building(options),
    )
    output.say(None, start=result.start, years=result.years, below=result.below)
    title = (
        f"{options.model}, from {describe(result.start)}. Catch and the risk of a stock below "
        f"{result.below:.4g} are over {result.years} {model.units.get('time', 'year')}s."
    )
    output.table("summary", result.summary, title)
    several = len(result.summary) > 1
    output.table(
        "regret", result.regret, "Regret of believing one scenario in another" if several else None
    )
    for name in ("beliefs", "noise", "baselines", "policies"):
        output.table(name, getattr(result, name))
    views = ["escapement"] * ("escapement" in result.policies) + ["policy", "value"]
    views += [name for name in ("baselines", "noise") if not getattr(result, name).empty]
    for view in views + ["regret"] * several:
        output.figure(view, result, view)
    output.finish()


def simulate(options: Namespace) -> None:
    """Follow a policy along random paths."""
    output, model = Output(options.json, options.out), model_of(options)
    start = start_from(options, model, inside=False)
    policy: fm.Rule | fm.Solution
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
        f"{describe(start)}. Mean net present value {npv.mean():.6g}, standard error {error:.2g}.",
        npv=npv.mean(),
        npv_standard_error=error,
    )
    yearly: dict[str, Any] = {"year": np.arange(years + 1)}
    for name in [*model.states, *model.actions]:
        low, high = np.percentile(paths[name], [5, 95], axis=0)
        yearly |= {f"{name}_mean": paths[name].mean(axis=0), f"{name}_p5": low, f"{name}_p95": high}
        output.figure(f"fan_{name}", paths, name)
    output.table("years", pd.DataFrame(yearly), "Means and percentiles", ROWS)
    output.csv("npv", pd.DataFrame({"path": np.arange(len(npv)), "npv": npv}))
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
            **building(options),
        )
    output.table(
        "sweep", table, f"{options.model}, from {describe(start_from(options, model))}", 30
    )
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

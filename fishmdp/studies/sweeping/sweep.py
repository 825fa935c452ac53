"""Solving a model over a grid of parameter values."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishmdp.analysis.start import start_of
from fishmdp.discretize.build import check_integration
from fishmdp.discretize.quadrature.integration import (
    Integration,
)
from fishmdp.model.base import specification
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.studies.sweeping.journal import Journal
from fishmdp.studies.sweeping.keys import journal_keys
from fishmdp.studies.sweeping.workers import CHECKED, Job, run_here, run_on_cluster, run_on_cores
from fishmdp.support.checks import count
from fishmdp.support.errors import FishMDPWarning, GridWarning, ModelError, one_of, warn
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import either
from fishmdp.support.progress import progress
from fishmdp.support.types import PathLike

if TYPE_CHECKING:
    from distributed import Client

_FIGURES = ("true_value", "solver_value", "warning", "error")
_ALL_CHECKED = 5  # points, up to which none is left out of the check


def sweep(
    model: Model | Diffusion,
    values: Mapping[str, Iterable[Any]] | None = None,
    /,
    *,
    start: Mapping[str, float] | None = None,
    jobs: int = 1,
    client: Client | None = None,
    resume: PathLike | None = None,
    cache: PathLike | None = None,
    integration: Integration | None = None,
    verify: bool = True,
    **more_values: Iterable[Any],
) -> pd.DataFrame:
    """Solve a model for every combination of parameter values.

    Each distinct factor is built once (once per worker, on a cluster with no shared cache), and
    each solve starts from the one before it. The table does not depend on where it is computed:
    a worker whose model is not the caller's gives its points back, to be solved here.

    Parameters
    ----------
    model : Model or Diffusion
    values, **more_values : list
        The values to try, by the names that ``model.replace`` takes. The dict is for a parameter
        that shares its name with an option.
    start : dict of float, optional
        Where value and actions are read. By default, the model's ``start``.
    jobs : int
        Local processes; -1 is one per core.
    client : distributed.Client, optional
        Run on this Dask cluster instead.
    resume : str or path, optional
        A file that records each finished point. Points it already holds, for this very model,
        are not done again.
    cache, integration : optional
        As for `build`.
    verify : bool
        Hold the values against a simulation off the grid: at the corners, about every seventh
        point, and any that seems to lean on an edge. If one of them has a finding, all are checked.

    Returns
    -------
    pandas.DataFrame
        A row per combination: the parameters, the actions and ``true_value`` at the start (and
        ``solver_value`` under measurement), the findings as a ``warning``, and the ``error`` of a
        point that failed, whose figures are NaN.
    """
    start = start_of(model, start)
    if "verify" in model.parameters and not isinstance(verify, bool):
        more_values, verify = {**more_values, "verify": verify}, True
    axes = _axes(model, {**(values or {}), **more_values})
    if client is not None and not hasattr(client, "submit"):
        raise ModelError(f"client is {client!r}; give a distributed.Client")
    jobs = -1 if jobs == -1 else count("jobs", 1 if jobs is None else jobs)
    points = [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
    integration = check_integration(specification(model), integration)
    job = Job(model, start, cache, integration, _stride(len(points)) * bool(verify), _corners(axes))
    keys = journal_keys(job, points) if resume is not None else None
    journal = Journal(resume if keys else None)
    rows = {i: journal.finished[key] for i, key in enumerate(keys or ()) if key in journal.finished}

    def work_out(job: Job, is_left: Callable[[int], bool]) -> None:
        left = {row: points[row] for row in _order(model, axes) if is_left(row)}
        if client is not None:
            results = run_on_cluster(job, left, client)
        else:
            results = run_here(job, left) if jobs == 1 else run_on_cores(job, left, jobs)
        with progress("sweeping", len(left)) as advance:
            for row, figures in results:
                rows[row] = figures
                if keys and not figures["error"]:
                    journal.add(keys[row], figures)
                advance(1)

    work_out(job, lambda row: row not in rows)
    unchecked = {row for row, done in rows.items() if not (done.get(CHECKED) or done["error"])}
    if unchecked and any(done.get(CHECKED) and done["warning"] for done in rows.values()):
        work_out(dataclasses.replace(job, check_every=1), unchecked.__contains__)
    if verify and (old := sum(CHECKED not in done and not done["error"] for done in rows.values())):
        warn(
            f"{old} points come from a journal of an earlier version, and were not held against "
            "simulation; to check them, resume from another file"
        )

    measured = ["solver_value"] if specification(model).declares_measurement else []
    table = pd.DataFrame(
        [{**point, "warning": "", **rows[row]} for row, point in enumerate(points)],
        columns=[*axes, *model.actions, "true_value", *measured, "warning", "error"],
    )
    notices = [("warning", "lean on a grid", GridWarning), ("error", "failed", FishMDPWarning)]
    for column, words, kind in notices:
        if len(texts := table[column][table[column] != ""]):
            warn(f"{len(texts)} of {len(table)} points {words}; the first: {texts.iloc[0]}", kind)
    return table


def _axes(model: Model | Diffusion, values: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not values:
        example = either("price=[1, 2, 3]", "--set price=1,2,3")
        raise ModelError(f"there is nothing to sweep; give values, as in {example}")
    for name in values:
        one_of("sweep", name, [*model.parameters, *specification(model).settings])
        if name in _FIGURES:
            raise ModelError(f"sweep: the table has its own column {name!r}; rename the parameter")
    several = {n: v for n, v in values.items() if np.iterable(v) and not isinstance(v, str)}
    size = math.prod(len(given) for given in several.values() if isinstance(given, Sized))
    require_memory(2000.0 * size, f"a sweep of {size:,} points", "sweep fewer values")
    axes = {
        name: [v.item() if isinstance(v, np.generic) else v for v in several.get(name, [given])]
        for name, given in values.items()
    }
    if empty := [name for name, listed in axes.items() if not listed]:
        raise ModelError(f"sweep: {empty[0]} has no values; give one or more")
    return axes


def _stride(points: int) -> int:
    """Return the step between checked rows, such that they fall on every value of each axis."""
    if points <= _ALL_CHECKED:
        return 1
    return next(stride for stride in itertools.count(7) if math.gcd(stride, points) == 1)


def _corners(axes: Mapping[str, Sequence[Any]]) -> frozenset[int]:
    """Return the rows at which every parameter has its first value or its last."""
    shape = [len(values) for values in axes.values()]
    ends = np.ix_(*[[0, length - 1][:length] for length in shape])
    return frozenset(np.ravel_multi_index(ends, shape).ravel().tolist())


def _order(model: Model | Diffusion, axes: Mapping[str, Sequence[Any]]) -> list[int]:
    """Return the rows with the dynamics changing least often, each next to the one before."""
    spec = specification(model)
    only_reward = spec.scope.reach([spec.reward]) - spec.scope.reach(spec.state_equations)
    cheap = [name in only_reward or name in spec.settings for name in axes]
    rows = np.arange(math.prod(map(len, axes.values()))).reshape([len(v) for v in axes.values()])
    rows = rows.transpose(np.argsort(cheap, kind="stable"))
    while rows.ndim > 1:  # reverse every other run, so that neighbours differ in one value
        rows = rows.copy()
        rows[1::2] = rows[1::2, ::-1]
        rows = rows.reshape(-1, *rows.shape[2:])
    return rows.tolist()

"""Solving the points of a sweep: here, on local cores, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from fishmdp.analysis.start import start_of
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.solution import details_of
from fishmdp.model.base import BaseModel
from fishmdp.solvers.solve import solve_mdp
from fishmdp.studies.start_figures import start_figures
from fishmdp.support.errors import FishMDPError
from fishmdp.support.threads import thread_count, use_threads
from fishmdp.support.types import Array, PathLike

Points = Mapping[int, Mapping[str, Any]]  # each point's changes to the model, by row
Results = Iterator[tuple[int, dict[str, Any]]]  # a row's number and figures, as they finish

_local = threading.local()  # what a worker keeps between the points of one sweep


@dataclasses.dataclass(frozen=True)
class Job:
    """What all points of a sweep have in common."""

    model: BaseModel
    start: Mapping[str, float]
    cache: PathLike | None
    integration: Integration
    threads: int = 1
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)


@dataclasses.dataclass
class _Worker:
    """The factors built so far, and the last two points solved: the next one's neighbours."""

    token: str
    factors: FactorStore
    done: list[tuple[Mapping[str, Any], Array]] = dataclasses.field(default_factory=list)

    def solve(self, job: Job, changes: Mapping[str, Any]) -> dict[str, Any]:
        try:
            with use_threads(job.threads):
                model = job.model.replace(**changes)
                mdp = build_from(self.factors, model, job.integration)
                solution = solve_mdp(mdp, initial=self._guess(changes))
                self.done = [*self.done[-1:], (changes, solution.value)]
                start = start_of(model, job.start)
                figures = start_figures(mdp, solution, start, self.factors, job.integration)
        except Exception as problem:
            return _failure(problem)
        return {**figures, "warning": " / ".join(details_of(solution).edge_warnings), "error": ""}

    def _guess(self, changes: Mapping[str, Any]) -> Array | None:
        """Return the last value, carried on in a straight line if one number keeps moving."""
        if len(self.done) < 2:
            return self.done[0][1] if self.done else None
        (before, older), (last, newer) = self.done
        moving = [name for name in changes if not before[name] == last[name] == changes[name]]
        line = [point[name] for name in moving for point in (before, last, changes)]
        if len(line) == 3 and all(isinstance(x, int | float) for x in line):
            taken, next_step = line[1] - line[0], line[2] - line[1]
            if abs(next_step) < 3 * abs(taken):
                return newer + (newer - older) * (next_step / taken)
        return newer


def run_here(job: Job, points: Points) -> Results:
    """Solve the points one after another, each on all threads."""
    job = dataclasses.replace(job, threads=thread_count())
    worker = _Worker(job.token, FactorStore(job.cache, remember=True))
    for row, changes in points.items():
        yield row, worker.solve(job, changes)


def run_on_cores(job: Job, points: Points, jobs: int) -> Results:
    """Solve the points in local processes, which share factors through a cache folder."""
    from joblib import Parallel, delayed, effective_n_jobs

    jobs, left = effective_n_jobs(jobs), dict(points)
    with contextlib.ExitStack() as stack:
        cache = job.cache or stack.enter_context(tempfile.TemporaryDirectory(prefix="fishmdp-"))
        job = dataclasses.replace(job, cache=cache, threads=max(thread_count() // jobs, 1))
        suspects = 0
        while left:
            # When a process dies, the points then in hand are tried alone to find the culprit.
            batch = list(left)[:1] if suspects else list(left)
            pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
            try:
                for row, figures in pool(delayed(_solve)(job, row, left[row]) for row in batch):
                    del left[row]
                    yield row, figures
                suspects = max(suspects - 1, 0)
            except BrokenProcessPool:
                if len(batch) == 1:
                    del left[batch[0]]
                    yield batch[0], {"error": "its process died; it may have run out of memory"}
                suspects = 0 if len(batch) == 1 else 2 * jobs


def run_on_cluster(job: Job, points: Points, client: Any) -> Results:
    """Solve the points on a Dask cluster, which redoes those of a worker that it loses."""
    from distributed import as_completed

    rows = {
        client.submit(_solve, job, row, changes, pure=False, priority=-order): row
        for order, (row, changes) in enumerate(points.items())
    }
    try:
        for future in as_completed(list(rows), loop=client.loop):
            try:
                result = future.result()
            except Exception as problem:
                result = rows[future], _failure(problem)
            del rows[future]
            future.release()  # else the cluster would redo it on losing its worker
            yield result
    finally:
        if rows:
            client.cancel(list(rows))


def _solve(job: Job, row: int, changes: Mapping[str, Any]) -> tuple[int, dict[str, Any]]:
    worker = getattr(_local, "worker", None)
    if worker is None or worker.token != job.token:
        worker = _local.worker = _Worker(job.token, FactorStore(job.cache, remember=True))
    return row, worker.solve(job, changes)


def _failure(problem: Exception) -> dict[str, Any]:
    ours = isinstance(problem, FishMDPError)
    return {"error": str(problem) if ours else f"{type(problem).__name__}: {problem}"}

"""Solving the points of a sweep: here, on local cores, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import tempfile
import threading
import uuid
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from typing import TYPE_CHECKING, Any, NamedTuple

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.start import start_of, uncertain_start
from fishmdp.analysis.verification.values import verify_value
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.solution import details_of
from fishmdp.model.base import BaseModel, specification
from fishmdp.solvers.solve import solve_mdp
from fishmdp.studies.solution_summary import start_figures
from fishmdp.studies.sweeping.same_model import Identity, code_in, identify
from fishmdp.support.errors import FishMDPError, collect_warnings, warn
from fishmdp.support.findings import Finding
from fishmdp.support.limits import limits_to_send, use_limits
from fishmdp.support.option_wording import command_line, on_command_line
from fishmdp.support.threads import thread_count, use_threads
from fishmdp.support.types import Array, PathLike

if TYPE_CHECKING:
    from distributed import Client

Changes = Mapping[str, Any]  # one point's changes to the model
Points = Mapping[int, Changes]  # by row
Figures = dict[str, float | str]
Results = Iterator[tuple[int, Figures]]  # a row's number and figures, as they finish

CHECKED = "was checked"  # among the figures; no parameter can have this name
_local = threading.local()  # what a worker keeps between the points of one sweep


@dataclasses.dataclass(frozen=True)
class Job:
    """What all points of a sweep have in common."""

    model: BaseModel
    start: Mapping[str, float]
    cache: PathLike | None
    integration: Integration
    check_every: int = 1  # rows, against simulation; 0 for none
    corners: frozenset[int] = frozenset()  # rows that are checked besides
    threads: int = 1
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    def checks(self, row: int, leans_on_edge: bool) -> bool:
        """Tell whether a point is held against simulation."""
        return self.check_every > 0 and (
            leans_on_edge or row % self.check_every == 0 or row in self.corners
        )


@dataclasses.dataclass(frozen=True)
class _Task:
    """One point on its way to a worker, with the caller's settings.

    The model travels as its arguments, since putting it together needs the caller's limits.
    """

    row: int
    changes: Changes
    kind: type[BaseModel]
    arguments: Mapping[str, Any]
    options: Mapping[str, Any]  # the other fields of the job
    identity: Identity
    limits: Mapping[str, float]
    on_command_line: bool


class _Answer(NamedTuple):
    row: int
    figures: Figures | None  # None if the worker's model is not the caller's
    warnings: list[Warning]


@dataclasses.dataclass
class _Worker:
    """The factors built so far, and the last two points solved: the next one's neighbours."""

    token: str
    factors: FactorStore
    done: list[tuple[Changes, Array]] = dataclasses.field(default_factory=list)

    def solve(self, job: Job, row: int, changes: Changes) -> Figures:
        try:
            with use_threads(job.threads):
                model = job.model.replace(**changes)
                mdp = build_from(self.factors, model, job.integration)
                solution = solve_mdp(mdp, initial=self._guess(changes))
                self.done = [*self.done[-1:], (changes, solution.value)]
                start = start_of(model, job.start)
                figures = start_figures(mdp, solution, start, self.factors, job.integration)
                findings: tuple[Finding, ...] = ()
                if checked := job.checks(row, bool(details_of(solution).edge_warnings)):
                    loop = ClosedLoop(model, solution, self.factors, job.integration, quiet=True)
                    origin, stated = uncertain_start(model, start), figures["true_value"]
                    findings = verify_value(loop, origin, stated, is_optimised=True).findings
        except Exception as problem:
            return _failure(problem)
        warning = " / ".join(map(str, findings))
        return {**figures, "warning": warning, "error": "", CHECKED: checked}

    def _guess(self, changes: Changes) -> Array | None:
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
        yield row, worker.solve(job, row, changes)


def run_on_cores(job: Job, points: Points, jobs: int) -> Results:
    """Solve the points in local processes, which share factors through a cache folder."""
    from joblib import effective_n_jobs
    from joblib.externals.loky import get_reusable_executor

    jobs = effective_n_jobs(jobs)
    with contextlib.ExitStack() as stack:
        cache = job.cache or stack.enter_context(tempfile.TemporaryDirectory(prefix="fishmdp-"))
        cache = os.path.abspath(os.path.expanduser(cache))  # a worker may be in another folder
        job = dataclasses.replace(job, cache=cache, threads=max(thread_count() // jobs, 1))
        left, given = _tasks(job, points, same_machine=True), set[str]()
        yield from _accept(_ask_processes(dict(left), jobs), left, given)
        if left:
            # joblib keeps its processes between calls, and they keep the modules that they loaded.
            get_reusable_executor(reuse=True).shutdown()
            yield from _accept(_ask_processes(dict(left), jobs), left, given)
        yield from _run_refused(job, left, "put the change in the module's file and reload it")


def run_on_cluster(job: Job, points: Points, client: Client) -> Results:
    """Solve the points on a Dask cluster, which redoes those of a worker that it loses."""
    left = _tasks(job, points, same_machine=False)
    with contextlib.closing(_ask_cluster(dict(left), client)) as answers:
        yield from _accept(answers, left, set())
    yield from _run_refused(job, left, "give them the same code and packages, and restart them")


def _tasks(job: Job, points: Points, same_machine: bool) -> dict[int, _Task]:
    options = {name: value for name, value in vars(job).items() if name != "model"}
    parts = type(job.model), specification(job.model).arguments, options
    settings = limits_to_send(same_machine), on_command_line()
    identities: dict[tuple[int, ...], Identity] = {}
    tasks = {}
    for row, changes in points.items():
        code = code_in(changes)
        key = tuple(id(code.get(name)) for name in changes)
        if key not in identities:
            identities[key] = identify(job.model, job.integration, code)
        tasks[row] = _Task(row, changes, *parts, identities[key], *settings)
    return tasks


def _accept(answers: Iterator[_Answer], left: dict[int, _Task], given: set[str]) -> Results:
    """Pass on figures and warnings; the points that workers refused stay in `left`."""
    for row, figures, warnings in answers:
        if figures is not None:
            del left[row]
            yield row, figures
        for warning in warnings:
            if str(warning) not in given:
                given.add(str(warning))
                warn(str(warning), type(warning))


def _run_refused(job: Job, left: Mapping[int, _Task], remedy: str) -> Results:
    if left:
        warn(
            "the workers' model is not this process's: a Python function, something that it reads "
            f"or a package's version differs there. So {len(left)} of the points are solved here, "
            f"one by one; to use the workers, {remedy}, or pass what differs as a parameter"
        )
        yield from run_here(job, {row: task.changes for row, task in left.items()})


def _ask_processes(left: dict[int, _Task], jobs: int) -> Iterator[_Answer]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    suspects = 0
    while left:
        # When a process dies, the points then in hand are tried alone to find the culprit.
        batch = list(left.values())[: 1 if suspects else None]
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        try:
            for answer in pool(delayed(_solve)(task) for task in batch):
                del left[answer.row]
                yield answer
            suspects = max(suspects - 1, 0)
        except TerminatedWorkerError:
            if len(batch) == 1:
                row = left.pop(batch[0].row).row
                yield _Answer(row, {"error": "its process died; it may have run out of memory"}, [])
            suspects = 0 if len(batch) == 1 else 2 * jobs
        except BrokenProcessPool:  # a worker cannot import a function of the model
            return


def _ask_cluster(tasks: Mapping[int, _Task], client: Client) -> Generator[_Answer, None, None]:
    from distributed import as_completed

    # In a partial, since Dask takes apart any dataclass among the arguments.
    rows = {
        client.submit(functools.partial(_solve, task), pure=False, priority=-order): row
        for order, (row, task) in enumerate(tasks.items())
    }
    try:
        for future in as_completed(list(rows), loop=client.loop):
            try:
                answer = future.result()
            except Exception as problem:
                answer = _Answer(rows[future], _failure(problem), [])
            del rows[future]
            future.release()  # else the cluster would redo it on losing its worker
            yield answer
    finally:
        if rows:
            client.cancel(list(rows))


def _solve(task: _Task) -> _Answer:
    with (
        use_limits(task.limits),
        command_line(task.on_command_line),
        collect_warnings(show=False) as warnings,
    ):
        try:
            job = Job(task.kind(**task.arguments), **task.options)
        except FishMDPError:
            return _Answer(task.row, None, [])
        if not identify(job.model, job.integration, code_in(task.changes)).matches(task.identity):
            return _Answer(task.row, None, [])
        worker = getattr(_local, "worker", None)
        if worker is None or worker.token != job.token:
            worker = _local.worker = _Worker(job.token, FactorStore(job.cache, remember=True))
        return _Answer(task.row, worker.solve(job, task.row, task.changes), warnings)


def _failure(problem: Exception) -> Figures:
    ours = isinstance(problem, FishMDPError)
    return {"error": str(problem) if ours else f"{type(problem).__name__}: {problem}"}

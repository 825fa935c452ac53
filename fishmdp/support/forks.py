"""Independent jobs on forked copies of this process, for work in steps too small for threads.

A fork starts in milliseconds and holds all that its parent has built, so only results are pickled.
It is never needed: a job that it does not finish cleanly runs in the parent, errors and all.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from fishmdp.support.errors import collect_warnings, warn
from fishmdp.support.limits import limit
from fishmdp.support.memory import peak_memory
from fishmdp.support.threads import serial_blas, thread_count

Result = TypeVar("Result")
_Outcome = tuple[Any, list[Warning]]

_GROWTH = 4  # times the parent's peak memory that is set aside for each fork
_IDLE_THREADS = ("fishmdp_", "tqdm_monitor")  # they hold no lock that a job takes


def in_forks(jobs: Sequence[Callable[[], Result]], may_fork: bool = True) -> Iterator[Result]:
    """Yield each job's result in order, after its warnings. Jobs must be independent."""
    with serial_blas(), contextlib.ExitStack() as stack:
        forks = _fork_count(len(jobs)) if may_fork else 0
        pipes: list[Connection] = []
        with contextlib.suppress(OSError):  # the system has no room for more
            while forks > 1 and len(pipes) < forks:
                pipes.append(stack.enter_context(_fork(jobs, pipes)))
        arriving, done = _outcomes(pipes, len(jobs)), dict[int, _Outcome | None]()
        for number, job in enumerate(jobs):
            while number not in done and (arrived := next(arriving, None)):
                done[arrived[0]] = arrived[1]
            if (outcome := done.pop(number, None)) is None:
                yield job()
                continue
            for warning in outcome[1]:
                warn(str(warning), type(warning))
            yield outcome[0]


def _fork_count(jobs: int) -> int:
    """Return how many forks are safe. Another thread might hold a lock that they would wait for."""
    others = [t for t in threading.enumerate() if t is not threading.current_thread()]
    alone = all(thread.name.startswith(_IDLE_THREADS) for thread in others)
    if sys.platform != "linux" or not alone or multiprocessing.current_process().daemon:
        return 0
    room = limit("memory") / (_GROWTH * peak_memory())
    return int(min(thread_count(), jobs, limit("jobs"), room))


@contextlib.contextmanager
def _fork(jobs: Sequence[Callable[[], Any]], others: list[Connection]) -> Iterator[Connection]:
    """Give the pipe to a new process, which ends with the block."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(
        target=_serve, args=(jobs, theirs, [ours, *others]), daemon=True
    )
    with ours:
        with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            process.start()  # Python 3.12 warns of any thread, even an idle one
        try:
            yield ours
        finally:
            process.kill()
            process.join()


def _serve(jobs: Sequence[Callable[[], Any]], pipe: Connection, parents: list[Connection]) -> None:
    for end in parents:  # so that the pipe closes when the parent dies
        end.close()
    os.environ["FISHMDP_THREADS"], sys.stderr = "1", None  # the parent shows the progress
    with contextlib.suppress(BaseException):
        while True:
            job = jobs[pipe.recv()]
            with warnings.catch_warnings(record=True) as foreign, collect_warnings(False) as own:
                result = job()
            pipe.send(None if foreign else (result, own))


def _outcomes(pipes: list[Connection], count: int) -> Iterator[tuple[int, _Outcome | None]]:
    """Hand each free process the next job; yield what it gives, or None if it fails or dies."""
    waiting, working = iter(range(count)), dict[Any, int]()

    def hand_out(pipe: Any) -> None:
        if (number := next(waiting, None)) is not None:
            working[pipe] = number
            with contextlib.suppress(OSError):  # a dead process is seen when it is read
                pipe.send(number)

    for pipe in pipes:
        hand_out(pipe)
    while working:
        ready: Any = wait(list(working))[0]
        number = working.pop(ready)
        try:
            outcome = ready.recv()
        except (EOFError, OSError):
            outcome = None
        else:
            hand_out(ready)
        yield number, outcome

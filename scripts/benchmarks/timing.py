"""Measuring time and memory."""

import multiprocessing
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

RUNS = 21
BUDGET = 3.0  # seconds after which three runs are enough


class Task(NamedTuple):
    """``work(prepare())``, of which only the work is timed."""

    work: Callable[[Any], Any]
    prepare: Callable[[], Any] = lambda: None


def in_turns(*tasks: Task) -> list[tuple[float, Any]]:
    """Return each task's median seconds after one warm-up, and its result.

    The tasks take turns, so that a change in the machine's speed meets them all alike.
    """
    times: list[list[float]] = [[] for _ in tasks]
    results = [None] * len(tasks)
    deadline = time.perf_counter() + BUDGET
    while len(times[0]) <= RUNS and (len(times[0]) <= 3 or time.perf_counter() < deadline):
        for i, task in enumerate(tasks):
            given = task.prepare()
            began = time.perf_counter()
            results[i] = task.work(given)
            times[i].append(time.perf_counter() - began)
    return [(statistics.median(t[1:]), result) for t, result in zip(times, results, strict=True)]


def capped(ours: Task, theirs: Task, cap: float) -> list[tuple[float, Any]] | None:
    """Run `in_turns` in a forked process; None if `theirs` takes more than `cap` seconds."""

    def guarded(given: Any) -> Any:
        signal.setitimer(signal.ITIMER_REAL, cap)  # the alarm ends the process, even inside C
        result = theirs.work(given)
        signal.setitimer(signal.ITIMER_REAL, 0)
        return result

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(
        target=lambda: sender.send(in_turns(ours, Task(guarded, theirs.prepare)))
    )
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        if child.exitcode != -signal.SIGALRM:
            raise RuntimeError(f"a timed process ended with status {child.exitcode}") from None
        return None
    finally:
        child.join()


def fresh_solve(model: str) -> tuple[float, float]:
    """Return the seconds to build and solve a model in a new process, and its peak bytes."""
    code = f"""
import time, fishmdp as fm
model, build, solve = {model}, fm.build, fm.solve
began = time.perf_counter()
solve(build(model))
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - began, 1024 * int(peak.split()[1]))
"""
    done = subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak


def show(header: list[str], rows: list[list[str]]) -> None:
    """Print a Markdown table."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def ms(seconds: float) -> str:
    """Return a time in milliseconds."""
    return f"{1000 * seconds:,.1f}" if seconds < 0.1 else f"{1000 * seconds:,.0f}"

"""Timing and memory, each measured in a process of its own."""

import multiprocessing
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

RUNS = 9
BUDGET = 3.0  # seconds after which three runs are enough


def median_time(
    work: Callable[[Any], Any], prepare: Callable[[], Any] = lambda: None
) -> tuple[float, Any]:
    """Return the median seconds of ``work(prepare())`` after one warm-up, and its result."""
    times: list[float] = []
    while len(times) <= RUNS and (len(times) <= 3 or sum(times) < BUDGET):
        given = prepare()
        began = time.perf_counter()
        result = work(given)
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:]), result


def capped(work: Callable[[], Any], seconds: float) -> Any:
    """Return ``work()`` from a forked process, or None if it fails or runs out of time."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        return None
    finally:
        child.kill()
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

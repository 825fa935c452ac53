"""Time `compare` and `simulate`: python scripts/benchmarks/comparing.py [another checkout]."""

import contextlib
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from timing import Task, in_turns, ms, show

import fishmdp as fm

HERE = Path(__file__).resolve().parents[2]
COMPARED = ["sethi-lognormal", "sethi", "plaice", "cod", "halibut"]
SIMULATED = ["cod", "halibut"]

# An older checkout has no plans to leave out.
COMPARE = """
options = {"plans": False} if "plans" in inspect.signature(fm.compare).parameters else {}
work = lambda: fm.compare(model, **options)
"""
SIMULATE = """
solution, simulate = fm.solve(fm.build(model)), fm.simulate
work = lambda: simulate(model, solution, None, 50, 1000, clip=True)
"""


@contextlib.contextmanager
def worker(checkout: Path, name: str, task: str) -> Iterator[Task]:
    """Give a task that has a process, with the code of `checkout`, do its `work` once more."""
    code = f"""
import inspect, sys, fishmdp as fm
model = fm.load({name!r})
{task}
for _ in sys.stdin:
    work()
    print(flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
    ) as child:

        def once(_: None) -> None:
            assert child.stdin and child.stdout
            child.stdin.write(b"\n")
            if not child.stdout.readline():
                raise RuntimeError(f"{name} failed in {checkout}")

        yield Task(once)


def table(title: str, names: list[str], task: str, other: Path | None) -> None:
    """Print each model's median time; two checkouts take turns."""
    checkouts, rows, ratios = [HERE, other] if other else [HERE], [], []
    for name in names:
        with contextlib.ExitStack() as stack:
            workers = [stack.enter_context(worker(folder, name, task)) for folder in checkouts]
            times = [seconds for seconds, _ in in_turns(*workers)]
        ratios.append(times[-1] / times[0])
        rows.append([name, *map(ms, times), *([f"{ratios[-1]:.1f}"] if other else [])])
    if other:
        rows.append(["geometric mean", "", "", f"{statistics.geometric_mean(ratios):.1f}"])
    show([title, "ms", *(["the other, ms", "times faster"] if other else [])], rows)


def comparing(other: Path | None = None) -> None:
    """Time all the tables of `compare`, without plans."""
    table("compare", COMPARED, COMPARE, other)


def simulating(other: Path | None = None) -> None:
    """Time 1,000 paths of a diffusion over 50 years, under its solution."""
    table("simulate", SIMULATED, SIMULATE, other)


def checking() -> None:
    """Times in ms with the check against simulation, and without."""
    jobs = {f"compare {name}": partial(fm.compare, fm.load(name)) for name in COMPARED}
    costs = [1 + i / 50 for i in range(100)]
    jobs["sweep of 100 costs, plaice"] = partial(fm.sweep, fm.load("plaice"), c_i=costs)
    rows = []
    for name, job in jobs.items():
        tasks = [Task(lambda _, job=job, v=v: job(verify=v)) for v in (True, False)]
        (checked, _), (unchecked, _) = in_turns(*tasks)
        rows.append([name, ms(checked), ms(unchecked), f"{checked / unchecked:.2f}"])
    show(["Job", "With the check", "Without", "Ratio"], rows)


if __name__ == "__main__":
    against = Path(sys.argv[1]).resolve() if sys.argv[1:] else None
    comparing(against)
    simulating(against)

"""Run the benchmarks, on an idle Linux machine: python scripts/benchmarks/run.py [PART ...]."""

import os
import platform
import sys
import warnings
from importlib.metadata import version

from assessing import assess
from building import build, shocks, startup
from commands import main_job
from comparing import checking, comparing, simulating
from many_states import bundled, many_states, memory
from planning import gaps, plans
from solving import arrays, solve, threads, three_states
from timing import fresh_solve, show

import fishmdp as fm


def scale() -> None:
    """Build and solve in a new process."""
    models = {
        "sethi, 2001 x 2001": 'fm.load("sethi").regrid(stock=2001, quota=2001, escapement=2001)',
        "the same, measurement": 'fm.load("sethi").scenario("measurement")'
        ".regrid(stock=2001, quota=2001, escapement=2001)",
    }
    for side in (100, 316, 1000):
        models[f"cod, {side} x {side} x 51"] = (
            f'fm.load("cod").regrid(stock={side}, price={side}, harvest=51)'
        )
    rows = [[name, *fresh_solve(model)] for name, model in models.items()]
    show(
        ["Model", "Seconds", "Peak memory, MB"],
        [[name, f"{seconds:.2f}", f"{peak / 1e6:,.0f}"] for name, seconds, peak in rows],
    )


def main() -> None:
    """Run the parts named on the command line, or all."""
    core = (solve, arrays, build, shocks, threads, scale, three_states, startup)
    core += (many_states, memory, bundled)
    studies = (comparing, checking, simulating, plans, gaps, assess, main_job)
    parts = {part.__name__: part for part in (*core, *studies)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"there is no part {unknown.pop()!r}; use one of: {', '.join(parts)}")
    warnings.simplefilter("ignore", fm.GridWarning)
    libraries = ("numpy", "scipy", "quantecon", "mdpsolver", "pymdptoolbox")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}", end=", ")
    print(", ".join(f"{name} {version(name)}" for name in libraries), end="\n\n")
    for name in sys.argv[1:] or parts:
        print(f"{name}: {parts[name].__doc__}\n", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()

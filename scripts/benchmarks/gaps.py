"""How fast the proven upper bound closes in on the best plan."""

import sys
import time
from pathlib import Path

from timing import show

from fishmdp.solvers.pomdp.bounds import UpperBound
from fishmdp.solvers.pomdp.problem import POMDP

CAP = 60.0  # seconds for one problem


def problems() -> list[tuple[str, POMDP, float, float]]:
    """Return each problem, the value of the best plan known, and the gap to reach."""
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    from pomdps import memarzadeh_boettiger, problem_of, sethi, two_curves

    found = [
        (f"sethi, measurement, {points} points", problem_of(sethi(points)), plan, gap * plan)
        for points, plan, gap in [(51, 534.96, 0.005), (101, 537.22, 0.01)]
    ]
    for sigma, plan, published_gap in [
        (0.1, 3.45867, 3.47514 - 3.45555),
        (0.15, 3.34531, 3.35677 - 3.33955),
        (0.02, 3.55237, 3.57665 - 3.55049),
    ]:
        name = f"Memarzadeh and Boettiger, sigma_g {sigma}"
        found.append((name, memarzadeh_boettiger(sigma, 0.1), plan, published_gap / 2))
    for width, plan in [(0.1, 496.17), (0.5, 438.88)]:
        problem = problem_of(two_curves(width), ["logistic", "allee"])
        found.append((f"learning, half-width {width}", problem, plan, 0.0002 * plan))
    return found


def race(problem: POMDP, goal: float) -> list[str]:
    """Return the quick bound and the first one under `goal`, each with its seconds."""
    began = time.process_time()
    bound = UpperBound(problem)
    quick = [f"{bound.value:.6g}", f"{time.process_time() - began:.2f}"]

    def stop() -> bool:
        return bound.value <= goal or time.process_time() - began > CAP

    while not stop() and bound.tighten(stop):
        pass
    return [*quick, f"{goal:.6g}", f"{bound.value:.6g}", f"{time.process_time() - began:.2f}"]


def gaps() -> None:
    """Upper bounds on every policy with memory, in seconds of CPU."""
    show(
        ["Problem", "Best plan known", "Quick bound", "Seconds", "Goal", "Bound", "Seconds"],
        [[name, f"{plan:.6g}", *race(p, plan + gap)] for name, p, plan, gap in problems()],
    )


if __name__ == "__main__":
    gaps()

"""Policies with memory: their values, their bounds, and their cost against the solver's."""

import sys
import time
from functools import partial
from pathlib import Path

from timing import Task, in_turns, show

import fishmdp as fm
from fishmdp.solvers.pomdp.solve import Effort, solve_pomdp
from fishmdp.support.threads import serial_blas

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from pomdps import memarzadeh_boettiger, sethi, two_curves

# The authors' own SARSOP runs of 15,000 s, by (sigma_g, sigma_m).
PUBLISHED = {
    (0.1, 0.1): (3.45555, 3.47514),
    (0.15, 0.1): (3.33955, 3.35677),
    (0.02, 0.1): (3.55049, 3.57665),
}


def plans() -> None:
    """Plans under measurement error, in multiples of building and solving at 401 points."""
    cases = {
        "measurement, 101 points": sethi(101),
        "measurement, 401 points": sethi(401),
        "all half-widths 0.5, 101 points": sethi(101, sigma_g=0.5, sigma_i=0.5),
    }
    (unit, _), *timed = in_turns(
        Task(lambda model: fm.solve(fm.build(model)), partial(sethi, 401)),
        *(Task(fm.plan, model.replace) for model in cases.values()),
    )
    rows = [
        [
            name,
            f"{plan.true_value:.2f}",
            f"{plan.upper_bound:.2f}",
            f"{took:.2f}",
            f"{took / unit:.1f}",
        ]
        for name, (took, plan) in zip(cases, timed, strict=True)
    ]
    show(["sethi", "True value", "Upper bound", "Seconds", "Times build and solve"], rows)


def gaps() -> None:
    """Proofs: working on to a gap, learning, and the problems of Memarzadeh and Boettiger."""
    rows = []

    def add(name: str, began: float, lower: float, upper: float) -> None:
        took = time.perf_counter() - began
        rows.append(
            [name, f"{lower:.6g}", f"{upper:.6g}", f"{upper / lower - 1:.3%}", f"{took:.1f}"]
        )

    for points, gap in (51, 0.005), (101, 0.01):
        began, plan = time.perf_counter(), fm.plan(sethi(points), gap=gap)
        add(f"sethi, {points} points, gap={gap}", began, plan.true_value, plan.upper_bound)
    for width in 0.1, 0.5:
        began, plan = time.perf_counter(), fm.plan(two_curves(width), among=["logistic", "allee"])
        add(f"learning, w = {width}", began, plan.true_value, plan.upper_bound)
    for noise, (lower, upper) in PUBLISHED.items():
        began, theirs = time.perf_counter(), upper / lower - 1
        with serial_blas():
            answer = solve_pomdp(memarzadeh_boettiger(*noise), Effort(True, gap=0.4 * theirs))
        name = f"noise {noise}; published: {lower}, gap {theirs:.3%}"
        add(name, began, answer.value, answer.upper_bound)
    show(["Problem", "True value", "Upper bound", "Gap", "Seconds"], rows)

"""The other solvers, on the same matrices and to the same accuracy."""

import contextlib
import io
import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from timing import capped_time

import fishmdp as fm

ACCURACY = 1e-6  # relative to the largest value
CAP = 4.0  # seconds for one solve
_MOST_DENSE_STATES = 12_000  # pymdptoolbox works on dense states x states arrays

Run = Callable[[], tuple[float, Any] | None]  # gives the seconds and the value


class Timing(NamedTuple):
    """A peer's fastest method that reached the accuracy."""

    method: str
    solving: float
    conversion: float


def accurate(value: Any, exact: np.ndarray) -> bool:
    """Return whether a value is within the accuracy of the exact one."""
    return bool(np.abs(np.ravel(value) - exact).max() <= ACCURACY * np.abs(exact).max())


def quantecon(mdp: fm.MDP, exact: np.ndarray) -> Timing | None:
    """Time DiscreteDP in its sparse state-action form, compiled beforehand."""
    began = time.perf_counter()
    problem = mdp.to_quantecon()
    conversion = time.perf_counter() - began
    epsilon = ACCURACY * np.abs(exact).max()

    def method(name: str, **options: Any) -> Run:
        return lambda: capped_time(lambda _: problem.solve(name, max_iter=10**7, **options).v, CAP)

    tiny = fm.MDP([np.eye(2)], np.ones((2, 1)), 0.5).to_quantecon()
    tiny.solve("pi"), tiny.solve("mpi")  # compiles, once for all the forked processes
    methods = {"policy": method("pi")}
    methods |= {f"modified, k={k}": method("mpi", epsilon=epsilon, k=k) for k in (5, 20, 80)}
    return _fastest(methods, exact, conversion)


def mdpsolver(mdp: fm.MDP, exact: np.ndarray) -> Timing | None:
    """Time mdpsolver's C++ solvers, on all cores."""
    import mdpsolver as library

    began = time.perf_counter()
    problem = mdp.to_quantecon()

    def split(flat: list[Any], bounds: np.ndarray) -> list[Any]:
        return [flat[start:stop] for start, stop in itertools.pairwise(bounds.tolist())]

    rewards = split(problem.R.tolist(), problem.a_indptr)
    chances, columns = (
        split(split(flat.tolist(), problem.Q.indptr), problem.a_indptr)
        for flat in (problem.Q.data, problem.Q.indices)
    )

    def prepare() -> Any:
        model = library.model()
        model.mdp(mdp.discount, rewards=rewards, tranMatProbs=chances, tranMatColumns=columns)
        return model

    prepare()
    conversion = time.perf_counter() - began

    def method(name: str) -> Run:
        def solve(model: Any) -> Any:
            model.solve(algorithm=name, tolerance=ACCURACY * np.abs(exact).max())
            return model.getValueVector()

        return lambda: capped_time(solve, CAP, prepare)

    return _fastest({"modified": method("mpi"), "policy": method("pi")}, exact, conversion)


def pymdptoolbox(mdp: fm.MDP, exact: np.ndarray) -> Timing | None:
    """Time its policy iteration; its input checks, which take far longer, are skipped."""
    from mdptoolbox import mdp as library
    from mdptoolbox import util

    if len(exact) > _MOST_DENSE_STATES:
        return None
    began = time.perf_counter()
    transitions, rewards = mdp.to_mdptoolbox()
    conversion = time.perf_counter() - began

    def solve(_: None) -> Any:
        util.check = lambda *_: None  # in the forked process only
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            solver = library.PolicyIteration(transitions, rewards, mdp.discount, max_iter=30)
            solver.run()
        return solver.V

    return _fastest({"policy": lambda: capped_time(solve, CAP)}, exact, conversion)


def _fastest(
    methods: dict[str, Run],
    exact: np.ndarray,
    conversion: float,
) -> Timing | None:
    timings = []
    for name, run in methods.items():
        if (result := run()) is not None and accurate(result[1], exact):
            timings.append(Timing(name, result[0], conversion))
    return min(timings, key=lambda timing: timing.solving, default=None)


PEERS = {"QuantEcon": quantecon, "mdpsolver": mdpsolver, "pymdptoolbox": pymdptoolbox}

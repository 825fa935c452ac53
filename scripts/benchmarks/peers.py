"""The other solvers, on the same matrices and to the same accuracy."""

import contextlib
import io
import itertools
import warnings
from typing import Any

import numpy as np
from timing import Task

import fishmdp as fm

_MOST_DENSE_STATES = 12_000  # pymdptoolbox works on dense states x states arrays

Methods = dict[str, Task]  # each gives the value; making them is the conversion of the input


def quantecon(mdp: fm.MDP, tolerance: float) -> Methods:
    """DiscreteDP in its sparse state-action form."""
    problem = mdp.to_quantecon()

    def method(name: str, **options: Any) -> Task:
        return Task(lambda _: problem.solve(name, max_iter=10**7, **options).v)

    modified = {f"modified, k={k}": method("mpi", epsilon=tolerance, k=k) for k in (5, 20, 80)}
    return {"policy": method("pi"), **modified}


def compile_quantecon() -> None:
    """Compile its kernels, once for all the forked processes."""
    for task in quantecon(fm.MDP([np.eye(2)], np.ones((2, 1)), 0.5), 1e-6).values():
        task.work(None)


def mdpsolver(mdp: fm.MDP, tolerance: float) -> Methods:
    """Its C++ solvers, on all cores."""
    import mdpsolver as library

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

    def method(name: str) -> Task:
        def solve(model: Any) -> Any:
            model.solve(algorithm=name, tolerance=tolerance)
            return model.getValueVector()

        return Task(solve, prepare)

    prepare()
    return {"modified": method("mpi"), "policy": method("pi")}


def pymdptoolbox(mdp: fm.MDP, tolerance: float) -> Methods:
    """Its policy iteration; its input checks, which take far longer, are skipped."""
    from mdptoolbox import mdp as library
    from mdptoolbox import util

    if len(mdp.rewards) > _MOST_DENSE_STATES:
        return {}
    transitions, rewards = mdp.to_mdptoolbox()

    def solve(_: None) -> Any:
        util.check = lambda *_: None  # in the forked process only
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            solver = library.PolicyIteration(transitions, rewards, mdp.discount, max_iter=30)
            solver.run()
        return solver.V

    return {"policy": Task(solve)}


PEERS = {"QuantEcon": quantecon, "mdpsolver": mdpsolver, "pymdptoolbox": pymdptoolbox}

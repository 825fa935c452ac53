"""Solving against the peers, and a sweep on one thread against two."""

import functools
import os
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from peers import ACCURACY, PEERS, accurate
from scipy import sparse
from timing import median_time, ms, show

import fishmdp as fm


def fisheries() -> dict[str, fm.Model | fm.Diffusion]:
    """Return the models that the solvers race on."""
    return {
        "anchovy": fm.load("anchovy"),
        "plaice, 61 x 41": fm.load("plaice").regrid(stock=61, capital=41),
        "sethi, measurement": fm.load("sethi").scenario("measurement"),
        "cod": fm.load("cod"),
        "halibut": fm.load("halibut"),
    }


def random_arrays(states: int = 100_000, actions: int = 10, successors: int = 10) -> tuple:
    """Return the arguments of a random MDP."""
    generator = np.random.default_rng(0)
    indptr = np.arange(0, states * successors + 1, successors, dtype=np.int32)
    matrices = []
    for _ in range(actions):
        chances = generator.dirichlet(np.ones(successors), states).ravel()
        columns = generator.integers(states, size=len(chances), dtype=np.int32)
        matrices.append(sparse.csr_array((chances, columns, indptr), (states, states)))
    return matrices, generator.random((states, actions)), 0.99


def race(name: str, make: Callable[[], fm.MDP]) -> tuple[list[str], float]:
    """Return a table row, and how many times faster fishmdp is than the fastest peer."""
    mdp = make()
    exact = fm.solve(mdp, tol=1e-9).value
    # A new MDP each time, so that nothing one solve works out serves the next.
    ours, solution = median_time(lambda fresh: fm.solve(fresh, tol=ACCURACY), make)
    assert accurate(solution.value, exact)
    timings = [peer(mdp, exact) for peer in PEERS.values()]
    ratio = min(timing.solving for timing in timings if timing) / ours
    cells = [f"{ms(t.solving)} ({t.method}; +{ms(t.conversion)})" if t else "-" for t in timings]
    return [name, ms(ours), *cells, f"{ratio:.1f}"], ratio


def solve() -> None:
    """Solve times in ms; in brackets a peer's best method and its input conversion."""
    rows, ratios = zip(
        *(race(name, lambda m=model: fm.build(m)) for name, model in fisheries().items()),
        strict=True,
    )
    mean = ["geometric mean", *[""] * 4, f"{statistics.geometric_mean(ratios):.1f}"]
    show(["Model", "fishmdp", *PEERS, "Ratio"], [*rows, mean])


def arrays() -> None:
    """The same for plain arrays: 100,000 states, 10 actions, 10 successors, discount 0.99."""
    given = random_arrays()
    row, _ = race("random", lambda: fm.MDP(*given))
    row[1] += f" (+{ms(median_time(lambda _: fm.MDP(*given))[0])})"
    show(["Model", "fishmdp", *PEERS, "Ratio"], [row])


def sustained(work: Callable[[], object]) -> float:
    """Return the time of one call among many: a second core can be slow to wake."""
    return median_time(lambda _: [work() for _ in range(10)])[0] / 10


def threads() -> None:
    """One Bellman sweep in ms, and the speed of reading memory beside it."""
    from fishmdp.solvers.bellman import Problem, sweep  # the sweep alone has no public name

    rows = []
    for name, mdp in {
        "random, 100,000 x 10 x 10": fm.MDP(*random_arrays()),
        "cod, 316 x 316 x 301": fm.build(fm.load("cod").regrid(stock=316, price=316)),
    }.items():
        problem = Problem(mdp.transitions, mdp.rewards, mdp.discount)
        value, times = np.random.default_rng(0).random(len(mdp.rewards)), []
        for count in "12":
            os.environ["FISHMDP_THREADS"] = count
            times.append(sustained(functools.partial(sweep, problem, value)))
        del os.environ["FISHMDP_THREADS"]
        rows.append([name, *map(ms, times), f"{times[0] / times[1]:.2f}"])
    halves = np.ones((2, 25_000_000))
    with ThreadPoolExecutor(2) as pool:
        times = [sustained(lambda m=m: list(m(np.max, halves))) for m in (map, pool.map)]
    rows.append(["reading 400 MB", *map(ms, times), f"{times[0] / times[1]:.2f}"])
    show(["Sweep", "1 thread", "2 threads", "Ratio"], rows)

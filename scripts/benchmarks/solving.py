"""Solving against the peers, and a sweep on one thread against two."""

import functools
import os
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
from peers import PEERS, compile_quantecon
from scipy import sparse
from timing import Task, capped, fresh_solve, in_turns, ms, show

import fishmdp as fm

ACCURACY = 1e-6  # relative to the largest value
CAP = 4.0  # seconds for one solve by a peer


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
    compile_quantecon()
    mdp = make()
    exact = fm.solve(mdp, tol=1e-9).value
    tolerance = ACCURACY * np.abs(exact).max()
    # A new MDP each time, so that nothing one solve works out serves the next.
    ours = Task(lambda fresh: fm.solve(fresh, tol=ACCURACY).value, make)
    cells, closest = [], (np.inf, 0.0)
    for peer in PEERS.values():
        began = time.perf_counter()
        methods = peer(mdp, tolerance)
        conversion, races = time.perf_counter() - began, []
        for method, task in methods.items():
            if (timed := capped(ours, task, CAP)) is not None:
                (own, own_value), (seconds, value) = timed
                assert np.abs(own_value - exact).max() <= tolerance
                if np.abs(np.ravel(value) - exact).max() <= tolerance:
                    races.append(
                        (seconds / own, own, f"{ms(seconds)} ({method}; +{ms(conversion)})")
                    )
        cells.append(min(races)[2] if races else "-")
        closest = min([closest, *(each[:2] for each in races)])
    ratio, own = closest
    return [name, ms(own), *cells, f"{ratio:.1f}"], ratio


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
    row[1] += f" (+{ms(in_turns(Task(lambda _: fm.MDP(*given)))[0][0])})"
    show(["Model", "fishmdp", *PEERS, "Ratio"], [row])


def three_states() -> None:
    """Build and solve a three-state diffusion in a new process, on ten times the states."""
    path, rows = str(Path(__file__).with_name("three_states.toml")), []
    for side in (28, 61):
        seconds, peak = fresh_solve(
            f"fm.load({path!r}).regrid(stock={side}, price={side}, growth={side})"
        )
        rows.append([f"{side} x {side} x {side} x 21", f"{seconds:.2f}", f"{peak / 1e6:,.0f}"])
    show(["Grid", "Seconds", "Peak memory, MB"], rows)


def threads() -> None:
    """One Bellman sweep in ms, and the speed of reading memory beside it."""
    from fishmdp.solvers.bellman import Problem, sweep  # the sweep alone has no public name

    rows = []

    def row(name: str, work: Callable[[int], object]) -> None:
        # Ten at a time, as a second core can be slow to wake.
        tasks = (Task(lambda _, n=n: [work(n) for _ in range(10)]) for n in (1, 2))
        one, two = (seconds / 10 for seconds, _ in in_turns(*tasks))
        rows.append([name, ms(one), ms(two), f"{one / two:.2f}"])

    def sweep_on(mdp: fm.MDP, count: int) -> None:
        with mock.patch.dict(os.environ, FISHMDP_THREADS=str(count)):
            sweep(Problem(mdp.transitions, mdp.rewards, mdp.discount), mdp.rewards[:, 0])

    row("random, 100,000 x 10 x 10", functools.partial(sweep_on, fm.MDP(*random_arrays())))
    cod = fm.build(fm.load("cod").regrid(stock=316, price=316))
    row("cod, 316 x 316 x 301", functools.partial(sweep_on, cod))
    halves = np.ones((2, 25_000_000))
    with ThreadPoolExecutor(2) as pool:
        row("reading 400 MB", lambda n: list((map if n == 1 else pool.map)(np.max, halves)))
    show(["Sweep", "1 thread", "2 threads", "Ratio"], rows)

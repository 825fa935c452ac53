"""Building, caching and sweeping against the plain ways of doing the same."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse, special, stats
from timing import Task, in_turns, ms, show

import fishmdp as fm

DRAWS = 19_999
NODES = 40  # as in the plaice paper
HERE = Path(__file__).parent


def hats(grid: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the point below each value on an even grid, and the share of the one above."""
    position = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1)
    lower = np.minimum(position.astype(int), len(grid) - 2)
    return lower, position - lower


def plain_monte_carlo(model: fm.Model) -> np.ndarray:
    """Return sethi-lognormal's matrices by a loop over states and actions, vectorised in draws."""
    p, grid, quotas = model.parameters, model.states["stock"], model.actions["quota"]
    generator = np.random.default_rng(0)
    growth, seen, seen_next, carried = (
        generator.lognormal(0, p[f"sigma_{noise}"], DRAWS) for noise in "gmmi"
    )
    matrices = np.zeros((len(quotas), len(grid), len(grid)))
    for state, measured in enumerate(grid):
        stock = np.minimum(measured / seen, grid[-1])
        for action, quota in enumerate(quotas):
            left = np.maximum(stock - carried * quota, 0)
            lower, share = hats(grid, seen_next * growth * p["A"] * left / (1 + p["B"] * left))
            row = np.bincount(lower, 1 - share, len(grid)) + np.bincount(
                lower + 1, share, len(grid)
            )
            matrices[action, state] = row / DRAWS
    return matrices


def plain_quadrature(model: fm.Model) -> sparse.csr_array:
    """Return plaice's rows, one per state and action, as a sum of one sparse matrix per node."""
    p, stocks, capitals = model.parameters, model.states["stock"], model.states["capital"]
    x, k, quota = (
        a.ravel() for a in np.meshgrid(stocks, capitals, model.actions["quota"], indexing="ij")
    )
    wanted = np.clip(x - p["c_e"] / (p["price"] * p["q"] * (1 - p["c_s"])), 0, quota)
    left = x - np.minimum(wanted, x * (1 - np.exp(-p["q"] * k)))
    growth = p["r"] * x * (1 - x / p["m"])
    j, v = hats(capitals, np.maximum(np.log(x / (x - wanted)) / p["q"], k * (1 - p["gamma"])))
    shape, indptr = (len(x), len(stocks) * len(capitals)), np.arange(0, 4 * len(x) + 1, 4)
    total = sparse.csr_array(shape)
    for score in stats.norm.ppf((np.arange(NODES) + 0.5) / NODES):
        i, u = hats(stocks, left + np.exp(p["sigma"] * score - p["sigma"] ** 2 / 2) * growth)
        columns = (i * len(capitals) + j)[:, None] + [0, 1, len(capitals), len(capitals) + 1]
        weights = np.column_stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v]) / NODES
        total += sparse.csr_array((weights.ravel(), columns.ravel(), indptr), shape)
    return total


def plain_wolves() -> np.ndarray:
    """Return the wolves' value from a dense array of probabilities, by policy iteration."""
    counts = np.arange(251)
    mean = 1.25 * counts[:, None] * (1 - np.linspace(0, 1, 101))
    each = np.maximum(mean, 1e-300)[..., None]
    matrices = np.exp(counts * np.log(each) - each - special.gammaln(counts + 1))
    matrices[..., -1] += 1 - matrices.sum(axis=2)
    rewards = mean * ((mean >= 50) & (mean <= 200))
    value, policy = np.zeros(251), rewards.argmax(axis=1)
    while True:
        system = np.eye(251) - 0.9 * matrices[counts, policy]
        before, value = value, np.linalg.solve(system, rewards[counts, policy])
        if np.allclose(value, before, rtol=1e-10):
            return value
        policy = (rewards + 0.9 * (matrices @ value)).argmax(axis=1)


def shocks() -> None:
    """Times in ms, for counts and for shocks that act together."""
    wolves = fm.load(HERE.parent / "gallery" / "wolves.toml")
    (slow, theirs), (fast, own) = in_turns(
        Task(lambda _: plain_wolves()), Task(lambda _: fm.solve(fm.build(wolves)).value)
    )
    assert np.allclose(own, theirs, rtol=1e-6, atol=1e-6)
    name = "wolves: build and solve; a dense NumPy array and policy iteration"
    rows = [[name, ms(slow), ms(fast), f"{slow / fast:.1f}"]]
    for path in sorted((HERE / "models").glob("*.toml")):
        model, began = fm.load(path), time.perf_counter()
        plain = fm.build(model, integration=fm.Quadrature(128, "quantile"))  # once, as it is slow
        slow = time.perf_counter() - began
        ((fast, mdp),) = in_turns(Task(lambda _, model=model: fm.build(model)))
        values = [fm.solve(each).value_at(**model.start) for each in (plain, mdp)]
        name = f"{path.stem}: build; 128 x 128 quantiles ({values[0] / values[1] - 1:+.0e} off)"
        rows.append([name, ms(slow), ms(fast), f"{slow / fast:.1f}"])
    show(["fishmdp; against", "Against", "fishmdp", "Ratio"], rows)


def build() -> None:
    """Times in ms."""
    rows = []

    def row(name: str, plain: Task, ours: Task) -> tuple[Any, Any]:
        (slow, theirs), (fast, own) = in_turns(plain, ours)
        rows.append([name, ms(slow), ms(fast), f"{slow / fast:.1f}"])
        return theirs, own

    model = fm.load("sethi")
    theirs, solution = row(
        "sethi, 401 x 401: build and solve; multiply out and solve with QuantEcon",
        Task(lambda mdp: mdp.to_quantecon().solve("pi"), lambda: fm.build(model)),
        Task(lambda _: fm.solve(fm.build(model))),
    )
    assert np.allclose(solution.value, theirs.v, rtol=1e-6)

    model, draws = fm.load("sethi-lognormal").scenario("measurement"), fm.MonteCarlo(DRAWS)
    plain = Task(lambda _: plain_monte_carlo(model))
    name = "sethi-lognormal by Monte Carlo; a NumPy loop over states and actions"
    row(name, plain, Task(lambda _: fm.build(model, integration=draws)))
    explicit = Task(lambda _: list(fm.build(model, integration=draws).transitions))
    theirs, own = row("the same, multiplied out", plain, explicit)
    assert np.abs((own[20] - theirs[20]) @ model.states["stock"]).max() < 0.1

    model = fm.load("plaice").regrid(stock=61, capital=41)
    fresh = Task(lambda _: fm.build(model))
    name = f"plaice, 61 x 41, by quadrature; a sum of {NODES} sparse matrices"
    total, _ = row(name, Task(lambda _: plain_quadrature(model)), fresh)
    same = fm.build(model, integration=fm.Quadrature(NODES, "quantile")).transitions[80]
    assert abs(same - total[80 :: len(model.actions["quota"])]).max() < 1e-9
    with tempfile.TemporaryDirectory() as cache:
        hit = Task(lambda _: fm.build(model, cache))
        assert row("the same from the cache; fishmdp's own build", fresh, hit)[1].from_cache

    model, costs = fm.load("plaice"), np.linspace(1, 3, 100)
    last, table = row(
        "plaice, a sweep of 100 investment costs; 100 builds and solves",
        Task(lambda _: [fm.solve(fm.build(model.replace(c_i=c))) for c in costs][-1]),
        Task(lambda _: fm.sweep(model, c_i=costs)),
    )
    assert np.isclose(table["true_value"].iloc[-1], last.value_at(**model.start))
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as every:
        fm.build(model, first), fm.sweep(model, c_i=costs, cache=every)
        assert {p.name for p in Path(first).iterdir()} == {p.name for p in Path(every).iterdir()}
    show(["fishmdp; against", "Against", "fishmdp", "Ratio"], rows)


def startup() -> None:
    """Times in ms."""
    commands = [
        [str(Path(sys.executable).with_name("fishmdp")), "--help"],
        [sys.executable, "-c", "import numpy, scipy.sparse"],
    ]
    tasks = (
        Task(lambda _, c=c: subprocess.run(c, check=True, capture_output=True)) for c in commands
    )
    (ours, _), (plain, _) = in_turns(*tasks)
    header = ["fishmdp --help", "import numpy, scipy.sparse", "Share"]
    show(header, [[ms(ours), ms(plain), f"{ours / plain:.2f}"]])

"""How often the check against simulation is right, on random fisheries with careless grids.

Run as ``python scripts/careless_grids.py [MODELS] [SEED]``. Each model is solved and evaluated. The
value that `evaluate` states is then held against a long run of `simulate` with another seed.
"""

import math
import sys
import warnings

import numpy as np
import pandas as pd

import fishmdp as fm

GROWTH = [
    "left + r * left * (1 - left / K)",
    "left * exp(r * (1 - left / K))",
    "(1 + r) * left / (1 + r * left / K)",
    "left * exp(r * (1 - left / K) * (left / K - 0.15) * 2)",
]
REWARDS = [
    "harvest",
    "sqrt(harvest)",
    "harvest - 0.005 * harvest**2",
    "harvest - 8 * harvest / (1 + stock)",
]
PATHS = 6000


def careless_model(rng: np.random.Generator) -> fm.Model:
    """Return a fishery whose grid may be too coarse, too short or too long."""
    capacity = rng.uniform(50, 150)
    top = capacity * rng.choice([0.7, 1, 1.5, 2.5, 4])
    model = {
        "states": {"stock": np.linspace(0, top, rng.choice([6, 11, 21, 41, 81]))},
        "actions": {"quota": np.linspace(0, top * rng.choice([0.3, 1]), rng.choice([6, 11, 41]))},
        "parameters": {"r": rng.uniform(0.2, 1), "K": capacity},
        "shocks": {"z": rng.choice([fm.LogNormal, fm.Uniform])(rng.uniform(0.03, 0.35))},
        "define": {"harvest": "min(stock, quota)", "left": "stock - harvest"},
        "next": {"stock": f"z * max({rng.choice(GROWTH)}, 0)"},
        "reward": str(rng.choice(REWARDS)),
        "discount_rate": rng.choice([0.01, 0.03, 0.05, 0.1], p=[0.1, 0.2, 0.4, 0.3]),
        "start": {"stock": min(top, capacity) * rng.uniform(0.2, 1)},
    }
    if rng.random() < 0.3:
        model["measurement"] = {"stock": fm.LogNormal(rng.uniform(0.05, 0.3))}
    if rng.random() < 0.15:
        model["implementation"] = {"quota": fm.Uniform(rng.uniform(0.05, 0.3))}
    if rng.random() < 0.15:
        model["horizon"] = int(rng.integers(5, 40))
    if rng.random() < 0.15:
        model["shocks"]["crash"] = fm.Bernoulli(0.03)
        model["next"]["stock"] += " * (1 - 0.7 * crash)"
    return fm.Model(**model)


def trial(seed: int, number: int) -> dict[str, object]:
    """Return the verdict on one model's value, and how far off that value is."""
    model = careless_model(np.random.default_rng([seed, number]))
    solution = fm.solve(fm.build(model))
    check = fm.evaluate(model, solution).checks.iloc[0]
    years = model.horizon or math.ceil(math.log(1e3) / math.log(1 + model.discount_rate))
    npv = fm.simulate(model, solution, years=years, paths=PATHS, seed=seed + 1).npv
    return {**check, "truth": npv.mean(), "off": abs(check.stated / npv.mean() - 1)}


if __name__ == "__main__":
    models, seed = [*map(int, sys.argv[1:]), *[200, 0][len(sys.argv) - 1 :]]
    warnings.simplefilter("ignore")
    table = pd.DataFrame([trial(seed, number) for number in range(models)])
    size = pd.cut(table.off, [-1, 0.01, 0.03, np.inf], labels=["to 1%", "1 to 3%", "over 3%"])
    print(pd.crosstab(size, table.verdict))
    wrong = np.where(table.off > 0.03, table.verdict != "disagrees", table.verdict == "disagrees")
    print(table[wrong & ~table.off.between(0.01, 0.03)].to_string())

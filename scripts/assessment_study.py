"""How well `assess` and `fit` recover simulated stocks, and what their advice would earn.

Each stock has K = 1000, 40 years, and log-uniform r in 0.15..0.8, sigma in 0.04..0.2 and tau in
0.1..0.35. The harvest rate rises from 0.1 to 1.6 Fmsy (one way), or to 1.8 and back to 0.5
(contrast). The survey is given either as a biomass, which tells its q, or as an index.

Each fit chooses the constant harvest rate that is best for its estimates. The value is the
discounted catch of that rate in the true stock, as a share of what the best rate earns there. A
manager applies the rate to the stock as assessed, index / estimated q. The last column applies it
to the true stock instead, where the errors of r and q no longer offset each other.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import fishmdp as fm

K, Q, YEARS, DISCOUNT = 1000, 0.01, 40, 1 / 1.05
HISTORIES = {"contrast": [0.1, 1.8, 0.5], "one way": [0.1, 1.6]}
RATES = np.concatenate([[0], np.geomspace(0.01, 1, 80)])
LUCK = np.random.default_rng(0).standard_normal((100, 100))  # years by paths


def grow(stock, catch, r, capacity, sigma, luck):
    """Return next year's stock."""
    left = np.maximum(stock + r * stock * (1 - stock / capacity) - catch, 0)
    return left * np.exp(sigma * luck - sigma**2 / 2)


def values(r: float, sigma: float, depletion: float) -> np.ndarray:
    """Return the value of each of `RATES`, in units of K."""
    stock, total = np.full((len(RATES), LUCK.shape[1]), depletion), np.zeros(len(RATES))
    for year, luck in enumerate(LUCK):
        catch = RATES[:, None] * stock
        total += DISCOUNT**year * catch.mean(axis=1)
        stock = grow(stock, catch, r, 1, sigma, luck)
    return total


def trial(history: list[float], random: np.random.Generator) -> Iterator[dict]:
    """Simulate one stock, and yield how each method did on it."""
    r, sigma, tau = np.exp(random.uniform(*np.log([[0.15, 0.04, 0.1], [0.8, 0.2, 0.35]])))
    rates = r / 2 * np.interp(range(YEARS), np.linspace(0, YEARS - 1, len(history)), history)
    stock, rows = 0.9 * K, []
    for year, rate in enumerate(rates, 1981):
        rows.append((year, rate * stock, Q * stock * random.lognormal(0, tau)))
        stock = grow(stock, rate * stock, r, K, sigma, random.standard_normal())
    data = pd.DataFrame(rows, columns=["year", "catch", "index"])
    earned = values(r, sigma, stock / K)

    def outcome(method: str, found: dict, low: float, high: float, scale: float) -> dict:
        rate = RATES[values(found["r"], found["sigma"], stock / K).argmax()]
        return {
            "method": method,
            "r / truth": found["r"] / r,
            "covers r": low <= r <= high,
            "value": np.interp(rate * scale, RATES, earned) / earned.max(),
            "on the true stock": np.interp(rate, RATES, earned) / earned.max(),
        }

    absolute = data[["year", "catch"]].assign(biomass=data["index"] / Q)
    fitted = fm.fit(absolute)
    middle, reach = fitted.parameters["r"], 1.96 * fitted.standard_errors["r"]
    yield outcome("fit, biomass", fitted.parameters, middle - reach, middle + reach, 1)
    for method, given, q in [("assess, biomass", absolute, 1), ("assess, index", data, Q)]:
        assessed = fm.assess(given)
        low, high = assessed.to_frame().set_index("parameter").loc["r", ["low", "high"]]
        yield outcome(method, assessed.parameters, low, high, q / assessed.parameters["q"])


def study(series: int, seed: int = 0) -> pd.DataFrame:
    """Return the median of r / truth and the means of the rest, by method and history."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FishMDPWarning)  # doubtful fits count like any other
        trials = pd.DataFrame(
            {"history": name, **row}
            for number, (name, history) in enumerate(HISTORIES.items())
            for i in range(series)
            for row in trial(history, np.random.default_rng([seed, number, i]))
        )
    means = dict.fromkeys(["covers r", "value", "on the true stock"], "mean")
    return trials.groupby(["method", "history"]).agg({"r / truth": "median", **means})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="10 series of each kind, not 100")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    table = study(10 if options.quick else 100, options.seed)
    print(table.to_string(float_format="{:.3f}".format))

"""Show how far `fit` overstates r and sigma when the biomass is measured with error.

Each series is 40 years of logistic growth with K = 1000, and with r, the noise in growth and the
error of measurement drawn log-uniformly. The harvest rate rises to 1.6 Fmsy (one way), or to 1.8
and back to 0.5 (contrast).
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

import fishmdp as fm

YEARS, SERIES, K = 40, 100, 1000.0
RANGES = {"r": (0.15, 0.8), "sigma": (0.04, 0.2), "error": (0.1, 0.35)}
HISTORIES = {"contrast": [0.1, 1.8, 0.5], "one way": [0.1, 1.6]}


def ratios(rng: np.random.Generator, history: list[float], noisy: bool) -> tuple[float, float]:
    """Return one series' estimates of r and sigma over their true values, or NaN if refused."""
    r, sigma, error = (np.exp(rng.uniform(*np.log(ends))) for ends in RANGES.values())
    rate = r / 2 * np.interp(np.linspace(0, 1, YEARS), np.linspace(0, 1, len(history)), history)
    stock = np.full(YEARS, 0.9 * K)
    for year, shock in enumerate(rng.lognormal(-(sigma**2) / 2, sigma, YEARS - 1)):
        stock[year + 1] = stock[year] * (1 + r * (1 - stock[year] / K) - rate[year]) * shock
    measured = stock * rng.lognormal(0, error * noisy, YEARS)
    series = pd.DataFrame({"year": 1980 + np.arange(YEARS), "biomass": measured})
    try:
        found = fm.fit(series.assign(catch=rate * stock)).parameters
    except fm.DataError:
        return np.nan, np.nan
    return found["r"] / r, found["sigma"] / sigma


def main() -> None:
    """Print the median ratio of each estimate to the truth."""
    warnings.simplefilter("ignore", fm.FishMDPWarning)
    print(f"{'biomass':10}{'harvest':10}{'r':>6}{'sigma':>7}{'refused':>9}")
    for noisy in (False, True):
        for name, history in HISTORIES.items():
            rng = np.random.default_rng(0)
            found = np.array([ratios(rng, history, noisy) for _ in range(SERIES)])
            r, sigma = np.nanmedian(found, axis=0)
            refused = np.isnan(found[:, 0]).sum()
            print(f"{'noisy' if noisy else 'exact':10}{name:10}{r:6.2f}{sigma:7.2f}{refused:9}")


if __name__ == "__main__":
    main()

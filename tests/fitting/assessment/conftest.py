import warnings

import numpy as np
import pandas as pd
import pytest

import fishmdp as fm


def _simulated(seed=0, years=30, r=0.4, n=2, sigma=0.08, taus=(0.15,), rates=(0.1, 1.7, 0.5)):
    """Return a stock with K = 1000 and q = 0.01, and its true biomass to the year after."""
    random, stocks, catches = np.random.default_rng(seed), [900.0], []
    for rate in np.interp(range(years), np.linspace(0, years - 1, len(rates)), rates):
        b = stocks[-1]
        growth = -r * b * (np.log(b / 1000) if n == 1 else ((b / 1000) ** (n - 1) - 1) / (n - 1))
        catches.append(rate * r / n * b)
        stocks.append((b + growth - catches[-1]) * random.lognormal(-(sigma**2) / 2, sigma))
    names = ["index"] if len(taus) == 1 else [f"index {i}" for i in range(len(taus))]
    indices = {
        name: 0.01 * np.array(stocks[:-1]) * random.lognormal(0, tau, years)
        for name, tau in zip(names, taus, strict=True)
    }
    return pd.DataFrame(
        {"year": 2020 - np.arange(years)[::-1], "catch": catches, **indices}
    ), stocks


def _quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FishMDPWarning)
        return fm.assess(*arguments, **options)


@pytest.fixture(scope="session")
def simulated():
    return _simulated


@pytest.fixture(scope="session")
def assess():
    """`assess`, without its warning."""
    return _quietly


@pytest.fixture(scope="session")
def data():
    return _simulated()[0]


@pytest.fixture(scope="session")
def assessed(data):
    return _quietly(data)

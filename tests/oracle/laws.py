"""The outcomes and quantiles of each family of shock, from their definitions."""

import functools
import math

import numpy as np
from oracle.formulas import evaluate
from scipy import stats

FINITE = {"Discrete", "Bernoulli", "Binomial", "Poisson", "nbinom", "randint"}
NORMAL = {"Normal", "LogNormal"}


def arguments_at(shock, values, steps):
    """The shock's arguments as numbers, given the state, action and parameters in `values`."""

    def number(argument):
        if isinstance(argument, tuple):
            return tuple(map(number, argument))
        if isinstance(argument, str) and argument != "median":
            return float(evaluate(argument, values, steps))
        return argument

    return number(shock.arguments)


@functools.lru_cache(maxsize=4096)
def outcomes(family, arguments):
    """The values and probabilities of a finite shock. Counts rarer than 1e-14 are left out."""
    if family == "Discrete":
        return np.array(arguments[0], float), np.array(arguments[1], float)
    if family == "Bernoulli":
        return np.array([0.0, 1.0]), np.array([1 - arguments[0], arguments[0]])
    counts = np.arange(1000.0)
    if family == "Binomial":
        trials, p = arguments
        whole = math.floor(trials)
        fewer, more = (stats.binom.pmf(counts, float(n), p) for n in (whole, whole + 1))
        chances = fewer + (trials - whole) * (more - fewer)
    else:
        chances = getattr(stats, family.lower()).pmf(counts, *arguments)
    assert abs(chances.sum() - 1) < 1e-10
    return counts[chances > 1e-14], chances[chances > 1e-14]


def standard_form(family, arguments):
    """Return (name, shapes, transform): the shock is `transform` of that SciPy distribution.

    The slow quantiles of the standard form can then be shared among states.
    """
    if family in FINITE:
        values, chances = outcomes(family, arguments)
        return "uniform", (), lambda u: values[np.searchsorted(np.cumsum(chances)[:-1], u)]
    match family, arguments:
        case "Normal", [sd]:
            return "norm", (), lambda e: sd * e
        case "LogNormal", [sigma]:
            return "norm", (), lambda e: np.exp(sigma * e - sigma**2 / 2)
        case "LogNormal", [sigma, "median"]:
            return "norm", (), lambda e: np.exp(sigma * e)
        case "Uniform", [half_width]:
            return "uniform", (), lambda u: 1 + half_width * (2 * u - 1)
        case "Beta", [a, b]:
            return "beta", (a, b), lambda z: np.minimum(z, np.nextafter(1, 0))
        case "Gamma", [shape, scale]:
            return "gamma", (shape,), lambda z: scale * z
    *shapes, loc, scale = arguments
    return family, tuple(shapes), lambda z: loc + scale * z


def quantiles(family, arguments, probabilities):
    name, shapes, transform = standard_form(family, arguments)
    return transform(getattr(stats, name).ppf(probabilities, *shapes))

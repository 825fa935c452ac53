"""Small models whose cache entries and journal rows were stored by a release.

`tests/stored/keys-2.json` holds, for each, the names of its entries and its key in a journal.
"""

import json

import numpy as np
from scipy import stats

import fishmdp as fm


def model(following, reward="a", **more):
    shocks = {name: more.pop(name) for name in "zuk" if name in more}
    following = following if isinstance(following, dict) else {"x": following}
    grid = more.pop("grid", np.arange(11.0))
    arguments = {"shocks": shocks, "discount_rate": 0.1, "parameters": {"p": 1}} | more
    actions = arguments.pop("actions", {"a": [0, 1]})
    return fm.Model(dict.fromkeys(following, grid), actions, following, reward, **arguments)


def diffusion(drift="1 - x / 4", **more):
    return fm.Diffusion(
        {"x": np.arange(11.0)},
        {"a": [0, 1]},
        {"x": drift},
        {"x": 1},
        "x",
        0.1,
        parameters={"p": 1},
        **more,
    )


Z, U = fm.LogNormal(0.25), fm.Uniform(0.5)
THREE = fm.Discrete([0, 1, 2], [0.25, 0.25, 0.5])

# The text proves that these were right. Each is a model and its way to integrate.
RIGHT = {
    "no shock": (model("x / 10 + a"), None),
    "exact threshold": (model("x * (x - a >= 3)"), None),
    "compared count": (model("x * (k > 3)", k=fm.Poisson("x")), None),
    "lognormal": (model("z * x", z=Z), None),
    "uniform and normal": (model("u * x + z", u=U, z=fm.Normal(1)), None),
    "gamma": (model("z * x", z=fm.Gamma(4, 0.25)), None),
    "beta": (model("z * x", z=fm.Beta(0.5, 0.5)), None),
    "few outcomes": (model("where(k == 1, 0, x)", k=THREE), None),
    "fixed counts": (model("k + u", k=fm.Poisson(2), u=fm.Binomial(4, 0.5)), None),
    "counts": (model("min(k + u, 7)", k=fm.Poisson("x / 2"), u=fm.Binomial("x", 0.5)), None),
    "event": (model("where(k, 0, z * x)", k=fm.Bernoulli(0.25), z=Z), None),
    "hazard": (model("where(k, 0, x)", k=fm.Bernoulli("x / 20")), None),
    "varying values": (model("k", k=fm.Discrete(["x", 0], [0.5, 0.5])), None),
    "varying spreads": (model("z + u", z=fm.Normal("x"), u=fm.Uniform("x")), None),
    "varying gamma": (model("z", z=fm.Gamma(2, "x")), None),
    "varying beta": (model("z * x", z=fm.Beta("1 + x", 2)), None),
    "varying lognormal": (model("z * x", z=fm.LogNormal("x / 20")), None),
    "threshold": (model("where(u < 0.6, 0, z * x)", u=U, z=Z), None),
    "interval": (model("where(0.6 < u < 0.7, 0, x)", u=U), None),
    "exponential": (model("x * exp(z)", z=fm.Normal(0.25)), None),
    "correlated": (
        model({"x": "z * x", "y": "u * y"}, z=Z, u=Z, correlation=[["z", "u", 0.5]]),
        None,
    ),
    "choices": (model("z * x", z=Z, actions={"a": fm.Choices([0, 1])}), None),
    "errors": (
        model("z * max(x - a, 0)", z=Z, measurement={"x": U}, implementation={"a": Z}),
        None,
    ),
    "draws": (model("z * x", z=Z), fm.MonteCarlo(100)),
    "joint draws": (model("min(z * u * x, 5)", z=Z, u=U), fm.MonteCarlo(100)),
    "few quantiles": (model("min(z * x, 5)", z=Z), fm.Quadrature(40, "quantile")),
    "diffusion": (diffusion(absorbing="x <= 0"), None),
}
# These have the right matrices, but may have had a wrong reward or wrong actions.
RIGHT_MATRICES = {
    "pole": (model("x", "-1 / u", u=U), None),
    "quotient": (model("x", feasible="a == 0 or x / 10 > 0.3"), None),
    "log of a rate": (
        model("x", "log(a)", implementation={"a": Z}, actions={"a": np.arange(101.0)}),
        None,
    ),
}
WRONG = {
    "regime": (model("where(k == 1, min(z * x, 4), z * x)", k=THREE, z=Z), None),
    "function": (model(lambda z, x: z * x, z=Z), None),
    "drawn interval": (model("where(0.9 < u < 1.1, 0, x)", u=U), fm.MonteCarlo(100)),
    "large count": (model("where(k == 400, 0, x)", k=fm.Poisson(400)), None),
    "heavy tail": (model("z * x", z=stats.pareto(1.1)), None),
    "two gauss nodes": (model("z * x", z=Z), fm.Quadrature(2)),
    "many shocks": (model("z + u + k < -3", **dict.fromkeys("zuk", fm.Normal(1))), None),
    "many trials": (model("k", k=fm.Binomial("1e15 + 0 * x", 1e-15)), None),
    "nearest": (model("x + 0.5", interpolation="nearest"), None),
    "tie": (model("x * (0.1 * x > 0.3)"), None),
    "tied count": (model("x * (0.1 * k > 0.3)", k=fm.Poisson("x")), None),
    "compared quotient": (model("x * (x / 10 > 0.3)"), None),
    "drift with a quotient": (diffusion("x / 10 > 0.3"), None),
    "barrier between points": (diffusion(absorbing="x <= 0.5"), None),
}


def stored_keys(case, folder):
    """Return the names of the matrices that a sweep stores, and its key in the journal."""
    swept, integration = case
    start, journal = dict.fromkeys(swept.states, 5), folder / "journal"
    fm.sweep(swept, p=[1], start=start, cache=folder, resume=journal, integration=integration)
    entries = sorted(
        path.stem for path in folder.glob("*.fishmdp") if not path.stem.startswith("reward")
    )
    return entries, json.loads(journal.read_text().splitlines()[1].partition(" ")[2])[0]

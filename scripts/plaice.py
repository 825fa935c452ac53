"""North Sea plaice, after van Dijk, Hendrix, Haijema, Groeneveld and van Ierland (2012)."""

from __future__ import annotations

import numpy as np
from reporting import Report, solved

import fishmdp as fm

MODEL = fm.load("plaice")
QUANTILES = fm.Quadrature(nodes=40, rule="quantile")  # the paper's rule
STEADY = {"stock": 350, "capital": 46}  # where the paper reads its quota
TABLE_1 = {
    "low": (349.4, 343.3, 349.4, 355.6),
    "base": (348.3, 331.1, 348.0, 367.1),
    "high": (347.5, 302.4, 344.1, 405.9),
}


def policy(report: Report, solution: fm.Solution) -> None:
    """Draw the quota function and the fleet's reaction to it."""
    with report.figure("quota", 1, 2) as axes:
        solution.plot("quota", axes[0])
        solution.plot("value", axes[1])
    with report.figure("fleet", 1, 3) as axes:
        for name, ax in zip(("quota", "harvest", "investment"), axes, strict=True):
            solution.plot(name, ax, at={"capital": [7, 16, 46]})


def convergence(report: Report, solution: fm.Solution) -> None:
    """Draw paths from four stocks, and set the steady state beside its closed form."""
    calm = MODEL.replace(sigma=0)
    certain = solved(calm, "no noise")
    with report.figure("paths", 1, 3) as (exact, noisy, phase):
        for stock in (100, 250, 400, 500):
            start, label = {"stock": stock, "capital": 9}, f"from stock {stock}"
            path = fm.simulate(calm, certain, start, years=15, paths=1)
            path.plot("stock", exact, label=label, title="no noise")
            path.plot("phase", phase, title="no noise")
            fm.simulate(MODEL, solution, start, years=15).plot(
                "stock", noisy, label=label, percentiles=(5, 95), paths=0, title="median, 5% to 95%"
            )

    p = MODEL.parameters
    net, r, m = p["price"] * p["q"] * (1 - p["c_s"]), p["r"], p["m"]
    root = np.sqrt((r - 2) ** 2 + 8 * r * (p["c_e"] + p["gamma"] * p["c_i"]) / (net * m))
    reached = fm.simulate(calm, certain, years=200, paths=1)["stock"][0, -1]
    figures = [
        ("stock below which fishing does not pay", 185.6, p["c_e"] / net),
        ("steady stock, closed form", 349.5, 3 * m / 4 - m / (2 * r) * (1 - root / 2)),
        ("steady stock, reached by the policy", 349.5, reached),
        ("quota at stock 200, capital 9", 0, certain.action_at(stock=200, capital=9)["quota"]),
    ]
    rows = [dict(zip(("figure", "published", "computed"), row, strict=True)) for row in figures]
    report.table("steady_state", "Without noise (kton)", rows)


def volatility(report: Report) -> None:
    """Give Table 1, the long-run stock at three levels of noise."""
    rows = []
    with report.figure("volatility", 1, 3, sharey=True) as axes:
        for (name, published), ax in zip(TABLE_1.items(), axes, strict=True):
            world = MODEL.scenario(name)
            sigma, solution = world.parameters["sigma"], solved(world, name, integration=QUANTILES)
            # Far above capacity a rare large shock would take the whole stock, so clip.
            paths = fm.simulate(world, solution, years=250, clip=True)
            stock = paths["stock"][:, 50:]
            computed = (stock.mean(), *np.percentile(stock, [5, 50, 95]))
            for source, figures in (("published", published), ("computed", computed)):
                named = dict(zip(("mean", "5%", "median", "95%"), figures, strict=True))
                rows.append({"sigma": sigma, "source": source, **named})
            paths.plot("stock", ax, paths=1, title=f"sigma = {sigma}").set_xlim(0, 40)
    report.table("table_1", "Table 1: the long-run stock (kton)", rows)


def quota_steps(report: Report, solution: fm.Solution) -> None:
    """Set continuous quotas beside steps of 1 and 10, and the paper's integration beside ours."""
    coarse = solved(MODEL.regrid(quota=28), "steps of 10", integration=QUANTILES)
    smooth = fm.polish(MODEL, solution, integration=QUANTILES)
    runs: list[tuple[str, float, fm.Solution | fm.PolishedPolicy]] = [
        ("continuous on a cubic value, 40 quantiles", 77.6, smooth),
        ("steps of 1, 40 quantiles", 77.6, solution),
        ("steps of 10, 40 quantiles", 80, coarse),
        ("steps of 1, default quadrature", 77.6, solved(MODEL, "default quadrature")),
    ]
    rows = [
        {
            "run": run,
            "published_quota": quota,
            **s.action_at(**STEADY),
            "value": s.value_at(**STEADY),
        }
        for run, quota, s in runs
    ]
    report.table("quota_steps", "At stock 350, capital 46", rows)
    with report.figure("quota_steps", 1, 2) as (section, whole):
        solution.plot("quota", section, at={"capital": 46}, label="steps of 1")
        smooth.plot("quota", section, at={"capital": 46}, label="continuous", ls="--")
        coarse.plot("quota", section, at={"capital": 46}, label="steps of 10", ls="", marker="o")
        coarse.plot("quota", whole, title="steps of 10")


if __name__ == "__main__":
    report = Report("plaice", __doc__)
    base = solved(MODEL, "base", integration=QUANTILES)
    policy(report, base)
    convergence(report, base)
    volatility(report)
    quota_steps(report, base)

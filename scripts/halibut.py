"""British Columbia halibut, after Pizarro and Schwartz (2018)."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np
from reporting import Report, noting, solved

import fishmdp as fm

MODEL = fm.load("halibut")
DATA = Path(__file__).parent / "data" / "halibut.csv"
# By stock (42.81, 57.81, 72.81), then by price (4.75, 7.75, 10.75).
TABLE_IX = {
    "value": (2170, 2470, 2870, 2190, 2520, 2980, 2200, 2550, 3020),
    "harvest": (0, 0, 3.91, 1.71, 7.44, 10.01, 5.64, 10.44, 13.97),
}


def estimates(report: Report) -> None:
    """Give Tables I and II: the growth curve and the price process."""
    growth = fm.fit(DATA, "threshold-logistic", fixed={"threshold": 10.01})
    published = {"r": 0.61, "K": 85.52, "threshold": 10.01, "sigma": 0.11}
    table = growth.to_frame().assign(published=lambda t: t["parameter"].map(published))
    report.table("table_1", "Table I: growth", table)
    with noting("Table I with the threshold free"):
        fm.fit(DATA, "threshold-logistic")
    with report.figure("growth", 1, 2) as axes:
        growth.plot("surplus_production", axes[0])
        growth.plot("relative_growth", axes[1])
    table = fm.fit_price(DATA, returns="real_log_return").to_frame().drop(columns="note")
    table["published"] = table["parameter"].map({"drift": 0.038, "sigma": 0.15})
    report.table("table_2", "Table II: the log price (the paper also has earlier years)", table)


def costs_and_rate(report: Report) -> None:
    """Give Tables IV and V: the cost parameters and the discount rate."""
    season, rows = MODEL.parameters["season"], []
    stock, catch, cost = np.array([[53.69, 62.78], [2.88, 2.14], [10.81, 7.91]])  # 2007, 2009
    for c2, published in ((35, 103.95), (55, 78.62)):
        terms = np.column_stack([np.full(2, season), catch / stock])
        c0, c1 = np.linalg.solve(terms, cost - c2 * catch**2 / season)
        rows.append({"c2": c2, "c0": c0, "published_c0": 0.02, "c1": c1, "published_c1": published})
    report.table("table_4", "Table IV: the costs that pass through both surveyed years", rows)

    nominal = 0.030 + 0.349 * 0.055  # the risk-free rate, beta and the market's premium
    real = (1 + nominal) / 1.02 - 1
    table = {
        "rate": ["nominal", "real", "real, continuously compounded"],
        "published": [0.049, 0.029, 0.02843],
        "computed": [nominal, real, np.log1p(real)],
    }
    report.table("table_5", "Table V: the discount rate", table)


def constant_harvest(report: Report) -> None:
    """Run Figure 2's exercise, and add a harvest above the sustainable yield."""
    r, low, high = 0.8, 10, 150
    world, rows = MODEL.replace(r=r, threshold=low, K=high, sigma_stock=0.05), []
    world = world.regrid(stock=np.linspace(low, 2 * high, 80))  # its ends bound the paths
    with report.figure("constant_harvest") as (ax,):
        for harvest in (2, 7, 10, 30):
            rule, start = fm.Rule(harvest=harvest), {"stock": 100, "price": 7.75}
            run = fm.simulate(
                world, rule, start, years=100, paths=1000, steps_per_year=10, clip=True
            )
            last = run["stock"][:, -1]
            rows.append(
                {"harvest": harvest, "median": np.median(last), "extinct": np.mean(last <= low)}
            )
            run.plot(
                ax=ax, label=f"harvest {harvest}", percentiles=(), paths=0, title="median stock"
            )
    title = (
        f"The stock after 100 years of constant harvest; the sustainable yield is "
        f"{r * (high - low) / 4:g}\n(published: extinct by year 24 at a harvest of 10)"
    )
    report.table("constant_harvest", title, rows)


def table_ix(report: Report, base: fm.Solution) -> None:
    """Give Table IX from the diffusion and from the paper's daily scheme, linear and cubic."""
    scheme = fm.load("halibut-daily")
    daily = solved(scheme, "halibut-daily")
    with noting("halibut-daily, polished"):
        cubic = fm.polish(scheme, daily)
    stock, price = np.array([*itertools.product((42.81, 57.81, 72.81), (4.75, 7.75, 10.75))]).T
    table = {"stock": stock, "price": price, "published_value": TABLE_IX["value"]}
    runs: dict[str, fm.Solution | fm.PolishedPolicy]
    runs = {"diffusion": base, "daily": daily, "cubic": cubic}
    table |= {f"{name}_value": s.value_at(stock=stock, price=price) for name, s in runs.items()}
    table["published_harvest"] = TABLE_IX["harvest"]
    for name, solution in runs.items():
        table[f"{name}_harvest"] = solution.action_at(stock=stock, price=price)["harvest"].round(2)
    report.table("table_9", "Table IX: value (million CAD) and harvest (million lb a year)", table)
    with report.figure("daily", 1, 2) as axes:
        for view, ax in zip(("value", "harvest"), axes, strict=True):
            base.plot(view, ax, at={"price": 7.75}, label="diffusion")
            daily.plot(view, ax, at={"price": 7.75}, label="daily scheme", ls="--")
            cubic.plot(view, ax, at={"price": 7.75}, label="daily scheme, cubic", ls=":")


def variants(report: Report, solutions: dict[str, fm.Solution]) -> None:
    """Give the base case, its three variants, and what the price ceiling does to it."""
    runs = dict(solutions)
    for top in (15, 70):
        label = f"base, price ceiling {top}"
        runs[label] = solved(MODEL.regrid(price=np.linspace(3.65, top, 80)), label)
    rows = [
        {
            "run": name,
            "value": solution.value_at(**MODEL.start),
            **solution.action_at(**MODEL.start),
            "share_of_states_closed": np.mean(solution.policy == 0),
        }
        for name, solution in runs.items()
    ]
    report.table("variants", "At stock 57.81 and price 7.75", rows)
    with report.figure("variants", 2, len(solutions), sharex=True, sharey=True) as axes:
        for (name, solution), column in zip(solutions.items(), axes.reshape(2, -1).T, strict=True):
            solution.plot("value", column[0], title=name)
            solution.plot("harvest", column[1], title=name)


def ten_years(report: Report, solutions: dict[str, fm.Solution]) -> None:
    """Follow 10,000 paths for ten years under each policy, all with the same luck."""
    rows = []
    with report.figure("paths", 2, len(solutions), sharey="row") as axes:
        for (name, solution), column in zip(solutions.items(), axes.reshape(2, -1).T, strict=True):
            world = MODEL.scenario(name)
            run = fm.simulate(world, solution, years=10, paths=10_000, steps_per_year=25, clip=True)
            for variable, ax in zip(("stock", "harvest"), column, strict=True):
                run.plot(variable, ax, percentiles=(1, 25, 75, 99), paths=2, title=name)
                last = run[variable][:, -1]
                ranks = {f"{rank}%": np.percentile(last, rank) for rank in (1, 50, 99)}
                rows.append({"scenario": name, "variable": variable, **ranks, "sd": last.std()})
    report.table("paths", "After ten years, over 10,000 paths held within the grid", rows)


if __name__ == "__main__":
    report = Report("halibut", __doc__)
    estimates(report)
    costs_and_rate(report)
    constant_harvest(report)
    solutions = {name: solved(MODEL.scenario(name), name) for name in MODEL.scenarios}
    table_ix(report, solutions["base"])
    variants(report, solutions)
    ten_years(report, solutions)

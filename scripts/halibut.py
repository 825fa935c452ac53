"""British Columbia halibut, after Pizarro and Schwartz (2018): value and optimal harvest."""

from __future__ import annotations

import itertools

import numpy as np
from reporting import COLOURS, Report, noting, solved
from scipy.interpolate import interpn

import fishmdp as fm

MODEL = fm.load("halibut")
STOCKS, PRICES = (42.81, 57.81, 72.81), (4.75, 7.75, 10.75)
TABLE_IX = {  # stocks x prices
    "value": np.array([[2170, 2470, 2870], [2190, 2520, 2980], [2200, 2550, 3020]]),
    "harvest": np.array([[0, 0, 3.91], [1.71, 7.44, 10.01], [5.64, 10.44, 13.97]]),
}


def fast_clock(model: fm.Diffusion) -> fm.Diffusion:
    """Return the model with discount and price running 365 / 150 times as fast as the stock.

    Mixing calendar days with season days would do this. The paper does not say so: this reading
    was chosen, among many, because it comes near the value of 2520.
    """
    speed = 365 / 150
    return model.replace(
        discount_rate=model.discount_rate * speed,
        nu=model.parameters["nu"] * speed,
        sigma_price=model.parameters["sigma_price"] * np.sqrt(speed),
    )


def published_harvest(stock: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Return Table IX's harvest, linear between its nine states and constant beyond them."""
    stock, price = np.broadcast_arrays(stock, price)
    nearest = (np.clip(stock, STOCKS[0], STOCKS[-1]), np.clip(price, PRICES[0], PRICES[-1]))
    return interpn((STOCKS, PRICES), TABLE_IX["harvest"], nearest)


def table_ix(report: Report, base: fm.Solution, fast: fm.Solution) -> None:
    """Give Table IX from the diffusion, the paper's daily scheme and the fast clock."""
    scheme = fm.load("halibut-daily")
    daily = solved(scheme, "halibut-daily")
    with noting("halibut-daily, polished"):
        cubic = fm.polish(scheme, daily)
    runs: dict[str, fm.Solution | fm.PolishedPolicy]
    runs = {"diffusion": base, "daily": daily, "daily_cubic": cubic, "fast_clock": fast}
    stock, price = np.array([*itertools.product(STOCKS, PRICES)]).T
    states = {"stock": stock, "price": price}
    values = {name: run.value_at(**states).round() for name, run in runs.items()}
    table = states | {"published": TABLE_IX["value"].ravel()} | values
    report.table("table_9a", "Table IX, panel A: value (million CAD)", table)
    harvests = {name: run.action_at(**states)["harvest"].round(2) for name, run in runs.items()}
    table = states | {"published": TABLE_IX["harvest"].ravel()} | harvests
    report.table("table_9b", "Table IX, panel B: harvest (million lb a year)", table)
    with report.figure("table_9", 1, 2) as axes:
        for view, ax in zip(("value", "harvest"), axes, strict=True):
            for (name, run), dashes in zip(runs.items(), ("-", "--", ":", "-."), strict=True):
                run.plot(view, ax, at={"price": 7.75}, label=name.replace("_", " "), ls=dashes)
            ax.plot(STOCKS, TABLE_IX[view][:, 1], "ko", label="Table IX")
            ax.legend(fontsize="small", frameon=False)


def lower_bounds(report: Report) -> None:
    """Give what two rules earn in the stated model; its optimum can be no lower."""
    rules = {
        "15% of the stock": fm.Rule(harvest="0.15 * stock"),
        "Table IX's harvests": fm.Rule(harvest=published_harvest),
    }
    rows = []
    for name, rule in rules.items():
        with noting(name):
            earned = fm.evaluate(MODEL, rule).value_at(**MODEL.start)
        rows.append({"rule": name, "earns": earned})
    title = "From stock 57.81 and price 7.75, on the paper's grid (published optimum: 2520)"
    report.table("lower_bounds", title, rows)


def variants(report: Report, solutions: dict[str, fm.Solution], fast: fm.Solution) -> None:
    """Give Figures 8, 9, 12, 15 and 17, and what the price ceiling and the fast clock do."""
    others = {
        "price ceiling 15": MODEL.regrid(price=np.linspace(3.65, 15, 80)),
        "price ceiling 70": MODEL.regrid(price=np.linspace(3.65, 70, 80)),
        "rate 0.049, price variance 0.15": MODEL.replace(
            discount_rate=0.049, sigma_price=0.15**0.5
        ),
        "steep-cost, fast clock": fast_clock(MODEL.scenario("steep-cost")),
    }
    runs = solutions | {name: solved(model, name) for name, model in others.items()}
    runs["base, fast clock"] = fast
    stock = MODEL.states["stock"]
    rows = [
        {
            "run": name,
            "value": solution.value_at(**MODEL.start),
            **solution.action_at(**MODEL.start),
            "share_of_states_closed": np.mean(solution.policy == 0),
            "most_at_price_5": solution.action_at(stock=stock, price=5)["harvest"].max(),
        }
        for name, solution in runs.items()
    ]
    title = (
        "Value and harvest at stock 57.81 and price 7.75 (published: 2520 and 7.44, and 6.27\n"
        "under steep-cost), and the largest harvest at a price of 5 (published: 6)"
    )
    report.table("variants", title, rows)
    figures = {"base": "s 8, 9", "social": " 12", "steep-cost": " 15", "costly-shutdown": " 17"}
    with report.figure("figures_8_9_12_15_17", 2, 4, sharex=True, sharey=True) as axes:
        for (name, number), column in zip(figures.items(), axes.reshape(2, 4).T, strict=True):
            for view, ax in zip(("value", "harvest"), column, strict=True):
                solutions[name].plot(view, ax, title=f"Figure{number}: {name}")


def ten_years(report: Report, runs: dict[str, fm.Simulation]) -> None:
    """Give Figures 10, 11, 16 and 18: two paths, and the spread of all of them."""
    with report.figure("figure_10", 1, 3) as axes:
        for variable, ax in zip(("price", "stock", "harvest"), axes, strict=True):
            for number, path in enumerate(runs["base"][variable][:2]):
                ax.plot(path, ".-", color=COLOURS[number], label=f"path {number + 1}")
            ax.set(xlabel="year", ylabel=f"{variable} ({MODEL.units[variable]})", title="Figure 10")
        axes[0].legend(fontsize="small", frameon=False)
    figures = {"base": 11, "steep-cost": 16, "costly-shutdown": 18}
    with report.figure("figures_11_16_18", 2, 3, sharey="row") as axes:
        for (name, number), column in zip(figures.items(), axes.reshape(2, 3).T, strict=True):
            for variable, ax in zip(("stock", "harvest"), column, strict=True):
                title = f"Figure {number}: {name}"
                runs[name].plot(variable, ax, percentiles=(1, 99), paths=0, title=title)
    rows = []
    for (name, run), variable in itertools.product(runs.items(), ("stock", "harvest")):
        last = run[variable][:, -1]
        ranks = {f"{rank}%": np.percentile(last, rank) for rank in (1, 50, 99)}
        rows.append({"scenario": name, "variable": variable, **ranks, "sd": last.std()})
    report.table("paths", "After ten years, over 10,000 paths held within the grid", rows)


def social_rate(report: Report, runs: dict[str, fm.Simulation]) -> None:
    """Draw Figures 13 and 14: the paths at the social discount rate beside the private one."""
    labels = {"base": "private rate, 2.8%", "social": "social rate, 1%"}
    with report.figure("figures_13_14", 2, 2) as axes:
        for (name, label), colour in zip(labels.items(), COLOURS, strict=False):
            stock, harvest = runs[name]["stock"], runs[name]["harvest"]
            curves = {
                "Figure 13A: median stock": np.median(stock, axis=0),
                "Figure 13B: median harvest": np.median(harvest, axis=0),
                "Figure 14A: standard deviation of the stock": stock.std(axis=0),
                "Figure 14B: 1st percentile of the stock": np.percentile(stock, 1, axis=0),
            }
            for (title, curve), ax in zip(curves.items(), axes, strict=True):
                ax.plot(curve, color=colour, label=label)
                ax.set(xlabel="year", ylabel="million lb", title=title)
        axes[1].set_ylabel("million lb/year")
        axes[1].legend(fontsize="small", frameon=False)


if __name__ == "__main__":
    report = Report("halibut", __doc__)
    worlds = {name: MODEL.scenario(name) for name in MODEL.scenarios}
    solutions = {name: solved(world, name) for name, world in worlds.items()}
    fast = solved(fast_clock(MODEL), "base, fast clock")
    table_ix(report, solutions["base"], fast)
    lower_bounds(report)
    variants(report, solutions, fast)
    runs = {  # one seed, so all use the same random numbers
        name: fm.simulate(
            world, solutions[name], years=10, paths=10_000, steps_per_year=25, clip=True
        )
        for name, world in worlds.items()
    }
    ten_years(report, runs)
    social_rate(report, runs)

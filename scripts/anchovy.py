"""Anchovy, after Kim (2025): next year's stock snapped to the grid, or interpolated on it."""

from __future__ import annotations

from reporting import Report, solved
from scipy.optimize import brentq

import fishmdp as fm

MODEL = fm.load("anchovy")


def steady_stock() -> float:
    """Return the stock at which one more fish left in the sea earns just the discount rate."""
    r, capacity, q, price, cost = (MODEL.parameters[name] for name in ("r", "K", "q", "p", "c"))
    rate = 1 / MODEL.discount_factor - 1

    def excess_return(stock: float) -> float:
        saving = cost / (q * stock**2) * r * stock * (1 - stock / capacity)
        return r * (1 - 2 * stock / capacity) + saving / (price - cost / (q * stock)) - rate

    return brentq(excess_return, capacity / 4, capacity)


def main(report: Report) -> None:
    """Solve both ways, and give the curves and the steady states."""
    grid, rows = MODEL.states["stock"], []
    lowest = []
    steady = [{"method": "closed form", "mean": steady_stock()}]
    with report.figure("curves", 2, 2) as (effort, value, growth, near):
        for name, width in (("snapped", 0.8), ("interpolated", 1.8)):
            world = MODEL.scenario(name)
            solution = solved(world, name)
            table = solution.to_frame().iloc[[0, 60, 250, 500]].reset_index(names="grid_index")
            rows += [{"method": name, **row} for row in table.to_dict("records")]
            start = {"stock": grid[0]}
            earned = fm.simulate(world, solution, start, years=400, paths=1).npv[0]
            lowest.append({"method": name, "on_the_grid": solution.value[0], "earned": earned})
            limit = fm.long_run(world, solution)
            low, high = limit.quantile("stock", [0.01, 0.99])
            steady.append({"method": name, "mean": limit.mean("stock"), "low": low, "high": high})
            solution.plot("effort", effort, label=name, lw=width)
            solution.plot("effort", near, label=name, lw=width, title="near the steady state")
            solution.plot("value", value, label=name, lw=width)
        around = solution.action_at(stock=grid[[235, 285]])["effort"]
        near.set(xlim=grid[[235, 285]], ylim=(0.9 * around.min(), 1.1 * around.max()))
        solution.plot("growth", growth, label="growth", color="k")
        solution.plot("harvest", growth, label="harvest, interpolated", color="0.5", ls="--")
        growth.axvline(steady_stock(), color="0.5", ls=":", label="steady stock")
        capacity = MODEL.parameters["K"]
        growth.axvline(capacity / 2, color="k", ls="--", lw=0.8, label="K / 2")
        value.axvline(capacity, color="k", ls="--", lw=0.8, label="K")
        effort.set_title("Figure 1")
        value.set_title("Figure 2")
        growth.set(ylabel="t a year", title="the growth curve of the post's code")
        for ax in (value, growth):
            ax.legend(fontsize="small", frameon=False)
        for ax in (effort, value, growth, near):
            ax.locator_params(axis="x", nbins=5)
    report.table("solutions", "Effort and value at four grid points", rows)
    report.table("lowest_stock", "The value of 10 t, and what the policy earns from it", lowest)
    report.table(
        "steady_state", "The long-run stock (t), and the grid points it stays between", steady
    )


if __name__ == "__main__":
    main(Report("anchovy", __doc__))

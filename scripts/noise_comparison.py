"""Growth, measurement and implementation noise, after Sethi et al. (2005) and Boettiger."""

from __future__ import annotations

import os

import numpy as np
from reporting import Report, noting

import fishmdp as fm

CACHE = os.environ.get("FISHMDP_CACHE") or "matrices"


def notebook_objective(model: fm.Model) -> fm.Solution:
    """Solve for the notebook's profit: at the measured stock, times 0.95, never compounded."""
    stock, quota = np.meshgrid(model.states["stock"], model.actions["quota"], indexing="ij")
    effort = np.divide(quota, stock, out=np.zeros_like(stock), where=stock > 0)
    price, c0, c1 = (model.parameters[name] for name in ("price", "c0", "c1"))
    profit = price * np.minimum(stock, quota) - (c0 + c1 * effort) * effort
    transitions = fm.build(model, cache=CACHE).transitions
    return fm.solve(fm.MDP(transitions, 0.95 * profit, 1), horizon=model.horizon)


def lognormal(report: Report) -> None:
    """Set the discounted objective beside the notebook's, on the same cached matrices."""
    model, rows = fm.load("sethi-lognormal"), []
    grid = model.states["stock"]
    with report.figure("objectives", 2, 2, sharey="row") as axes:
        columns = dict(zip(("discounted", "notebook's"), axes.reshape(2, 2).T, strict=True))
        for name, dashes in zip(model.scenarios, ("-", "--", "-."), strict=True):
            world = model.scenario(name)
            # Each policy's true value is counted as its own objective counts profit.
            flat = world.replace(discount_rate=0, reward=f"0.95 * ({world.reward})")
            with noting(f"sethi-lognormal, {name}"):
                solutions = fm.solve(fm.build(world, cache=CACHE)), notebook_objective(world)
                values = [
                    fm.evaluate(counted, solution, cache=CACHE)
                    for counted, solution in zip((world, flat), solutions, strict=True)
                ]
            for objective, solution, true in zip(columns, solutions, values, strict=True):
                left, value = columns[objective]
                escapement = grid - solution.action_at(stock=grid)["quota"]
                true.plot(ax=value, label=f"{name}: true value", title="")
                colour = value.lines[-1].get_color()
                value.plot(grid, solution.value, ":", color=colour)
                left.plot(grid, escapement, dashes, color=colour, label=name)
                rows += [
                    {
                        "objective": objective,
                        "scenario": name,
                        "stock": stock,
                        "escapement": np.interp(stock, grid, escapement),
                        "solver_value": solution.value_at(stock=stock),
                        "true_value": true.value_at(stock=stock),
                    }
                    for stock in (6, 9, 12)
                ]
        for objective, (left, value) in columns.items():
            left.set(xlabel="measured stock", ylabel="escapement", title=f"{objective} objective")
            value.set(xlabel="true or measured stock", ylabel="value")
            value.plot([], [], "k:", label="solver's value on the measured stock")
            for ax in (left, value):
                ax.legend(fontsize="small", frameon=False)
    title = "sethi-lognormal, first year; the stock is the measured one except for true_value"
    report.table("objectives", title, sorted(rows, key=lambda row: row["objective"]))


def uniform(report: Report) -> None:
    """Set the solver's value beside what each policy earns, and improve on the policy."""
    model = fm.load("sethi")
    with noting("sethi"):
        comparison = fm.compare(model, cache=CACHE)
    table = comparison.summary[["solver_value", "true_value"]].reset_index()
    for stock in (50, 75, 100, 125):
        quotas = [s.action_at(stock=stock)["quota"] for s in comparison.solutions.values()]
        table[f"escapement_at_{stock}"] = stock - np.array(quotas)
    title = "sethi: the solver's value at a measured stock of 100, the true value at a true 100"
    report.table("true_values", title, table)
    with report.figure("scenarios", 2, 2) as axes:
        for view, ax in zip(("escapement", "value", "regret", "baselines"), axes, strict=True):
            comparison.plot(view, ax)

    world, solution = model.scenario("measurement"), comparison.solutions["measurement"]
    refined = fm.refine(world, solution, cache=CACHE)
    baselines = comparison.baselines.set_index(["scenario", "rule"])
    best = baselines.loc[("measurement", "constant escapement"), "setting"]
    policies = {
        "escapement 47.5 (optimal without noise)": fm.Rule(quota="max(stock - 47.5, 0)"),
        f"escapement {best:.1f} (the best constant)": fm.Rule(quota=f"max(stock - {best}, 0)"),
        "solver's policy": solution,
        "refined rule": refined,
    }
    rows = []
    for name, policy in policies.items():
        exact = fm.evaluate(world, policy, cache=CACHE).value_at(stock=100)
        npv = fm.simulate(world, policy, years=200, paths=5000).npv
        error = npv.std() / np.sqrt(len(npv))
        rows.append({"policy": name, "true_value": exact, "simulated": npv.mean(), "error": error})
    rows.append({"policy": "perfect information", "true_value": refined.upper_bound})
    report.table("rules", "sethi, scenario measurement: earnings from a true stock of 100", rows)
    with report.figure("refined", 1, 2) as (rule, value):
        solution.plot("policy", rule, label="solver's policy")
        refined.plot("policy", rule, label="rule refined for a start at 100", ls="--")
        fm.evaluate(world, solution, cache=CACHE).plot(ax=value, label="solver's policy")
        refined.plot("value", value, label="rule refined for a start at 100", ls="--")


if __name__ == "__main__":
    report = Report("noise_comparison", __doc__)
    lognormal(report)
    uniform(report)

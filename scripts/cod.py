"""Cod, after "Harvesting in a Fishery with Stochastic Growth and a Mean-Reverting Price" (2014)."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from reporting import Report, solved
from scipy.optimize import brentq

import fishmdp as fm

MODEL = fm.load("cod")
CALM = MODEL.scenario("deterministic")
P = MODEL.parameters
AT_P0 = {"price": P["p0"]}
# The paper divides by the capacity, the highest mean price and the maximum sustainable yield.
SCALES = {"stock": P["k"], "price": P["p0"], "harvest": 4 * P["r"] * P["k"] ** 2 / 27}
POLICIES = {"stated model": P["alpha"], "solved with alpha = 0": 0}
LEVELS = (0, 0.5, 0.9, 1.5)


@functools.cache
def solution(sigma_x: float, sigma_y: float, alpha: float) -> fm.Solution:
    """Return the optimal policy at these volatilities and this speed of reversion."""
    model = MODEL.replace(sigma_x=sigma_x, sigma_y=sigma_y, alpha=alpha)
    return solved(model, f"sigma_x {sigma_x}, sigma_y {sigma_y}, alpha {alpha}")


def closed_form() -> dict[str, float]:
    """Return the stated model's equilibrium, from the Euler equation."""

    def steady(stock: float) -> dict[str, float]:
        harvest = P["r"] * stock**2 * (1 - stock / P["k"])
        return {"stock": stock, "price": P["p0"] - P["g2"] * harvest, "harvest": harvest}

    def margin(x: float) -> float:
        _, y, h = steady(x).values()
        rate, slope = MODEL.discount_rate, P["r"] * x * (2 - 3 * x / P["k"])
        future_cost = P["c1"] * h / (x**2 * (rate - slope))
        future_price = P["alpha"] * P["g2"] * h / (P["alpha"] + rate)
        return y - P["c1"] / x - 2 * P["g1"] * h - future_cost - future_price

    return steady(brentq(margin, 0.75 * P["k"], P["k"]))


def contours(report: Report) -> None:
    """Draw the harvest at four levels of noise, for both policies."""
    with report.figure("contours", 2, 4, sharex=True, sharey=True) as axes:
        for row, (name, alpha) in zip(axes.reshape(2, 4), POLICIES.items(), strict=True):
            for ax, sigma in zip(row, LEVELS, strict=True):
                solution(sigma, sigma, alpha).plot(
                    ax=ax,
                    levels=np.arange(0, 1501, 75),
                    colorbar=ax is row[-1],
                    title=f"{name}; both sigmas {sigma}",
                )


def sections(report: Report) -> None:
    """Draw the harvest at the price p0, by source of noise and by speed of reversion."""
    stock, alpha = MODEL.states["stock"][1:], P["alpha"]
    myopic = np.maximum(P["p0"] - P["c1"] / stock, 0) / (2 * P["g1"])
    sources = {"both noises": (1, 1), "growth noise only": (1, 0), "price noise only": (0, 1)}
    rows = []
    with report.figure("sections", 2, 2, sharex=True, sharey=True) as axes:
        for ax, (source, (x, y)) in zip(axes, sources.items(), strict=False):
            row: dict[str, Any] = {"noise": source}
            for sigma, dashes in zip(LEVELS, ("-", "--", "-.", (0, (5, 1))), strict=True):
                policy = solution(sigma * x, sigma * y, alpha)
                policy.plot(ax=ax, at=AT_P0, label=f"sigma {sigma}", ls=dashes, title=source)
                row[f"sigma {sigma}"] = policy.action_at(stock=1200, **AT_P0)["harvest"]
            rows.append(row)
        for speed, colour in ((0.3, "#0072B2"), (alpha, "#D55E00"), (1.0, "#009E73")):
            for sigma, dashes in ((0, "-"), (0.3, "--")):
                label = f"alpha {speed}, sigmas {sigma}"
                style = {"color": colour, "ls": dashes, "title": "speed of reversion"}
                solution(sigma, sigma, speed).plot(ax=axes[3], at=AT_P0, label=label, **style)
        for ax in axes:
            ax.plot(stock, myopic, "k:", label="myopic")
            solution(0, 0, alpha).plot(
                "growth", ax, at=AT_P0, color="0.7", label="growth", title=ax.get_title()
            )
            ax.set(xlim=(0, 4000), ylim=(0, 650), ylabel="harvest at price p0 (1000 t/year)")
            ax.legend(fontsize="x-small", loc="lower right", framealpha=1)
    report.table("reversal", "Stated model: the harvest at stock 1200 and price p0", rows)


def shape(report: Report) -> None:
    """Give where the fishery closes, and where the harvest starts to fall with the price."""
    stock, price = MODEL.states.values()
    rows = []
    with report.figure("folding", 1, 2, sharey=True) as axes:
        for ax, (name, alpha) in zip(axes, POLICIES.items(), strict=True):
            policy = solution(0, 0, alpha)
            first = np.argmax(policy.action_at(stock=stock, **AT_P0)["harvest"] > 0)
            row = {"policy": name, "closed_at": stock[first - 1], "open_at": stock[first]}
            for level in (1000, 1100, 1200):
                falls = np.diff(policy.action_at(stock=level, price=price)["harvest"]) < -1e-9
                row[f"falls_at_{level}"] = price[falls.argmax()] if falls.any() else np.nan
            rows.append(row)
            policy.plot(ax=ax, at={"stock": [1000, 1100, 1200, 1400]}, title=f"{name}; no noise")
    title = (
        "No noise: the stocks between which the fishery opens at p0 (published: about 1000), and\n"
        "by stock the price above which the harvest falls (published: about 13)"
    )
    report.table("shape", title, rows)


def long_run(report: Report) -> None:
    """Give the equilibrium and the long-run moments; both policies run in the stated model."""
    figures: dict[tuple[str, str], Any] = {
        ("equilibrium", "published"): (0.896, 0.775, 0.560),
        ("equilibrium", "closed form"): [closed_form()[n] / s for n, s in SCALES.items()],
        ("mean", "published"): (0.815, 0.802, 0.485),
        ("sd", "published"): (0.191, 0.200, 0.195),
    }
    with report.figure("long_run", 1, 3) as axes:
        for name, alpha in POLICIES.items():
            path = fm.simulate(CALM, solution(0, 0, alpha), years=60, paths=1, steps_per_year=20)
            alive = fm.long_run(MODEL, solution(0.3, 0.3, alpha)).given_survival
            figures["equilibrium", name] = [path[n][0, -1] / s for n, s in SCALES.items()]
            figures["mean", name] = [alive.mean(n) / s for n, s in SCALES.items()]
            figures["sd", name] = [alive.std(n) / s for n, s in SCALES.items()]
            for variable, ax in zip(SCALES, axes, strict=True):
                alive.plot(variable, ax, label=name)
    rows = [
        {"figure": figure, "source": source, **dict(zip(SCALES, np.round(values, 4), strict=True))}
        for (figure, source), values in sorted(figures.items(), key=lambda item: item[0][0])
    ]
    title = "Stock / k, price / p0 and harvest / MSY; moments are given survival, at sigmas of 0.3"
    report.table("long_run", title, rows)


def paths(report: Report) -> None:
    """Draw the stated model's paths from four corners, without noise and with it."""
    with report.figure("paths", 2, 3) as axes:
        for sigma, (stock, price, phase) in zip((0, 0.3), axes.reshape(2, 3), strict=True):
            world = MODEL.replace(sigma_x=sigma, sigma_y=sigma)
            policy = solution(sigma, sigma, P["alpha"])
            for seed, (x, y) in enumerate([(400, 4), (400, 22), (3500, 4), (3500, 22)]):
                start, label = {"stock": x, "price": y}, f"from stock {x}, price {y}"
                run = fm.simulate(world, policy, start, 15, 500, seed, steps_per_year=25)
                title = f"sigmas {sigma}: median, 25% to 75%" if sigma else "no noise"
                for name, ax in (("stock", stock), ("price", price)):
                    run.plot(name, ax, label=label, percentiles=(25, 75), paths=0, title=title)
                title = f"sigmas {sigma}: one path each" if sigma else "no noise"
                run.plot("phase", phase, paths=1, title=title)


if __name__ == "__main__":
    report = Report("cod", __doc__)
    for part in (contours, sections, shape, long_run, paths):
        part(report)

"""Cod, after "Harvesting in a Fishery with Stochastic Growth and a Mean-Reverting Price" (2014)."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
from reporting import COLOURS, Report, solved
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
SOURCES = {"both noises": (1, 1), "growth noise only": (1, 0), "price noise only": (0, 1)}
STOCK, PRICE = MODEL.states.values()
WINDOW = {"xlim": (0, STOCK[-1]), "ylim": (0, PRICE[-1])}
LABELS = {name: f"{name} ({unit})" for name, unit in MODEL.units.items()}


def with_tail(grid: np.ndarray, top: float, points: int) -> np.ndarray:
    """Return the grid, continued up to `top` by this many points in geometric steps."""
    return np.append(grid, np.geomspace(grid[-1], top, points + 1)[1:])


# A noisy price has rare high peaks, and the stock is worth saving for them. A ceiling near the
# prices of interest cuts them off, and price noise then seems to raise the harvest.
LONG_TAILS = {
    "stock": with_tail(STOCK, 20_000, 12),
    "price": with_tail(np.linspace(0, PRICE[-1], 51), 3000, 35),
    "harvest": with_tail(MODEL.actions["harvest"], 180_000, 35),
}


def optimum(model: fm.Diffusion, label: str, **changes: float) -> fm.Solution:
    """Solve the model with these parameters: on its own grids without noise, else on long ones."""
    model = model.replace(**changes)
    if model.parameters["sigma_x"] or model.parameters["sigma_y"]:
        model = model.regrid(**LONG_TAILS)
    return solved(model, f"{label}, {changes}")


@functools.cache
def solution(sigma_x: float, sigma_y: float, alpha: float) -> fm.Solution:
    """Return the optimal policy at these volatilities and this speed of reversion."""
    return optimum(MODEL, "cod", sigma_x=sigma_x, sigma_y=sigma_y, alpha=alpha)


def harvests(policy: fm.Solution) -> np.ndarray:
    """Return the policy's harvest on the bundled grid, as stocks x prices."""
    return policy.action_at(stock=STOCK[:, None], price=PRICE)["harvest"]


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


def surface(report: Report) -> None:
    """Draw Figure 1, the harvest without noise, for both policies."""
    stock, price = np.meshgrid(STOCK, PRICE, indexing="ij")
    with report.figure("figure_1", 1, 2, subplot_kw={"projection": "3d"}) as axes:
        for ax, (name, alpha) in zip(axes, POLICIES.items(), strict=True):
            ax.plot_surface(stock, price, harvests(solution(0, 0, alpha)), cmap="viridis")
            ax.set(xlabel=LABELS["stock"], ylabel=LABELS["price"], zlabel=LABELS["harvest"])
            ax.set(title=name, xticks=(0, 2000, 4000), yticks=(0, 10, 20, 30))
            ax.set_zticks((0, 500, 1000, 1500))
            ax.zaxis.labelpad = 10
            ax.view_init(elev=25, azim=-125)
            ax.set_box_aspect(None, zoom=0.88)


def contours(report: Report) -> None:
    """Draw Figure 2, the harvest at four levels of noise, for both policies."""
    with report.figure("figure_2", 2, 4, sharex=True, sharey=True) as axes:
        for row, (name, alpha) in zip(axes.reshape(2, 4), POLICIES.items(), strict=True):
            for ax, sigma in zip(row, LEVELS, strict=True):
                solution(sigma, sigma, alpha).plot(
                    ax=ax,
                    levels=np.arange(0, 1501, 75),
                    colorbar=ax is row[-1],
                    title=f"{name}; both sigmas {sigma}",
                )
                ax.set(**WINDOW)


def sections(report: Report) -> None:
    """Give Figures 3 and 4: the harvest at p0, by source of noise and by speed of reversion."""
    stock, alpha = STOCK[1:], P["alpha"]
    myopic = np.maximum(P["p0"] - P["c1"] / stock, 0) / (2 * P["g1"])
    by_noise, by_speed = [], []

    def at_two_stocks(policy: fm.Solution) -> dict[str, float]:
        return {f"stock_{x}": policy.action_at(stock=x, **AT_P0)["harvest"] for x in (1200, 4000)}

    with report.figure("figures_3_4", 2, 2, sharex=True, sharey=True) as axes:
        for ax, panel, (source, (x, y)) in zip(axes, "abc", SOURCES.items(), strict=False):
            title = f"Figure 3({panel}): {source}"
            for sigma, dashes in zip(LEVELS, ("-", "--", "-.", (0, (5, 1))), strict=True):
                policy = solution(sigma * x, sigma * y, alpha)
                policy.plot(ax=ax, at=AT_P0, label=f"sigma {sigma}", ls=dashes, title=title)
                by_noise.append({"noise": source, "sigma": sigma, **at_two_stocks(policy)})
        for sigma, dashes in ((0, "-"), (0.3, "--")):
            for speed, colour in zip((0.3, alpha, 1.0), COLOURS, strict=False):
                policy, label = solution(sigma, sigma, speed), f"alpha {speed}, sigmas {sigma}"
                style = {"color": colour, "ls": dashes, "title": "Figure 4: speed of reversion"}
                policy.plot(ax=axes[3], at=AT_P0, label=label, **style)
                by_speed.append({"sigmas": sigma, "alpha": speed, **at_two_stocks(policy)})
        for ax in axes:
            ax.plot(stock, myopic, "k:", label="myopic")
            solution(0, 0, alpha).plot(
                "growth", ax, at=AT_P0, color="0.7", label="growth", title=ax.get_title()
            )
            ax.set(xlim=(0, 4000), ylim=(0, 650), ylabel="harvest at price p0 (1000 t/year)")
            ax.legend(fontsize="x-small", loc="lower right", framealpha=1)
    report.table("figure_3", "Figure 3, stated model: the harvest at price p0", by_noise)
    undrifted = [
        {"noise": source, **at_two_stocks(solution(1.5 * x, 1.5 * y, 0))}
        for source, (x, y) in SOURCES.items()
    ]
    report.table("figure_3_alpha_0", "The same at sigma 1.5, solved with alpha = 0", undrifted)
    report.table("figure_4", "Figure 4, stated model: the harvest at price p0", by_speed)


def contour_slope(policy: fm.Solution, alpha: float) -> np.ndarray:
    """Return the paper's (A5), d stock / d price along a contour of harvest, as stocks x prices.

    The harvest is F / (2 g1) with F = y - c1 / x - V_x - alpha g2 V_y, so the slope is -F_y / F_x.
    The extinct stock is left out.
    """
    stock = STOCK[1:]
    value = policy.value_at(stock=stock[:, None], price=PRICE)
    value_x, value_y = np.gradient(value, stock, PRICE)
    margin = PRICE - P["c1"] / stock[:, None] - value_x - alpha * P["g2"] * value_y
    margin_x, margin_y = np.gradient(margin, stock, PRICE)
    return -margin_y / margin_x


def folding(report: Report) -> None:
    """Draw Figure A1, the criterion for backward folding, and the folding itself."""
    rows = []
    with report.figure("figure_a1", 2, 2) as axes:
        for column, (name, alpha) in zip(axes.reshape(2, 2).T, POLICIES.items(), strict=True):
            (plane, section), policy = column, solution(0, 0, alpha)
            harvest = harvests(policy)[1:]
            # The criterion describes an interior optimum, so it says nothing where no one fishes.
            slope = np.ma.masked_where(harvest == 0, contour_slope(policy, alpha))
            plane.contourf(STOCK[1:], PRICE, slope.T, [0, np.inf], colors=COLOURS[1])
            plane.contour(STOCK[1:], PRICE, harvest.T, [1], colors="0.4")
            plane.plot([], [], color="0.4", label="the fishery opens")
            plane.fill([], [], color=COLOURS[1], label="(A5) is positive")
            plane.set(xlabel=LABELS["stock"], ylabel=LABELS["price"], title=f"Figure A1: {name}")
            plane.legend(fontsize="small", frameon=False, loc="upper right")
            policy.plot(ax=section, at={"stock": [1000, 1100, 1200, 1400]}, title=name)
            rows.append({"policy": name, "states_where_positive": np.sum(slope > 0)})
    report.table("figure_a1", "Figure A1: (A5) among the states where the fishery is open", rows)


def closures(report: Report) -> None:
    """Draw the supplement's zero contours of the harvest, by source of noise."""
    with report.figure("closures", 1, 3, sharey=True) as axes:
        for ax, (source, (x, y)) in zip(axes, SOURCES.items(), strict=True):
            for sigma, colour in zip(LEVELS, COLOURS, strict=True):
                harvest = harvests(solution(sigma * x, sigma * y, P["alpha"]))
                ax.contour(STOCK, PRICE, harvest.T, [1], colors=colour)
                ax.plot([], [], color=colour, label=f"sigma {sigma}")
            ax.set(xlabel=LABELS["stock"], ylabel=LABELS["price"])
            ax.set_title(f"where the fishery opens: {source}")
            ax.legend(fontsize="small", frameon=False)


def pure_logistic() -> fm.Diffusion:
    """Return the model with growth r x (1 - x / k); the r is ours, and keeps the same MSY."""
    return fm.Diffusion(
        states=MODEL.states,
        actions=MODEL.actions,
        parameters={**P, "r": 4 * SCALES["harvest"] / P["k"]},
        define={"growth": "r * stock * (1 - stock / k)"},
        drift=MODEL.drift,
        volatility=MODEL.volatility,
        reward=MODEL.reward,
        absorbing=MODEL.absorbing,
        discount_rate=MODEL.discount_rate,
        start=MODEL.start,
    )


def shape(policy: fm.Solution) -> dict[str, float]:
    """Return the stocks between which the fishery opens at p0, and where the harvest folds."""
    first = np.argmax(policy.action_at(stock=STOCK, **AT_P0)["harvest"] > 0)
    falls = (np.diff(harvests(policy), axis=1) < -1e-9).any(axis=0)
    folds_from = PRICE[falls.argmax()] if falls.any() else np.nan
    return {"closed_at": STOCK[first - 1], "open_at": STOCK[first], "folds_from": folds_from}


def variants(report: Report) -> None:
    """Give the policy's main features, in the stated model and in the supplement's two others."""
    solvers: dict[str, Any] = {
        "as stated": solution,
        "pure logistic": functools.partial(optimum, pure_logistic(), "pure logistic"),
        "constant price": functools.partial(optimum, MODEL.replace(g2=0), "constant price"),
    }
    shapes, reversals = [], []
    for model, solve in solvers.items():
        for name, alpha in POLICIES.items():
            policy = solve(sigma_x=0, sigma_y=0, alpha=alpha)
            shapes.append({"model": model, "policy": name, **shape(policy)})
        row: dict[str, Any] = {"model": model}
        for sigma in (0, 0.5, 1.5):
            policy = solve(sigma_x=sigma, sigma_y=0, alpha=P["alpha"])
            row[f"sigma_x {sigma}"] = policy.action_at(stock=1200, **AT_P0)["harvest"]
        reversals.append(row)
    title = (
        "No noise: the stocks between which the fishery opens at p0 (published: about 1000), and\n"
        "the lowest price at which some stock's harvest falls with price (published: about 13)"
    )
    report.table("shape", title, shapes)
    report.table("reversal", "Growth noise only: the harvest at stock 1200 and price p0", reversals)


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


def sensitivity(report: Report) -> None:
    """Give the supplement's long-run means by volatility and by speed of reversion."""
    rows = []
    cases = [(0.3, 0.3, speed) for speed in (0.3, P["alpha"], 1.0)]
    cases += [(x, y, P["alpha"]) for x, y in ((0.3, 0), (0, 0.3))]
    for sigma_x, sigma_y, alpha in cases:
        policy = solution(sigma_x, sigma_y, alpha)
        alive = fm.long_run(policy.model, policy).given_survival
        means = {name: round(alive.mean(name) / scale, 3) for name, scale in SCALES.items()}
        rows.append({"sigma_x": sigma_x, "sigma_y": sigma_y, "alpha": alpha, **means})
    report.table("sensitivity", "Stated model: long-run means given survival, scaled alike", rows)


def paths(report: Report) -> None:
    """Give Figures 5 to 7: paths without noise, and the means of 1,000 paths with it."""
    starts = [(100, 4), (1000, 4), (1000, 22), (4000, 22)]
    rows = []
    with report.figure("figures_5_6_7", 2, 3, sharex="col", sharey="col") as axes:
        for ax in axes:
            ax.set_prop_cycle(color=COLOURS)
        panels = dict(zip((0, 0.3), axes.reshape(2, 3), strict=True))
        for (x, y), sigma in itertools.product(starts, panels):
            world = MODEL.replace(sigma_x=sigma, sigma_y=sigma)
            policy, start = solution(sigma, sigma, P["alpha"]), {"stock": x, "price": y}
            run = fm.simulate(world, policy, start, 30, 1000 if sigma else 1, steps_per_year=12)
            stock, price = run["stock"].mean(axis=0), run["price"].mean(axis=0)
            for ax, curve in zip(panels[sigma], ([stock], [price], [stock, price]), strict=True):
                ax.plot(*curve, label=f"from stock {x}, price {y}")
            if sigma:
                median = np.median(run["stock"][:, -1])
                rows.append({**start, "mean": stock[-1], "median": median})
        notes = ("(a): no noise", "(b): mean of 1,000 paths")
        for note, (stocks, prices, phase) in zip(notes, panels.values(), strict=True):
            stocks.set(xlabel="year", ylabel=LABELS["stock"], title=f"Figure 5{note}")
            prices.set(xlabel="year", ylabel=LABELS["price"], title=f"Figure 6{note}")
            phase.set(xlabel=LABELS["stock"], ylabel=LABELS["price"], title=f"Figure 7{note}")
        axes[1].legend(fontsize="small", frameon=False)
    report.table("figure_5", "Figure 5(b): the stock in year 30, by start", rows)


if __name__ == "__main__":
    report = Report("cod", __doc__)
    policy_parts = (surface, contours, sections, folding, closures, variants)
    for part in (*policy_parts, long_run, sensitivity, paths):
        part(report)

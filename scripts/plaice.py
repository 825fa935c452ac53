"""North Sea plaice, after van Dijk, Hendrix, Haijema, Groeneveld and van Ierland (2012)."""

from __future__ import annotations

import numpy as np
from reporting import COLOURS, Report, noting, solved
from scipy import sparse

import fishmdp as fm

MODEL = fm.load("plaice")
WORLDS = {"no noise": MODEL.replace(sigma=0)} | {n: MODEL.scenario(n) for n in MODEL.scenarios}
STARTS = [{"stock": stock, "capital": 9} for stock in (100, 250, 400, 500)]
QUANTILES = fm.Quadrature(nodes=40, rule="quantile")  # the paper's rule
STEADY = {"stock": 350, "capital": 46}  # where the paper reads its quota
TABLE_1 = {
    "low": (349.4, 343.3, 349.4, 355.6),
    "base": (348.3, 331.1, 348.0, 367.1),
    "high": (347.5, 302.4, 344.1, 405.9),
}


def quota_functions(report: Report, solutions: dict[str, fm.Solution]) -> None:
    """Draw Figures 1 and 3, the quota without noise and with it, and the fleet's reaction."""
    base = solutions["base"]
    with report.figure("figures_1_3", 1, 3) as (calm, noisy, value):
        solutions["no noise"].plot("quota", calm, title="Figure 1: no noise")
        base.plot("quota", noisy, title="Figure 3: sigma = 0.159")
        base.plot("value", value, title="sigma = 0.159")
    with report.figure("fleet", 1, 3) as axes:
        for name, ax in zip(("quota", "harvest", "investment"), axes, strict=True):
            base.plot(name, ax, at={"capital": [7, 16, 46]})


def paths(report: Report, solutions: dict[str, fm.Solution]) -> None:
    """Draw Figures 2, 4, 6 and 7: ten paths from each of four stocks, at each level of noise."""
    figures = {"no noise": 2, "base": 4, "low": 6, "high": 7}
    with report.figure("figures_2_4_6_7", 2, 2, sharex=True, sharey=True) as axes:
        for (name, number), ax in zip(figures.items(), axes, strict=True):
            world = WORLDS[name]
            for seed, start in enumerate(STARTS):
                run = fm.simulate(world, solutions[name], start, years=15, paths=10, seed=seed)
                lines = ax.plot(run["stock"].T, color=COLOURS[seed], lw=0.7)
                lines[0].set_label(f"from stock {start['stock']}")
            title = f"Figure {number}: sigma = {world.parameters['sigma']:g}"
            ax.set(xlabel="year", ylabel="stock (kton)", title=title)
        axes[0].legend(fontsize="small", frameon=False)


def steady_state(report: Report, certain: fm.Solution) -> None:
    """Give the figures of Example 1, and set the steady state beside its closed form."""
    calm = WORLDS["no noise"]
    p = MODEL.parameters
    net, r, m = p["price"] * p["q"] * (1 - p["c_s"]), p["r"], p["m"]
    root = np.sqrt((r - 2) ** 2 + 8 * r * (p["c_e"] + p["gamma"] * p["c_i"]) / (net * m))
    reached = fm.simulate(calm, certain, years=200, paths=1)["stock"][0, -1]
    seventh = [fm.simulate(calm, certain, start, 7, paths=1)["stock"][0, -1] for start in STARTS]
    depleted = {"stock": 200, "capital": 9}
    unregulated = fm.simulate(calm, fm.Rule(quota=270), depleted, years=1, paths=1)
    figures = [
        ("stock below which fishing does not pay", 185.6, p["c_e"] / net),
        ("steady stock, closed form", 349.5, 3 * m / 4 - m / (2 * r) * (1 - root / 2)),
        ("steady stock, reached by the policy", 349.5, reached),
        ("quota at stock 200, capital 9", 0, certain.action_at(**depleted)["quota"]),
        ("harvest there with no binding quota", 14, unregulated["harvest"][0, 0]),
        ("stock in year 7 of Figure 2, lowest", 349.5, min(seventh)),
        ("stock in year 7 of Figure 2, highest", 349.5, max(seventh)),
    ]
    rows = [dict(zip(("figure", "published", "computed"), row, strict=True)) for row in figures]
    report.table("steady_state", "Without noise (kton)", rows)


def iterations_to_converge(mdp: fm.MDP) -> int:
    """Count the steps of the paper's Algorithm 1, until the value's change spans 0.1 or less."""
    transitions = sparse.vstack(list(mdp.transitions))  # (actions x states) x states
    value = np.zeros(len(mdp.rewards))
    iterations, span = 0, np.inf
    while span > 0.1:
        expected = (transitions @ value).reshape(-1, len(value)).T  # states x actions
        improved = (mdp.rewards + mdp.discount * expected).max(axis=1)
        span = np.ptp(improved - value)
        value = improved
        iterations += 1
    return iterations


def robustness(report: Report, mdps: dict[str, fm.MDP], solutions: dict[str, fm.Solution]) -> None:
    """Give Figure 5, the quota of each state by level of noise, and the iterations each takes."""
    quotas = {name: solution.to_frame()["quota"] for name, solution in solutions.items()}
    with report.figure("figure_5", 2, 1, sharex=True) as (level, difference):
        level.figure.set_figwidth(11)
        for name, colour in (("high", COLOURS[2]), ("low", COLOURS[0]), ("base", "k")):
            label = f"sigma = {WORLDS[name].parameters['sigma']}"
            level.plot(quotas[name], color=colour, lw=0.8, label=label)
            difference.plot(quotas[name] - quotas["base"], color=colour, lw=0.8)
        level.set(ylabel="quota (kton)", title="Figure 5")
        level.legend(fontsize="small", frameon=False)
        difference.set_xlabel("state number (23 capitals for each stock)")
        difference.set_ylabel("quota less that at sigma = 0.159 (kton)")
    rows = [
        {
            "sigma": WORLDS[name].parameters["sigma"],
            "iterations": iterations_to_converge(mdp),
            "mean_difference": (quotas[name] - quotas["base"]).abs().mean(),
            "largest_difference": (quotas[name] - quotas["base"]).abs().max(),
        }
        for name, mdp in mdps.items()
    ]
    title = (
        "Value iterations (published: within 20), and the quota's difference from the base case\n"
        "(kton; published: none)"
    )
    report.table("robustness", title, rows)


def table_1(report: Report, solutions: dict[str, fm.Solution]) -> None:
    """Give Table 1, the long-run stock at three levels of noise."""
    rows = []
    for name, published in TABLE_1.items():
        world = WORLDS[name]
        # Far above capacity a rare large shock would take the whole stock, so clip.
        stock = fm.simulate(world, solutions[name], years=250, clip=True)["stock"][:, 50:]
        computed = (stock.mean(), *np.percentile(stock, [5, 50, 95]))
        for source, figures in (("published", published), ("computed", computed)):
            named = dict(zip(("mean", "5%", "median", "95%"), figures, strict=True))
            rows.append({"sigma": world.parameters["sigma"], "source": source, **named})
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
    with report.figure("figure_8", 1, 2) as (section, whole):
        solution.plot("quota", section, at={"capital": 46}, label="steps of 1")
        smooth.plot("quota", section, at={"capital": 46}, label="continuous", ls="--")
        coarse.plot("quota", section, at={"capital": 46}, label="steps of 10", ls="", marker="o")
        coarse.plot("quota", whole, title="Figure 8: steps of 10")


if __name__ == "__main__":
    report = Report("plaice", __doc__)
    mdps = {name: fm.build(world, integration=QUANTILES) for name, world in WORLDS.items()}
    with noting("plaice"):
        solutions = {name: fm.solve(mdp) for name, mdp in mdps.items()}
    quota_functions(report, solutions)
    paths(report, solutions)
    steady_state(report, solutions["no noise"])
    robustness(report, mdps, solutions)
    table_1(report, solutions)
    quota_steps(report, solutions["base"])

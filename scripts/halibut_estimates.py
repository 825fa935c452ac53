"""British Columbia halibut, after Pizarro and Schwartz (2018): the data and the parameters."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from reporting import COLOURS, Report, noting

import fishmdp as fm

MODEL = fm.load("halibut")
SEASON = MODEL.parameters["season"]
DATA = Path(__file__).parent / "data" / "halibut.csv"
SERIES = pd.read_csv(DATA, index_col="year")
ILLUSTRATION = {"r": 0.8, "threshold": 10, "K": 150, "sigma_stock": 0.05}  # of Figures 1 and 2
# Each survey is the stock, the landings and the total cost of one group of vessels in one year.
TABLE_III = {
    "1 of 2007": (53.69, 5.51, 18.36),
    "2 of 2007": (53.69, 2.88, 10.81),
    "3 of 2007": (53.69, 0.95, 4.34),
    "2 of 2009": (62.78, 2.14, 8.62),
}
TABLE_IV_SURVEYS = (TABLE_III["2 of 2007"], (62.78, 2.14, 7.91))  # 7.91 is not Table III's cost
PANEL_B_HARVESTS = np.array([0.5, 1.5, 2.14, 2.88, 5, 7.45])
PANEL_B = {  # by c2 and stock
    (35, 53.69): (4.32, 6.72, 8.51, 10.81, 18.80, 30.67),
    (35, 62.78): (4.18, 6.30, 7.91, 10.00, 17.40, 28.58),
    (55, 53.69): (4.37, 6.56, 8.36, 10.81, 20.03, 34.80),
    (55, 62.78): (4.26, 6.25, 7.91, 10.20, 18.97, 33.22),
}

Survey = tuple[float, float, float]


def constant_harvest(report: Report) -> None:
    """Draw Figures 1 and 2, and Figure 2 again at a growth rate that fits its description."""
    r, low, high = (ILLUSTRATION[name] for name in ("r", "threshold", "K"))
    grid = np.linspace(low, 2 * high, 80)  # its ends bound the paths
    stated = MODEL.replace(**ILLUSTRATION).regrid(stock=grid)
    start, rows = {"stock": 100, "price": 7.75}, []
    with report.figure("figures_1_2", 1, 3) as (curve, *panels):
        stock = np.linspace(0, 160, 161)
        curve.plot(stock, r * (stock - low) * (1 - (stock - low) / (high - low)), "k")
        curve.axhline(0, color="0.7", lw=0.8)
        curve.set(xlabel="stock (million lb)", ylabel="growth (million lb/year)", title="Figure 1")
        for (source, rate), ax in zip({"stated": r, "inferred": 0.22}.items(), panels, strict=True):
            world, title = stated.replace(r=rate), f"Figure 2 at the {source} r = {rate}"
            for harvest in (2, 7, 10):
                rule = fm.Rule(harvest=harvest)
                run = fm.simulate(world, rule, start, years=100, steps_per_year=4, clip=True)
                run.plot(ax=ax, label=f"harvest {harvest}", percentiles=(), paths=0, title=title)
                median = np.median(run["stock"], axis=0)
                extinct = np.argmax(median <= low) if median[-1] <= low else np.nan
                rows.append(
                    {"r": rate, "harvest": harvest, "year_100": median[-1], "extinct_in": extinct}
                )
            ax.set(ylim=(0, 185), ylabel="median stock (million lb)")
    title = (
        "Figure 2: the median stock from 100 under a constant harvest\n"
        "(published: it rises at 2, falls slowly at 7, and is extinct by year 24 at 10)"
    )
    report.table("figure_2", title, rows)


def series(report: Report) -> None:
    """Draw Figures 4 and 6 from Table XI, which lacks the prices before 1996."""
    with report.figure("figures_4_6", 2, 2) as (biomass, landings, price, returns):
        for ax, column, label, title in (
            (biomass, "biomass_mlb", "biomass (million lb)", "Figure 4A"),
            (landings, "landings_mlb", "landings (million lb)", "Figure 4B"),
            (price, "price_cad_per_lb", "price (CAD/lb)", "Figure 6A, from 1996"),
        ):
            ax.plot(SERIES[column], "k.-")
            ax.set(xlabel="year", ylabel=label, title=title, ylim=(0, None))
            ax.set_xticks(range(1996, 2018, 4))
        bins = np.linspace(-0.35, 0.35, 8)
        returns.hist(SERIES["real_log_return"].dropna(), bins, color="0.6", edgecolor="w")
        returns.set(xlabel="real log return", ylabel="years", title="Figure 6B, from 1996")


def growth_and_price(report: Report) -> None:
    """Give Tables I and II, Figure 5, footnote 3's correlation and Table VIII's price bounds."""
    growth = fm.fit(DATA, "threshold-logistic", fixed={"threshold": 10.01})
    published = {"r": 0.61, "K": 85.52, "threshold": 10.01, "sigma": 0.11}
    table = growth.to_frame().assign(published=lambda t: t["parameter"].map(published))
    report.table("table_1", "Table I: growth", table)
    with noting("Table I with the threshold free"):
        fm.fit(DATA, "threshold-logistic")
    with report.figure("figure_5", 1, 2) as axes:
        growth.plot("relative_growth", axes[0], title="Figure 5")
        growth.plot("surplus_production", axes[1])

    published = {"drift": 0.038, "sigma": 0.15}
    table = fm.fit_price(DATA, returns="real_log_return").to_frame().drop(columns="note")
    table["published"] = table["parameter"].map(published)
    report.table("table_2", "Table II: the log price (the paper also has earlier years)", table)

    years = growth.observations.set_index("year")
    shocks = years["relative_growth"] - growth.surplus(years["biomass"]) / years["biomass"]
    returns = SERIES["real_log_return"]
    rows = [
        {"price_return": name, "published": 0.01, "computed": shocks.corr(returns.shift(-lag))}
        for lag, name in enumerate(("t - 1 to t", "t to t + 1"))
    ]
    report.table("footnote_3", "Footnote 3: correlation with the growth shock of t to t + 1", rows)

    spread = 2.33 * published["sigma"] * np.sqrt(10) * np.array([-1, 1])
    bounds = 7.75 * np.exp(10 * published["drift"] + spread)
    table = {"percentile": [1, 99], "published": [3.65, 35.03], "computed": bounds}
    report.table("table_8", "Table VIII: the price grid's ends, as the price in ten years", table)


def cost_through(surveys: tuple[Survey, Survey], c2: float) -> dict[str, float]:
    """Return the c0 and c1 with which cost = 150 c0 + c1 q / I + c2 q² / 150 meets two surveys."""
    stock, catch, cost = np.array(surveys).T
    terms = np.column_stack([np.full(2, SEASON), catch / stock])
    c0, c1 = np.linalg.solve(terms, cost - c2 * catch**2 / SEASON)
    return {"c0": c0, "c1": c1}


def yearly_cost(c2: float, stock: float, harvest: np.ndarray) -> np.ndarray:
    """Return the cost of a season under Table IV's parameters."""
    c0, c1 = cost_through(TABLE_IV_SURVEYS, c2).values()
    return SEASON * c0 + c1 * harvest / stock + c2 * harvest**2 / SEASON


def costs(report: Report) -> None:
    """Give Table IV and Figure 7, and the surveys that give the c1 of Tables VII and X."""
    group_2 = (TABLE_III["2 of 2007"], TABLE_III["2 of 2009"])
    groups_1_and_3 = (TABLE_III["1 of 2007"], TABLE_III["3 of 2007"])
    fits = [
        ("IV", "Group 2, at 7.91 in 2009", TABLE_IV_SURVEYS, (103.95, 78.62)),
        ("IV", "Group 2, at Table III's 8.62", group_2, (103.95, 78.62)),
        ("VII and X", "Groups 1 and 3 of 2007", groups_1_and_3, (83.89, 37.61)),
    ]
    rows = [
        {"table": table, "surveys": name, "c2": c2, **cost_through(pair, c2), "published_c1": c1}
        for table, name, pair, published in fits
        for c2, c1 in zip((35, 55), published, strict=True)
    ]
    report.table("table_4a", "The costs through two surveys (published c0: 0.02)", rows)

    panel = {"harvest": PANEL_B_HARVESTS}
    with report.figure("figure_7") as (ax,):
        for (c2, stock), published in PANEL_B.items():
            panel[f"c2_{c2}_stock_{stock}"] = yearly_cost(c2, stock, PANEL_B_HARVESTS).round(2)
            panel[f"published_{c2}_{stock}"] = np.array(published)
            harvest, dashes = np.linspace(0, 20), "-" if c2 == 35 else "--"
            label = f"c2 = {c2}, stock {stock}"
            colour = COLOURS[0] if stock < 60 else COLOURS[1]
            ax.plot(harvest, yearly_cost(c2, stock, harvest), dashes, color=colour, label=label)
        _, catch, cost = np.array(TABLE_IV_SURVEYS).T
        ax.plot(catch, cost, "k.", label="surveys")
        ax.set(xlabel="harvest (million lb/year)", ylabel="cost (million CAD)", title="Figure 7")
        ax.legend(fontsize="small", frameon=False)
    report.table("table_4b", "Table IV, panel B: the cost of a season (million CAD)", panel)


def discount_rates(report: Report) -> None:
    """Give Tables V and VI from their betas, whose share returns the paper does not give."""
    risk_free, premium, inflation = 0.030, 0.055, 0.02
    nominal = risk_free + 0.349 * premium
    real = (1 + nominal) / (1 + inflation) - 1
    table = {
        "rate": ["nominal", "real", "real, continuously compounded"],
        "published": [0.049, 0.029, 0.02843],
        "computed": [nominal, real, np.log1p(real)],
    }
    report.table("table_5", "Table V: the discount rate", table)
    rows = [
        {"beta": beta, "published": published, "computed": risk_free + beta * premium}
        for beta, published in ((0.3503, 0.0493), (0.7470, 0.0711), (0.8399, 0.0762))
    ]
    report.table("table_6", "Table VI: the nominal rates of three firms", rows)


if __name__ == "__main__":
    report = Report("halibut_estimates", __doc__)
    for part in (constant_harvest, series, growth_and_price, costs, discount_rates):
        part(report)

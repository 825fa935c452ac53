"""The advice in closed loop: assess, advise and fish simulated stocks whose truth is known.

Each logistic stock has K = 1000 and 40 years of history, of one of eight kinds. It is then managed
for 15 years, with a new assessment every third. Between assessments the estimates and the verdict
are held, and each year's quota follows the new index. Three managers meet the same random numbers:

- the advice: `Advice.quota`, be it the rule's or the ceiling;
- the most valuable plan for each fit, which rejects none;
- Fmsy times the stock, both known exactly.

`Assessment.advice` simulates all its options, which takes seconds. So this script, unlike the
others, calls the private functions that set the quota.
"""

import argparse
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import fishmdp as fm
from fishmdp.fitting.assessment.result import details_of
from fishmdp.studies.harvest_rule import BLIM, StockFilter, fallback, steps_to_quota

K, BMSY = 1000.0, 500.0
HISTORY, MANAGED, BETWEEN_FITS = 40, 15, 3  # years
MOST_CAUGHT = 0.8  # of the stock
PLAN_POINTS = 41


class Kind(NamedTuple):
    """A kind of stock. Each pair is a range, from which a stock draws uniformly."""

    r: tuple[float, float]
    early_fishing: tuple[float, float, float]  # F / Fmsy in years 0, 15 and 22
    late_fishing: tuple[float, float]  # from year 28 on
    first_survey: int = 0
    sigma: tuple[float, float] = (0.05, 0.15)
    tau: tuple[float, float] = (0.1, 0.3)
    later_growth: float = 1  # multiplies r from year 20 on
    index_power: float = 1  # the index follows this power of the stock


KINDS = {
    "contrast": Kind((0.2, 0.6), (0.2, 2, 2), (0.4, 1.2)),
    "one way": Kind((0.2, 0.6), (0.1, 0.7, 1.1), (1.3, 2)),
    "slow": Kind((0.05, 0.15), (0.5, 3, 3), (0.5, 2), sigma=(0.03, 0.08)),
    "lightly fished": Kind((0.2, 0.6), (0.1, 0.3, 0.3), (0.1, 0.5)),
    "collapsed": Kind((0.15, 0.35), (1, 3.5, 3.5), (0.5, 1.5), first_survey=26),
    "late, noisy index": Kind((0.2, 0.6), (0.2, 1.5, 1.5), (0.4, 1.6), 28, tau=(0.35, 0.5)),
    "growth halves": Kind((0.3, 0.6), (0.2, 1, 1), (0.6, 1.2), later_growth=0.5),
    "index stays high": Kind((0.2, 0.6), (0.1, 1, 1.4), (1.2, 2), index_power=0.5),
}
WELL_OBSERVED = ["contrast", "one way", "slow"]


class Stock:
    """A stock at the end of its history. `biomass` and `r` are the truth for the coming year."""

    def __init__(self, name: str, number: int, seed: int) -> None:
        self.kind = kind = KINDS[name]
        random = np.random.default_rng([seed, list(KINDS).index(name), number])
        ranges = kind.r, kind.sigma, kind.tau, kind.late_fishing, (0.8, 1)
        self.r, sigma, tau, late_fishing, depletion = (random.uniform(*pair) for pair in ranges)
        self.luck = random.lognormal(-(sigma**2) / 2, sigma, HISTORY + MANAGED)
        self.errors = random.lognormal(0, tau, HISTORY + MANAGED)
        self.biomass, self.catches, self.index = depletion * K, [], []
        fishing = np.interp(range(HISTORY), [0, 15, 22, 28], [*kind.early_fishing, late_fishing])
        for rate in self.r / 2 * fishing * random.lognormal(0, 0.15, HISTORY):
            self.fish(rate * self.biomass)

    def fish(self, quota: float) -> None:
        """Survey the stock, take the quota if there is that much, and let a year pass."""
        year, stock = len(self.catches), self.biomass
        if year == 20:
            self.r *= self.kind.later_growth
        seen = (stock / K) ** self.kind.index_power * self.errors[year]
        self.index.append(seen if year >= self.kind.first_survey else np.nan)
        self.catches.append(min(quota, MOST_CAUGHT * stock))
        left = stock + self.r * stock * (1 - stock / K) - self.catches[-1]
        self.biomass = max(left, 0.01 * stock) * self.luck[year]

    def assess(self) -> fm.Assessment:
        """Fit all that a manager has seen."""
        years = 1981 + np.arange(len(self.catches))
        return fm.assess(pd.DataFrame({"year": years, "catch": self.catches, "index": self.index}))


def by_advice(stock: Stock):
    """Assess the stock, and yield each year's quota, and whether the fit is rejected."""
    assessment = stock.assess()
    fit = details_of(assessment)
    while fit.reasons:
        yield fallback(np.array(stock.catches), [np.array(stock.index)]).ceiling, True
    known = StockFilter(fit.values, fit.next_stock, fit.next_stock_error**2)
    while True:
        steps = steps_to_quota(known.stock, stock.catches[-1], fit.reference, fit.next_yield_error)
        yield float(steps.quota), False
        known.see(stock.index[-1] / assessment.parameters["q"])
        known.fish(stock.catches[-1])


def by_plan(stock: Stock):
    """Follow the plan for the fitted model, with no quota above the record or 1.5 MSY."""
    assessment, since = stock.assess(), len(stock.catches)
    most = float(max(*stock.catches, 1.5 * assessment.msy))
    plan = fm.plan(assessment.model(points=PLAN_POINTS).replace(feasible=f"quota <= {most!r}"))
    while True:
        seen = np.array([*stock.index[since:], np.nan]) / assessment.parameters["q"]
        history = {"year": range(len(seen)), "stock": seen, "quota": stock.catches[since:]}
        yield plan.action_after(history)["quota"], False


def by_true_fmsy(stock: Stock):
    """Fish as one who knows the truth."""
    while True:
        yield stock.r / 2 * stock.biomass, False


MANAGERS = {"advice": by_advice, "most valuable plan": by_plan, "true Fmsy": by_true_fmsy}


def manage(stock: Stock, manager) -> dict:
    """Return what a manager's first quota was, and what all its years came to."""
    last_catch, record = stock.catches[-1], max(stock.catches)
    status, catch_at_fmsy = stock.biomass / BMSY, stock.r / 2 * stock.biomass
    decisions, statuses = [], []
    for year in range(MANAGED):
        if year % BETWEEN_FITS == 0:
            quotas = manager(stock)
        decisions.append(next(quotas))
        stock.fish(decisions[-1][0])
        statuses.append(stock.biomass / BMSY)
    (first, rejected), catches = decisions[0], np.array(stock.catches[HISTORY:])
    return {
        "overfished": status < 1,
        "underfished": status >= 1 and last_catch < catch_at_fmsy,
        "raised to": first / catch_at_fmsy if first > last_catch else 0,
        "halved": first <= last_catch / 2,
        "near record": first >= 0.95 * record,
        "zero": first == 0,
        "rejected": rejected,
        "catch": catches.sum(),
        "low years": np.mean(np.array(statuses) < BLIM),
        "change": np.abs(np.diff(catches)).mean() / catches.mean() if catches.any() else 0,
        "closed years": np.mean(catches == 0),
    }


def trials(stocks: int, planned: int, seed: int) -> pd.DataFrame:
    """Return a row for each manager and stock. Of each kind, the plan takes the first `planned`."""
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FishMDPWarning)  # doubtful fits count like any other
        for kind, number in itertools.product(KINDS, range(stocks)):
            outcomes = {
                name: manage(Stock(kind, number, seed), manager)
                for name, manager in MANAGERS.items()
                if manager is not by_plan or number < planned
            }
            shared = {"kind": kind, "catch at Fmsy": outcomes["true Fmsy"]["catch"]}
            rows += [{"manager": name, **shared, **found} for name, found in outcomes.items()]
    return pd.DataFrame(rows)


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each measure as a share, by manager."""

    def measures(own: pd.DataFrame) -> dict[str, float]:
        raised, plain = own["raised to"][own["overfished"]], own[own["kind"].isin(WELL_OBSERVED)]
        return {
            "first quota, under Bmsy: a rise to above 2 Fmsy": (raised > 2).mean(),
            "first quota, under Bmsy: a rise to above 1.5 Fmsy": (raised > 1.5).mean(),
            "first quota, healthy and underfished: halved": own["halved"][
                own["underfished"]
            ].mean(),
            "first quota: at least 95% of the record": own["near record"].mean(),
            "first quota: zero": own["zero"].mean(),
            "first fit rejected: collapsed": own["rejected"][own["kind"] == "collapsed"].mean(),
            "first fit rejected: contrast, one way, slow": plain["rejected"].mean(),
            "catch against true Fmsy": own["catch"].sum() / own["catch at Fmsy"].sum(),
            "the same: contrast, one way, slow": plain["catch"].sum()
            / plain["catch at Fmsy"].sum(),
            "years under Blim": own["low years"].mean(),
            "yearly change in the catch": own["change"].mean(),
            "years closed": own["closed years"].mean(),
        }

    return pd.DataFrame({name: measures(own) for name, own in rows.groupby("manager", sort=False)})


def by_kind(rows: pd.DataFrame) -> pd.DataFrame:
    """Return how the advice does on each kind of stock."""
    means = rows.groupby(["manager", "kind"], sort=False).mean()
    advice, ideal = means.loc["advice"], means.loc["true Fmsy"]
    return pd.DataFrame(
        {
            "first fit rejected": advice["rejected"],
            "catch against true Fmsy": advice["catch"] / ideal["catch"],
            "years under Blim": advice["low years"],
            "the same at true Fmsy": ideal["low years"],
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stocks", type=int, default=50, help="of each kind (default 50)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--planned", type=int, default=3, help="of those, for the slow plan (3)")
    options = parser.parse_args()
    found = trials(options.stocks, options.planned, options.seed)
    for table in (summary(found), by_kind(found)):
        print(table.to_string(float_format="{:.1%}".format), end="\n\n")

"""The time of an assessment."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Task, in_turns, ms, show

import fishmdp as fm


def _series(years: int) -> pd.DataFrame:
    """Return a stock that is fished down and rebuilt every 25 years."""
    random, stock, rows = np.random.default_rng(0), 900.0, []
    for year in range(years):
        catch = 0.2 * (1 - 0.8 * np.cos(2 * np.pi * year / 25)) * stock
        rows.append((1775 + year, catch, 0.01 * stock * random.lognormal(0, 0.2)))
        stock = (stock + 0.4 * stock * (1 - stock / 1000) - catch) * random.lognormal(-0.005, 0.1)
    return pd.DataFrame(rows, columns=["year", "catch", "index"])


def assess() -> None:
    """One assessment with all its starts, intervals and checks, against `fit` on halibut."""
    halibut = Path(__file__).parents[1] / "data" / "halibut.csv"
    tasks = {"fit, halibut": Task(lambda _: fm.fit(halibut))}
    for years in (25, 80, 250):
        tasks[f"assess, {years} years"] = Task(fm.assess, _series(years).copy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FishMDPWarning)
        times = [seconds for seconds, _ in in_turns(*tasks.values())]
    show(
        ["Task", "ms", "Times `fit`", "Times 25 years"],
        [
            [name, ms(seconds), f"{seconds / times[0]:.1f}", f"{seconds / times[1]:.1f}"]
            for name, seconds in zip(tasks, times, strict=True)
        ],
    )


if __name__ == "__main__":
    assess()

"""Many prices and costs over one set of cached matrices."""

from __future__ import annotations

import os

import numpy as np
from reporting import Report

import fishmdp as fm

CACHE = os.environ.get("FISHMDP_CACHE") or "matrices"

if __name__ == "__main__":
    report = Report("price_cost_sweep", __doc__)
    model = fm.load("sethi-lognormal").scenario("measurement")
    fm.build(model, cache=CACHE)
    hit = fm.build(model.replace(price=3, c0=2), cache=CACHE).from_cache
    print(f"Another price and cost finds all its matrices in the cache: {hit}")

    table = fm.sweep(model, price=np.linspace(0.5, 3, 6), c0=[0.01, 1, 2, 4], cache=CACHE)
    table["escapement"] = model.start["stock"] - table["quota"]
    columns = ["price", "c0", "escapement", "true_value", "solver_value"]
    title = "First year, at a stock of 9: the measured one, except for true_value"
    report.table("sweep", title, table[columns])
    with report.figure("sweep", 1, 2) as (left, value):
        for cost, rows in table.groupby("c0"):
            left.plot(rows["price"], rows["escapement"], "o-", label=f"c0 = {cost:g}")
            value.plot(rows["price"], rows["true_value"], "o-")
        left.set(xlabel="price", ylabel="escapement at a measured stock of 9")
        value.set(xlabel="price", ylabel="true value from a stock of 9")
        left.legend(title="cost of effort", frameon=False)

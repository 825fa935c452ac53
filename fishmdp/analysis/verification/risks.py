"""Holding a stated risk against how often simulated paths meet it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fishmdp.analysis.risk.chain import RiskChain
from fishmdp.analysis.risk.collapse import collapse_probability
from fishmdp.analysis.simulate import checking_paths
from fishmdp.analysis.start import Start
from fishmdp.analysis.verification.sampling import (
    Effort,
    Estimate,
    against_simulation,
    finer_grids,
    mean_and_error,
)
from fishmdp.discretize.quadrature.integration import Integration, Quadrature
from fishmdp.model.base import specification
from fishmdp.model.specification import Specification
from fishmdp.support.findings import Finding, Verification
from fishmdp.support.types import Array

MOST_YEARS = 100  # of a simulation that checks a risk


def verify_risk(
    spec: Specification,
    integration: Integration,
    figure: str,
    words: str,
    stated: float,
    simulate: Callable[[Effort], Array],
    is_cut_short: bool = False,
) -> Verification:
    """Check a probability or a share of years; `simulate` gives each path's own, from 0 to 1.

    `words` name the risk in a finding, as in "the risk of collapse within 50 years". Paths that are
    cut short of the years that count can show only that a risk is understated.
    """

    def estimate(effort: Effort) -> Estimate:
        mean, error = mean_and_error(simulate(effort))
        doubt, why = is_cut_short * max(stated - mean, 0), "it covers too many years to simulate"
        return Estimate(mean, max(error, 1 / effort.paths), _tolerance(stated, mean), doubt, why)

    check = against_simulation(
        spec,
        figure,
        stated,
        estimate,
        lambda paths: math.sqrt(max(stated * (1 - stated), 0) / paths),
    )
    if check.verdict != "disagrees":
        return Verification((check,))
    both = f"{words}: it is {stated:.2g} on the grid and {check.simulated:.2g} in simulation"
    if integration == Quadrature():
        finding = Finding(
            figure,
            stated,
            check.simulated,
            "coarse grid",
            f"the grid is too coarse to tell {both}",
            finer_grids(spec),
        )
    else:
        finding = Finding(
            figure, stated, check.simulated, "draws", f"the draws or nodes misjudge {both}"
        )
    return Verification((check,), (finding,))


def verify_collapse(chain: RiskChain, start: Start, years: float, risk: float) -> Verification:
    """Check the chance of a collapse, or of a fall under the chain's levels, within `years`."""
    if years > MOST_YEARS or years != int(years):
        years = min(int(years), MOST_YEARS)
        risk = risk and collapse_probability(chain, years)
    return verify_risk(
        specification(chain.loop.model),
        chain.loop.integration,
        "collapse_risk",
        f"the risk of collapse within {years:g} years",
        risk,
        lambda effort: _collapses(chain, start, int(years), effort),
    )


def _tolerance(stated: float, simulated: float) -> float:
    """Return the difference that matters: threefold in a small risk, a quarter, or five points."""
    low, high = sorted([stated, simulated])
    return float(np.clip(max(min(2 * low, 0.02), high / 4), 0.005, 0.05))


def _collapses(chain: RiskChain, start: Start, years: int, effort: Effort) -> Array:
    """Return whether each path collapses."""
    loop, levels, stock = chain.loop, dict(chain.levels), chain.loop.spec.stock
    grid, steps = loop.spec.states[stock], effort.steps
    if loop.spec.continuous:  # noise in proportion to the stock must not take it all in a step
        height = loop.points[stock] - grid[0]
        noise = np.abs(loop.spec.scope.value(loop.spec.volatility[stock], chain.step.pairs))
        relative = np.nanmedian(noise / np.where(height > 0, height, np.nan))
        steps = int(np.clip(40 * relative**2, steps, 100))
    if chain.dwindled.any() and stock not in levels:
        levels[stock] = loop.points[stock][chain.dwindled].max()
    move = 0.2 / effort.steps
    paths = checking_paths(loop.manager, start, effort.paths, steps=steps, largest_move=move)
    paths.watch(levels)
    for _ in range(years):
        if not paths.fell.all():
            paths.advance(0)
    return 1.0 * (chain.has_collapsed(paths.state) | paths.fell)

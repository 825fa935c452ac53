"""Projecting an assessed stock under a harvest rule, over draws of its parameters and its state.

Each path is one draw, with its own growth, noise, survey catchability and Blim. The manager knows
none of that, and reads the survey on the scale of the estimate. The first catch is set before any
new survey, so it is the same on all paths.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fishmdp.fitting.assessment.draws import Draws
from fishmdp.fitting.assessment.production import reference_points, surplus
from fishmdp.model.shocks import stream
from fishmdp.studies.harvest_rule import BLIM
from fishmdp.support.types import Array

# Called each year in turn, with the survey of each path; with None in the first. Gives the quotas.
HarvestRule = Callable[[Array | None], Array | float]


class Projection(NamedTuple):
    """What a rule comes to; arrays are by year, from the first catch's."""

    next_catch: float
    value: float
    mean_catch: float
    catch_change: float  # mean absolute change from year to year, as a share of the mean catch
    risks: Array  # of starting the year below Blim
    status: Array  # 5th, 50th and 95th percentiles of B / Bmsy


class Projector:
    """Runs rules through the same draws and the same luck."""

    def __init__(self, draws: Draws, years: int, discounts: Array, seed: int) -> None:
        self.draws, self.years, self.discounts = draws, years, discounts
        self.reference = reference_points(draws.parameters)
        shape = (max(len(discounts), years), len(draws.stock))
        sigma, tau, bias = (draws.parameters[name] for name in ("sigma", "tau", "bias"))
        self._growth = np.exp(sigma * stream(seed, "growth").standard_normal(shape) - sigma**2 / 2)
        self._survey = bias * np.exp(tau * stream(seed, "survey").standard_normal(shape))

    def _step(self, stock: Array, quota: Array | float, growth: Array) -> tuple[Array, Array]:
        produced = surplus(stock, self.draws.parameters)
        catch = np.clip(stock + np.minimum(produced, 0), 0, quota)
        return catch, growth * np.maximum(stock + produced - catch, 0)

    def run(self, rule: HarvestRule) -> Projection:
        """Follow a rule that has not been used yet."""
        stock, stocks, catches, first = self.draws.stock, [self.draws.stock], [], rule(None)
        for year, (growth, survey) in enumerate(zip(self._growth, self._survey, strict=True)):
            catch, stock = self._step(stock, rule(stock * survey) if year else first, growth)
            catches.append(catch)
            stocks.append(stock)
        status = np.array(stocks[: self.years + 1]) / self.reference["Bmsy"]
        taken = np.array(catches)
        mean = float(taken[: self.years].mean())
        change = np.abs(np.diff(taken[: self.years], axis=0)).sum() / max(self.years - 1, 1)
        return Projection(
            float(np.mean(first)),
            float(self.discounts @ taken[: len(self.discounts)].mean(axis=1)),
            mean,
            float(change / len(stock) / mean) if mean else 0.0,
            (status < BLIM).mean(axis=1),
            np.percentile(status, [5, 50, 95], axis=1),
        )

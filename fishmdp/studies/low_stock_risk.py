"""How often a policy lets the true stock start a year below a level."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk.chain import RiskChain
from fishmdp.analysis.risk.collapse import chain_for
from fishmdp.analysis.simulate import checking_paths
from fishmdp.analysis.start import Start
from fishmdp.mdp.grids import Grids, describe, is_categorical, open_mesh, position, shape_of
from fishmdp.model.specification import Specification
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.markov import forward
from fishmdp.support.errors import GridWarning, ModelError, warn
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

_FORGOTTEN = 1e-3  # the discount weight at which the years of `peak_risk` end
_SETTLED = 1e-11  # a yearly change in the distribution after which no higher peak can come
_CHECKED_PATHS, _CHECKED_YEARS, _CHECKED_STEPS = 3000, 100, 25  # of a simulation as a check
_ABSOLUTE_GAP, _RELATIVE_GAP = 0.02, 0.25  # to that simulation; past both, a warning is due


@dataclass(frozen=True)
class LowYears:
    """Measures that risk for any policy in one model, from one start."""

    spec: Specification
    levels: dict[str, float]
    start: Start

    def low(self, grids: Grids, exact: bool) -> Array:
        """Return whether each grid point is low, or the share of its cell that is."""
        high = np.ones(shape_of(grids))
        for name, points in open_mesh(grids).items():
            if (level := self.levels.get(name)) is None:
                continue
            share = 1.0 * (grids[name] < level)
            if exact and not is_categorical(grid := grids[name]):
                ends = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
                share = np.clip((level - ends[:-1]) / np.diff(ends), 0, 1)
            high *= 1 - share.reshape(points.shape)
        return 1 - high.ravel()

    def aligned(self) -> bool:
        """Return whether each level is on a grid point or midway between two."""
        halves = [2 * position(self.spec.states[n], np.array(v)) for n, v in self.levels.items()]
        return bool(np.allclose(halves, np.round(halves), rtol=0, atol=1e-6))

    def _span(self, loop: ClosedLoop) -> int:
        """Return the years that count."""
        if self.spec.horizon:
            return self.spec.horizon
        step = loop.step()
        steps = math.log(_FORGOTTEN) / math.log(max(step.discount, _FORGOTTEN))
        return math.ceil(min(steps / step.steps_per_year, 1e5))

    def risks(self, loop: ClosedLoop, exact: bool) -> tuple[float, float]:
        """Return the discounted and the peak share of low years."""
        chain = chain_for(loop, self.start, self._span(loop), self.levels if exact else {})
        # In discrete time the chain has a point on each side of the level, or stays on its points.
        low = self.low(chain.loop.spec.states, exact and self.spec.continuous)
        low = np.tile(low, loop.manager.rule.nodes)
        with serial_blas():
            yearly = np.array([shares @ low for shares in self._years(chain)])
            if self.spec.horizon:
                weights = self.spec.discount_factor ** np.arange(len(yearly))
                return float(np.average(yearly, weights=weights)), float(yearly.max())
            step = chain.step
            visits = ChainSolver(step.discount).solve(step.chain, low, 1e-10)
        share = float(np.clip((1 - step.discount) * chain.start @ visits, 0, 1))
        return share, min(float(yearly.max()), 1.0)

    def _years(self, chain: RiskChain) -> Iterator[Array]:
        shares, span = chain.start, self._span(chain.loop)
        yield shares
        if self.spec.horizon:
            for year in range(span - 1):
                shares = forward(chain.step_in(year).chain)(shares)
                yield shares
            return
        if self.spec.continuous:  # its steps are long, and a peak comes early if at all
            yield from chain.step.shares_over(shares, math.ceil(span / 20))
        for year, later in enumerate(chain.step.shares_over(shares, span)):
            yield later
            if year and np.abs(later - shares).sum() < _SETTLED:
                return
            shares = later

    def check(self, loop: ClosedLoop, share: float, peak: float) -> None:
        """Warn if simulation of the model contradicts the figures of `risks`."""
        years = min(self._span(loop), _CHECKED_YEARS)
        discount = loop.step().yearly_discount
        paths = checking_paths(loop.manager, self.start, _CHECKED_PATHS, steps=_CHECKED_STEPS)
        yearly = []
        try:
            for year in range(years + 1):
                yearly.append(paths.under(self.levels).mean())
                paths.advance(year, last=year == years)
        except ModelError:  # it is not defined off the grid
            return
        starts, ends = np.array(yearly[:-1]), np.array(yearly[1:])
        shares = (starts + ends) / 2 if self.spec.continuous else starts
        # The largest of many yearly estimates is too large by chance, so only an excess counts.
        highest = float(starts.max())
        chance = 3 * math.sqrt(highest * (1 - highest) / _CHECKED_PATHS)
        figures = []
        if self.spec.horizon or discount**years < _ABSOLUTE_GAP:  # else later years hold much of it
            average = float(np.average(shares, weights=discount ** np.arange(years)))
            figures.append(("risk", share, average))
        if highest - chance > peak + _ABSOLUTE_GAP:
            figures.append(("peak_risk", peak, highest))
        for name, found, simulated in figures:
            if abs(simulated - found) > max(_ABSOLUTE_GAP, _RELATIVE_GAP * simulated):
                warn(
                    f"the grid is too coarse to tell the risk below {describe(self.levels)}: "
                    f"{name} is {found:.2g} on the grid and {simulated:.2g} in simulation; use "
                    "finer grids",
                    GridWarning,
                )
                return

"""How often a policy lets the true stock start a year below a level."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk.chain import RiskChain
from fishmdp.analysis.risk.collapse import chain_for
from fishmdp.analysis.simulate import checking_paths
from fishmdp.analysis.start import Start
from fishmdp.analysis.verification.risks import MOST_YEARS, verify_risk
from fishmdp.analysis.verification.sampling import Effort
from fishmdp.mdp.grids import Grids, describe, is_categorical, open_mesh, shape_of
from fishmdp.model.specification import Specification
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.markov import forward
from fishmdp.support.findings import Verification
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

_FORGOTTEN = 1e-3  # the discount weight at which the years of `peak_risk` end
_SETTLED = 1e-11  # a yearly change in the distribution after which no higher peak can come
_NEGLIGIBLE = 0.02  # share of the discount weight that a simulation may leave out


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

    def _span(self, loop: ClosedLoop) -> int:
        """Return the years that count."""
        if self.spec.horizon:
            return self.spec.horizon
        step = loop.step()
        steps = math.log(_FORGOTTEN) / math.log(max(step.discount, _FORGOTTEN))
        return math.ceil(min(steps / step.steps_per_year, 1e5))

    def risks(self, loop: ClosedLoop) -> tuple[float, float]:
        """Return the discounted and the peak share of low years."""
        chain = chain_for(loop, self.start, self._span(loop), self.levels)
        # In discrete time the chain has a point on each side of the level, or stays on its points.
        low = self.low(chain.loop.spec.states, self.spec.continuous)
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

    def verify(self, loop: ClosedLoop, share: float, peak: float) -> Verification:
        """Hold the figures of `risks` against simulation."""
        years, discount = min(self._span(loop), MOST_YEARS), self.spec.yearly_discount
        weights = discount ** np.arange(min(self._span(loop), 10**5), dtype=float)
        weights = weights[:years] / weights.sum()
        is_cut_short = weights.sum() < 1 - _NEGLIGIBLE
        weights = weights if is_cut_short else weights / weights.sum()

        @functools.cache
        def low_years(effort: Effort) -> Array:
            """Return whether each path starts each year low: (years + 1) x paths."""
            paths, low = (
                checking_paths(loop.manager, self.start, effort.paths, steps=effort.steps),
                [],
            )
            for year in range(years + 1):
                low.append(1.0 * paths.under(self.levels))
                paths.advance(year, last=year == years)
            return np.array(low)

        def discounted(effort: Effort) -> Array:
            low = low_years(effort)
            return weights @ ((low[:-1] + low[1:]) / 2 if self.spec.continuous else low[:-1])

        def in_worst_year(effort: Effort) -> Array:
            # The largest of many estimates is too large by chance, so other paths pick the year.
            low = low_years(effort)[:-1]
            is_odd = np.arange(effort.paths) % 2 == 1
            by_even, by_odd = (low[:, half].mean(axis=1).argmax() for half in (~is_odd, is_odd))
            return np.where(is_odd, low[by_even], low[by_odd])

        verify = functools.partial(verify_risk, self.spec, loop.integration)
        below = f"below {describe(self.levels)}"
        return verify("risk", f"the risk {below}", share, discounted, is_cut_short) + verify(
            "peak_risk", f"the peak risk {below}", peak, in_worst_year, years < self._span(loop)
        )

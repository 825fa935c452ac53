"""Where the true state ends up under a policy."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.distribution import Distribution, Variables
from fishmdp.analysis.risk.chain import RiskChain, variables_absorbed_at_minimum
from fishmdp.analysis.risk.collapse import Below, collapse_probability, levels_of
from fishmdp.analysis.start import Start, StartLike, uncertain_start
from fishmdp.analysis.verification.moments import is_understated, verify_moments
from fishmdp.analysis.verification.risks import verify_collapse
from fishmdp.mdp.policy import Policy
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.solvers.grid_edges import edge_warning, state_risks
from fishmdp.solvers.markov import limit_from, limit_given, reached_from
from fishmdp.support.checks import count, number, within_limit
from fishmdp.support.errors import GridWarning, ModelError, warn
from fishmdp.support.findings import Verification
from fishmdp.support.plottable import Plottable
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

_TOO_OFTEN = 0.005  # share of time beyond an edge of the grid
_SELDOM = 0.05  # share of time at a shallow floor; a stock that does not grow is there more often
_REMOTE = 10_000  # years; a collapse that takes longer on average is not the long run anyone means


class LongRun(Plottable):
    """The long run of a policy from one start; made by `long_run`.

    `mean`, `std` and `quantile` describe `limit`, with one exception. Noise can make collapse
    certain and yet take more than 10,000 years on average; they then describe `given_survival`,
    and warn that they do.

    Attributes
    ----------
    limit : Distribution
        The limiting distribution (of the time average, if the chain is periodic).
    survival : float
        The probability of never collapsing.
    model : Model or Diffusion
    """

    def __init__(self, loop: ClosedLoop, start: Start) -> None:
        self._loop, self._start, self.model = loop, start, loop.model
        chain = RiskChain(loop, start)
        seen = reached_from(chain.step.chain, chain.start > 0)
        touched = [
            name
            for name in variables_absorbed_at_minimum(loop)
            if loop.points[name][seen].min() == loop.spec.states[name][0]
        ]
        if touched:
            chain = RiskChain(loop, start, touched)
        chain, self._shares, _, lost = _limit(chain, start)
        self._chain = chain
        self._moves, self._holding = chain.step.for_long_run()
        self.survival = 1.0 if not lost else min(float(self._shares[~chain.collapsed].sum()), 1.0)
        words = f", including collapse (probability {lost:.3g})" if lost else " (no collapse)"
        self.limit = self._distribution(self._shares, f"long run{words}")
        verify_collapse(chain, start, _REMOTE, lost).warn()
        moments = verify_moments(chain, self._shares) if self.survival else Verification()
        moments.warn()
        for name, share in chain.at_floor(self._shares).items():
            # If paths rise from the floor, it is interpolation that keeps the chain there.
            if share > _TOO_OFTEN and not is_understated(moments):
                warn(
                    f"{name} is on the verge of dying out on the grid: {share:.0%} of the time it "
                    "is too small to follow, so its long-run figures may be wrong; take them from "
                    "simulate",
                    GridWarning,
                )

    def __repr__(self) -> str:
        return f"<LongRun: survival {self.survival:.3g}, limit {self.limit!r}>"

    @property
    def given_survival(self) -> Distribution:
        """The limiting distribution among the paths that have not collapsed."""
        if self._surviving is None:
            raise ModelError(
                "no path survives from this start under this policy, so there is no distribution "
                "given survival; use limit, or collapse_probability"
            )
        return self._surviving

    def mean(self, name: str) -> float:
        """Return a variable's long-run mean; see `Distribution.mean`."""
        return self._usual.mean(name)

    def std(self, name: str) -> float:
        """Return a variable's long-run standard deviation; see `Distribution.std`."""
        return self._usual.std(name)

    def quantile(self, name: str, q: ArrayLike) -> Any:
        """Return a variable's long-run quantiles; see `Distribution.quantile`."""
        return self._usual.quantile(name, q)

    def collapse_probability(self, years: float, below: Below = None) -> float:
        """Return the probability of a collapse at any time from the start to `years` later.

        Parameters
        ----------
        years : int or float
        below : float or dict of float, optional
            Also count the first state, or any state named, falling under this level.

        Returns
        -------
        float

        Warns
        -----
        GridWarning
            If simulation of the model shows that the grid is too coarse to tell.
        """
        spec, chain = self._loop.spec, self._chain
        if spec.continuous:
            within_limit("years", years := number("years", years, 0))
        else:
            years = count("years", years, 0)
        with serial_blas():
            if levels := levels_of(spec, below):
                chain = RiskChain(self._loop, self._start, chain.bottoms, levels)
            found = collapse_probability(chain, years)
            verify_collapse(chain, self._start, years, found).warn()
        return found

    def _distribution(self, shares: Array, title: str) -> Distribution:
        chain, model = self._chain, self.model
        for words, chance in state_risks(chain.step.beyond_grid).items():
            share = chain.step.time_at_edge(shares, chance)
            if share > _TOO_OFTEN:
                warn(edge_warning(words, f"{share:.1%} of the time in the long run"), GridWarning)
        names = [*model.states, *model.actions, *model.define, "reward"]
        sample = functools.partial(chain.loop.sample, shares=shares, step=chain.step)
        return Distribution(model, chain.on_model_grid(shares), Variables(names, sample, title))

    @functools.cached_property
    def _surviving(self) -> Distribution | None:
        shares = self._surviving_shares
        return None if shares is None else self._distribution(shares, "long run, given survival")

    @functools.cached_property
    def _surviving_shares(self) -> Array | None:
        alive = ~self._chain.collapsed
        if self.survival > 0:
            return self._shares * alive / self.survival
        with serial_blas():
            return limit_given(self._moves, self._chain.start, alive, self._holding)

    @functools.cached_property
    def _usual(self) -> Distribution:
        if self.survival > 0 or collapse_probability(self._chain, _REMOTE) > 1 - np.exp(-1):
            return self.limit
        warn(
            f"collapse is certain in the end but takes more than {_REMOTE:,} years on average, so "
            "these figures are given survival; use .limit or .given_survival to choose"
        )
        if (shares := self._surviving_shares) is not None:
            verify_moments(self._chain, shares, given_survival=True).warn()
        return self.given_survival


class _Limit(NamedTuple):
    chain: RiskChain
    shares: Array
    at_floor: float  # the largest share of time that a state spends there
    lost: float


def _limit(chain: RiskChain, start: Start) -> _Limit:
    """Return the limit of the chain's shallow form, unless the stock needs the deep floor."""
    if (raised := chain.shallow(start)) is None:
        return _limit_of(chain)
    if (shallow := _limit_of(raised)).at_floor <= _TOO_OFTEN:
        return shallow
    deep = _limit_of(chain)
    # A stock that keeps clear of the higher floor is lost at the lower only by interpolation.
    invented = deep.lost - shallow.lost if shallow.at_floor <= _SELDOM else 0
    return shallow if shallow.at_floor < deep.at_floor + invented else deep


def _limit_of(chain: RiskChain) -> _Limit:
    moves, holding = chain.step.for_long_run()
    shares = limit_from(moves, chain.start, holding)
    at_floor = max(chain.at_floor(shares).values(), default=0)
    return _Limit(chain, shares, at_floor, float(shares[chain.collapsed].sum()))


def described(run: LongRun) -> Distribution:
    """Return the distribution that `LongRun.mean` describes."""
    return run._usual  # noqa: SLF001  (the one way in)


def long_run(model: Model | Diffusion, policy: Policy, start: StartLike = None) -> LongRun:
    """Compute the long-run distribution of the true state under a policy, from its Markov chain.

    A fishery has collapsed in an absorbing state, or where the stock (its first state that is no
    `Choices`) is at the bottom of its grid for good. So has one that dwindles to within a millionth
    of the grid's range from there, with no tendency to recover. Collapse that only interpolation
    causes is not counted.

    Parameters
    ----------
    model : Model or Diffusion
    policy : Solution, Rule, Plan or another policy
        One with a horizon is followed in its first year's form for ever.
    start : dict or Distribution, optional
        For each state a number or a frozen SciPy distribution. By default, the model's ``start``.

    Returns
    -------
    LongRun

    Warns
    -----
    GridWarning
        If simulation of the model shows that the grid is too coarse to tell the risk of collapse,
        or the mean or standard deviation of a state.
    """
    loop = ClosedLoop(model, policy)
    with serial_blas():
        return LongRun(loop, uncertain_start(model, start))

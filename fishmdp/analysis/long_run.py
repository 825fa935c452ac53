"""Where the true state ends up under a policy."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop, Sample, moments
from fishmdp.analysis.start import start_of, start_shares
from fishmdp.mdp.grids import points_of
from fishmdp.mdp.policy import Policy
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.solvers.grid_edges import edge_warning, state_risks
from fishmdp.solvers.markov import limit_from, limit_given
from fishmdp.support.checks import numbers_of
from fishmdp.support.errors import GridWarning, ModelError, warn
from fishmdp.support.plottable import Plottable
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

_TOO_OFTEN = 0.005
_REMOTE = 10_000  # years; a collapse that takes longer on average is not the long run anyone means


class Distribution(Plottable):
    """A distribution over the true states of a grid; part of a `LongRun`.

    Its methods take the name of a state, an action (as carried out), a defined variable, or
    ``"reward"``.

    Attributes
    ----------
    probabilities : numpy.ndarray
        One for each state.
    model : Model or Diffusion
    """

    def __init__(self, loop: ClosedLoop, probabilities: Array) -> None:
        self._loop, self.model, self.probabilities = loop, loop.model, probabilities
        for words, risk in state_risks(loop.step().beyond_grid).items():
            # In continuous time, a jump's chance reflects the time step: count time on the edge.
            share = probabilities @ (risk if loop.step().uniform_rate is None else risk > 0)
            if share > _TOO_OFTEN:
                warn(edge_warning(words, f"{share:.1%} of the time in the long run"), GridWarning)

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {self.mean(name):.6g}" for name in self.model.states)
        return f"<Distribution: mean {means}>"

    def mean(self, name: str) -> float:
        """Return a variable's mean."""
        return moments(self._sample(name))[0]

    def std(self, name: str) -> float:
        """Return a variable's standard deviation."""
        return moments(self._sample(name))[1]

    def quantile(self, name: str, q: Any) -> Any:
        """Return a variable's quantiles at `q`, from 0 to 1; those of a state are grid points."""
        q = numbers_of("q", q)
        if not ((q >= 0) & (q <= 1)).all():
            raise ModelError(f"q is {q}; give shares from 0 to 1, such as 0.05")
        values, weights = self._sample(name)
        kept = weights > 0
        return np.quantile(values[kept], q, weights=weights[kept], method="inverted_cdf")[()]

    def to_frame(self) -> Any:
        """Return a pandas table of the states and their ``probability``."""
        import pandas as pd

        return pd.DataFrame(points_of(self.model.states) | {"probability": self.probabilities})

    def _sample(self, name: str) -> Sample:
        return self._loop.sample(name, self.probabilities)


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

    def __init__(self, loop: ClosedLoop, start: Array) -> None:
        self._loop, self._start, self.model = loop, start, loop.model
        self._matrix = loop.step().chain.matrix
        with serial_blas():
            self.limit = Distribution(loop, limit_from(self._matrix, start))
        self.survival = min(float(self.limit.probabilities[~loop.collapsed].sum()), 1.0)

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

    def quantile(self, name: str, q: Any) -> Any:
        """Return a variable's long-run quantiles; see `Distribution.quantile`."""
        return self._usual.quantile(name, q)

    def collapse_probability(self, years: float, below: Any = None) -> float:
        """Return the probability of a collapse at any time from the start to `years` later.

        Parameters
        ----------
        years : int or float
        below : float or dict of float, optional
            Also count the first state, or any state named, falling under this level.

        Returns
        -------
        float
        """
        return self._loop.collapse_probability(self._start, years, below)

    @cached_property
    def _surviving(self) -> Distribution | None:
        alive = ~self._loop.collapsed
        if self.survival > 0:
            return Distribution(self._loop, self.limit.probabilities * alive / self.survival)
        with serial_blas():
            shares = limit_given(self._matrix, self._start, alive)
        return None if shares is None else Distribution(self._loop, shares)

    @cached_property
    def _usual(self) -> Distribution:
        if self.survival > 0 or self.collapse_probability(_REMOTE) > 1 - np.exp(-1):
            return self.limit
        warn(
            f"collapse is certain in the end but takes more than {_REMOTE:,} years on average, so "
            "these figures are given survival; use .limit or .given_survival to choose"
        )
        return self.given_survival


def long_run(
    model: Model | Diffusion, policy: Policy, start: Mapping[str, float] | None = None
) -> LongRun:
    """Compute the long-run distribution of the true state under a policy, exactly on the grid.

    A fishery has collapsed in an absorbing state, or where its first state is at the bottom of
    its grid for good.

    Parameters
    ----------
    model : Model or Diffusion
    policy : Solution, Rule or RefinedRule
        One with a horizon is followed in its first year's form for ever.
    start : dict of float, optional
        By default, the model's ``start``.

    Returns
    -------
    LongRun
    """
    loop = ClosedLoop(model, policy)
    return LongRun(loop, start_shares(model, start_of(model, start)))

"""One transition of the true state under a policy: a year, or one jump of a diffusion's chain.

Distributions (`start`, `shares`) and marks (`target`) have one entry for each state of the chain.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import BeyondGrid, Edge
from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.solvers.markov import forward
from fishmdp.solvers.transient_distribution import Passage
from fishmdp.support.types import Array, Sparse

Watched = Callable[[Mapping[str, Array]], Array] | None  # a variable's values, from `pairs`

_UNEQUAL = 1e6  # ratio of jump rates from which the slow states' moves are lost to rounding


class RareStates(NamedTuple):
    """The states in which one variable is at the second point of its grid, by their fate."""

    axis: int
    stride: int  # from a state's number to that of the state one grid point higher
    growing: Array
    fading: Array


@dataclasses.dataclass(eq=False)
class Step(ABC):
    """One transition under a policy. Its methods count in years, however long it takes."""

    chain: Chain
    rewards: Array
    discount: float
    beyond_grid: BeyondGrid
    pairs: Mapping[str, Array]  # the true states and actions carried out that can occur
    to_pairs: Sequence[Sparse]  # their product: from each state, the probability of each pair
    steps_per_year: float = 1
    missed_barriers: Sequence[str] = ()  # a warning for each that the chain steps over

    @property
    def yearly_discount(self) -> float:
        """The discount factor of a whole year."""
        return self.discount**self.steps_per_year

    def pair_shares(self, shares: Array) -> Array:
        """Return the probability of each pair when the states have these shares."""
        for factor in self.to_pairs:
            shares = shares @ factor
        return shares

    def state_means(self, values: Array) -> Array:
        """Return each state's mean of values given by pair."""
        for factor in reversed(self.to_pairs):
            values = factor @ values
        return values

    @abstractmethod
    def shares_over(self, start: Array, years: int, watched: Watched = None) -> Iterator[Array]:
        """Yield the distribution at evenly spaced times that stand for the first `years`.

        Given a `watched` variable, it need be right only in that.
        """

    @abstractmethod
    def chance_at_end(self, start: Array, target: Array, years: int) -> float:
        """Return the probability of being in a marked state after `years`."""

    @abstractmethod
    def first_passage(self, start: Array, target: Array, years: float, enough: float) -> float:
        """Return the probability of entering a marked state by `years`; `start` is 0 in those.

        The count may stop once it has passed `enough`.
        """

    @abstractmethod
    def time_at_edge(self, shares: Array, chance: Array) -> float:
        """Return the share of time at an edge of the grid, which each state passes by `chance`."""

    @abstractmethod
    def for_long_run(self) -> tuple[Chain, Array | None]:
        """Return a chain with the same long run, and each state's holding time if those differ."""

    @abstractmethod
    def settling(self, rare: Sequence[RareStates]) -> Step:
        """Return the transition in which the growing states survive, and the fading do not."""


class YearStep(Step):
    """A year of a model in discrete time."""

    def shares_over(self, start: Array, years: int, watched: Watched = None) -> Iterator[Array]:
        advance = forward(self.chain)
        for _ in range(years):
            yield start
            start = advance(start)

    def chance_at_end(self, start: Array, target: Array, years: int) -> float:
        for _ in range(years):
            start = forward(self.chain)(start)
        return float(start @ target)

    def first_passage(self, start: Array, target: Array, years: float, enough: float) -> float:
        advance, outside, lost = forward(self.chain), start, 0.0
        for year in range(1, int(years) + 1):
            before, outside = outside, advance(outside)
            falling = float(outside[target].sum())
            lost += falling
            outside[target] = 0
            left = float(outside.sum())
            if left < 1e-16 or lost > enough:
                break
            # Once the survivors keep their shape, each year takes the same share of them.
            if np.abs(outside / left - before / before.sum()).sum() < 1e-11:
                lost -= left * math.expm1((years - year) * math.log1p(-falling / before.sum()))
                break
        return lost

    def time_at_edge(self, shares: Array, chance: Array) -> float:
        return float(shares @ chance)

    def for_long_run(self) -> tuple[Chain, Array | None]:
        return self.chain, None

    def settling(self, rare: Sequence[RareStates]) -> Step:
        rows = np.arange(len(self.rewards))  # state i does what state rows[i] did
        for _, stride, growing, fading in rare:
            rows[growing] += stride
            rows[fading] -= stride
            rows[fading + stride] -= 2 * stride  # the floor above them goes to the bottom too
        return dataclasses.replace(
            self,
            chain=Chain(self.chain.lead[rows], self.chain.stages),
            rewards=self.rewards[rows],
            beyond_grid={edge: chance[rows] for edge, chance in self.beyond_grid.items()},
            to_pairs=[self.to_pairs[0][rows], *self.to_pairs[1:]],
        )


class JumpStep(Step):
    """A jump of a diffusion's uniformised chain; jumps come at the rate `steps_per_year`."""

    chain: Walk

    def shares_over(self, start: Array, years: int, watched: Watched = None) -> Iterator[Array]:
        values = None if watched is None else [watched(self.pairs)]
        return Passage(self.chain, start, years * self.steps_per_year, values).in_each_period()

    def chance_at_end(self, start: Array, target: Array, years: float) -> float:
        passage = Passage(self.chain, start, years * self.steps_per_year, [target])
        return float(passage.at_end() @ target)

    def first_passage(self, start: Array, target: Array, years: float, enough: float) -> float:
        stopped = Walk(self.chain.moves * ~target.reshape(self.chain.shape))
        return dataclasses.replace(self, chain=stopped).chance_at_end(start, target, years)

    def time_at_edge(self, shares: Array, chance: Array) -> float:
        return float(shares @ (chance > 0))  # a jump's chance only reflects the time step

    def for_long_run(self) -> tuple[Chain, Array | None]:
        leaving = self.chain.moves.sum(axis=(0, 1))
        if leaving.max() <= _UNEQUAL * leaving.min(where=leaving > 0, initial=1):
            return self.chain, None
        # Give each state a clock of its own, on which it moves at every other step.
        holding = 0.5 / np.where(leaving > 0, leaving, 1)
        return Walk(self.chain.moves * holding), holding.ravel()

    def settling(self, rare: Sequence[RareStates]) -> Step:
        # A jump chain has no point below its floor: there, surviving is not jumping down.
        moves = self.chain.moves.copy()
        for states in rare:
            moves[states.axis, 1].flat[states.growing] = 0
        return dataclasses.replace(self, chain=Walk(moves))


class WhenAsked(Mapping[Edge, Array]):
    """The probabilities beyond the grid, which few steps are ever asked for."""

    def __init__(self, find: Callable[[], BeyondGrid]) -> None:
        self._find = functools.cache(find)

    def __getitem__(self, edge: Edge) -> Array:
        return self._find()[edge]

    def __iter__(self) -> Iterator[Edge]:
        return iter(self._find())

    def __len__(self) -> int:
        return len(self._find())

    def __reduce__(self) -> tuple[type, tuple[BeyondGrid]]:
        return dict, (self._find(),)

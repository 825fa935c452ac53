"""One transition of the true state under a policy."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import BeyondGrid, Edge
from fishmdp.support.types import Array, Sparse


@dataclasses.dataclass(eq=False)
class Step:
    """One transition under a policy."""

    chain: Chain
    rewards: Array
    discount: float
    beyond_grid: BeyondGrid
    pairs: Mapping[str, Array]  # the true states and actions carried out that can occur
    to_pairs: Sequence[Sparse]  # their product: from each state, the probability of each pair
    uniform_rate: float | None = None  # transitions per year, in continuous time
    missed_barriers: Sequence[str] = ()  # a warning for each that the chain steps over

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

    def acting_as(self, rows: Array) -> Step:
        """Return the transition in which each state i does what state ``rows[i]`` does here."""
        return dataclasses.replace(
            self,
            chain=Chain(self.chain.lead[rows], self.chain.stages),
            rewards=self.rewards[rows],
            beyond_grid={edge: chance[rows] for edge, chance in self.beyond_grid.items()},
            to_pairs=[self.to_pairs[0][rows], *self.to_pairs[1:]],
        )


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

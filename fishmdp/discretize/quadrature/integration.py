"""How expectations over shocks are taken."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishmdp.discretize.quadrature.scanning import inside
from fishmdp.model.noise.laws import TAIL, FiniteLaw, Law
from fishmdp.model.shocks import draw, stream
from fishmdp.support.checks import count
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array

Laws = Mapping[str, Law]

_FEWEST_EVEN = 16  # below this many, only Gaussian nodes are accurate
_MOST_JOINT = 2**14  # fixed nodes of all shocks together: accuracy against the time of a row


class Margin(NamedTuple):
    """One shock's nodes, in order; `law` is given if they stand in for a continuous one."""

    name: str
    nodes: Array
    weights: Array
    law: Law | None = None

    @classmethod
    def of(cls, name: str, law: Law, size: int) -> Margin:
        """Return this many nodes, and one without weight at each end to see a jump in the tail."""
        if isinstance(law, FiniteLaw):
            return cls(name, law.values, law.weights)
        nodes, weights = law.nodes(size) if size >= _FEWEST_EVEN else law.gauss(size)
        low, high = law.quantile(np.array([TAIL, 1 - TAIL]))
        nodes = np.concatenate([[min(low, nodes[0])], nodes, [max(high, nodes[-1])]])
        return cls(name, inside(nodes, *law.range), np.concatenate([[0], weights, [0]]), law)


class Joint(NamedTuple):
    """Each shock's value at each node; with `margins`, the nodes are all their combinations."""

    shocks: dict[str, Array]
    weights: Array
    margins: Sequence[Margin] = ()


@dataclass(frozen=True)
class Quadrature:
    """Deterministic integration, the default of `build`.

    Left to itself it integrates exactly wherever the text of a formula proves it linear in a
    shock, piece by piece. Elsewhere it doubles the nodes until the result settles, and warns if it
    does not.

    Parameters
    ----------
    nodes : int, optional
        A fixed number of nodes for each continuous shock, to reproduce other work.
    rule : {"gauss", "quantile"}
        With `nodes`: Gaussian nodes, or equally likely quantiles (which miss the mean slightly).
    """

    nodes: int | None = None
    rule: str = "gauss"

    def __post_init__(self) -> None:
        one_of("Quadrature: rule", self.rule, ["gauss", "quantile"])
        if self.nodes is not None:
            object.__setattr__(self, "nodes", count("Quadrature: nodes", self.nodes))
            require_memory(200 * self.nodes, f"{self.nodes} nodes", "use fewer")
        elif self.rule == "quantile":
            raise ModelError("Quadrature: rule='quantile' needs a count; add nodes=40, say")


@dataclass(frozen=True)
class MonteCarlo:
    """Integration by random draws.

    Every state and action meets the same draws, so policies are smooth and the matrices do not
    depend on the number of threads.

    Parameters
    ----------
    draws : int
    seed : int
    """

    draws: int = 19999
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", count("MonteCarlo: draws", self.draws))
        object.__setattr__(self, "seed", count("MonteCarlo: seed", self.seed, 0))
        require_memory(200 * self.draws, f"{self.draws} draws", "use fewer")


Integration = Quadrature | MonteCarlo


def integration_key(integration: Integration) -> tuple[object, ...]:
    """Return all that decides a way to integrate, for a cache key."""
    if isinstance(integration, MonteCarlo):
        return "monte carlo", integration.draws, integration.seed
    return "quadrature", integration.nodes, integration.rule


@functools.lru_cache(maxsize=16)
def marginal_law(integration: Integration, name: str, law: Law) -> Law:
    """Return the law that stands in for one shock."""
    if isinstance(integration, MonteCarlo):
        joint = _draws(integration, {name: law})
        return FiniteLaw(joint.shocks[name], joint.weights)
    nodes = integration.nodes
    if nodes is None or isinstance(law, FiniteLaw):
        return law
    if integration.rule == "gauss":
        return FiniteLaw(*law.gauss(nodes))
    return FiniteLaw(law.quantile((np.arange(nodes) + 0.5) / nodes), np.ones(nodes))


def joint_nodes(integration: Integration, laws: Laws, count: int = 1) -> Joint:
    """Return draws, or all combinations of nodes: `count` for each continuous shock, or fewer."""
    if isinstance(integration, MonteCarlo):
        return _draws(integration, laws)
    marginals = [marginal_law(integration, name, law) for name, law in laws.items()]
    sizes, free = _thinned(marginals, count), sum(not isinstance(m, FiniteLaw) for m in marginals)
    if math.prod(sizes) * 1.5**free > 100 * _MOST_JOINT:  # with the end nodes
        raise too_many_shocks(laws)
    margins = list(map(Margin.of, laws, marginals, sizes))
    mesh = np.meshgrid(*(margin.nodes for margin in margins), indexing="ij")
    weights = np.ravel(math.prod(np.ix_(*(margin.weights for margin in margins)), start=1.0))
    return Joint({n: nodes.ravel() for n, nodes in zip(laws, mesh, strict=True)}, weights, margins)


def too_many_shocks(names: Collection[str]) -> ModelError:
    """Return the refusal of shocks that have too many combinations."""
    return ModelError(
        f"the shocks {', '.join(names)} act together on too many nodes for quadrature; build with "
        + either("integration=MonteCarlo(draws, seed)", "--draws N")
    )


def _thinned(laws: Sequence[Law], count: int) -> list[int]:
    """Return the number of nodes of each shock, halving the largest while they are too many."""
    free = [i for i, law in enumerate(laws) if not isinstance(law, FiniteLaw)]
    sizes = [len(law.values) if isinstance(law, FiniteLaw) else count for law in laws]
    while free and math.prod(sizes) > _MOST_JOINT and max(sizes[i] for i in free) > 4:
        sizes[max(free, key=sizes.__getitem__)] //= 2
    return sizes


def _draws(integration: MonteCarlo, laws: Laws) -> Joint:
    draws = integration.draws if laws else 1
    values = {name: draw(law, stream(integration.seed, name), draws) for name, law in laws.items()}
    return Joint(values, np.full(draws, 1 / draws))

"""How expectations over shocks are taken."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishmdp.core.checks import count
from fishmdp.core.errors import ModelError, one_of
from fishmdp.core.resources import require_memory
from fishmdp.core.types import Array
from fishmdp.model.laws import Law, Points
from fishmdp.model.shocks import draw, stream

Laws = Mapping[str, Law]
Joint = tuple[dict[str, Array], Array]  # each shock's value at each node, and the nodes' weights

FEWEST_EVEN = 16  # below this many, only Gaussian nodes are accurate
_MOST_JOINT = 2**14


@dataclass(frozen=True)
class Quadrature:
    """Deterministic integration, the default of `build`.

    Left to itself it integrates exactly where the next state is linear in a shock, and elsewhere
    takes at least two nodes for each grid cell that the shock can cross.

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

    @property
    def _identity(self) -> Any:
        return "quadrature", self.nodes, self.rule

    def _marginal(self, name: str, law: Law) -> Law:
        """Return the law that stands in for one shock."""
        if self.nodes is None or isinstance(law, Points):
            return law
        if self.rule == "gauss":
            return Points(*law.gauss(self.nodes))
        return Points(law.quantile((np.arange(self.nodes) + 0.5) / self.nodes), np.ones(self.nodes))

    def _joint(self, laws: Laws, counts: Sequence[int]) -> Joint:
        """Return all combinations of nodes, thinning the free counts if there are too many."""
        marginals = [self._marginal(name, law) for name, law in laws.items()]
        free = [i for i, law in enumerate(marginals) if not isinstance(law, Points)]
        sizes = [
            len(m.values) if isinstance(m, Points) else n
            for m, n in zip(marginals, counts, strict=True)
        ]
        while free and math.prod(sizes) > _MOST_JOINT and max(sizes[i] for i in free) > 4:
            sizes[max(free, key=sizes.__getitem__)] //= 2
        if math.prod(sizes) > 100 * _MOST_JOINT:
            raise ModelError(
                f"the shocks {', '.join(laws)} act together on {math.prod(sizes):.3g} nodes, too "
                "many for quadrature; build with integration=MonteCarlo(draws, seed)"
            )
        rules = [
            law.nodes(size) if size >= FEWEST_EVEN else law.gauss(size)
            for law, size in zip(marginals, sizes, strict=True)
        ]
        mesh = np.meshgrid(*(values for values, _ in rules), indexing="ij")
        weights = np.ravel(math.prod(np.ix_(*(weights for _, weights in rules)), start=1.0))
        return {name: values.ravel() for name, values in zip(laws, mesh, strict=True)}, weights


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

    @property
    def _identity(self) -> Any:
        return "monte carlo", self.draws, self.seed

    def _marginal(self, name: str, law: Law) -> Law:
        values, weights = self._joint({name: law}, ())
        return Points(values[name], weights)

    def _joint(self, laws: Laws, counts: Sequence[int]) -> Joint:
        draws = self.draws if laws else 1
        values = {name: draw(law, stream(self.seed, name), draws) for name, law in laws.items()}
        return values, np.full(draws, 1 / draws)


Integration = Quadrature | MonteCarlo

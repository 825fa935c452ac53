"""The chains of many policies in one model, as mixtures of rows that are integrated only once.

Actions that lie on their grid, or that are carried out with error, lead only to the state-action
pairs of the model's MDP. Other actions go through the formulas, as for a single policy.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from fishmdp.discretize import error_factors
from fishmdp.discretize.carried_out import carried_out
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.policy_chain import Outcomes, PolicyChains, Step
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.rewards import reward_table
from fishmdp.mdp.grids import Space, points_of, size_of
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.mdp.transitions.sparse import csr, row_product
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array, Sparse

_ON_GRID = 1e-12  # of a cell: an action nearer to a grid point is on it, but for rounding
_CLOSE_ACTIONS = 50  # points of a grid, from which a mixture of two is much like what lies between


class TabulatedChains(PolicyChains):
    """For a discrete-time model whose MDP is affordable, and for policies without memory.

    If `rough`, an action between two close grid points counts as a mixture of those.
    """

    def __init__(
        self, spec: Specification, factors: FactorStore, integration: Integration, rough: bool
    ) -> None:
        super().__init__(spec, factors, integration)
        self._carried = carried_out(spec, spec.actions)
        self._mixes = rough and min(map(len, spec.actions.values())) >= _CLOSE_ACTIONS

    def step(self, chosen: Mapping[str, Array]) -> Step:
        if (actions := self._on_carried_grids(chosen)) is None or self._table is None:
            return super().step(chosen)
        joint, width = self.by_true_state(actions), size_of(self._carried)
        pair = np.repeat(np.arange(self.size) * width, np.diff(joint.indptr)) + joint.indices
        return self._mixture(self._table, csr(joint.data, pair, joint.indptr, self.size * width))

    def _on_carried_grids(self, chosen: Mapping[str, Array]) -> Sparse | None:
        """Return each choice's probabilities of the actions carried out, if those are tabulated."""
        grids = self.spec.actions
        if any(
            chosen[n].min() < grid[0] or chosen[n].max() > grid[-1] for n, grid in grids.items()
        ):
            return None
        near = interpolation_weights(list(grids.values()), [chosen[name] for name in grids])
        if self._mixes or (np.minimum(near.data, 1 - near.data) < _ON_GRID).all():
            if not self._mixes:
                near.data = near.data.round()
            near.eliminate_zeros()
            return self._implementation.weigh(near) if self.spec.implementation else near
        if self.spec.implementation.keys() != grids.keys():
            return None
        return row_product([self._spread(n, chosen[n], self._carried[n]) for n in grids])

    @functools.cached_property
    def _implementation(self) -> Kronecker:
        spec = self.spec
        return error_factors.implementation(spec, self._carried, self._factors, self.integration)

    @functools.cached_property
    def _table(self) -> Outcomes | None:
        """All pairs; None if some are undefined, so that a policy is refused only for its own."""
        spec, axes = self.spec, {**self.spec.states, **self._carried}
        kernel = self._factors.kernel("outcomes", self._dynamics.decision, axes)
        transitions = self._dynamics.transitions(Space(spec.states, self._carried), kernel)
        rewards, unsettled = reward_table(spec, axes, self._factors, self.integration)
        gaps = transitions.gaps()
        if (
            unsettled is not None
            or not np.isfinite(rewards).all()
            or (gaps is not None and gaps.any())
        ):
            return None
        return Outcomes(points_of(axes), transitions, rewards.ravel())

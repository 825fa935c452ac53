"""What turns a policy's decisions into a Markov chain, in either kind of time."""

from __future__ import annotations

from fishmdp.discretize.diffusion_chains import DiffusionChains
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.year import Year
from fishmdp.discretize.year_chains import YearChains
from fishmdp.model.specification import Specification

PolicyChains = YearChains | DiffusionChains


def policy_chains(
    spec: Specification, factors: FactorStore, integration: Integration, nodes: int = 1
) -> PolicyChains:
    """Return the builder for a model, and for policies with so many `nodes` of memory."""
    if spec.continuous:
        return DiffusionChains(spec)
    return YearChains(Year(spec, factors, integration), nodes)

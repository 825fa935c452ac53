"""`build`: from a model of either kind to its MDP."""

from __future__ import annotations

import dataclasses

from fishmdp.discretize.continuous_time import diffusion_mdp
from fishmdp.discretize.discrete_time import discrete_mdp
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration, Quadrature
from fishmdp.mdp.mdp import MDP, checked_mdp, terms_of
from fishmdp.model.base import BaseModel, specification
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import PathLike


def build(
    model: Model | Diffusion, cache: PathLike | None = None, integration: Integration | None = None
) -> MDP:
    """Turn a model into a finite MDP with sparse transition matrices, kept in factors.

    Parameters
    ----------
    model : Model or Diffusion
    cache : str or path, optional
        A folder for the factors. Each is keyed by what it depends on, so a new reward, discount
        or horizon rebuilds nothing.
    integration : Quadrature or MonteCarlo, optional
        For a `Model`; ``Quadrature()`` by default.

    Returns
    -------
    MDP
    """
    return build_from(FactorStore(cache), model, integration)


def build_from(
    factors: FactorStore, model: BaseModel, integration: Integration | None = None
) -> MDP:
    """Build with a store that may outlive this call."""
    spec = specification(model)
    integration = check_integration(spec, integration)
    before = factors.built
    with serial_blas():
        if spec.continuous:
            mdp = diffusion_mdp(spec, factors)
        else:
            mdp = discrete_mdp(spec, factors, integration)
    terms = dataclasses.replace(terms_of(mdp), model=model, integration=integration)
    from_cache = factors.built == before
    return checked_mdp(mdp.transitions, mdp.rewards, mdp.discount, terms, from_cache)


def check_integration(spec: Specification, integration: object) -> Integration:
    """Return the way to integrate, refusing one that would be ignored."""
    if integration is None:
        return Quadrature()
    if not isinstance(integration, Integration):
        raise ModelError(f"integration is {integration!r}; give Quadrature() or MonteCarlo(...)")
    if spec.continuous and integration != Quadrature():
        raise ModelError("integration: a Diffusion has no shocks to integrate; leave it out")
    return integration

"""`build`: from a model of either kind to its MDP."""

from __future__ import annotations

from typing import Any

from fishmdp.core.errors import ModelError
from fishmdp.core.mdp import MDP
from fishmdp.core.threads import serial_blas
from fishmdp.core.types import PathLike
from fishmdp.discretize.continuous import diffusion_mdp
from fishmdp.discretize.discrete import discrete_mdp
from fishmdp.discretize.integration import Integration, Quadrature
from fishmdp.discretize.shelf import Shelf
from fishmdp.model.base import check_model
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete import Model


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
    return build_from(Shelf(cache), model, integration)


def build_from(shelf: Shelf, model: Any, integration: Integration | None = None) -> MDP:
    """Build with a shelf that may outlive this call."""
    check_model(model)
    integration = check_integration(model, integration)
    before = shelf.built
    with serial_blas():
        if isinstance(model, Diffusion):
            mdp = diffusion_mdp(model, shelf)
        else:
            mdp = discrete_mdp(model, shelf, integration)
    mdp.from_cache, mdp._model = shelf.built == before, model
    return mdp


def check_integration(model: Any, integration: Any) -> Integration:
    """Return the way to integrate, refusing one that would be ignored."""
    if integration is None:
        return Quadrature()
    if not isinstance(integration, Integration):
        raise ModelError(f"integration is {integration!r}; give Quadrature() or MonteCarlo(...)")
    if isinstance(model, Diffusion) and integration != Quadrature():
        raise ModelError("integration: a Diffusion has no shocks to integrate; leave it out")
    return integration

"""Optimal harvest policies for stochastic fisheries.

Describe a fishery (`Model`, `Diffusion`, `load`), `build` its matrices, `solve` them, and check
what the policy really earns (`evaluate`, `simulate`, `compare`). The names in ``__all__`` are the
whole public interface; the modules they live in are private. Each is imported on first use.
"""

from __future__ import annotations

import importlib
from typing import Any

from fishmdp.core.plottable import Plottable as _Plottable

__version__ = "0.1.0"

_HOMES = {
    "analysis.compare": ["Comparison", "compare"],
    "analysis.evaluate": ["Evaluation", "evaluate"],
    "analysis.grid_check": ["check_grid"],
    "analysis.long_run": ["Distribution", "LongRun", "long_run"],
    "analysis.refine": ["RefinedRule", "refine"],
    "analysis.simulate": ["Simulation", "simulate"],
    "analysis.sweep": ["sweep"],
    "core.errors": [
        *("CacheError", "DataError", "FishMDPError", "ModelError", "NotConverged"),
        *("FishMDPWarning", "GridWarning"),
    ],
    "core.mdp": ["MDP"],
    "core.resources": ["limits"],
    "core.solution": ["Solution"],
    "data.exchange": ["export_mdp", "import_mdp"],
    "data.growth": ["GrowthFit", "fit"],
    "data.prices": ["PriceFit", "fit_price"],
    "data.series": ["read_series"],
    "data.solutions": ["load_solution"],
    "discretize.builder": ["build"],
    "discretize.integration": ["MonteCarlo", "Quadrature"],
    "model.diffusion": ["Diffusion"],
    "model.discrete": ["Model"],
    "model.loading": ["load"],
    "model.rule": ["Rule"],
    "model.shocks": ["Discrete", "LogNormal", "Normal", "Uniform"],
    "solvers.dispatch": ["solve"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'fishmdp' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"fishmdp.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _draw(*arguments: Any, **options: Any) -> Any:
    from fishmdp.plots.views import draw

    return draw(*arguments, **options)


_Plottable._draw = _draw

"""The keys of laws in the cache. Stored entries depend on every bit of them."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from fishmdp.model.noise import laws
from fishmdp.model.noise.laws import TABLE, FiniteLaw, Law, Nodes, Reciprocal
from fishmdp.model.noise.skewed_laws import BetaLaw, GammaLaw
from fishmdp.model.noise.tabulated import Tabulated

_NAMES: dict[type, str] = {
    laws.NormalLaw: "Bell",
    laws.LogNormalLaw: "LogBell",
    laws.UniformLaw: "Flat",
    laws.LogUniformLaw: "LogFlat",
    laws.InverseUniformLaw: "OverFlat",
}
_HARMLESS = 1e-6  # a move of the nodes, as a share of their mean size


def identity(law: Law) -> object:
    """Return all that decides a law, for a cache key."""
    if isinstance(law, Tabulated | Reciprocal):
        return _released_table(law)[0]  # its numbers, so a user's own class needs no trust
    if isinstance(law, FiniteLaw):
        return "points", law.values, law.weights
    fields = dataclasses.fields(law)  # type: ignore[arg-type]
    return _NAMES.get(type(law), type(law).__name__), [getattr(law, f.name) for f in fields]


def was_moved(law: Law, nodes: Nodes) -> bool:
    """Tell whether earlier releases, which moved nodes to give them the law's mean, moved these."""
    values, weights = nodes
    return bool(weights @ abs(_moved(law, nodes) - values) > _HARMLESS * (weights @ abs(values)))


def table_was_moved(law: Law) -> bool:
    """Tell the same of the table that stands for a law with no closed form."""
    return isinstance(law, Tabulated | Reciprocal) and _released_table(law)[1]


@functools.lru_cache(maxsize=32)
def _released_table(law: Tabulated | Reciprocal) -> tuple[object, bool]:
    source = law.source if isinstance(law, Reciprocal) else law
    nodes = source.nodes(TABLE)
    values, weights = _moved(source, nodes), nodes[1]
    if isinstance(law, Reciprocal):
        values, weights = 1 / values, weights / values if law.flat else weights
    table = FiniteLaw(values, weights)
    return ("points", table.values, table.weights), was_moved(source, nodes)


def _moved(law: Law, nodes: Nodes) -> np.ndarray:
    """Return the nodes as released keys hold them. Nothing is integrated with these."""
    values, weights = nodes
    mean = float(law.frozen.mean()) if isinstance(law, Tabulated) else law.mean
    if math.isfinite(mean):
        found = weights @ values
        values = values * (mean / found) if values[0] > 0 else values + (mean - found)
    if isinstance(law, GammaLaw | BetaLaw):
        return np.clip(values, 0, 1 if isinstance(law, BetaLaw) else None)
    return values

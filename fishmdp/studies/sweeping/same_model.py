"""Telling whether a worker's model is the caller's.

A function of an imported module travels by its name alone, so a worker may hold an older or a newer
one, or other values of the constants that it reads.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fishmdp.discretize.quadrature.integration import Integration, integration_key
from fishmdp.fingerprint.outline import outline
from fishmdp.model.base import BaseModel, specification
from fishmdp.support.errors import FishMDPError
from fishmdp.support.types import Array

_PROBES = 256  # points at which functions are compared; more would slow each point of a sweep
# fishmdp's own code, which a version number would not tell apart between two checkouts.
_SOURCE = sum(
    zlib.crc32(path.read_bytes().replace(b"\r", b""))
    for path in Path(__file__).parents[2].rglob("[!.]*.py")
)


@dataclass(frozen=True, eq=False)
class Identity:
    """A model's code and data, and what its functions return at scattered points.

    The returns show what no digest can: a file, the environment, or an old memoised result.
    """

    digest: str
    returns: Array

    def matches(self, other: Identity) -> bool:
        """Tell whether two models are the same, but for the rounding of another processor."""
        if self.digest != other.digest or self.returns.shape != other.returns.shape:
            return False
        return np.allclose(self.returns, other.returns, rtol=1e-11, atol=0, equal_nan=True)


def identify(model: BaseModel, integration: Integration, code: Mapping[str, object]) -> Identity:
    """Return the identity of a model, with the functions that one point puts into it."""
    try:
        returns = _returns(model.replace(**code) if code else model)
    except FishMDPError:  # the point will report it
        returns = np.zeros(0)
    arguments = dict(specification(model).arguments)
    return Identity(outline(_SOURCE, arguments, integration_key(integration), dict(code)), returns)


def code_in(changes: Mapping[str, object]) -> dict[str, object]:
    """Return those of a point's changes that are functions."""
    return {name: value for name, value in changes.items() if callable(value)}


def _returns(model: BaseModel) -> Array:
    spec = specification(model)
    if not (functions := spec.functions):
        return np.zeros(0)
    generator = np.random.default_rng(0)
    points = {n: generator.choice(g, _PROBES) for n, g in {**spec.states, **spec.actions}.items()}
    points |= {n: law.quantile(generator.random(_PROBES)) for n, law in spec.shocks.items()}
    returns = np.full((len(functions), _PROBES), np.nan)
    for row, function in zip(returns, functions, strict=True):
        try:
            row[:] = spec.scope.value(function, points)
        except FishMDPError:
            continue
    return returns

"""Nodes for any number of continuous shocks.

They are a rank-1 lattice, u_k = k g / N + shift (mod 1) for k < N (Sloan and Joe, *Lattice Methods
for Multiple Integration*, 1994). For one shock that is the trapezoid rule. Along every shock the
u_k are 1 / N apart, which bounds the probability between two nodes.

A shock is taken at the normal score s = c Φ⁻¹(u), with the weight exp(-(c² - 1) Φ⁻¹(u)² / 2). The
stretch c > 1 sends more nodes into the tails and makes the integrand vanish smoothly at u = 0 and
1, so that the error falls like N^(-c²) even where the outcome is unbounded. With more shocks c is
smaller, as uneven weights would leave few nodes that count.

For one shock each rule holds that of half its size, so that no work is lost in doubling. For
several, each has its own shift: nested lattices can share an error that their difference hides.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from fishmdp.model.noise.laws import TAIL
from fishmdp.support.types import Array

MOST = 2**17
# g, chosen one entry at a time for the least worst-case error P2 at every N from 2**7 to MOST.
_GENERATOR = np.array(
    [1, 27491, 50439, 36375, 42825, 8163, 54525, 16585, 53079, 57667, 4733, 54699, 54649, 19887]
)
DIMENSIONS = len(_GENERATOR)
_SHIFT = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43]) % 1  # off round numbers


class Nodes(NamedTuple):
    """`shares` (shocks, nodes) are the probabilities below; `weights` sum to 1, from `total`."""

    shares: Array
    weights: Array
    total: float


@functools.lru_cache(maxsize=64)
def nodes(shocks: int, count: int, only_new: bool = False) -> Nodes:
    """Return the rule of `count` nodes, or for one shock those that half as many lack."""
    k = np.arange(1, count, 2) if only_new else np.arange(count)
    shift = _SHIFT[:shocks, None] * (1 if shocks == 1 else count.bit_length())
    uniform = (np.outer(_GENERATOR[:shocks], k) % count / count + shift) % 1
    normal = special.ndtri(uniform[:, np.argsort(uniform[0])])
    stretch = min(1 + 2.2 / shocks, 2.5)
    normal = normal[:, (stretch * np.abs(normal) <= -special.ndtri(TAIL)).all(axis=0)]
    weights = np.exp(-(stretch**2 - 1) / 2 * (normal**2).sum(axis=0))
    return Nodes(special.ndtr(stretch * normal), weights / weights.sum(), float(weights.sum()))

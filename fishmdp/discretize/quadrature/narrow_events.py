"""A warning of events between the nodes, where the text of a formula cannot place them."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from fishmdp.discretize.quadrature.integration import Integration, Margin, Quadrature
from fishmdp.model.formulas.comparisons import Comparisons
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.noise.counts import CountDriver
from fishmdp.model.noise.laws import FiniteLaw, is_certain
from fishmdp.model.shocks import DRIVER
from fishmdp.model.specification import Specification
from fishmdp.support.errors import warn
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array

_SCAN = 2048  # equally likely values: the rarest event seen, against the time of a build
_SUDDEN = 20  # times the change on the quieter side that makes a jump


def warn_of_narrow_events(
    spec: Specification,
    formulas: Collection[Formula],
    points: Mapping[str, Array],
    integration: Integration,
    nodes: int,
) -> None:
    """Scan each shock at a few points, for an outcome that none of so many `nodes` would meet."""
    if integration != Quadrature():
        return
    scope, laws = spec.scope, spec.shocks
    for name, law in laws.items():
        if isinstance(law, FiniteLaw | CountDriver):
            continue
        use = Comparisons(scope, formulas, name)
        others = [n for n in laws if n != name and not is_certain(laws[n])]
        placed = use.single or scope.variables(use.gaps).isdisjoint(others)
        jumps_hide = use.hidden or not placed
        if not jumps_hide and not (use.turns and use.single):
            continue
        met = Margin.of(name, law, nodes).nodes
        values = law.quantile((np.arange(_SCAN) + 0.5) / _SCAN)
        passed = np.searchsorted(met, values)
        given = {n: other.quantile(np.array(0.5)) for n, other in laws.items()}
        given |= {n: v[:, None] for n, v in points.items()} | {name: np.append(values, met)[None]}
        for formula, outcome in zip(formulas, scope.compute(formulas, given), strict=True):
            if np.shape(outcome)[-1:] != (_SCAN + len(met),):
                continue
            scanned, at_nodes = np.split(outcome, [_SCAN], axis=1)
            with np.errstate(all="ignore"):
                width = _spike(scanned, at_nodes)
                width = max(width, _jump_and_back(scanned, passed) if jumps_hide else 0)
            if width:
                remedy = either("integration=MonteCarlo(...)", "--draws")
                warn(
                    f"{formula.field} has an event of probability about {width / _SCAN:.2g} in the "
                    f"shock {name.removesuffix(DRIVER)} that quadrature can miss; write it as a "
                    f"Bernoulli or Discrete shock, or build with {remedy}"
                )
                return


def _spike(outcome: Array, at_nodes: Array) -> int:
    """Return how many scanned values of one row lie far outside all that its nodes meet."""
    low, high = at_nodes.min(axis=1, keepdims=True), at_nodes.max(axis=1, keepdims=True)
    slack = high - low + 1e-6 * np.maximum(np.abs(low), np.abs(high))
    return int(((outcome < low - slack) | (outcome > high + slack)).sum(axis=1).max())


def _jump_and_back(outcome: Array, passed: Array) -> int:
    """Return how many scanned values the widest event without a node spans."""
    change = np.diff(outcome)
    size = np.abs(change)
    quiet = np.fmin(np.roll(size, 1, axis=1), np.roll(size, -1, axis=1))
    row, at = np.nonzero((size > _SUDDEN * quiet) & (size > 1e-6 * np.abs(outcome[:, 1:])))
    back = (np.diff(row) == 0) & (np.diff(np.sign(change[row, at])) != 0)
    unseen = passed[at[:-1] + 1] == passed[at[1:]]
    return int(np.diff(at)[back & unseen].max(initial=0))

"""A warning of events between the nodes, where the text of a formula cannot place them."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from fishmdp.discretize.quadrature.cases import thresholds_of
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.shocks import DRIVER
from fishmdp.model.specification import Specification
from fishmdp.support.errors import warn
from fishmdp.support.interface import either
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
    """Scan each shock at a few points, for a jump and a jump back with none of `nodes` between."""
    scope = spec.scope
    for name, use in thresholds_of(scope, formulas, (), spec.shocks, integration).items():
        others = {n: law.quantile(np.array(0.5)) for n, law in spec.shocks.items() if n != name}
        random = [n for n in others if spec.shocks[n].range[0] < spec.shocks[n].range[1]]
        if not use.hidden and (use.single or scope.variables(use.gaps).isdisjoint(random)):
            continue  # it is integrated exactly
        law = spec.shocks[name]
        values = law.quantile((np.arange(_SCAN) + 0.5) / _SCAN)
        passed = np.searchsorted(law.nodes(nodes)[0], values)
        given = {n: v[:, None] for n, v in points.items()} | others | {name: values[None]}
        for formula, outcome in zip(formulas, scope.compute(formulas, given), strict=True):
            if np.shape(outcome)[-1:] == (_SCAN,) and (width := _missed(outcome, passed)):
                remedy = either("integration=MonteCarlo(...)", "--draws")
                warn(
                    f"{formula.field} has an event of probability about {width / _SCAN:.2g} in the "
                    f"shock {name.removesuffix(DRIVER)} that quadrature can miss; write it as a "
                    f"Bernoulli or Discrete shock, or build with {remedy}"
                )
                return


def _missed(outcome: Array, passed: Array) -> int:
    """Return how many scanned values the widest event without a node spans."""
    with np.errstate(invalid="ignore"):
        change = np.diff(outcome)
    size = np.abs(change)
    quiet = np.fmin(np.roll(size, 1, axis=1), np.roll(size, -1, axis=1))
    row, at = np.nonzero((size > _SUDDEN * quiet) & (size > 1e-6 * np.abs(outcome[:, 1:])))
    back = (np.diff(row) == 0) & (np.diff(np.sign(change[row, at])) != 0)
    unseen = passed[at[:-1] + 1] == passed[at[1:]]
    return int(np.diff(at)[back & unseen].max(initial=0))

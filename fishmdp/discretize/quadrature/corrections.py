"""Which stored integrals an earlier release may have got wrong.

Those releases guessed a formula's structure from a few trial points, and moved nodes to restore a
mean. A result keeps its key in the cache, or in a sweep's journal, if the formula's text proves
that this did no harm. Any other gains a marker in its key, and so is computed again.

The answers must never change, or users' files would go unused. A new correction adds a new marker.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Collection

import numpy as np

from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import MonteCarlo, Quadrature
from fishmdp.model.formulas.dependence import Dependence, Shape
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.formulas.ties import gaps_in, is_tied
from fishmdp.model.noise.counts import MANY_TRIALS, BinomialFamily, CountDriver
from fishmdp.model.noise.keys import table_was_moved, was_moved
from fishmdp.model.noise.laws import FiniteLaw, Law, LogNormalLaw, NormalLaw

PROVED = "structure proved"  # the marker

_LISTED = 64  # outcomes of finite shocks together, up to which all were listed
_FEWEST_NODES = 32
_COUNTED, _MOST_TRIED = 1000.0, 1e7  # values of a count, and all points, at which ties are sought


def markers_of_rows(integrand: Integrand, nearest: bool) -> list[str]:
    """Return the markers for the key of a transition matrix."""
    was_right = not nearest and _inputs_were_right(integrand) and _rows_were_right(integrand)
    if not was_right:
        return [PROVED]
    # An older correction, which gave a shock with several thresholds its exact intervals.
    is_default = integrand.integration == Quadrature()
    uses = [integrand.dependence(name) for name in _continuous(integrand) if is_default]
    return ["intervals"] if any(len(use.switches) > 1 for use in uses) else []


def mean_was_right(integrand: Integrand) -> bool:
    """Tell whether the releases had the right mean of a formula. That took no shortcut."""
    if not _inputs_were_right(integrand):
        return False
    return integrand.integration != Quadrature() or _nodes_sufficed(integrand)


def rounding_decided(integrand: Integrand) -> bool:
    """Tell whether rounding may have decided a comparison at any of the integrand's points."""
    scope, known = integrand.scope, integrand.known
    if _compares_a_quotient(scope, integrand.formulas, known):
        return True
    for gap in gaps_in(scope, integrand.formulas, known):
        laws = {name: integrand.laws[name] for name in integrand.shocks_in([gap])}
        if not all(isinstance(law, FiniteLaw | CountDriver) for law in laws.values()):
            continue  # a continuous shock makes a tie impossible
        given = dict(known)
        shape = np.broadcast_shapes(
            *(np.shape(known[n]) for n in scope.variables([gap], known) if n in known)
        )
        for name, law in laws.items():
            values = law.values if isinstance(law, FiniteLaw) else np.arange(_COUNTED)
            given[law.shock if isinstance(law, CountDriver) else name] = values.reshape(
                -1, *[1] * len(shape)
            )
            shape = (len(values), *shape)
        if (laws and math.prod(shape) > _MOST_TRIED) or is_tied(scope, gap, given):
            return True
    return False


def _compares_a_quotient(
    scope: Scope, formulas: Collection[Formula], stop: Collection[str] = ()
) -> bool:
    """Tell whether a comparison may rest on x / 100, which was computed as x * 0.01."""
    trees = [f.tree for f in scope.behind(formulas, stop) if f.tree is not None]
    compared = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Compare)]
    names = {n.id for test in compared for n in ast.walk(test) if isinstance(n, ast.Name)}
    names |= {n for f in scope.behind(formulas, stop) if f.is_function for n in f.names}
    defined = [scope.define[name] for name in names & scope.define.keys() if name not in stop]
    behind = [f.tree for f in scope.behind(defined, stop) if f.tree is not None]
    return any(_is_inexact_quotient(n) for tree in (*compared, *behind) for n in ast.walk(tree))


def moved_gauss_nodes(integration: object, law: Law) -> bool:
    """Tell whether the nodes of ``Quadrature(nodes, "gauss")`` were moved for this law."""
    if not isinstance(integration, Quadrature) or isinstance(law, FiniteLaw | CountDriver):
        return False
    count = integration.nodes
    return count is not None and integration.rule == "gauss" and was_moved(law, law.gauss(count))


def _is_inexact_quotient(node: ast.AST) -> bool:
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)):
        return False
    if isinstance(node.right, ast.Constant) and isinstance(node.right.value, int | float):
        return node.right.value not in {2.0**power for power in range(-30, 31)}
    calls = {call.func for call in ast.walk(node.right) if isinstance(call, ast.Call)}
    return all(n in calls for n in ast.walk(node.right) if isinstance(n, ast.Name))


def _inputs_were_right(integrand: Integrand) -> bool:
    """Tell whether the arithmetic, the counts' probabilities and any fixed nodes were right."""
    scope, known = integrand.scope, integrand.known
    for law in integrand.laws.values():
        if moved_gauss_nodes(integrand.integration, law) or _used_moved_table(integrand, law):
            return False
        if isinstance(law, CountDriver) and isinstance(law.family, BinomialFamily):
            trials = scope.value(scope.define[law.arguments[0]], known)
            if np.any(trials > MANY_TRIALS):
                return False
    return not rounding_decided(integrand)


def _used_moved_table(integrand: Integrand, law: Law) -> bool:
    return integrand.integration == Quadrature() and table_was_moved(law)


def _rows_were_right(integrand: Integrand) -> bool:
    """Tell whether no trial points could have made a shock look linear when it is not."""
    integration = integrand.integration
    laws = {n: law for n, law in integrand.laws.items() if not isinstance(law, CountDriver)}
    if isinstance(integration, MonteCarlo) and len(laws) > 1:
        return True  # all the draws were used
    fixed = integration.draws if isinstance(integration, MonteCarlo) else integration.nodes
    sizes = {
        name: len(law.values)
        if isinstance(law, FiniteLaw) and not isinstance(integration, MonteCarlo)
        else fixed or math.inf
        for name, law in laws.items()
    }
    if math.prod(sizes.values()) <= _LISTED:
        return True
    for name, law in laws.items():
        use = integrand.dependence(name)
        two_valued = isinstance(law, FiniteLaw) and len(law.values) == 2
        was_cut = sizes[name] == math.inf and _is_threshold(integrand, name, use)
        # Such a curve is straight at no value of the others, unless a finite shock turns it off.
        always_curved = _is_smooth(use) and not any(isinstance(o, FiniteLaw) for o in laws.values())
        if not (use.is_linear or two_valued or was_cut or always_curved):
            return False
    return integration != Quadrature() or _nodes_sufficed(integrand, exact_lines=True)


def _nodes_sufficed(integrand: Integrand, exact_lines: bool = False) -> bool:
    """Tell whether the continuous shocks were few, smooth, and at nodes that had not been moved."""
    uses = {name: integrand.dependence(name) for name in _continuous(integrand)}
    moving = {n: use for n, use in uses.items() if not _is_threshold(integrand, n, use)}
    is_alone = exact_lines and len(moving) == 1 and len(integrand.formulas) == 1
    atoms = math.prod(
        len(law.values) for law in integrand.laws.values() if isinstance(law, FiniteLaw)
    )
    if len(moving) > 3 or (moving and atoms > _LISTED):
        return False
    for name, use in moving.items():
        law = integrand.laws[name]
        if use.is_linear and is_alone:
            continue
        # At the end of a bounded range a smooth formula may have a pole.
        is_tame = use.is_linear or (_is_smooth(use) and isinstance(law, NormalLaw | LogNormalLaw))
        if not is_tame or was_moved(law, law.nodes(_FEWEST_NODES)):
            return False
    return True


def _continuous(integrand: Integrand) -> list[str]:
    return [n for n, law in integrand.laws.items() if not isinstance(law, FiniteLaw | CountDriver)]


def _is_smooth(use: Dependence) -> bool:
    return use.shape <= Shape.MONOTONE and not use.switches


def _is_threshold(integrand: Integrand, name: str, use: Dependence) -> bool:
    """Tell whether a shock acts only through plain comparisons that hold no other shock."""
    plain = all(s.kind == "comparison" and s.shape == Shape.LINEAR for s in use.switches)
    gaps = [switch.gap for switch in use.switches]
    return use.shape == Shape.CONSTANT and plain and integrand.shocks_in(gaps) == {name}

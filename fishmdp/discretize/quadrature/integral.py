"""The expectation of a quantity over independent shocks: one method for rows and for rewards.

Structure is used only where the text proves it, or where it holds at every node that it replaces.
Shocks are taken one after another, each turning a row into cases with fewer shocks:

1. Counts and other finite shocks are listed in full.
2. A shock that acts only through comparisons of its own has a case for each piece between them.
3. A last shock in which the outcome is linear, piece by piece, is integrated exactly. So is a
   normal one in which a next state is exponential.
4. All other shocks get nodes from `general_rule.py`. At each node, steps 2 and 3 apply again.

How a row is integrated depends on that row alone, never on its neighbours or on the chunk it
falls in. So any row can be computed again by itself, which is how the cache is checked.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fishmdp.discretize.quadrature import scanning
from fishmdp.discretize.quadrature.counts import CountCases
from fishmdp.discretize.quadrature.general_rule import by_doubling
from fishmdp.discretize.quadrature.integrand import Cases, Integrand, Points
from fishmdp.discretize.quadrature.integration import (
    MonteCarlo,
    Quadrature,
    joint_nodes,
    marginal_law,
)
from fishmdp.discretize.quadrature.pieces import (
    Pieces,
    constant_cases,
    cut_at_switches,
    line_through,
    lines_on,
    lognormal_lines,
)
from fishmdp.discretize.quadrature.quantity import NUMBERS, Quantity, Result
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.model.formulas.dependence import Shape
from fishmdp.model.noise.counts import CountDriver
from fishmdp.model.noise.laws import FiniteLaw, NormalLaw
from fishmdp.support.threads import spans
from fishmdp.support.types import Array

FEW_OUTCOMES = 64  # of finite shocks together, which are quicker to list than to take as a line
_ROUNDING = 1e-12  # of the terms of a line: a value that is nearer to it is on it
_CASES = 20_000  # in one piece of work


def integrate(quantity: Quantity[Result], integrand: Integrand) -> Result:
    """Return the quantity's expectation at each row of the integrand."""
    if not integrand.laws:
        return _over_same_nodes(quantity, integrand, {}, np.ones(1))
    integrand = _with_stand_ins(integrand)
    if (result := quantity.shortcut(integrand)) is not None:
        return result
    for name, law in integrand.laws.items():
        if isinstance(law, CountDriver):
            return _over_counts(quantity, integrand, CountCases(integrand, name, law))
    if isinstance(integrand.integration, MonteCarlo):
        draws = joint_nodes(integrand.integration, integrand.laws)
        return _over_same_nodes(quantity, integrand, draws.shocks, draws.weights)
    if any(isinstance(law, FiniteLaw) for law in integrand.laws.values()):
        return _over_finite_shocks(quantity, integrand)
    return _over_continuous_shocks(quantity, integrand)


def over_cases(quantity: Quantity[Result], cases: Cases) -> Result:
    """Return the expectation of rows that are mixtures of cases."""
    weights, integrand = cases
    if integrand.laws:
        integrand, index = integrand.on_distinct_inputs()
        columns = np.broadcast_to(index, weights.shape[1])[weights.indices]
        weights = csr(weights.data, columns, weights.indptr, integrand.size)
    return quantity.mix(weights, integrate(quantity, integrand))


def over_nodes(
    quantity: Quantity[Result], integrand: Integrand, shocks: Points, weights: Array
) -> Result:
    """Return the sum over nodes of some shocks, (rows or 1, nodes) each, and over all others."""
    if shocks.keys() == integrand.laws.keys():
        return quantity.at_nodes(integrand.at(np.s_[:, None], shocks), weights)
    return over_cases(quantity, replace(integrand, nested=True).at_nodes(shocks, weights))


def _over_counts(quantity: Quantity[Result], integrand: Integrand, counts: CountCases) -> Result:
    return quantity.in_spans(
        integrand, counts.rows_each, lambda span: over_cases(quantity, counts.at(span))
    )


def _over_intervals(quantity: Quantity[Result], integrand: Integrand, name: str) -> Result:
    def work(span: slice) -> Result:
        return over_cases(quantity, constant_cases(integrand.take(span), name))

    return quantity.in_spans(integrand, _CASES, work)


def _over_same_nodes(
    quantity: Quantity[Result], integrand: Integrand, shocks: Points, weights: Array
) -> Result:
    def work(span: slice) -> Result:
        part = integrand.take(span)
        if shocks.keys() == part.laws.keys():
            return over_nodes(quantity, part, shocks, weights)
        return over_cases(quantity, part.at_nodes(shocks, weights))

    return quantity.in_spans(integrand, NUMBERS / len(weights), work)


def _with_stand_ins(integrand: Integrand) -> Integrand:
    """Return the integrand with finite laws where the user has fixed their nodes or draws.

    The draws of several shocks belong together, so they stay as they are.
    """
    integration, laws = integrand.integration, integrand.laws
    has_count = any(isinstance(law, CountDriver) for law in laws.values())
    are_joint = isinstance(integration, MonteCarlo) and len(laws) > 1
    if integration == Quadrature() or has_count or are_joint:
        return integrand
    laws = {name: marginal_law(integration, name, law) for name, law in laws.items()}
    return replace(integrand, laws=laws, integration=Quadrature())


def _over_finite_shocks(quantity: Quantity[Result], integrand: Integrand) -> Result:
    """List the finite shocks, but for one with very many values in which the outcome is linear."""
    finite = {name: law for name, law in integrand.laws.items() if isinstance(law, FiniteLaw)}
    sizes = {name: len(law.values) for name, law in finite.items()}
    many = np.prod(list(sizes.values()), dtype=float) > FEW_OUTCOMES
    last = None
    if many and quantity.takes_lines and len(finite) == len(integrand.laws):
        linear = [name for name in finite if integrand.dependence(name).is_linear]
        last = max(linear, key=sizes.__getitem__, default=None)
    if last is not None and len(finite) == 1:
        return _over_lines(quantity, integrand, last)
    joint = joint_nodes(Quadrature(), {name: finite[name] for name in finite if name != last})
    listed = functools.partial(_over_same_nodes, shocks=joint.shocks, weights=joint.weights)
    if many and len(integrand.laws) == 1:
        (values,) = joint.shocks.values()
        return _unless_straight(quantity, integrand, values, listed)
    return listed(quantity, integrand)


def _over_continuous_shocks(quantity: Quantity[Result], integrand: Integrand) -> Result:
    names = list(integrand.laws)
    for name in names:
        if _shape(integrand, name) == Shape.CONSTANT and not _partners(integrand, name):
            return _over_intervals(quantity, integrand, name)
    exact = [name for name in names if _can_be_exact(quantity, integrand, name)]
    if len(names) == 1 and exact:
        return _over_lines(quantity, integrand, *exact)
    if len(names) == 1:
        scanned = scanning.scan_points(integrand.laws[names[0]], scanning.FINE)
        return _unless_straight(quantity, integrand, scanned, _by_general_rule)
    if len(exact) < 2:
        return _by_general_rule(quantity, integrand, exact)

    def work(rows: Array, best: int) -> Result:
        chosen = _exact_together(integrand, [exact[best], *exact[:best], *exact[best + 1 :]])
        return _by_general_rule(quantity, integrand.take(rows), chosen)

    return quantity.by_kind(_most_influential(integrand, exact), work)


def _by_general_rule(
    quantity: Quantity[Result], integrand: Integrand, exact: Sequence[str] = ()
) -> Result:
    """Give nodes to all shocks but the `exact` ones."""
    shocks = [name for name in integrand.laws if name not in exact]
    return by_doubling(quantity, integrand, shocks, functools.partial(over_nodes, quantity))


def _over_lines(quantity: Quantity[Result], integrand: Integrand, name: str) -> Result:
    """Integrate the only shock exactly; the text proves the outcome linear between switches."""

    def work(span: slice) -> Result:
        part = integrand.take(span)
        if _shape(part, name) == Shape.EXPONENTIAL:
            return quantity.on_lines(lognormal_lines(part, name))
        pieces = cut_at_switches(part, name, part.dependence(name).switches).likely()
        result = quantity.on_lines(lines_on(pieces, part, name, *part.formulas))
        return result if len(pieces.row) == part.size else quantity.mix(pieces.weights(), result)

    return quantity.in_spans(integrand, _CASES, work)


def _unless_straight(
    quantity: Quantity[Result],
    integrand: Integrand,
    points: Array,
    otherwise: Callable[[Quantity[Result], Integrand], Result],
) -> Result:
    """Integrate exactly those rows of a Python function that are on a line at all `points`.

    The points, in order, are every value of the only shock that `otherwise` would look at.
    """
    ((name, law),) = integrand.laws.items()
    if not quantity.takes_lines or not integrand.dependence(name).opaque:
        return otherwise(quantity, integrand)
    middle = len(points) // 2
    furthest = 0 if points[middle] - points[0] > points[-1] - points[middle] else -1
    two = points[[middle, furthest], None]
    lines = line_through(
        Pieces.whole(law, integrand.size), two, *integrand.at(slice(None), {name: two})
    )
    straight = np.empty(integrand.size, dtype=bool)
    for span in spans(integrand.size, NUMBERS / len(points)):
        (values,) = integrand.at((span, None), {name: points})
        with np.errstate(all="ignore"):
            intercept, rise = lines.intercept[span, None], np.outer(lines.slope[span], points)
            size = np.abs(rise) + (np.abs(intercept) + np.abs(values[:, [middle]]))
            straight[span] = (np.abs(values - intercept - rise) <= _ROUNDING * size).all(axis=1)

    def work(rows: Array, is_straight: int) -> Result:
        if is_straight:
            return quantity.on_lines(lines.take(rows))
        return otherwise(quantity, integrand.take(rows))

    return quantity.by_kind(straight, work)


def _can_be_exact(quantity: Quantity[Result], integrand: Integrand, name: str) -> bool:
    """Tell whether a continuous shock needs no nodes once all others are given."""
    found = integrand.dependence(name)
    if found.shape == Shape.EXPONENTIAL:
        is_normal = isinstance(integrand.laws[name], NormalLaw)
        return quantity.takes_lognormals and is_normal and not found.switches
    return found.shape == Shape.CONSTANT or (found.shape == Shape.LINEAR and quantity.takes_lines)


def _shape(integrand: Integrand, name: str) -> Shape:
    return integrand.dependence(name).shape


def _partners(integrand: Integrand, name: str) -> set[str]:
    """Return the other shocks that move this one's switches."""
    gaps = [switch.gap for switch in integrand.dependence(name).switches]
    return integrand.shocks_in(gaps) - {name}


def _exact_together(integrand: Integrand, candidates: Sequence[str]) -> list[str]:
    """Return the first candidate, and others that can all be exact once the rest are at nodes."""
    chosen: list[str] = []
    for name in candidates:
        lines = sum(_shape(integrand, shock) != Shape.CONSTANT for shock in [*chosen, name])
        apart = all(
            other not in _partners(integrand, name) and name not in _partners(integrand, other)
            for other in chosen
        )
        if lines <= 1 and apart:
            chosen.append(name)
    return chosen


def _most_influential(integrand: Integrand, names: Sequence[str]) -> Array:
    """Return for each row the number of the shock that most moves the jumps, then the outcome.

    Taken exactly, it leaves the smoothest function for the nodes. The choice affects only the
    work that the general rule then has.
    """
    switches = {s.gap.given: s for name in names for s in integrand.dependence(name).switches}
    gaps = [switch.gap for switch in switches.values() if switch.jumps]
    formulas = [*gaps, *integrand.formulas]
    moves = np.empty((len(names), len(formulas), integrand.size))
    for move, name in zip(moves, names, strict=True):
        quartiles = {name: integrand.laws[name].quartiles[:, None]}
        values = scanning.bounded(np.array(integrand.at(slice(None), quartiles, formulas)))
        move[:] = np.ptp(values, axis=1)
    shares = moves / np.maximum(moves.sum(axis=0), 1e-300)
    influence = shares[:, : len(gaps)].sum(axis=1) + shares[:, len(gaps) :].mean(axis=1) / 2
    return influence.round(6).argmax(axis=0)  # a tie goes to the first, in any units

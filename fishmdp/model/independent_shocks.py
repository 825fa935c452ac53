"""From a model's shocks to independent fixed laws.

A shock z that depends on the state, or is correlated with another, becomes a defined variable: a
function of its arguments and of a driver, "z draw", whose law is fixed. Whatever draws or
integrates the laws and computes the scope then needs to know nothing more.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from fishmdp.mdp.grids import Grids, is_categorical
from fishmdp.model.formulas.dependence import dependence
from fishmdp.model.formulas.derived import Derived, all_defined, among, provided, rounded, within
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.noise.correlation import Entry, loadings
from fishmdp.model.noise.counts import BinomialFamily, CountDriver, CountFamily, PoissonFamily
from fishmdp.model.noise.families import GammaFamily, ScaledGammaFamily
from fishmdp.model.noise.forms import Form, fixed_number
from fishmdp.model.noise.laws import Law, is_certain
from fishmdp.model.shocks import (
    DRIVER,
    Bernoulli,
    Discrete,
    LogNormal,
    Normal,
    Uniform,
    form_of,
    law_of,
)
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array

_CHECKED = " checked"  # after a shock's name: NaN where its arguments are out of range


@dataclass(frozen=True)
class _Calm:
    """A shock that depends on the state, held at its mean there or else at its median."""

    shock: object
    at_mean: bool


def drive(
    scope: Scope, shocks: Mapping[str, object], correlation: Sequence[Entry]
) -> tuple[Scope, dict[str, Law]]:
    """Return the scope with the dependent shocks defined in it, and the laws that are left."""
    varying = {name: _varying(scope, name, shock, shocks) for name, shock in shocks.items()}
    fixed = {
        n: law_of(f"shocks.{n}", shock, scope) for n, shock in shocks.items() if not varying[n]
    }
    for name in (name for entry in correlation for name in entry[:2]):
        if not isinstance(shocks[name], Normal | LogNormal):
            raise ModelError(
                f"correlation: {name} is neither normal nor lognormal; correlate only those, or "
                "let two formulas share one shock"
            )
    random = [name for name in shocks if name not in fixed or not is_certain(fixed[name])]
    scores = loadings(correlation, random, functools.partial(fixed_number, scope))
    laws: dict[str, Law] = {}
    define: dict[str, Formula] = {}
    for name, shock in shocks.items():
        if name in fixed and name not in scores:
            laws[name] = fixed[name]
        else:
            formulas, driver = _dependent(scope, name, shock, varying[name], scores.get(name))
            define |= formulas
            laws |= {} if driver is None else {name + DRIVER: driver}
    return scope.extended(define), laws


def checked(
    scope: Scope, formulas: Mapping[str, Formula], grids: Grids, stop: Collection[str] = ()
) -> tuple[dict[str, Formula], dict[str, Formula]]:
    """Return the formulas with their checks, and the definitions that those need.

    A formula is then NaN where a shock in it has no law, or where it is none of its grid's choices.
    """
    results, define = {}, {}
    for name, formula in formulas.items():
        field, used = formula.field, sorted(scope.reach([formula], stop).difference(stop))
        if name in grids and is_categorical(grids[name]):
            define[f"{field} as given"] = formula
            formula = among(field, f"{field} as given", grids[name])
        if checks := [shock + _CHECKED for shock in used if shock + _CHECKED in scope.define]:
            define[f"{field} unchecked"] = formula
            formula = provided(field, f"{field} unchecked", checks)
        results[name] = formula
    return results, define


def without_noise(shock: object, law: Law) -> object:
    """Return a shock of a fixed law with no spread: at its family's centre, else at its mean."""
    if isinstance(shock, LogNormal | Uniform | Normal):
        return type(shock)(0.0)
    return Discrete([law.mean], [1.0])


def calm_shocks(spec: Specification) -> dict[str, object]:
    """Return each shock that has a spread, without it.

    One that decides a category, or is taken as a condition, goes to its median: no such event is
    half taking place.
    """
    scope = spec.scope
    calm: dict[str, object] = {}
    targets = {**spec.next, **{n: scope.define[n] for n in spec.post_decision if n in scope.define}}
    grids = {**spec.states, **spec.post_decision}
    categories = scope.reach([f for name, f in targets.items() if is_categorical(grids[name])])
    for name, shock in spec.arguments["shocks"].items():
        law = spec.shocks.get(name)
        if isinstance(shock, _Calm) or (law is not None and is_certain(law)):
            continue
        if isinstance(shock, LogNormal | Uniform | Normal):
            calm[name] = type(shock)(0.0)
            continue
        use = dependence(scope, [*spec.next.values(), spec.reward], name)
        kinds = {switch.kind for switch in use.switches}
        event = "test" in kinds or (isinstance(shock, Bernoulli) and "comparison" in kinds)
        at_mean = name not in categories and not event
        if law is None:
            calm[name] = _Calm(shock, at_mean)
        else:
            has_mean = np.isfinite(law.mean)
            centre = law.mean if at_mean and has_mean else float(law.quartiles[1])
            calm[name] = Discrete([centre], [1])
    return calm


def _varying(scope: Scope, name: str, shock: object, shocks: Collection[str]) -> list[str]:
    """Return those arguments of a shock that depend on a state or an action."""
    form = form_of(f"shocks.{name}", shock.shock if isinstance(shock, _Calm) else shock)
    varying = []
    for label, argument in form.arguments.items() if form else ():
        if argument.is_formula:
            formula = scope.formula(f"shocks.{name}: {label}", argument.given)
            used = scope.variables([formula])
            if random := sorted(used.intersection(shocks)):
                raise ModelError(
                    f"{formula.field} depends on the shock {random[0]!r}; use only parameters, "
                    "states, actions and defined variables that no shock reaches"
                )
            varying += [label] if used else []
    return varying


def _arguments(scope: Scope, name: str, form: Form, varying: Collection[str]) -> dict[str, Formula]:
    """Return the definitions of a shock's arguments, and of their checks."""
    field, fixed = f"shocks.{name}", {}
    define: dict[str, Formula] = {}
    for label, (given, low, high) in form.arguments.items():
        own, where = f"{name} {label}", f"{field}: {label}"
        if label in varying:
            bounds = "finite" if low else f"from 0 to {high:g}" if high < 1e9 else "at 0 or more"
            define[f"{own} unchecked"] = scope.formula(where, given)
            define[own] = within(where, [f"{own} unchecked"], low, high, f"keep it {bounds}")
            if isinstance(form.family, PoissonFamily | BinomialFamily):  # their rows are costly
                define[f"{own} exact"], define[own] = define[own], rounded(where, f"{own} exact")
        else:
            fixed[label] = fixed_number(scope, where, given, low, high)
            define[own] = scope.formula(where, fixed[label])
    form.check_total(field, fixed)
    checks = [f"{name} {label}" for label in varying]
    if form.total is not None:
        labels, words = form.total[:2]
        terms, where = [f"{name} {label}" for label in labels], f"{field}: the sum of {words}"
        define[f"{name} total"] = within(where, terms, *form.total[2:])
        checks.append(f"{name} total")
    return define | ({name + _CHECKED: all_defined(field, checks)} if checks else {})


def _dependent(
    scope: Scope,
    name: str,
    shock: object,
    varying: Collection[str],
    score: Mapping[str, float] | None,
) -> tuple[dict[str, Formula], Law | None]:
    """Return the definitions of a shock and its arguments, and the law of its own driver."""
    field = f"shocks.{name}"
    form = cast(Form, form_of(field, shock.shock if isinstance(shock, _Calm) else shock))
    define = _arguments(scope, name, form, varying)
    family, names = form.family, [f"{name} {label}" for label in form.arguments]
    if isinstance(family, GammaFamily) and "shape" not in varying:
        shape = float(define[names[0]]({}))
        family = ScaledGammaFamily(shape) if shape else family
    if isinstance(shock, _Calm):
        centre = family.mean if shock.at_mean else family.median
        return define | {name: Derived(field, names, centre, (repr(family), shock.at_mean))}, None
    driver, source = family.driver, name + DRIVER
    if isinstance(family, CountFamily):
        driver = CountDriver(0.0, 1.0, name, family, tuple(names))
    if score is not None:
        source, weights = f"{name} score", tuple(score.values())
        compute = functools.partial(_weighted_sum, weights)
        drivers = [other + DRIVER for other in score]
        define[source] = Derived(field, drivers, compute, ("sum", weights), shape="linear")
    inputs = [source, *names]
    define[name] = Derived(field, inputs, family.value, repr(family), shape=family.in_driver)
    return define, driver if score is None or name in score else None


def _weighted_sum(weights: Sequence[float], *terms: Array) -> Array:
    return functools.reduce(np.add, map(np.multiply, weights, terms))

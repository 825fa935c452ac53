"""Telling when two models give the same MDP, however differently they are written."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

from fishmdp.fingerprint.keys import Unkeyable, fingerprint
from fishmdp.mdp.grids import is_categorical, open_mesh
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.noise.keys import identity
from fishmdp.model.noise.laws import Law
from fishmdp.model.specification import Specification

_AS_WRITTEN = ("arguments", "settings", "scope")  # what matters of these is in the other fields


def problem_key(spec: Specification) -> str | None:
    """Return a key that only models with the same MDP share; None if there can be no such key."""
    grids = {**spec.states, **spec.actions}

    def essence(part: object) -> object:
        if isinstance(part, Mapping):
            return [(name, essence(item)) for name, item in part.items()]
        if isinstance(part, Formula):
            return spec.scope.identity([part])
        return identity(part) if isinstance(part, Law) else part

    fields = {f.name: getattr(spec, f.name) for f in dataclasses.fields(spec)}
    fields["volatility"] = {
        name: formula
        for name, formula in spec.volatility.items()
        if spec.scope.value(formula, open_mesh(grids)).any()
    }
    fields["choices"] = [
        n for n, g in (grids | {**spec.post_decision}).items() if is_categorical(g)
    ]
    fields["define"] = {name: spec.scope.define.get(name) for name in spec.post_decision}
    try:
        return fingerprint(essence({n: v for n, v in fields.items() if n not in _AS_WRITTEN}))
    except Unkeyable:
        return None

"""Which parameters an assessment has, which of them are fixed, and the priors of the rest."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fishmdp.fitting.assessment.production import PRODUCTION
from fishmdp.series.stocks import StockSeries
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.option_wording import either, option

Prior = tuple[float, float]  # the median, and the standard deviation of the log
Priors = Mapping[str, Prior | None] | Literal[False] | None

# K is in multiples of the largest catch, here and in the ranges.
_PRIORS = {
    "r": (0.3, 1.0),
    "K": (8.0, 1.5),
    "n": (2.0, 0.5),
    "sigma": (0.1, 0.7),
    "tau": (0.2, 1.0),
}
_DEPLETION = (0.9, 0.25)
# Where the search stops. Above r = 2 an unfished stock would oscillate for ever.
_RANGES = {"r": (0.002, 2), "K": (0.5, 1e6), "n": (0.1, 10), "sigma": (1e-3, 2), "tau": (1e-3, 5)}
_TIGHT = 1e-4  # a prior this narrow fixes its parameter; the Hessian could not resolve it
_EXACT = 1e-6  # the spread that stands for a first year known exactly


@dataclass(frozen=True)
class Settings:
    """The parameters by name, in the order of a point of the likelihood.

    Attributes
    ----------
    fixed : dict
        It has ``n`` where the curve sets that, and ``q`` for an assessed biomass.
    priors : dict
        For the estimated parameters that have one, and for ``depletion`` unless that is fixed.
    chosen : frozenset
        The names whose prior the user gave.
    """

    growth: str
    names: tuple[str, ...]
    fixed: dict[str, float]
    priors: dict[str, Prior]
    chosen: frozenset[str]
    ranges: dict[str, tuple[float, float]]

    @property
    def free(self) -> list[str]:
        """The names of the parameters to estimate."""
        return [name for name in self.names if name not in self.fixed]

    @property
    def shown(self) -> list[str]:
        """The names that users see: ``n`` only where the curve has it."""
        return [n for n in self.names if n != "n" or PRODUCTION[self.growth].shape is None]

    @property
    def depletion(self) -> Prior:
        """The law of the first year's B / K."""
        return self.priors.get("depletion") or (self.fixed["depletion"], _EXACT)


def kind_of(name: str) -> str:
    """Return a parameter's name without that of its index."""
    return name.partition("_")[0]


def settings_for(
    series: StockSeries, growth: str, fixed: Mapping[str, float] | None, priors: Priors
) -> Settings:
    """Check what the user fixed and believes, and fill in the defaults."""
    shape = PRODUCTION[one_of("growth", growth, PRODUCTION)].shape
    suffixes = _suffixes(list(series.indices))
    names = ("r", "K", "n", "sigma", *(kind + end for kind in ("q", "tau") for end in suffixes))
    open_to_user = [name for name in (*names, "depletion") if name != "n" or shape is None]
    held = {
        name: _fixed_value(name, value)
        for name, value in _by_name("fixed", fixed, open_to_user, 0.5).items()
    }
    asked = None if isinstance(priors, bool) else priors
    given = {
        name: _prior(name, value)
        for name, value in _by_name("priors", asked, open_to_user, (0.3, 0.5)).items()
    }
    if both := sorted(held.keys() & given.keys()):
        raise ModelError(f"{both[0]} is fixed and also has a prior; keep one of them")
    for name, law in list(given.items()):
        if law and law[1] <= _TIGHT:
            held[name] = _fixed_value(name, law[0])
            del given[name]
    if shape is not None:
        held["n"] = shape
    if series.is_biomass and "q" not in given:
        held.setdefault("q", 1.0)

    unit = {"K": float(np.max(series.catch))}
    defaults: dict[str, Prior | None] = {"depletion": _DEPLETION}
    ranges = {}
    for name in names:
        if (kind := kind_of(name)) in _PRIORS:
            scale, (median, spread), (low, high) = unit.get(kind, 1), _PRIORS[kind], _RANGES[kind]
            defaults[name] = None if priors is False else (median * scale, spread)
            ranges[name] = (low * scale, high * scale)
    kept = {name: law for name, law in (defaults | given).items() if law and name not in held}
    return Settings(growth, names, held, kept, frozenset(given), ranges)


def _suffixes(indices: Sequence[str]) -> list[str]:
    if len(indices) == 1:
        return [""]
    words = [re.sub(r"\W+", "_", name).strip("_") for name in indices]
    return [f"_{word}" for word in (words if len({*words} - {""}) == len(words) else indices)]


def _by_name(field: str, given: object, names: list[str], example: object) -> dict[str, object]:
    """Return a user's table by parameter; plain ``q`` or ``tau`` stands for all of them."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(
            f"{field} is {given!r}; give names and values, as in {option(field, {'r': example})}"
        )
    for name in given:
        one_of(field, name, {*names, "q", "tau"})
    return {
        name: given[name if name in given else kind_of(name)]
        for name in names
        if name in given or kind_of(name) in given
    }


def _positive(field: str, value: object, remedy: str = "give a positive number") -> float:
    if not 0 < (result := number(field, value)) < math.inf:
        raise ModelError(f"{field} is {result:g}; {remedy}")
    return result


def _fixed_value(name: str, value: object) -> float:
    field = f"fixed: {name}"
    if name == "sigma" and number(field, value, 0) == 0:
        return 0.0
    if kind_of(name) == "tau":
        exact = either("fit", "fishmdp fit")
        return _positive(
            field, value, f"give a positive number, or use {exact} on an exact biomass"
        )
    if name == "n" and value == 1:
        raise ModelError(f"{field} is 1, which is Fox's curve; use {option('growth', 'fox')}")
    return _positive(field, value)


def _prior(name: str, value: object) -> Prior | None:
    if value is None and name != "depletion":
        return None
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ModelError(
            f"priors: {name} is {value!r}; give its median and the standard deviation of its log"
        )
    return (
        _positive(f"priors: the median of {name}", value[0]),
        _positive(f"priors: the log sd of {name}", value[1], "give a positive number, or fix it"),
    )

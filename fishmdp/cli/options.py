"""From the text of options to models and values."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishmdp.analysis.start import Frozen, start_of, uncertain_start
from fishmdp.discretize.quadrature.integration import Integration, MonteCarlo, Quadrature
from fishmdp.exchange.matrix_files import FORMATS
from fishmdp.mdp.grids import describe
from fishmdp.model.base import BaseModel, with_arguments
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.model.loading import load
from fishmdp.support.checks import count
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import option

_READING = ("stock", "assessment", "year", "biomass", "catch", "sheet", "encoding", "decimal")
_UNCERTAIN = re.compile(r"(.+?)(\+-|±|\.\.)(.+)")


def assignments(flag: str, given: Sequence[str]) -> dict[str, Any]:
    """Return ``name=value`` texts by name: as numbers, None or lists where they read so."""
    values = {}
    for text in given:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ModelError(f"{flag} {text!r} cannot be read; write {flag} NAME=VALUE")
        if name in values:
            raise ModelError(f"{flag} gives {name} twice; keep one")
        if "(" not in value and re.search(r",\s*\w+\s*=(?!=)", value):
            raise ModelError(f"{flag} {text!r} holds several settings; give {flag} once for each")
        values[name] = _value(f"{flag} {name}", value)
    return values


def model_of(options: Namespace, changes: Mapping[str, Any] | None = None) -> Model | Diffusion:
    """Return the model with its scenario, then --set (or `changes`) and --grid applied."""
    if len(options.scenario) > 1:
        raise ModelError("--scenario is given more than once; only compare takes several")
    model = load(options.model)
    model = model.scenario(options.scenario[0]) if options.scenario else model
    changes = assignments("--set", options.set) if changes is None else changes
    return model.replace(**changes).regrid(**assignments("--grid", options.grid))


def scenarios_of(options: Namespace) -> Model | Diffusion:
    """Return the model with --set holding in all its scenarios, and --grid applied."""
    changes = assignments("--set", options.set)
    model = load(options.model).replace(**changes)
    discounts = {"discount_rate", "discount_factor"}
    held = changes.keys() | (discounts if discounts & changes.keys() else set())
    scenarios = {
        name: {key: value for key, value in own.items() if key not in held}
        for name, own in model.scenarios.items()
    }
    return with_arguments(model, scenarios=scenarios).regrid(**assignments("--grid", options.grid))


def changes_of(options: Namespace) -> list[str]:
    """Return words for what sets this run apart from others of the same model."""
    return [*(f"scenario {name}" for name in options.scenario), *options.set]


def start_from(options: Namespace, model: BaseModel, inside: bool = True) -> dict[str, float]:
    """Return the model's start, with the states of --start changed."""
    given = assignments("--start", options.start)
    for name, value in given.items():
        if isinstance(value, str) and _UNCERTAIN.fullmatch(value):
            raise ModelError(
                f"--start {name}={value} is uncertain, which only plan, track, frontier and "
                "simulate take; give a number"
            )
    return start_of(model, start_of(model, None, inside=False) | given, inside)


def uncertain_start_from(
    options: Namespace, model: BaseModel, inside: bool = True
) -> tuple[dict[str, Any], str]:
    """Return a start in which a state may be ``MEAN+-SD`` or ``LOW..HIGH``, and words for it."""
    given = start_of(model, None, inside=False) | assignments("--start", options.start)
    start = {
        name: _distribution(name, value, model) if isinstance(value, str) else value
        for name, value in given.items()
    }
    uncertain_start(model, start, inside)  # refuses a bad one before the work begins
    words = (f"{n}={v}" if isinstance(v, str) else describe({n: v}) for n, v in given.items())
    return start, ", ".join(words)


def among_of(options: Namespace) -> dict[str, float] | list[str] | None:
    """Return the scenarios of --among, with their weights if it gives any."""
    parts = [part.strip() for text in options.among for part in text.split(",")]
    return assignments("--among", parts) if any("=" in part for part in parts) else parts or None


def reading(options: Namespace) -> dict[str, Any]:
    """Return the options that were given for reading a table."""
    return {name: v for name in _READING if (v := getattr(options, name, None)) is not None}


def cache_folder(options: Namespace) -> str:
    """Return the cache folder."""
    return options.cache or os.environ.get("FISHMDP_CACHE") or "matrices"


def is_matrices(path: str) -> bool:
    """Return whether a file's ending is that of exchanged matrices."""
    return os.path.splitext(path)[1].lower() in FORMATS


def refuse(options: Namespace, names: Sequence[str], reason: str) -> None:
    """Refuse options that would have no effect."""
    for name in names:
        if (value := getattr(options, name)) is not None and value is not False and value != []:
            raise ModelError(f"{option(name)} {reason}; leave it out")


def building(options: Namespace, seeded: bool = False) -> dict[str, Any]:
    """Return the ``cache`` and ``integration`` arguments; `seeded` if --seed has another use."""
    if options.draws is None and not seeded:
        refuse(options, ["seed"], "has no effect without --draws")
    integration: Integration | None = None
    if options.draws is not None:
        integration = MonteCarlo(options.draws, options.seed or 0)
    elif options.quantiles is not None:
        integration = Quadrature(options.quantiles, "quantile")
    return {
        "cache": None if options.no_cache else cache_folder(options),
        "integration": integration,
    }


def _distribution(name: str, text: str, model: BaseModel) -> Frozen:
    """Return a uniform law, or one by mean and sd: lognormal if the state cannot be negative."""
    from scipy import stats

    positive = model.states[one_of("--start", name, model.states)][0] >= 0
    if found := _UNCERTAIN.fullmatch(text):
        first, sign, second = _scalar(found[1]), found[2], _scalar(found[3])
        if isinstance(first, float) and isinstance(second, float):
            if sign == "..":
                if first < second:
                    return stats.uniform(first, second - first)
            elif second > 0 and not positive:
                return stats.norm(first, second)
            elif second > 0 and first > 0:
                ratio = np.hypot(1, second / first)
                return stats.lognorm(np.sqrt(2 * np.log(ratio)), scale=first / ratio)
    raise ModelError(
        f"--start {name}={text} cannot be read; give a number, MEAN+-SD with a positive sd, or "
        "LOW..HIGH"
    )


def _value(field: str, text: str) -> Any:
    if ":" in text:
        ends = [_scalar(part) for part in text.split(":")]
        if len(ends) != 3 or not all(isinstance(end, float) and np.isfinite(end) for end in ends):
            raise ModelError(f"{field}={text} cannot be read; write FROM:TO:COUNT")
        require_memory(8 * count(field, ends[2]), f"{field}={text}", "use fewer values")
        return np.linspace(ends[0], ends[1], int(ends[2]))
    # A comma inside brackets belongs to a formula.
    return list(map(_scalar, text.split(","))) if "," in text and "(" not in text else _scalar(text)


def _scalar(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return None if text.strip().lower() == "none" else text.strip()

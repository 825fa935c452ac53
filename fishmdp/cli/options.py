"""From the text of options to models and values."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

from fishmdp.analysis.decisions import start_of
from fishmdp.core.checks import count
from fishmdp.core.errors import ModelError
from fishmdp.core.grids import make_grid
from fishmdp.discretize.integration import Integration, MonteCarlo, Quadrature
from fishmdp.model.loading import load


def assignments(flag: str, given: Sequence[str]) -> dict[str, Any]:
    """Return ``name=value`` texts by name: as numbers, None or lists where they read so."""
    values = {}
    for text in given:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ModelError(f"{flag} {text!r} cannot be read; write {flag} NAME=VALUE")
        if name in values:
            raise ModelError(f"{flag} gives {name} twice; keep one")
        values[name] = _value(f"{flag} {name}", value)
    return values


def model_of(options: Namespace, changes: Mapping[str, Any] | None = None) -> Any:
    """Return the model with its scenario, then --set (or `changes`) and --grid applied."""
    if len(options.scenario) > 1:
        raise ModelError("--scenario is given more than once; only compare takes several")
    model = load(options.model)
    model = model.scenario(options.scenario[0]) if options.scenario else model
    changes = assignments("--set", options.set) if changes is None else changes
    return model.replace(**changes).regrid(**assignments("--grid", options.grid))


def scenarios_of(options: Namespace) -> Any:
    """Return the model with --set holding in all its scenarios, and --grid applied."""
    changes = assignments("--set", options.set)
    model = load(options.model).replace(**changes)
    discounts = {"discount_rate", "discount_factor"}
    held = changes.keys() | (discounts if discounts & changes.keys() else set())
    scenarios = {
        name: {key: value for key, value in own.items() if key not in held}
        for name, own in model.scenarios.items()
    }
    return model._with(scenarios=scenarios).regrid(**assignments("--grid", options.grid))


def start_from(options: Namespace, model: Any, inside: bool = True) -> dict[str, float]:
    """Return the model's start, with the states of --start changed."""
    given = assignments("--start", options.start)
    return start_of(model, start_of(model, None, inside=False) | given, inside)


def cache_folder(options: Namespace) -> str:
    """Return the cache folder."""
    return options.cache or os.environ.get("FISHMDP_CACHE") or "matrices"


def building(options: Namespace) -> dict[str, Any]:
    """Return the ``cache`` and ``integration`` arguments."""
    integration: Integration | None = None
    if options.draws is not None:
        integration = MonteCarlo(options.draws, options.seed)
    elif options.quantiles is not None:
        integration = Quadrature(options.quantiles, "quantile")
    return {
        "cache": None if options.no_cache else cache_folder(options),
        "integration": integration,
    }


def _value(field: str, text: str) -> Any:
    if text.lower() == "none":
        return None
    try:
        numbers = [float(part) for part in text.split(":" if ":" in text else ",")]
    except ValueError:
        return text
    if ":" not in text:
        return numbers if len(numbers) > 1 else numbers[0]
    if len(numbers) != 3:
        raise ModelError(f"{field}={text} cannot be read; write FROM:TO:COUNT")
    table = {"min": numbers[0], "max": numbers[1], "points": count(field, numbers[2])}
    return make_grid(field, table).tolist()

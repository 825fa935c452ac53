"""The shocks that users write, and the laws they stand for."""

from __future__ import annotations

import dataclasses
import reprlib
import sys
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from fishmdp.model import laws
from fishmdp.model.formulas.formula import Formula
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

Read = Callable[..., float]  # from an argument's name, value and bounds to its number

_NEGLIGIBLE = 1e-12  # a relative spread that floats can barely tell from none


@dataclass(frozen=True)
class LogNormal:
    """A shock that multiplies, with a normal logarithm.

    Parameters
    ----------
    sigma : float or str
        The standard deviation of the logarithm, or a formula of parameters; 0 is no noise.
    center : {"mean", "median"}
        Which of the two is 1.
    """

    sigma: float | str
    center: str = "mean"

    def _law(self, field: str, read: Read) -> laws.Law:
        sigma = read("sigma", self.sigma, 0, 10)
        by_mean = one_of(f"{field}: center", self.center, ["mean", "median"]) == "mean"
        if sigma < _NEGLIGIBLE:
            return laws.FiniteLaw([1], [1])
        return laws.LogNormalLaw(-(sigma**2) / 2 if by_mean else 0.0, sigma)


@dataclass(frozen=True)
class Uniform:
    """A shock that multiplies, spread evenly about 1.

    Parameters
    ----------
    half_width : float or str
        The distance from 1 to either end, or a formula of parameters; 0 is no noise.
    """

    half_width: float | str

    def _law(self, field: str, read: Read) -> laws.Law:
        half = read("half_width", self.half_width, 0)
        return (
            laws.FiniteLaw([1], [1]) if half < _NEGLIGIBLE else laws.UniformLaw(1 - half, 1 + half)
        )


@dataclass(frozen=True)
class Normal:
    """A normal shock about 0.

    Parameters
    ----------
    sd : float or str
        The standard deviation, or a formula of parameters; 0 is no noise.
    """

    sd: float | str

    def _law(self, field: str, read: Read) -> laws.Law:
        sd = read("sd", self.sd, 0)
        return laws.NormalLaw(sd) if sd > 1e-150 else laws.FiniteLaw([0], [1])


@dataclass(frozen=True)
class Discrete:
    """A shock with finitely many values.

    Parameters
    ----------
    values, probabilities : sequence of float or str
        Numbers or formulas of parameters, as many of each. The probabilities sum to 1.
    """

    values: Sequence[float | str]
    probabilities: Sequence[float | str]

    def __post_init__(self) -> None:
        for name in ("values", "probabilities"):
            given = getattr(self, name)
            if np.iterable(given) and not isinstance(given, str | Mapping):
                object.__setattr__(self, name, tuple(given))  # so the caller cannot change it

    def _law(self, field: str, read: Read) -> laws.Law:
        lists = isinstance(self.values, tuple) and isinstance(self.probabilities, tuple)
        if not lists or len(self.values) != len(self.probabilities):
            raise ModelError(f"{field}: give values and probabilities as two lists of one length")
        weights = [read("probability", given, 0, 1) for given in self.probabilities]
        if abs(sum(weights) - 1) > 1e-6:
            raise ModelError(f"{field}: the probabilities sum to {sum(weights):g}; make that 1")
        return laws.FiniteLaw([read("value", given) for given in self.values], weights)


Shock = LogNormal | Uniform | Normal | Discrete
_FAMILIES: dict[str, Any] = {family.__name__.lower(): family for family in get_args(Shock)}


def read_shock(field: str, given: Any) -> Any:
    """Return a shock, from itself or from its table in a model file."""
    if not isinstance(given, Mapping):
        return given
    if "distribution" not in given:
        for key in given:
            known = (f.name for family in _FAMILIES.values() for f in dataclasses.fields(family))
            one_of(field, key, ["distribution", *known])
        raise ModelError(f"{field} lacks distribution; give one of: {', '.join(_FAMILIES)}")
    name = given["distribution"]
    name = name.lower() if isinstance(name, str) else name
    family = _FAMILIES[one_of(f"{field}.distribution", name, _FAMILIES)]
    arguments = {key: value for key, value in given.items() if key != "distribution"}
    for key in arguments:
        one_of(field, key, [argument.name for argument in dataclasses.fields(family)])
    for argument in dataclasses.fields(family):
        if argument.name not in arguments and argument.default is dataclasses.MISSING:
            raise ModelError(f"{field} lacks {argument.name}; a {name} shock needs it")
    return family(**arguments)


def shock_table(shock: Any) -> dict[str, Any] | None:
    """Return a shock's table in a model file, or None for one of SciPy's."""
    if not isinstance(shock, Shock):
        return None
    return {"distribution": type(shock).__name__.lower(), **dataclasses.asdict(shock)}


def law_of(field: str, shock: Any, parameters: Mapping[str, float]) -> laws.Law:
    """Return the law of a shock at these parameter values."""

    def read(argument: str, given: Any, low: float = -1e100, high: float = 1e100) -> float:
        label = f"{field}: {argument}"
        if isinstance(given, str):
            label, given = (
                f"{label} ({given})",
                float(Formula(label, given, parameters)(parameters)),
            )
        if low == 0 and number(label, given) < 0:
            raise ModelError(f"{label} is negative, {given:g}; give 0 or more")
        return number(label, given, low, high)

    if isinstance(shock, Shock):
        return shock._law(field, read)  # noqa: SLF001
    stats = sys.modules.get("scipy.stats")  # slow to import, and loaded if this is one of its own
    family = getattr(shock, "dist", shock)
    if stats is None or not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ModelError(
            f"{field} is {reprlib.repr(shock)}; give LogNormal, Uniform, Normal, Discrete or a "
            "frozen scipy.stats distribution"
        )
    try:
        low, high = float(shock.ppf(laws.TAIL)), float(shock.ppf(1 - laws.TAIL))
    except (TypeError, ValueError):
        low = high = np.nan
    if not np.isfinite([low, high]).all():
        raise ModelError(f"{field}: the distribution has no quantiles; check its arguments")
    if isinstance(family, stats.rv_continuous):
        return laws.Tabulated(shock)
    if hasattr(family, "xk"):
        return laws.FiniteLaw(family.xk + (shock.support()[0] - family.xk[0]), family.pk)
    require_memory(64 * (high - low), field, "use a continuous distribution")
    values = np.arange(low, high + 1)
    return laws.FiniteLaw(values, shock.pmf(values))


def without_noise(shock: Any, law: laws.Law) -> Any:
    """Return the shock with no spread: at its family's centre, else at its mean."""
    if isinstance(shock, LogNormal | Uniform | Normal):
        return type(shock)(0.0)
    return Discrete([law.mean], [1.0])


def stream(seed: int, name: str) -> np.random.Generator:
    """Return one noise's own random numbers, which no other noise or parameter disturbs."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def draw(law: laws.Law, generator: np.random.Generator, count: int) -> Array:
    """Draw by inversion, so that scenarios that differ in spread share their luck."""
    return law.quantile(np.maximum(generator.random(count), 1e-17))

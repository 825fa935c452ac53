"""The shocks that users write, and the laws they stand for.

Any argument may be a number or a formula. See `independent_shocks` for those that use the state.
"""

from __future__ import annotations

import dataclasses
import functools
import reprlib
import sys
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from fishmdp.model.formulas.scope import Scope
from fishmdp.model.noise import counts, families, laws
from fishmdp.model.noise.forms import Argument, Form, Total, fixed_number
from fishmdp.model.noise.skewed_laws import BetaLaw, GammaLaw
from fishmdp.model.noise.tabulated import Tabulated
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

Given = float | str | Callable[..., Array]

DRIVER = " draw"  # after a shock's name, that of the fixed law behind it
_NEGLIGIBLE = 1e-12  # a relative spread that floats can barely tell from none


@dataclass(frozen=True)
class LogNormal:
    """A shock that multiplies, with a normal logarithm.

    Parameters
    ----------
    sigma : float or str
        The standard deviation of the logarithm, or a formula; 0 is no noise.
    center : {"mean", "median"}
        Which of the two is 1.
    """

    sigma: Given
    center: str = "mean"

    def _form(self, field: str) -> Form:
        by_mean = one_of(f"{field}: center", self.center, ["mean", "median"]) == "mean"

        def law(sigma: float) -> laws.Law:
            if sigma < _NEGLIGIBLE:
                return _certain(1)
            return laws.LogNormalLaw(-(sigma**2) / 2 if by_mean else 0.0, sigma)

        return Form({"sigma": Argument(self.sigma, 0, 10)}, families.LogNormalFamily(by_mean), law)


@dataclass(frozen=True)
class Uniform:
    """A shock that multiplies, spread evenly about 1.

    Parameters
    ----------
    half_width : float or str
        The distance from 1 to either end, or a formula; 0 is no noise.
    """

    half_width: Given

    def _form(self, field: str) -> Form:
        def law(half: float) -> laws.Law:
            return _certain(1) if half < _NEGLIGIBLE else laws.UniformLaw(1 - half, 1 + half)

        return Form({"half_width": Argument(self.half_width)}, families.UniformFamily(), law)


@dataclass(frozen=True)
class Normal:
    """A normal shock about 0.

    Parameters
    ----------
    sd : float or str
        The standard deviation, or a formula; 0 is no noise.
    """

    sd: Given

    def _form(self, field: str) -> Form:
        def law(sd: float) -> laws.Law:
            return laws.NormalLaw(sd) if sd > 1e-150 else _certain(0)

        return Form({"sd": Argument(self.sd)}, families.NormalFamily(), law)


@dataclass(frozen=True)
class Discrete:
    """A shock with finitely many values.

    Parameters
    ----------
    values, probabilities : sequence of float or str
        Numbers or formulas, as many of each. The probabilities sum to 1.
    """

    values: Sequence[Given]
    probabilities: Sequence[Given]

    def __post_init__(self) -> None:
        for name in ("values", "probabilities"):
            given = getattr(self, name)
            if np.iterable(given) and not isinstance(given, str | Mapping):
                object.__setattr__(self, name, tuple(given))  # so the caller cannot change it

    def _form(self, field: str) -> Form:
        lists = isinstance(self.values, tuple) and isinstance(self.probabilities, tuple)
        if not lists or len(self.values) != len(self.probabilities):
            raise ModelError(f"{field}: give values and probabilities as two lists of one length")
        values = {f"value {i}": Argument(v, -1e100) for i, v in enumerate(self.values, 1)}
        chances = {
            f"probability {i}": Argument(p, 0, 1) for i, p in enumerate(self.probabilities, 1)
        }
        size = len(values)
        return Form(
            values | chances,
            counts.DiscreteFamily(size),
            lambda *given: laws.FiniteLaw(given[:size], given[size:]),
            Total(list(chances), "the probabilities", 1 - 1e-6, 1 + 1e-6, "make that 1"),
        )


@dataclass(frozen=True)
class Bernoulli:
    """A shock that is 1 if an event takes place, and else 0.

    Parameters
    ----------
    p : float or str
        The probability of the event, or a formula.
    """

    p: Given

    def _form(self, field: str) -> Form:
        family = counts.BernoulliFamily()
        return Form({"p": Argument(self.p, 0, 1)}, family, functools.partial(family.law, field))


@dataclass(frozen=True)
class Binomial:
    """The number of successes in independent trials, such as the survivors of a year.

    Parameters
    ----------
    n, p : float or str
        The number of trials and the probability of each, or formulas. Where a formula of the
        state gives 7.3 trials, there are 8 with probability 0.3 and else 7, so the mean is n p.
    """

    n: Given
    p: Given

    def _form(self, field: str) -> Form:
        family = counts.BinomialFamily()

        def law(n: float, p: float) -> laws.Law:
            if abs(n - round(n)) > 1e-9:
                raise ModelError(f"{field}: n is {n:g}; give a whole number of trials")
            return family.law(field, n, p)

        trials = Argument(self.n, 0, counts.LARGEST)
        return Form({"n": trials, "p": Argument(self.p, 0, 1)}, family, law)


@dataclass(frozen=True)
class Poisson:
    """A count of independent events, such as births.

    Parameters
    ----------
    mean : float or str
        The expected count, or a formula.
    """

    mean: Given

    def _form(self, field: str) -> Form:
        family, mean = counts.PoissonFamily(), Argument(self.mean, 0, counts.LARGEST)
        return Form({"mean": mean}, family, functools.partial(family.law, field))


@dataclass(frozen=True)
class Beta:
    """A shock between 0 and 1, such as a survival rate, with mean ``a / (a + b)``.

    Parameters
    ----------
    a, b : float or str
        The two shapes, or formulas.
    """

    a: Given
    b: Given

    def _form(self, field: str) -> Form:
        def law(a: float, b: float) -> laws.Law:
            return BetaLaw(_positive(f"{field}: a", a), _positive(f"{field}: b", b))

        total = Total(["a", "b"], "a and b", 1e-300, 1e101, "keep one of them above 0")
        return Form(
            {"a": Argument(self.a), "b": Argument(self.b)}, families.BetaFamily(), law, total
        )


@dataclass(frozen=True)
class Gamma:
    """A positive shock with mean ``shape * scale`` and variance ``shape * scale**2``.

    Parameters
    ----------
    shape, scale : float or str
        Numbers or formulas.
    """

    shape: Given
    scale: Given

    def _form(self, field: str) -> Form:
        def law(shape: float, scale: float) -> laws.Law:
            return GammaLaw(
                _positive(f"{field}: shape", shape), _positive(f"{field}: scale", scale)
            )

        arguments = {"shape": Argument(self.shape), "scale": Argument(self.scale)}
        return Form(arguments, families.GammaFamily(), law)


Shock = LogNormal | Uniform | Normal | Discrete | Bernoulli | Binomial | Poisson | Beta | Gamma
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
    return {"distribution": type(shock).__name__.lower(), **vars(shock)}


def form_of(field: str, shock: object) -> Form | None:
    """Return the arguments and the family of a shock, or None for one of SciPy's."""
    return shock._form(field) if isinstance(shock, Shock) else None  # noqa: SLF001  (the one way in)


def law_of(field: str, shock: Any, scope: Scope) -> laws.Law:
    """Return the law of a shock whose arguments depend on parameters alone."""
    if (form := form_of(field, shock)) is not None:
        fixed = {n: fixed_number(scope, f"{field}: {n}", *a) for n, a in form.arguments.items()}
        form.check_total(field, fixed)
        return form.law(*fixed.values())
    stats = sys.modules.get("scipy.stats")  # slow to import, and loaded if this is one of its own
    family = getattr(shock, "dist", shock)
    if stats is None or not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ModelError(
            f"{field} is {reprlib.repr(shock)}; give "
            f"{', '.join(family.__name__ for family in get_args(Shock))} or a frozen "
            "scipy.stats distribution"
        )
    try:
        low, high = float(shock.ppf(laws.TAIL)), float(shock.ppf(1 - laws.TAIL))
    except (TypeError, ValueError):
        low = high = np.nan
    if not np.isfinite([low, high]).all():
        raise ModelError(f"{field}: the distribution has no quantiles; check its arguments")
    if isinstance(family, stats.rv_continuous):
        return Tabulated(shock)
    if hasattr(family, "xk"):
        return laws.FiniteLaw(family.xk + (shock.support()[0] - family.xk[0]), family.pk)
    require_memory(64 * (high - low), field, "use a continuous distribution")
    if (shift := _shift(shock)).is_integer():
        values = np.arange(low, high + 1)
        return laws.FiniteLaw(values, shock.pmf(values))
    # SciPy subtracts the shift, and gives no probability to what is then not exactly whole.
    whole = np.arange(round(low - shift), round(high - shift) + 1)
    shapes = {key: value for key, value in shock.kwds.items() if key != "loc"}
    return laws.FiniteLaw(whole + shift, family.pmf(whole, *shock.args[: family.numargs], **shapes))


def _shift(frozen: Any) -> float:
    """Return the ``loc`` of one of SciPy's discrete distributions."""
    if not hasattr(frozen, "dist"):
        return 0.0
    return float(frozen.kwds.get("loc", sum(frozen.args[frozen.dist.numargs :])))


def _certain(value: float) -> laws.Law:
    return laws.FiniteLaw([value], [1])


def _positive(field: str, value: float) -> float:
    if value == 0:
        raise ModelError(f"{field} is 0; give a number above 0")
    return value


def stream(seed: int, name: str) -> np.random.Generator:
    """Return one noise's own random numbers, which no other noise or parameter disturbs."""
    return np.random.default_rng([seed, zlib.crc32(name.removesuffix(DRIVER).encode())])


def draw(law: laws.Law, generator: np.random.Generator, count: int) -> Array:
    """Draw by inversion, so that scenarios that differ in spread share their luck."""
    return law.quantile(np.maximum(generator.random(count), 1e-17))

"""Options for next year's catch from an assessed stock, each with its value and its risk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from fishmdp.analysis.manager import Manager
from fishmdp.analysis.start import Start
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.fitting.assessment.production import surplus
from fishmdp.fitting.assessment.result import Assessment, details_of
from fishmdp.mdp.policy import MEMORY
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.model.base import specification
from fishmdp.planning.plan import find_plan
from fishmdp.studies.projection import BLIM, HarvestRule, Projection, Projector
from fishmdp.support.checks import count, number
from fishmdp.support.errors import ModelError, warn
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import option
from fishmdp.support.plottable import Plottable
from fishmdp.support.progress import progress
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

CAVEAT = (
    "This is a surplus-production model, with no ages, selectivity or change in productivity. It "
    "is no substitute for a reviewed assessment."
)
CAUTIOUS = "best within the risk cap"

_PATHS = 4000  # a risk of 5% then has a standard error of 0.35%
_FORGOTTEN, _MOST_YEARS = 1e-3, 1000  # the discount weight, and the years, at which values end
_TRIGGER, _FRACTILE = 0.5, 0.35  # of the ICES rule: the share of Bmsy, the share of the catch's law
_Caution = tuple[float, float]
# Cautious plans pay a penalty, in years of MSY, below a multiple of Blim; the mildest come first.
_CAUTIONS: tuple[_Caution, ...]
_CAUTIONS = ((1, 3), (1, 30), (1.6, 30), (2.4, 30), (3.4, 30), (4.8, 30), (6.5, 100))
_CAPACITY = 1.5  # of MSY: what a fleet is taken to be able to catch, if it never caught more
_ABRUPT = 0.3  # how far the advice may be from the ICES rule's catch without saying why
_SKEWED = 0.15  # how far the posterior's median MSY may be from the estimate without saying so
_DOOMED = 0.2  # a rise in the risk under closure that shows a model in which no stock lasts
_BISECTIONS = 2  # between the last caution that fails and the first that does; each costs a plan


class Advice(Plottable):
    """Options for next year's catch; made by `Assessment.advice`.

    Attributes
    ----------
    table : pandas.DataFrame
        By option: ``next_catch``; the discounted ``value``; and over `years` the ``mean_catch``,
        its mean ``catch_change`` from year to year as a share, and the ``risk``, the largest
        yearly probability of a stock below Blim.
    quota : float
        Next year's catch under the best option found within the cap on the risk.
    year : int
        The year of that catch.
    years : int
    risk : float
        The cap.
    notes : tuple of str
        What limits the advice, with the assessment's own notes.
    assessment : Assessment
    """

    def __init__(
        self,
        assessment: Assessment,
        options: dict[str, Projection],
        risk: float,
        notes: tuple[str, ...],
        gentler: Projection | None = None,
    ) -> None:
        self._gentler = gentler  # the ICES rule's catch and then the plan, if that is safe too
        self.assessment, self.risk, self.notes, self._options = assessment, risk, notes, options
        self.quota, self.year = options[CAUTIOUS].next_catch, details_of(assessment).next_year
        self.years = len(options[CAUTIOUS].risks) - 1
        rows = {name: (*found[:4], found.risks[1:].max()) for name, found in options.items()}
        columns = ["next_catch", "value", "mean_catch", "catch_change", "risk"]
        self.table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("option")

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        return "\n".join([headline(self), table, *(f"Note: {note}" for note in self.notes)])


def headline(advice: Advice) -> str:
    """Return the advice in a sentence, and in another if the cap does not call for that catch."""
    unit, best = details_of(advice.assessment).unit, advice.table.loc[CAUTIOUS]

    def amount(catch: float) -> str:
        return f"a catch of {_rounded(catch)} {unit}".strip() if catch else "no catch"

    if best.risk > advice.risk:
        answer = (
            f". No option keeps the yearly risk of a stock below Blim within {100 * advice.risk:g}"
            "%; this is the best found that is as safe as closure."
        )
    else:
        answer = (
            ": the best option found that keeps the risk of a stock below Blim within "
            f"{100 * advice.risk:g}% in each of the next {advice.years} years."
        )
    if gentler := advice._gentler:  # noqa: SLF001
        share = gentler.value / best.value
        answer += (
            f" Starting instead with {amount(gentler.next_catch)}, as the ICES rule does, also "
            f"keeps to the cap and earns {'about' if share > 0.995 else f'{share:.0%}'} as much."
        )
    return f"For {advice.year}, {amount(advice.quota)}{answer}"


def _rounded(catch: float) -> str:
    return np.format_float_positional(catch, 3, fractional=False, trim="-")


def projections_of(advice: Advice) -> dict[str, Projection]:
    """Return each option's risk and stock status by year."""
    return advice._options  # noqa: SLF001  (the one way in)


def advise(
    assessment: Assessment, risk: float, years: int, price: float, discount_rate: float, seed: int
) -> Advice:
    """Do the work of `Assessment.advice`."""
    risk, years = number("risk", risk, 0, 1), count("years", years)
    if number("price", price) <= 0:
        raise ModelError(f"price is {price:g}, at which no catch is worth taking; give one above 0")
    with serial_blas(), progress("advising", len(_CAUTIONS) + _BISECTIONS + 2) as advance:
        study = _Study(assessment, years, price, discount_rate, count("seed", seed, 0), advance)
        rules = {
            "ICES rule": study.ices_rule(),
            "constant Fmsy": study.on_estimate(lambda stock: study.reference["Fmsy"] * stock),
            "current catch": lambda survey: study.details.last_catch,
            "closure": lambda survey: 0.0,
        }
        standard = {name: study.projector.run(rule) for name, rule in rules.items()}
        # Where even closure passes the cap, an option may do as badly as closure and no worse.
        allowed = np.maximum(risk, standard["closure"].risks)

        def is_safe(found: Projection) -> bool:
            return bool((found.risks <= allowed).all())

        plans = study.plans(is_safe)
        best = max(filter(is_safe, [*plans.values(), *standard.values()]), key=_value)
        usual = standard["ICES rule"].next_catch
        caution = next((caution for caution in plans if plans[caution] is best), None)
        abrupt = best.value > 0 and abs(best.next_catch - usual) > _ABRUPT * usual
        gentler = study.plan(*caution, first=usual) if caution and abrupt else None
    options = {"best plan": max(plans.values(), key=_value), CAUTIOUS: best, **standard}
    doubts = [*study.projector.draws.notes, *_under_closure(standard["closure"].risks, risk)]
    for doubt in doubts:
        warn(doubt)
    notes = [*study.details.notes, *doubts]
    msy, drawn = study.reference["MSY"], float(np.median(study.projector.reference["MSY"]))
    if abs(drawn - msy) > _SKEWED * msy:
        notes.append(
            f"the options are judged on the whole posterior, whose median MSY is {_rounded(drawn)} "
            f"against the estimate's {_rounded(msy)}; so is the ICES rule's next catch, while "
            "constant Fmsy uses the estimate"
        )
    if caution and math.isclose(best.next_catch, study.largest_quota):
        notes.append(
            f"{_rounded(best.next_catch)} is the most that a plan may take in a year (the largest "
            f"catch on record, or {_CAPACITY:g} MSY if that is more), and not a catch that can last"
        )
    if gentler and (steady := standard["ICES rule"]).value > 0:
        notes.append(
            "a plan counts only price times catch, so it moves the stock to its target fast and "
            f"its catch is uneven; the ICES rule, followed every year, earns "
            f"{steady.value / best.value:.0%} as much at a risk of {steady.risks[1:].max():.1%}"
        )
    gentler = gentler if gentler and is_safe(gentler) else None
    return Advice(assessment, options, risk, (*notes, CAVEAT), gentler)


def _under_closure(risks: Array, cap: float) -> Iterator[str]:
    if (worst := risks[1:].max()) > cap:
        yield (
            f"even under closure the risk of a stock below Blim reaches {worst:.0%}, so in such "
            "years the cap is the risk under closure; an option with the same worst year may "
            "still pass the cap in later ones"
        )
    if risks[-1] > risks.min() + _DOOMED:
        yield (
            f"the fitted stock collapses unfished too: under closure the risk rises from "
            f"{risks.min():.0%} to {risks[-1]:.0%}, so the cap protects nothing; try "
            f"{option('growth', 'fox')}, or a prior on r or sigma"
        )


def _value(found: Projection) -> float:
    return found.value


class _Study:
    """The manager's model of the stock, and the draws on which each rule is judged."""

    def __init__(
        self,
        assessment: Assessment,
        years: int,
        price: float,
        discount_rate: float,
        seed: int,
        advance: Callable[[int], object],
    ) -> None:
        self.details, self.advance = details_of(assessment), advance
        most = max(self.details.series.catch.max(), _CAPACITY * self.details.reference["MSY"])
        model = self.details.model(price=price, discount_rate=discount_rate)
        self.model = model.replace(feasible=f"quota <= {float(most)!r}")
        self.spec, self.reference = specification(self.model), self.details.reference
        quotas = self.spec.actions["quota"]
        self.largest_quota = quotas[quotas <= most].max()
        self.price, self.factors = self.model.parameters["price"], FactorStore(remember=True)
        span = math.log(_FORGOTTEN) / min(math.log(self.spec.discount_factor), -1e-300)
        if span > _MOST_YEARS:
            raise ModelError(
                f"at a discount rate of {discount_rate:g} the value rests on more than "
                f"{_MOST_YEARS:,} years; give at least {option('discount_rate', 0.007)}"
            )
        require_memory(48.0 * _PATHS * years, f"a projection of {years:,} years", "use fewer")
        discounts = self.price * self.spec.discount_factor ** np.arange(math.ceil(span))
        draws = self.details.draws(_PATHS, seed)
        self.projector = Projector(draws, years, discounts, seed)
        # Next year's stock as the manager would measure it, were there no error.
        self.scaled = np.maximum(
            draws.stock * draws.parameters["bias"], 1e-9 * self.model.start["stock"]
        )
        self.estimate = float(np.median(self.scaled))

    def on_estimate(
        self, rule: Callable[[Array], Array], first: float | None = None
    ) -> HarvestRule:
        """Apply a rule to a Kalman filter's estimate, which stands for a yearly assessment."""
        values = self.details.values
        stock, variance = np.array(self.estimate), float(np.log(self.scaled).var())

        def quota(survey: Array | None) -> Array | float:
            nonlocal stock, variance
            if survey is not None:
                gain = variance / (variance + values["tau"] ** 2 or 1)
                stock, variance = stock ** (1 - gain) * survey**gain, (1 - gain) * variance
            catch = rule(stock) if survey is not None or first is None else first
            stock = np.maximum(stock + surplus(stock, values) - catch, 0.01 * stock)
            variance += values["sigma"] ** 2
            return catch

        return quota

    def ices_rule(self) -> HarvestRule:
        """Fmsy, less below a trigger and none below Blim, at the 35th percentile of the catch."""

        def catch(stock: Array, points: dict[str, Array] | dict[str, float]) -> Array:
            status = stock / points["Bmsy"]
            return points["Fmsy"] * np.minimum(status / _TRIGGER, 1) * stock * (status >= BLIM)

        stock, drawn = self.projector.draws.stock, self.projector.reference
        first = float(np.quantile(catch(stock, drawn), _FRACTILE))
        # Later assessments are taken to be as uncertain as this one.
        low, high = np.quantile(drawn["Fmsy"] * stock, special.ndtr([-1, 1]))
        share = (low / high) ** (-special.ndtri(_FRACTILE) / 2) if high else 1
        return self.on_estimate(lambda stock: share * catch(stock, self.reference), first)

    def plans(self, is_safe: Callable[[Projection], bool]) -> dict[_Caution, Projection]:
        """Return the plan for value alone, and ever more cautious ones until one is safe."""
        found: dict[_Caution, Projection] = {}

        def suffices(caution: _Caution) -> bool:
            found[caution] = self.plan(*caution)
            return is_safe(found[caution])

        if suffices((1, 0)):
            return found
        failed: _Caution = (1, 1)
        for enough in _CAUTIONS:
            if suffices(enough):
                break
            failed = enough
        else:
            return found
        for _ in range(_BISECTIONS):
            middle = math.sqrt(failed[0] * enough[0]), math.sqrt(failed[1] * enough[1])
            failed, enough = (failed, middle) if suffices(middle) else (middle, enough)
        return found

    def plan(self, multiple: float, penalty: float, first: float | None = None) -> Projection:
        """Follow the plan with this caution, from next year or after a given `first` catch."""
        grid, bias = self.spec.states["stock"], self.projector.draws.parameters["bias"]
        limits = BLIM * self.projector.reference["Bmsy"] * bias
        low = 1 - np.searchsorted(np.sort(multiple * limits), grid) / len(limits)
        stock = self.scaled if first is None else self.projector.after(first) * bias
        start = Start.on_grid(self.spec.states, interpolation_weights([grid], [stock]).sum(0))
        bonus = -penalty * self.price * self.reference["MSY"] * low
        manager = Manager(self.spec, find_plan(self.model, start, self.factors, bonus=bonus))
        memory = {MEMORY: np.zeros(_PATHS, dtype=int)} if manager.rule.nodes > 1 else {}

        def quota(survey: Array | None) -> Array | float:
            if survey is None and first is not None:
                return first
            seen = np.full(_PATHS, self.estimate) if survey is None else survey
            chosen = manager.decide({"stock": seen, **memory})
            memory.update({key: chosen[key] for key in memory})
            return chosen["quota"]

        self.advance(1)
        return self.projector.run(quota)

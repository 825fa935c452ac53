"""Next year's quota for an assessed stock, beside other options with their values and risks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fishmdp.analysis.manager import Manager
from fishmdp.analysis.start import Start
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.fitting.assessment.result import Assessment, Details, details_of
from fishmdp.mdp.policy import MEMORY
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.model.base import specification
from fishmdp.planning.plan import find_plan
from fishmdp.studies import advice_wording, harvest_rule
from fishmdp.studies.advice_wording import rounded
from fishmdp.studies.harvest_rule import BLIM, FRACTILE, StockFilter, steps_to_quota
from fishmdp.studies.projection import HarvestRule, Projection, Projector
from fishmdp.support.checks import count, number
from fishmdp.support.errors import ModelError, warn
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import option
from fishmdp.support.plottable import Plottable
from fishmdp.support.progress import progress
from fishmdp.support.table import Table
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

CAVEAT = (
    "This is a surplus-production model, with no ages, selectivity or change in productivity. It "
    "is no substitute for a reviewed assessment."
)
ADVISED, CEILING, RB_RULE = "advice", "ceiling", "ICES rb rule"
BEST, CAUTIOUS = "best plan", "best within the risk cap"

_OPTIONS = (BEST, CAUTIOUS, "ICES rule", "constant Fmsy", "current catch", "closure")
_COLUMNS = ["next_catch", "value", "mean_catch", "catch_change", "risk"]
# For people, who would take "best" for a recommendation.
_SHOWN_AS = {BEST: "most valuable plan", CAUTIOUS: "most valuable within the cap"}
_PATHS = 4000  # a risk of 5% then has a standard error of 0.35%
_FORGOTTEN, _MOST_YEARS = 1e-3, 1000  # the discount weight, and the years, at which values end
_Caution = tuple[float, float]
# Cautious plans pay a penalty, in years of MSY, below a multiple of Blim; the mildest come first.
_CAUTIONS: tuple[_Caution, ...]
_CAUTIONS = ((1, 3), (1, 30), (1.6, 30), (2.4, 30), (3.4, 30), (4.8, 30), (6.5, 100))
_CAPACITY = 1.5  # of MSY: what a fleet is taken to be able to catch, if it never caught more
_SKEWED = 0.15  # how far the posterior's median MSY may be from the estimate without saying so
_DOOMED = 0.2  # a rise in the risk under closure that shows a model in which no stock lasts
_BISECTIONS = 2  # between the last caution that fails and the first that does; each costs a plan


class Advice(Plottable):
    """Next year's quota and the other options; made by `Assessment.advice`.

    Attributes
    ----------
    accepted : bool
        Whether the fit can carry advice. If not, the stock's status is unknown.
    reasons : tuple of str
        Why it cannot; empty if it is accepted.
    quota : float
        Next year's catch under the harvest rule. For a rejected fit it is only a ceiling, from the
        recent catches and the trend of the indices, and it may be too high.
    year : int
        The year of that catch.
    table : pandas.DataFrame
        By option: ``next_catch``; the discounted ``value``; and over `years` the ``mean_catch``,
        its mean ``catch_change`` from year to year as a share, and the ``risk``, the largest
        yearly probability of a stock below Blim. The quota's row is ``"advice"``. For a rejected
        fit it is ``"ceiling"``, and all that would rest on the fit is NaN.
    years : int
    risk : float
        The cap that the risks are held against. It does not move the quota.
    notes : tuple of str
        What limits the advice, with the assessment's own notes.
    assessment : Assessment
    """

    def __init__(self, assessment: Assessment, found: _Findings, risk: float, years: int) -> None:
        details, self._found = details_of(assessment), found
        self.assessment, self.risk, self.years = assessment, risk, years
        self.accepted, self.reasons = not details.reasons, details.reasons
        self.quota, self.year = found.quota, details.next_year
        self.notes = (*details.notes, *found.notes, CAVEAT)
        self.table = found.table.rename_axis("option")

    def __repr__(self) -> str:
        table = str(Table("", shown_table(self)))
        return "\n".join([*answer_of(self), table, *(f"Note: {note}" for note in self.notes)])


class _Findings(NamedTuple):
    quota: float
    answer: list[str]  # in paragraphs, the headline first
    table: pd.DataFrame
    projections: dict[str, Projection]
    notes: list[str]


def answer_of(advice: Advice) -> list[str]:
    """Return the headline, and then the paragraphs that explain it."""
    return advice._found.answer  # noqa: SLF001  (the one way in)


def shown_table(advice: Advice) -> pd.DataFrame:
    """Return the table for people: the quota's row first, and nothing that is unknown."""
    table = advice.table.dropna(how="all").dropna(how="all", axis=1)
    order = sorted(table.index, key=lambda name: name in _OPTIONS)
    return table.loc[order].rename(index=_SHOWN_AS)


def projections_of(advice: Advice) -> dict[str, Projection]:
    """Return each option's risk and stock status by year, as `shown_table` names and orders it."""
    found = advice._found.projections  # noqa: SLF001  (the one way in)
    return {_SHOWN_AS.get(name, name): projection for name, projection in found.items()}


def advise(
    assessment: Assessment, risk: float, years: int, price: float, discount_rate: float, seed: int
) -> Advice:
    """Do the work of `Assessment.advice`."""
    risk, years, seed = number("risk", risk, 0, 1), count("years", years), count("seed", seed, 0)
    if number("price", price) <= 0:
        raise ModelError(f"price is {price:g}, at which no catch is worth taking; give one above 0")
    details = details_of(assessment)
    if details.reasons:
        return Advice(assessment, _without_the_fit(details), risk, years)
    with serial_blas(), progress("advising", len(_CAUTIONS) + _BISECTIONS + 1) as advance:
        study = _Study(details, years, price, discount_rate, seed, advance)
        return Advice(assessment, _from_the_fit(study, risk), risk, years)


def _without_the_fit(details: Details) -> _Findings:
    series = details.series
    found = harvest_rule.fallback(series.catch, [series.indices[name] for name in details.running])
    known = {"current catch": details.last_catch, "closure": 0.0}
    catches = pd.Series({**known, CEILING: found.ceiling, RB_RULE: found.rb}, name="next_catch")
    table = catches.to_frame().reindex([*_OPTIONS, CEILING, RB_RULE]).reindex(columns=_COLUMNS)
    return _Findings(found.ceiling, advice_wording.of_ceiling(details, found), table, {}, [])


def _from_the_fit(study: _Study, risk: float) -> _Findings:
    details = study.details
    steps = study.steps(details.next_stock, details.last_catch)
    quota = float(steps.quota)
    rules = {
        ADVISED: study.on_estimate(lambda stock, last: study.steps(stock, last).quota, quota),
        "ICES rule": study.ices_rule(),
        "constant Fmsy": study.on_estimate(
            lambda stock, _: study.reference["Fmsy"] * stock, float(steps.at_fmsy)
        ),
        "current catch": lambda survey: details.last_catch,
        "closure": lambda survey: 0.0,
    }
    standard = {name: study.projector.run(rule) for name, rule in rules.items()}
    # Where even closure passes the cap, an option may do as badly as closure and no worse.
    allowed = np.maximum(risk, standard["closure"].risks)

    def is_safe(found: Projection) -> bool:
        return bool((found.risks <= allowed).all())

    candidates = [*study.plans(is_safe).values(), *standard.values()]
    options = {
        ADVISED: standard[ADVISED],
        BEST: max(candidates, key=_value),
        CAUTIOUS: max(filter(is_safe, candidates), key=_value),
        **standard,
    }
    rows = {name: (*found[:4], found.risks[1:].max()) for name, found in options.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS).loc[[*_OPTIONS, ADVISED]]
    outlook = advice_wording.of_outlook(
        options[ADVISED], options[BEST], options["ICES rule"], options["closure"], risk
    )
    is_risky = bool(options[ADVISED].risks[1:].max() > risk)
    answer = [*advice_wording.of_quota(details, steps, is_risky), outlook]
    doubts = [*study.projector.draws.notes, *_under_closure(standard["closure"].risks, risk)]
    for doubt in doubts:
        warn(doubt)
    return _Findings(quota, answer, table, options, [*doubts, *_remarks(study, options[BEST])])


def _remarks(study: _Study, best: Projection) -> Iterator[str]:
    msy, drawn = study.reference["MSY"], float(np.median(study.projector.reference["MSY"]))
    if abs(drawn - msy) > _SKEWED * msy:
        yield (
            f"the options are judged on the whole posterior, whose median MSY is {rounded(drawn)} "
            f"against the estimate's {rounded(msy)}; so is the ICES rule's next catch, while the "
            "quota and constant Fmsy use the estimate"
        )
    if math.isclose(best.next_catch, study.largest_quota):
        yield (
            f"{rounded(best.next_catch)} is the most that a plan may take in a year (the largest "
            f"catch on record, or {_CAPACITY:g} MSY if that is more), and not a catch that can last"
        )


def _under_closure(risks: Array, cap: float) -> Iterator[str]:
    if (worst := risks[1:].max()) > cap:
        yield (
            f"even under closure the risk of a stock below Blim reaches {rounded(100 * worst)}%, "
            "so in such years the cap is the risk under closure; an option with the same worst "
            "year may still pass the cap in later ones"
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
        details: Details,
        years: int,
        price: float,
        discount_rate: float,
        seed: int,
        advance: Callable[[int], object],
    ) -> None:
        self.details, self.advance = details, advance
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

    def steps(self, stock: Array | float, last_catch: Array | float) -> harvest_rule.Steps:
        """Apply the advice's rule. Later assessments are taken to be as uncertain as this one."""
        return steps_to_quota(stock, last_catch, self.reference, self.details.next_yield_error)

    def on_estimate(
        self, rule: Callable[[Array, Array | float], Array], first: float
    ) -> HarvestRule:
        """Apply a rule to the filtered stock and the last catch, after a given `first` catch."""
        known = StockFilter(self.details.values, self.estimate, float(np.log(self.scaled).var()))
        catch: Array | float = first

        def quota(survey: Array | None) -> Array | float:
            nonlocal catch
            if survey is not None:
                known.see(survey)
                catch = rule(known.stock, catch)
            known.fish(catch)
            return catch

        return quota

    def ices_rule(self) -> HarvestRule:
        """Take the 35th percentile of the catch over the posterior, with no limit on a rise."""
        catch = harvest_rule.catch_for_status
        stock, drawn = self.projector.draws.stock, self.projector.reference
        first = float(np.quantile(catch(stock, drawn), FRACTILE))
        low, high = np.quantile(drawn["Fmsy"] * stock, special.ndtr([-1, 1]))
        share = harvest_rule.margin(math.log(high / low) / 2)
        return self.on_estimate(lambda stock, _: share * catch(stock, self.reference), first)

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

    def plan(self, multiple: float, penalty: float) -> Projection:
        """Follow the plan with this caution."""
        grid, bias = self.spec.states["stock"], self.projector.draws.parameters["bias"]
        limits = BLIM * self.projector.reference["Bmsy"] * bias
        low = 1 - np.searchsorted(np.sort(multiple * limits), grid) / len(limits)
        weights = interpolation_weights([grid], [self.scaled]).sum(0)
        start = Start.on_grid(self.spec.states, weights)
        bonus = -penalty * self.price * self.reference["MSY"] * low
        manager = Manager(self.spec, find_plan(self.model, start, self.factors, bonus=bonus))
        memory = {MEMORY: np.zeros(_PATHS, dtype=int)} if manager.rule.nodes > 1 else {}

        def quota(survey: Array | None) -> Array | float:
            seen = np.full(_PATHS, self.estimate) if survey is None else survey
            chosen = manager.decide({"stock": seen, **memory})
            memory.update({key: chosen[key] for key in memory})
            return chosen["quota"]

        self.advance(1)
        return self.projector.run(quota)

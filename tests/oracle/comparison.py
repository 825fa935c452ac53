"""What fishmdp builds from a case, and how far that is from an answer."""

import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
from oracle import cases
from oracle.formulas import as_function
from oracle.sums import Answer, cumulative, reward_scale, unit_points
from scipy import stats

import fishmdp as fm

TOLERANCE = 1e-3
ROUNDING = 1e-8
DRAWS = 19_999
SCALES = (0.01, 1000.0, 1e-9)


def model_of(case, functions=False):
    """The case as a `Model`, whose formulas are text or NumPy functions."""

    def formula(text):
        return as_function(text) if functions else text

    def shock_of(shock):
        if shock.family[0].isupper():
            return getattr(fm, shock.family)(*shock.arguments)
        return getattr(stats, shock.family)(*shock.arguments)

    return fm.Model(
        states=case.states | {name: fm.Choices(case.states[name]) for name in case.choices},
        actions=case.actions,
        next={name: formula(text) for name, text in case.next.items()},
        reward=formula(case.reward),
        define={name: formula(text) for name, text in case.define.items()},
        parameters=case.parameters,
        shocks={name: shock_of(shock) for name, shock in case.shocks.items()},
        correlation=[list(pair) for pair in case.correlation] or None,
        implementation={name: shock_of(shock) for name, shock in case.implementation.items()},
        feasible=formula(case.feasible) if case.feasible else None,
        interpolation=case.interpolation,
        discount_rate=0.05,
    )


@dataclass
class Built:
    answer: Answer | None
    error: Exception | None
    warnings: list
    seconds: float  # of CPU


def build(case, functions=False, integration=None):
    """Build a case, and keep whatever fishmdp warns of or raises."""
    answer = error = None
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            mdp = fm.build(model_of(case, functions), integration=integration)
            rows = [mdp.transitions[a].toarray() for a in range(len(case.actions["q"]))]
            answer = Answer(np.array(rows), np.array(mdp.rewards).T)
        except Exception as raised:
            error = raised
    # A stray warning of NumPy's does not tell the user that the result is in doubt.
    messages = [str(w.message) for w in caught if issubclass(w.category, fm.FishMDPWarning)]
    return Built(answer, error, messages, time.process_time() - start)


@dataclass
class Verdict:
    """An outcome, and its grounds in one line.

    The outcomes are "agrees"; "undecided", for a gap beyond the tolerance but within the oracle's
    error of it; "silent" and "warned", for a disagreement; and "refused" and "crashed".
    """

    outcome: str
    detail: str
    parts: tuple = ()  # which of "row", "mean" and "reward" disagree

    @property
    def is_failure(self):
        return self.outcome in ("silent", "refused", "crashed")


def judge(case, built, expected, tolerance=TOLERANCE):
    """Compare cumulative probabilities, mean next states and rewards, wherever an action is open.

    Means are measured in grid widths, and rewards in mean absolute rewards. A gap disagrees if it
    is more than `tolerance` plus the error of `expected`.
    """
    if built.error:
        outcome = "refused" if isinstance(built.error, fm.FishMDPError) else "crashed"
        return Verdict(outcome, repr(built.error))
    allowed = expected.rewards > -np.inf
    difference = built.answer.rows - expected.rows
    both_barred = ~allowed & (built.answer.rewards == -np.inf)
    difference[~allowed | (built.answer.rewards == -np.inf)] = 0  # the reward's gap tells of these
    with np.errstate(invalid="ignore"):
        reward_gap = np.where(both_barred, 0, np.abs(built.answer.rewards - expected.rewards))
    scale = reward_scale(expected.rewards)
    gaps = {
        "row": (np.abs(cumulative(difference, case)).max(-1), expected.row_error),
        "mean": (np.abs(difference @ unit_points(case)), expected.mean_error),
        "reward": (reward_gap / scale, expected.reward_error / scale),
    }
    details, parts, undecided = [], [], False
    for part, (gap, error) in gaps.items():
        gap, error = np.broadcast_arrays(np.where(np.isnan(gap), np.inf, gap), error)
        excess = gap - error
        worst = np.unravel_index(np.argmax(excess if excess.max() > tolerance else gap), gap.shape)
        details.append(f"{part} {gap[worst]:.1e} ±{error[worst]:.0e} at a={worst[0]} s={worst[1]}")
        undecided |= gap.max() > tolerance
        if excess.max() > tolerance:
            parts.append(part)
    outcome = "undecided" if undecided else "agrees"
    if parts:
        outcome = "warned" if built.warnings else "silent"
    return Verdict(
        outcome, ", ".join(details + [repr(w) for w in built.warnings[:1]]), tuple(parts)
    )


def with_sampling_error(case, expected, draws):
    """The answer, with six standard errors of that many draws added to its own errors."""
    chances = cumulative(expected.rows, case).clip(0, 1)
    points = unit_points(case)
    # Both variances are upper bounds: hat weights lie in [0, 1], and spread the next state.
    row_variance = (chances * (1 - chances)).max(-1)
    mean_variance = (expected.rows @ points**2 - (expected.rows @ points) ** 2).clip(0)
    return replace(
        expected,
        row_error=expected.row_error + 6 * np.sqrt(row_variance / draws),
        mean_error=expected.mean_error + 6 * np.sqrt(mean_variance / draws),
        reward_error=expected.reward_error + 6 * expected.reward_sd / np.sqrt(draws),
    )


def invariances(seed, case, built, expected):
    """A verdict for each other way to write or integrate a case that is `built` already."""
    monte_carlo = build(case, integration=fm.MonteCarlo(DRAWS, seed))
    verdicts = {"Monte Carlo": judge(case, monte_carlo, with_sampling_error(case, expected, DRAWS))}
    if verdicts["Monte Carlo"].outcome == "undecided":
        verdicts["Monte Carlo"].outcome = "agrees"  # sampling error is all that is asked of it
    if built.error:
        return verdicts
    if case.implementation:
        # The oracle's errors are kept, as they allow for the grid of actions carried out.
        as_shock = build(cases.with_error_as_shock(case))
        as_shock.warnings += built.warnings
        original = replace(expected, rows=built.answer.rows, rewards=built.answer.rewards)
        verdicts["error as shock"] = judge(case, as_shock, original)
    scale = SCALES[seed // 3 % len(SCALES)]  # the tests take every third seed
    if case.kind in ("exact_division", "singular_end"):
        scale = 2.0**-30  # only a power of 2 keeps a quotient exactly on its threshold or pole
    others = {
        "renamed": (build(cases.renamed(case)), ROUNDING),
        "units": (build(cases.in_other_units(case, scale)), ROUNDING),
        "reordered": (build(cases.reordered(case)), TOLERANCE),
        "functions": (build(case, functions=True), TOLERANCE),
    }
    for name, (other, tolerance) in others.items():
        if tolerance == ROUNDING:
            other.warnings = []  # no warning excuses these
        else:
            other.warnings += built.warnings
        verdicts[name] = judge(case, other, built.answer, tolerance)
    return verdicts

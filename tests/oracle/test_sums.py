"""The oracle itself: against closed forms, against Python's arithmetic, and against itself."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import cases, laws, run, sums
from oracle.cases import Case, Shock
from oracle.comparison import Built, judge
from oracle.formulas import as_function, names_in
from oracle.generator import KINDS, UNIT_UNIFORM, random_case
from scipy import special, stats

BERNOULLI = Shock("Bernoulli", (0.4,))
NORMAL = Shock("Normal", (1,))


def case_of(next="x", reward="0", grid=(0, 1), **others):
    return Case({"x": list(grid)}, {"q": [1]}, {"x": next}, reward, **others)


def verdict_on(case, answer, tolerance=1e-3):
    """The verdict on the oracle's own answer to `case`, given that `answer` is expected."""
    return judge(case, Built(sums.answer(case), None, [], 0), answer, tolerance)


@pytest.mark.parametrize(
    ("reward", "shocks", "mean"),
    [
        ("z**2", {"z": Shock("LogNormal", (0.5,))}, math.exp(0.25)),
        ("z", {"z": Shock("LogNormal", (0.5, "median"))}, math.exp(0.125)),
        ("z**2", {"z": Shock("Gamma", (0.7, "x + 1"))}, 0.7 * 1.7 * 4),
        ("log(1 - z)", {"z": Shock("Beta", (0.5, 0.5))}, -2 * math.log(2)),
        ("-1 / z", {"z": Shock("Uniform", (0.999,))}, -math.log(1999) / 1.998),
        ("min(z, 10)", {"z": Shock("pareto", (1.1, 0, 0.5))}, 5.5 - 5 * 20**-0.1),
        ("1 - (0.46 < u < 0.54)", {"u": UNIT_UNIFORM}, 0.92),
        ("a and not b", {"a": BERNOULLI, "b": BERNOULLI}, 0.24),
        ("k == 10", {"k": Shock("Binomial", (1e15, 1e-14))}, 1e10 / math.exp(10) / 3628800),
        ("k == 8", {"k": Shock("Binomial", ("7.3 * x", 0.5))}, 0.3 / 256),
        ("k**2", {"k": Shock("Poisson", (400,))}, 400 + 400**2),
        ("k * abs(e)", {"k": Shock("Poisson", (9,)), "e": NORMAL}, 9 * math.sqrt(2 / math.pi)),
        (
            "z * (1 + a * (1 - b) * z)",
            {"a": BERNOULLI, "b": BERNOULLI, "z": Shock("LogNormal", (0.3,))},
            1 + 0.24 * math.exp(0.09),
        ),
        (
            "(u - 0.35)**2 + (v - 0.35)**2 > 0.01",
            {"u": UNIT_UNIFORM, "v": UNIT_UNIFORM},
            1 - math.pi / 100,
        ),
        (
            "a + b + c + d + e + f + g > -6.15",
            dict.fromkeys("abcdefg", NORMAL),
            special.ndtr(6.15 / math.sqrt(7)),
        ),
    ],
)
def test_a_reward_is_within_a_small_stated_error_of_its_closed_form(reward, shocks, mean):
    answer = sums.answer(case_of(reward=reward, shocks=shocks))
    assert abs(answer.rewards[0, 1] - mean) <= answer.reward_error[0, 1] + 1e-10 * abs(mean)
    assert answer.reward_error[0, 1] < 2e-3 * abs(mean)


def test_hat_weights_of_a_normal_that_is_clipped_at_both_ends():
    grid = np.array([0, 1, 1.5, 4, 5])
    case = case_of("x + e", grid=grid, shocks={"e": NORMAL})
    answer = sums.answer(case)
    # The weight up to a point is the mean of the distribution function over the next cell.
    gaps = grid - grid[:, None]
    integral = gaps * stats.norm.cdf(gaps) + stats.norm.pdf(gaps)
    gap = np.abs(answer.rows[0].cumsum(1)[:, :-1] - np.diff(integral) / np.diff(grid)).max(1)
    assert np.all(gap <= answer.row_error[0])
    assert answer.row_error.max() < 3e-4
    assert answer.rows.sum(-1) == pytest.approx(1)


def test_snapping_splits_a_tie_and_admits_either_neighbour():
    shocks = {"z": Shock("Discrete", ((0.4, 0.5, 1.7), (0.5, 0.2, 0.3)))}
    answer = sums.answer(case_of("z", grid=(0, 1, 2), shocks=shocks, interpolation="nearest"))
    assert answer.rows[0, 0] == pytest.approx([0.6, 0.1, 0.3])
    assert answer.row_error == pytest.approx(0.1)


def test_two_states_with_correlated_shocks_give_the_chances_of_the_quadrants():
    case = Case(
        states={"x": [0, 1], "y": [0, 1, 2]},
        actions={"q": [1]},
        next={"x": "e > 0", "y": "2 * (z > 1)"},
        reward="0",
        shocks={"e": NORMAL, "z": Shock("LogNormal", (0.3, "median"))},
        correlation=(("e", "z", 0.5),),
    )
    answer = sums.answer(case)
    gap = sums.cumulative(answer.rows - np.array([2, 0, 1, 1, 0, 2]) / 6, case)
    assert np.abs(gap).max() <= answer.row_error.min() < 1e-3


def test_an_implementation_error_multiplies_the_action():
    answer = sums.answer(case_of(reward="q**2", implementation={"q": Shock("Uniform", (0.6,))}))
    assert answer.rewards == pytest.approx(1.12, abs=1e-5)
    assert answer.reward_error == pytest.approx(0.04**2 / 6, rel=0.5)  # what hat weights add


def test_each_function_gives_what_python_makes_of_its_text():
    scalar = {"exp": math.exp, "log": np.log, "sqrt": np.sqrt}
    scalar["where"] = lambda condition, then, otherwise: then if condition else otherwise
    generator = np.random.default_rng(0)
    for seed in range(3 * len(KINDS)):
        case = random_case(seed)
        for text in [*case.next.values(), *case.define.values(), case.reward]:
            # Values of 0 and 1 for events, on which Python's `and` and `or` give 0 or 1 too
            columns = {name: generator.uniform(0.05, 1, 20) for name in names_in(text)}
            for name in columns.keys() & case.shocks.keys():
                if case.shocks[name].family in laws.FINITE:
                    columns[name] = columns[name].round()
            code = compile(text, "formula", "eval")
            with np.errstate(all="ignore"):
                rows = zip(*columns.values(), strict=True)
                points = [dict(zip(columns, map(float, row), strict=True)) for row in rows]
                expected = [float(eval(code, scalar, point)) for point in points]
                np.testing.assert_allclose(as_function(text)(**columns), expected, err_msg=text)


@pytest.mark.parametrize("seed", [1, 3, 4, 19])
def test_a_model_written_in_other_ways_is_the_same_model(seed):
    case = random_case(seed)
    answer = sums.answer(case)
    for same in cases.renamed(case), cases.in_other_units(case, 1e-9):
        assert verdict_on(same, sums.Answer(answer.rows, answer.rewards), 1e-9).outcome == "agrees"
    assert not verdict_on(cases.reordered(case), answer).is_failure


def test_the_comparison_sees_each_kind_of_gap():
    case = case_of("0.5 * x + 0.25", "x + 1", grid=np.linspace(0, 1, 5))
    right = sums.answer(case)
    assert verdict_on(case, right).outcome == "agrees"
    spread = right.rows.copy()
    spread[0, 2, 1:4] += [0.002, -0.004, 0.002]
    assert verdict_on(case, replace(right, rows=spread)).parts == ("row",)
    assert verdict_on(case, replace(right, rows=spread, row_error=0.0015)).outcome == "undecided"
    assert verdict_on(case, replace(right, rows=np.roll(right.rows, 1, -1))).parts == (
        "row",
        "mean",
    )
    for reward in 1.002, -np.inf, np.nan:
        built = Built(replace(right, rewards=right.rewards * reward), None, [], 0)
        assert judge(case, built, right).parts == ("reward",)
        assert judge(case, built, right).outcome == "silent"
        assert judge(case, replace(built, warnings=["in doubt"]), right).outcome == "warned"


def test_the_generator_is_repeatable_and_uses_every_family():
    made = [random_case(seed) for seed in range(3 * len(KINDS))]
    assert made[:5] == [random_case(seed) for seed in range(5)]
    shocks = itertools.chain.from_iterable(case.shocks.values() for case in made)
    families = "LogNormal Uniform Normal Discrete Bernoulli Binomial Poisson Beta Gamma pareto"
    assert {shock.family for shock in shocks} >= set(families.split())


def test_a_stored_answer_is_not_computed_again(tmp_path, monkeypatch):
    case = case_of("u", "u", shocks={"u": UNIT_UNIFORM})
    first = run.stored_answer(case, 1, tmp_path)
    monkeypatch.delattr(sums, "answer")
    np.testing.assert_equal(vars(run.stored_answer(case, 1, tmp_path)), vars(first))

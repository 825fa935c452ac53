import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pomdps import memarzadeh_boettiger, optimum, problem_of, random_problem, sethi

import fishmdp as fm
from fishmdp.solvers.pomdp.bounds import UpperBound
from fishmdp.solvers.pomdp.problem import POMDP

seeds = st.integers(0, 10**6)


def rounds(bound, count, goal=-np.inf):
    """The quick bound and that after each round, until the goal."""
    values = [bound.value]
    while len(values) <= count and bound.value > goal and bound.tighten():
        values.append(bound.value)
    return np.array(values)


def tiger():
    """Listen at a cost of 1 and be right 85% of the time, or open a door for 10 or -100."""
    transitions = np.zeros((1, 4, 3, 4))  # the side, and whether the last action was to listen
    transitions[0, :, 1:, :2] = 0.5
    transitions[0, [0, 1, 2, 3], 0, [2, 3, 2, 3]] = 1
    return POMDP.from_arrays(
        transitions,
        np.array([[0.5, 0.5], [0.5, 0.5], [0.85, 0.15], [0.15, 0.85]]),
        np.array([[[-1.0, -100, 10], [-1, 10, -100]] * 2]),
        0.95,
        np.array([[0.5, 0.5, 0, 0]]),
    )


@settings(max_examples=30)
@given(seeds, st.integers(1, 4), st.sampled_from([0.5, 0.9, 1.0]))
def test_falls_to_the_optimum_of_every_history_and_never_below(seed, horizon, discount):
    problem = random_problem(seed, horizon, discount)
    best = optimum(problem)
    values = rounds(UpperBound(problem), 30, best + 1e-3)
    assert (np.diff(values) <= 0).all()
    assert best <= values[-1] <= best + 1e-3


@pytest.mark.parametrize(("seed", "horizon"), [(170, 3), (179, 4)])
def test_a_node_that_no_mixture_uses_is_still_tightened(seed, horizon):
    problem = random_problem(seed, horizon)
    best = optimum(problem)
    assert best <= rounds(UpperBound(problem), 20, best + 1e-6)[-1] <= best + 1e-6


@settings(max_examples=12)
@given(seeds)
def test_without_a_horizon_it_ends_between_the_worst_and_the_best_sequel(seed):
    problem = random_problem(seed, None, 0.2)
    low, high = (
        optimum(
            dataclasses.replace(problem, horizon=4, terminal=np.full(problem.start.shape, r / 0.8))
        )
        for r in (problem.rewards.min(), problem.rewards.max())
    )
    high += 1e-11  # the bound's allowance for rounding
    assert low <= rounds(UpperBound(problem), 10, high)[-1] <= high


def test_reaches_the_value_of_the_tiger_problem():
    # The best policy opens a door once one side has been heard twice more than the other.
    agree = 0.85**2 + 0.15**2
    prize = (10 * 0.85**2 - 100 * 0.15**2) * 0.95**2
    best = (prize - 1.95) / (1 - agree * 0.95**3 - (1 - agree) * 0.95**2)
    assert best <= rounds(UpperBound(tiger()), 30, best + 1e-3)[-1] <= best + 1e-3


@pytest.mark.parametrize("unit", [1e-45, 1e45])
def test_rewards_may_have_any_unit(unit):
    problem = tiger()
    scaled = dataclasses.replace(problem, rewards=unit * problem.rewards)
    assert rounds(UpperBound(scaled), 4) / unit == pytest.approx(rounds(UpperBound(problem), 4))


def test_sethi_goes_from_the_revealed_escapement_towards_the_best_plan():
    values = rounds(UpperBound(problem_of(sethi(51))), 4)
    assert values[0] == pytest.approx(546.46, abs=0.005)
    assert 534.96 < values[-1] < 540.5


def test_one_round_halves_the_published_gap_of_memarzadeh_and_boettiger():
    value = rounds(UpperBound(memarzadeh_boettiger(0.15, 0.1)), 1)[-1]
    assert 3.34531 < value < 3.34531 + (3.35677 - 3.33955) / 2


def test_with_nothing_hidden_it_is_the_solvers_value():
    model = fm.load("anchovy")
    bound = UpperBound(problem_of(model))
    assert bound.value == pytest.approx(fm.solve(fm.build(model)).value_at(**model.start), rel=1e-4)
    assert not bound.tighten()


def test_is_seeded():
    first, second = (rounds(UpperBound(problem_of(sethi(21))), 2) for _ in range(2))
    assert first.tolist() == second.tolist()


@pytest.mark.parametrize("horizon", [3, None])
def test_a_stop_or_an_interrupt_at_any_point_leaves_a_bound(horizon):
    problem = dataclasses.replace(tiger(), horizon=horizon)
    best, bound = optimum(problem) if horizon else 19.371, UpperBound(problem)
    quick = bound.value
    for patience in range(0, 70, 5):
        polls = itertools.count()
        bound.tighten(lambda: next(polls) >= patience)  # noqa: B023
        assert bound.value >= best
    assert bound.value < quick

    def interrupt():
        if next(polls) > 25:
            raise KeyboardInterrupt
        return False

    bound, polls = UpperBound(problem), itertools.count()
    with pytest.raises(KeyboardInterrupt):
        while bound.tighten(interrupt):
            pass
    assert not bound.tighten()
    assert best <= bound.value <= quick


def test_ends_by_itself_when_nothing_is_left_to_gain():
    bound = UpperBound(dataclasses.replace(tiger(), horizon=3))
    assert len(rounds(bound, 30)) < 20
    assert not bound.out_of_memory


@pytest.mark.parametrize(("memory", "low", "high"), [("10KB", 550.13, 550.15), ("3MB", 535, 546)])
def test_stops_at_the_memory_limit_with_the_bound_so_far(monkeypatch, memory, low, high):
    problem = problem_of(sethi(51))
    monkeypatch.setattr(fm.limits, "memory", memory)
    bound = UpperBound(problem)
    assert low < rounds(bound, 6)[-1] < high
    assert bound.out_of_memory

"""The average and the total reward, against every policy in exact arithmetic."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from examples import logistic, random_arrays
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import fishmdp as fm

STAY, GO = np.eye(2), np.array([[0, 1], [0, 1.0]])
NEAR_ONE = 1 - Fraction(1, 10**20)
seeds = st.integers(0, 10**6)


def full_of_ties(seed, states, actions, ends=False):
    """Return probabilities in sixths and small whole rewards: periodic, multichain and tied."""
    generator = np.random.default_rng(seed)
    sixths = np.zeros((actions, states, states), dtype=int)
    for row in sixths.reshape(-1, states):
        parts = [[6], [6], [3, 3], [2, 4]][generator.integers(4)]
        np.add.at(row, generator.integers(states, size=len(parts)), parts)
    choices = [[0, 0, 1], [-1, 0, 0], [-2, -1, 0, 0, 0, 1, 3]][generator.integers(3)]
    rewards = generator.choice(choices, (states, actions)).astype(float)
    rewards[:, 1:][generator.random((states, actions - 1)) < 0.15] = -np.inf
    if ends:
        sixths[:, 0], rewards[0] = 6 * np.eye(states, dtype=int)[0], 0
    return sixths, rewards


def exact_discounted_value(sixths, rewards, policy):
    """Solve for a policy's value at a discount of 1 - 1e-20, by elimination in fractions."""
    rows = [
        [(s == j) - NEAR_ONE * Fraction(int(p), 6) for j, p in enumerate(sixths[a, s])]
        + [Fraction(rewards[s, a])]
        for s, a in enumerate(policy)
    ]
    for i in range(len(rows)):
        pivot = [entry / rows[i][i] for entry in rows[i]]
        rows = [[x - row[i] * y for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return [row[-1] for row in rows]


def gain_and_bias(value):
    """Split a value near a discount of 1 into g / (1 - discount) + h."""
    gain = [(v * (1 - NEAR_ONE)).limit_denominator(10**7) for v in value]
    bias = [v - g / (1 - NEAR_ONE) for v, g in zip(value, gain, strict=True)]
    return np.array([gain, bias], dtype=float)


def best_of_all_policies(sixths, rewards):
    policies = itertools.product(*(np.flatnonzero(row > -np.inf) for row in rewards))
    values = [exact_discounted_value(sixths, rewards, policy) for policy in policies]
    return gain_and_bias([max(column) for column in zip(*values, strict=True)])


@settings(max_examples=100)
@given(seeds, st.integers(2, 4), st.integers(2, 3), st.sampled_from([1, 0.1, 1e-9, 7e9]))
def test_the_gain_and_the_bias_are_the_best_of_all_policies(seed, states, actions, unit):
    sixths, rewards = full_of_ties(seed, states, actions)
    best = best_of_all_policies(sixths, rewards)
    initial = np.random.default_rng(seed).normal(size=states) * unit if seed % 2 else None
    mdp = fm.MDP(sixths / 6, rewards * unit, 1)
    solution = fm.solve(mdp, criterion="average", initial=initial)
    assert (np.abs(solution.gain - best[0] * unit) <= solution.error_bound).all()
    assert solution.value / unit == pytest.approx(best[1], abs=1e-9)
    earned = gain_and_bias(exact_discounted_value(sixths, rewards, solution.policy))
    assert earned == pytest.approx(best, abs=1e-12)


@settings(max_examples=100)
@given(seeds, st.integers(2, 4), st.integers(2, 3), st.sampled_from([1, 0.1, 1e-9, 7e9]))
def test_the_total_is_the_best_of_all_policies_or_has_no_limit(seed, states, actions, unit):
    sixths, rewards = full_of_ties(seed, states, actions, ends=True)
    gain, bias = best_of_all_policies(sixths, rewards)
    mdp = fm.MDP(sixths / 6, rewards * unit, 1)
    policy = fm.solve(mdp, criterion="average").policy
    taken = np.arange(states), policy
    in_the_end = np.linalg.matrix_power(sixths[taken[::-1]] / 6, 5000) @ np.abs(rewards[taken])
    if gain.any() or in_the_end.max() > 1e-9:
        with pytest.raises(fm.ModelError, match="has no limit: from state"):
            fm.solve(mdp)
        return
    solution = fm.solve(mdp)
    assert np.abs(solution.value - bias * unit).max() <= solution.error_bound + 1e-15 * unit
    assert solution.error_bound <= 1e-9 * unit
    assert solution.gain is None


@given(seeds, st.integers(2, 30) | st.just(150), st.integers(1, 4))
def test_a_shortest_path_agrees_with_its_linear_program(seed, states, actions):
    matrices, rewards = random_arrays(seed, states, actions)
    matrices[0] = 0.99 * matrices[0] + 0.01 * np.eye(states)[0]  # other actions may never end
    matrices[:, 0], rewards = np.eye(states)[0], -np.abs(rewards)
    rewards[0] = 0
    program = optimize.linprog(
        np.ones(states - 1),
        (matrices - np.eye(states))[:, 1:, 1:].reshape(-1, states - 1),
        -rewards[1:].T.ravel(),
        bounds=(None, None),
    )
    assert fm.solve(fm.MDP(matrices, rewards, 1)).value == pytest.approx([0, *program.x])


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize("gain", [0, 1, -0.1])
def test_a_reward_on_the_way_is_taken_whichever_action_is_first(order, gain):
    rewards = np.array([[0, 5], [0, 0]])[:, order] + gain
    solution = fm.solve(fm.MDP(np.array([STAY, GO])[order], rewards, 1), criterion="average")
    assert solution.gain == pytest.approx(gain, abs=1e-15)
    assert solution.value == pytest.approx([5, 0])
    assert solution.policy.tolist() == [order.index(1), 0]


@pytest.mark.parametrize("chance", [0.25, 1e-4, 2.0**-30, 1e-9])
def test_tries_that_cost_1_until_one_succeeds(chance):
    solution = fm.solve(fm.MDP([[[1 - chance, chance], [0, 1]]], [[-1], [0]], 1))
    assert abs(solution.value[0] + 1 / chance) <= solution.error_bound <= 1e-8 / chance
    assert solution.value[1] == 0


def test_a_total_that_swings_for_ever_is_refused():
    with pytest.raises(fm.ModelError, match="gains and loses in turn"):
        fm.solve(fm.MDP([[[0, 1], [1, 0]]], [[1], [-1]], 1))


def test_a_total_that_is_not_reached_has_no_bound():
    with pytest.raises(fm.NotConverged, match="max_iter") as stop:
        fm.solve(fm.MDP([STAY, GO], [[-1, -5], [0, 0]], 1), max_iter=1)
    assert stop.value.solution.error_bound == np.inf


def test_a_model_needs_a_discount_or_a_horizon():
    with pytest.raises(fm.ModelError, match="give a horizon"):
        fm.solve(fm.build(logistic(11, discount_rate=0)))

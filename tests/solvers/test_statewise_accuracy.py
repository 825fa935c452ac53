"""Each state is right on its own scale, however large the values of the others."""

from pathlib import Path

import numpy as np
import pytest
from examples import FOREST, FOREST_REWARDS, FOREST_VALUE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

import fishmdp as fm
from fishmdp.mdp.transitions.base import Chain
from fishmdp.solvers.linear.policy_evaluation import ChainSolver

METHODS = ["auto", "policy", "value", "modified", "mdptoolbox"]
every_method = pytest.mark.parametrize("method", METHODS)
FLOORED = Path(__file__).with_name("floored_utility.toml")


def layered(seed, states, actions, signs):
    """Return an MDP whose rewards span 15 orders of magnitude, and mostly lead to smaller ones."""
    generator = np.random.default_rng(seed)
    level = np.sort(generator.choice([0, 3, 6, 9, 12, 15], states))
    within_reach = np.searchsorted(level, level, side="right")
    order, matrices = generator.permutation(states), []
    for action in range(actions):
        ends = np.where(generator.random(states) < 0.2 * bool(action), states, within_reach)
        targets = generator.integers(ends[:, None], size=(states, 4))
        targets[0] = 0  # a dead state
        chances = generator.dirichlet(np.ones(4), states)
        entries = (np.repeat(order, 4), order[targets.ravel()])
        matrices.append(sparse.csr_array((chances.ravel(), entries), (states, states)))
    rewards = generator.uniform(0.1, 1, (states, actions)) * 10.0 ** (level[:, None] - 6)
    rewards *= generator.choice(signs, (states, 1))
    rewards[0] = 0
    return matrices, rewards[np.argsort(order)]


def plain_iteration(matrices, rewards, discount, sweeps):
    """Return the worth of each action, and the value of the absolute rewards along the way."""
    rows, states = sparse.vstack(matrices, format="csr"), np.arange(len(rewards))
    value, size = np.zeros((2, len(rewards)))
    for _ in range(sweeps):
        worth = rewards + discount * (rows @ value).reshape(len(matrices), -1).T
        sizes = np.abs(rewards) + discount * (rows @ size).reshape(len(matrices), -1).T
        value, size = worth.max(axis=1), sizes[states, worth.argmax(axis=1)]
    return worth, size


def assert_right_by_state(value, policy, worth, size):
    best = worth.max(axis=1)
    assert (np.abs(value - best) <= 1e-7 * size + 1e-30).all()  # 1e-23 of the least reward
    assert (best - worth[np.arange(len(best)), policy] <= 1e-7 * size).all()


seeds, signs = st.integers(0, 10**6), st.sampled_from([[1], [-1], [1, -1], [0, -1]])


@settings(max_examples=25)
@given(seeds, st.integers(2, 40) | st.just(1200), st.integers(1, 4), signs, st.booleans())
def test_rewards_over_15_orders_against_plain_value_iteration(seed, states, actions, signs, guess):
    matrices, rewards = layered(seed, states, actions, signs)
    discount = [0.4, 0.8][seed % 2]
    worth, size = plain_iteration(matrices, rewards, discount, 400)
    for method in METHODS[: 5 if states < 100 else 4]:
        initial = np.full(states, 1e5) if guess else None
        solution = fm.solve(fm.MDP(matrices, rewards, discount), method, initial=initial)
        assert_right_by_state(solution.value, solution.policy, worth, size)


@given(seeds, st.integers(2, 40), st.sampled_from([2, 4, 40]), signs)
def test_the_same_with_a_horizon(seed, states, actions, signs):
    matrices, rewards = layered(seed, states, actions, signs)
    worth, size = plain_iteration(matrices, rewards, 0.9, 7)
    solution = fm.solve(fm.MDP(matrices, rewards, 0.9), METHODS[seed % 5], horizon=7)
    assert_right_by_state(solution.value, solution.policy[0], worth, size)


@settings(max_examples=15)
@given(seeds, st.sampled_from([30, 3000]), signs, st.sampled_from([0.4, 0.9]))
def test_the_same_for_the_value_of_a_given_policy(seed, states, signs, discount):
    matrices, rewards = layered(seed, states, 1, signs)
    worth, size = plain_iteration(matrices, rewards, discount, 700)
    value = ChainSolver(discount).solve(Chain(matrices[0]), rewards[:, 0])
    assert (np.abs(value - worth[:, 0]) <= 1e-9 * size + 1e-30).all()


@every_method
@pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
@pytest.mark.parametrize(
    ("reward", "quota", "value"),
    [("-1 / max(harvest, 1e-10)", 37, -0.821023), ("-0.5 / max(harvest, 1e-6)**2", 35, -0.01626)],
)
def test_a_floored_utility(method, reward, quota, value):
    model = fm.load(FLOORED).replace(reward=reward)
    solution = fm.solve(fm.build(model), method)
    assert solution.action_at(stock=100)["quota"] == quota
    assert solution.value_at(stock=100) == pytest.approx(value, abs=5e-6)
    assert fm.evaluate(model, solution).value_at(stock=100) == pytest.approx(value, abs=5e-6)


def forest_beside(penalty, discount):
    matrices = [linalg.block_diag(matrix, 1) for matrix in FOREST[::-1]]
    return fm.MDP(matrices, np.vstack([FOREST_REWARDS[:, ::-1], [penalty] * 2]), discount)


@every_method
@pytest.mark.parametrize("penalty", [-1e9, 1e18, -1e100])
def test_an_unreachable_state_with_a_huge_reward(method, penalty):
    solution = fm.solve(forest_beside(penalty, 0.9), method)
    assert solution.value == pytest.approx([*FOREST_VALUE, 10 * penalty], rel=1e-7)
    assert solution.policy.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize("penalty", [-1e9, -1e18])
def test_the_same_under_the_average_criterion(penalty):
    solution = fm.solve(forest_beside(penalty, 1), criterion="average")
    assert solution.gain == pytest.approx([3.24] * 3 + [penalty])
    assert solution.policy.tolist() == [1, 1, 1, 0]


def test_a_huge_reward_on_the_way_does_not_merge_the_gains():
    mdp = fm.MDP([[[1, 0, 0], [0, 1, 0], [1, 0, 0]]], [[1], [2], [-1e18]], 1)
    assert fm.solve(mdp, criterion="average").gain == pytest.approx([1, 2, 1])


@pytest.mark.parametrize("horizon", [None, 2])
def test_a_tie_between_terms_that_cancel_goes_to_the_lowest_index(horizon):
    matrices = np.array([np.eye(4)] * 2)
    matrices[:, 0] = [[0, 0.5, 0.5, 0], [0, 0, 0, 1]]
    rewards = np.repeat([[0], [0.3], [-(0.1 + 0.2)], [0]], 2, axis=1)
    assert not fm.solve(fm.MDP(matrices, rewards, 0.5), horizon=horizon).policy.any()


def test_a_state_that_is_not_yet_right_is_named():
    mdp = fm.MDP([np.eye(2)], [[1e15], [1]], 0.9)
    with pytest.raises(fm.NotConverged, match="state 1 is not yet right on its own"):
        fm.solve(mdp, "value", max_iter=5, initial=[1e16, 0])


@pytest.mark.parametrize("rare", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("size", [1, 3])
def test_parts_that_rarely_switch_have_a_gain(rare, size):
    switch = np.array([[1 - rare, rare], [3 * rare, 1 - 3 * rare]])
    matrix = np.kron(switch, np.full((size, size), 1 / size))
    rewards = np.repeat([0.0, 1.0], size) + np.tile(np.arange(size) - (size - 1) / 2, 2)
    solution = fm.solve(fm.MDP([matrix], rewards[:, None], 1), criterion="average")
    assert abs(solution.gain - 0.25) <= solution.error_bound <= 2e-8
    assert solution.value[-1] - solution.value[size - 1] == pytest.approx(1 / (4 * rare))


def test_the_best_action_is_found_in_parts_that_rarely_switch():
    matrices = [[[1 - p, p], [3e-9, 1 - 3e-9]] for p in (1e-9, 3e-9)]
    solution = fm.solve(fm.MDP(matrices, [[0, -0.1], [1, 1 + 1e-7]], 1), criterion="average")
    assert solution.policy.tolist() == [1, 1]
    assert solution.gain == pytest.approx(0.45 + 0.5e-7, abs=1e-10)


def test_rare_ways_out_share_the_gain_exactly():
    matrix = np.eye(4)
    matrix[2:] = [[1e-11, 0, 0.3, 0.7 - 1e-11], [0, 3e-11, 0.7 - 3e-11, 0.3]]
    solution = fm.solve(fm.MDP([matrix], [[1], [0], [0], [0]], 1), criterion="average")
    assert solution.gain == pytest.approx([1, 0, 0.25, 0.25], abs=1e-10)

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pomdps import dense_transitions, memarzadeh_boettiger, optimum, random_problem

from fishmdp.solvers.pomdp.controller import Controller, Table, start_value, values_of
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.solvers.pomdp.solve import Effort, solve_pomdp


def random_controller(problem, nodes, seed):
    rng, shape = np.random.default_rng(seed), (nodes, problem.n_seen, problem.n_measurements)
    return Controller(
        [
            Table(rng.integers(problem.n_actions, size=shape), rng.integers(nodes, size=shape))
            for _ in range(problem.horizon or 1)
        ]
    )


def dense_values(problem, controller):
    """Solve the chain on (node, state), written out entry by entry."""
    dense, nodes = dense_transitions(problem), controller.nodes
    size = nodes * problem.n_states
    values = np.tile(problem.final_value.ravel(), nodes)
    for actions, successors in reversed(controller.tables):
        chain = np.zeros((nodes, *problem.start.shape, nodes, problem.n_states))
        rewards = np.zeros(chain.shape[:3])
        for (n, x, y), s in itertools.product(np.ndindex(actions.shape), range(problem.n_hidden)):
            action, chance = actions[n, x, y], problem.measurement[s, y]
            chain[n, x, s, successors[n, x, y]] += chance * dense[x, s, action]
            rewards[n, x, s] += chance * problem.rewards[x, s, action]
        chain = problem.discount * chain.reshape(size, size)
        if problem.horizon:
            values = rewards.ravel() + chain @ values
        else:
            values = np.linalg.solve(np.eye(size) - chain, rewards.ravel())
    return values.reshape(nodes, -1).T


@pytest.mark.parametrize(("horizon", "discount"), [(3, 1), (None, 0.9), (None, 0.9999)])
@pytest.mark.parametrize("seed", range(6))
def test_a_controller_s_value_is_that_of_its_chain(seed, horizon, discount):
    problem = random_problem(seed, horizon, discount)
    controller = random_controller(problem, 1 + seed % 3, seed)
    expected = dense_values(problem, controller)
    assert np.allclose(values_of(problem, controller), expected, rtol=1e-8, atol=1e-9)
    pruned = start_value(problem, values_of(problem, controller.pruned()))
    assert pruned == pytest.approx(start_value(problem, expected))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([0.5, 0.9, 1]))
def test_the_optimum_of_every_history_lies_between_the_bounds(seed, horizon, discount):
    problem = random_problem(seed, horizon, discount)
    answer, best = solve_pomdp(problem, Effort()), optimum(problem)
    assert answer.value - 1e-9 <= best <= answer.upper_bound + 1e-9
    assert answer.value == pytest.approx(best, abs=0.02)  # rewards are about 1 a year
    assert np.array_equal(
        answer.controller.kept_to(problem.allowed).tables, answer.controller.tables
    )
    earned = start_value(problem, dense_values(problem, answer.controller))
    assert answer.value == pytest.approx(earned)


def test_the_tiger_problem_has_its_published_value():
    """Kaelbling, Littman and Cassandra's problem: 19.37 at a discount factor of 0.95."""
    # The hidden state also says whether the last action was to listen, which the noise depends on.
    transitions = np.zeros((1, 4, 3, 4))
    transitions[0, [0, 1, 2, 3], 0, [2, 3, 2, 3]] = 1
    transitions[0, :, 1:, :2] = 0.5
    heard = np.array([[0.5, 0.5], [0.5, 0.5], [0.85, 0.15], [0.15, 0.85]])
    rewards = np.array([[[-1, -100, 10], [-1, 10, -100]] * 2], dtype=float)
    problem = POMDP.from_arrays(transitions, heard, rewards, 0.95, np.array([[0.5, 0.5, 0, 0]]))
    answer = solve_pomdp(problem, Effort(persist=True, gap=1e-3))
    assert answer.value == pytest.approx(19.37, abs=0.005)
    assert answer.value <= answer.upper_bound <= 1.001 * answer.value


@pytest.mark.parametrize(
    ("noise", "theirs", "most"),
    [
        ((0.1, 0.1), 3.45555, 3.45925),
        ((0.15, 0.1), 3.33955, 3.34575),
        ((0.02, 0.1), 3.55049, 3.55882),
    ],
)
def test_it_beats_the_policies_of_memarzadeh_and_boettiger(noise, theirs, most):
    assert theirs < solve_pomdp(memarzadeh_boettiger(*noise), Effort(quick=True)).value < most


def test_a_long_horizon_shares_tables_and_comes_near_having_none():
    problem = memarzadeh_boettiger(0.1, 0.1, points=30)
    endless = solve_pomdp(problem, Effort())
    answer = solve_pomdp(dataclasses.replace(problem, horizon=300), Effort(quick=True))
    assert len(answer.controller.distinct()[0]) < 25
    assert answer.value == pytest.approx(endless.value, rel=1e-3)


def test_ctrl_c_returns_the_best_so_far_with_its_exact_value():
    problem, heard = memarzadeh_boettiger(0.1, 0.1, points=30), []

    def report(lower, upper):
        heard.append(lower)
        if len(heard) == 2:
            raise KeyboardInterrupt

    answer = solve_pomdp(problem, Effort(persist=True, gap=0), report=report)
    assert answer.interrupted
    assert answer.value == pytest.approx(heard[-1], rel=1e-6)
    assert answer.value < answer.upper_bound

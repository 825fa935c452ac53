"""Every method against other solvers, and on every kind of transitions."""

import itertools

import numpy as np
import pytest
from examples import dense, exact_value, logistic, random_arrays, sethi
from hypothesis import given
from hypothesis import strategies as st
from mdptoolbox.mdp import PolicyIteration
from quantecon.markov import DiscreteDP, backward_induction
from scipy import optimize, sparse

import fishmdp as fm

METHODS = ["auto", "policy", "value", "modified", "mdptoolbox"]
problems = st.builds(
    random_arrays,
    st.integers(0, 10**6),
    st.integers(1, 25) | st.just(130),
    st.integers(1, 5),
    st.sampled_from([0, 0.4]),
)
pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")


@given(problems, st.sampled_from([0.3, 0.9, 0.99]))
def test_all_methods_agree_with_quantecon_and_pymdptoolbox(problem, discount):
    matrices, rewards = problem
    theirs = DiscreteDP(rewards, matrices.transpose(1, 0, 2), discount).solve("pi").v
    toolbox = PolicyIteration(matrices, np.maximum(rewards, -1e6), discount, max_iter=50)
    toolbox.run()
    assert pytest.approx(theirs) == toolbox.V
    for method in METHODS:
        solution = fm.solve(fm.MDP(matrices, rewards, discount), method)
        assert np.abs(solution.value - theirs).max() <= solution.error_bound + 1e-12
        assert exact_value(matrices, rewards, discount, solution.policy) == pytest.approx(theirs)


@given(problems, st.sampled_from(METHODS), st.integers(1, 4))
def test_the_error_bound_holds_at_any_stop(problem, method, max_iter):
    mdp = fm.MDP(*problem, 0.95)
    try:
        solution = fm.solve(mdp, method, max_iter=max_iter, initial=problem[1][:, 0] * 100)
    except fm.NotConverged as stop:
        solution = stop.solution
    exact = mdp.to_quantecon().solve("pi").v
    assert np.abs(solution.value - exact).max() <= solution.error_bound + 1e-12


@given(problems, st.sampled_from(["auto", "mdptoolbox"]))
def test_backward_induction_agrees_with_quantecon(problem, method):
    mdp = fm.MDP(*problem, 0.9)
    values, policies = backward_induction(mdp.to_quantecon(), 6)
    solution = fm.solve(mdp, method, horizon=6)
    assert solution.value == pytest.approx(values[0])
    assert np.array_equal(solution.policy, policies)


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(1, 3), st.booleans())
def test_the_gain_agrees_with_the_multichain_linear_program(seed, states, actions, certain):
    matrices, rewards = random_arrays(seed, states, actions)
    if certain:  # periodic, with several closed classes
        matrices = np.eye(states)[
            np.random.default_rng(seed).integers(states, size=(actions, states))
        ]
    rows, own = matrices.reshape(-1, states), np.tile(np.eye(states), (actions, 1))
    program = optimize.linprog(
        np.repeat([1, 0], states),
        np.block([[rows - own, 0 * own], [-own, rows - own]]),
        np.concatenate([np.zeros(len(rows)), -rewards.T.ravel()]),
        bounds=(None, None),
    )
    solution = fm.solve(fm.MDP(matrices, rewards, 1), criterion="average")
    assert solution.gain + np.zeros(states) == pytest.approx(program.x[:states], abs=1e-7)
    earned = exact_value(matrices, rewards, 1 - 1e-8, solution.policy) * 1e-8
    assert earned == pytest.approx(program.x[:states], abs=1e-4)


def test_the_average_criterion_finds_the_maximum_sustainable_yield():
    solution = fm.solve(fm.build(logistic(201).replace(sigma=0)), criterion="average")
    assert solution.gain[[0, 100]] == pytest.approx([0, 25])


KINDS = {
    "plain rows": lambda: fm.load("anchovy").regrid(stock=120, effort=120),
    "shared rows": logistic,
    "blurred": lambda: sethi(101, "measurement"),
    "two states": lambda: fm.load("plaice").regrid(stock=12, capital=11, quota=100),
    "kronecker": lambda: fm.load("halibut-daily").regrid(stock=12, price=9, harvest=8),
    "jump chain": lambda: fm.load("cod").regrid(stock=21, price=17, harvest=30),
}


@pytest.mark.parametrize(("kind", "method"), list(itertools.product(KINDS, METHODS)))
def test_every_method_finds_a_planted_answer_on_every_kind(kind, method):
    transitions = fm.build(KINDS[kind]()).transitions
    generator = np.random.default_rng(1)
    states, actions = transitions[0].shape[0], len(transitions)
    value, policy = generator.normal(size=states), generator.integers(actions, size=states)
    regret = generator.uniform(0.1, 1, (states, actions))
    regret[np.arange(states), policy] = 0
    rewards = value[:, None] - 0.9 * np.column_stack([m @ value for m in transitions]) - regret
    solution = fm.solve(fm.MDP(transitions, rewards, 0.9), method)
    assert np.array_equal(solution.policy, policy)
    assert np.abs(solution.value - value).max() <= solution.error_bound + 1e-13


@pytest.mark.parametrize("kind", KINDS)
def test_auto_agrees_with_quantecon_on_every_kind(kind):
    mdp = fm.build(KINDS[kind]())
    assert dense(mdp).sum(axis=2) == pytest.approx(1, abs=1e-13)
    solution, theirs = fm.solve(mdp), mdp.to_quantecon().solve("pi").v
    assert np.abs(solution.value - theirs).max() <= solution.error_bound + 1e-11 * theirs.max()


def test_a_long_slow_cycle_defeats_krylov_but_not_the_solver():
    states, discount = 3000, 0.9999
    step = sparse.csr_array((np.ones(states), (np.arange(states), np.roll(np.arange(states), -1))))
    solution = fm.solve(fm.MDP([step], np.eye(states, 1), discount))
    assert solution.value[0] == pytest.approx(1 / (1 - discount**states))


def test_the_answer_does_not_depend_on_threads(monkeypatch):
    values = []
    for threads in "13":
        monkeypatch.setenv("FISHMDP_THREADS", threads)
        values.append(fm.solve(fm.build(fm.load("anchovy"))).value)
    assert np.array_equal(*values)


def test_a_start_from_another_grid_saves_iterations():
    mdp = fm.build(logistic(161))
    cold, warm = (
        fm.solve(mdp, "value", initial=i) for i in (None, fm.solve(fm.build(logistic(81))))
    )
    assert warm.iterations < cold.iterations
    assert warm.value == pytest.approx(cold.value, abs=1e-4)

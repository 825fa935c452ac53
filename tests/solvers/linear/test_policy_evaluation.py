import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fishmdp as fm
from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.solvers.linear import policy_evaluation
from fishmdp.solvers.linear.policy_evaluation import ChainSolver


def stochastic(generator, rows, columns):
    matrix = generator.random((rows, columns)) ** 8
    return matrix / matrix.sum(axis=1, keepdims=True)


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([0, 0.5, 0.95, 0.9999]))
def test_an_operator_is_solved_as_its_matrix_is(seed, states, discount):
    generator = np.random.default_rng(seed)
    matrix, rewards = stochastic(generator, states, states), generator.random(states)
    exact = np.linalg.solve(np.eye(states) - discount * matrix, rewards)
    solver, guess = ChainSolver(discount), generator.normal(size=states)

    def operator(values):
        return discount * (matrix @ values)

    assert solver.solve(operator, rewards) == pytest.approx(exact, rel=1e-8)
    assert solver.solve_from(guess, operator, rewards, 1e-10) == pytest.approx(exact, rel=1e-7)


def test_an_operator_that_goes_round_a_long_cycle():
    states, discount = 1000, 0.99
    start = 1.0 * (np.arange(states) == 0)
    visits = ChainSolver(discount).solve(lambda x: discount * np.roll(x, 1), start, 1e-10)
    exact = discount ** np.arange(states) / (1 - discount**states)
    assert visits == pytest.approx(exact, abs=1e-8)


@given(st.integers(0, 10**6))
def test_a_chain_in_factors_advances_a_distribution(seed):
    generator = np.random.default_rng(seed)
    lead, growth = stochastic(generator, 12, 15), stochastic(generator, 5, 4)
    chain = Chain(sparse.csr_array(lead), [Kronecker([3, sparse.csr_array(growth)])])
    shares = generator.random(12)
    assert chain.advance(shares) == pytest.approx(shares @ lead @ np.kron(np.eye(3), growth))


def slow_cycle(states=2500):
    """Return a chain in factors that mixes slowly, its matrix, and rewards."""
    generator = np.random.default_rng(0)
    onward = sparse.csr_array(np.roll(np.eye(50), 1, axis=1))
    mixing = sparse.csr_array(stochastic(generator, states // 50, states // 50))
    chain = Chain(sparse.eye_array(states, format="csr"), [Kronecker([onward, mixing])])
    return chain, sparse.kron(onward, mixing, format="csr"), generator.random(states)


def test_bicgstab_starts_again_if_its_residual_has_drifted(monkeypatch):
    chain, matrix, rewards = slow_cycle()
    exact, calls = policy_evaluation.bicgstab, []

    def drifting(*arguments):
        calls.append(exact(*arguments))
        return calls[-1] * (1.001 if len(calls) == 1 else 1)

    monkeypatch.setattr(policy_evaluation, "bicgstab", drifting)
    monkeypatch.delattr(policy_evaluation, "gcrotmk")
    monkeypatch.delattr(policy_evaluation, "factorise")
    value = ChainSolver(0.9).solve(chain, rewards, 1e-9)
    assert len(calls) == 2
    assert value - 0.9 * (matrix @ value) == pytest.approx(rewards, abs=1e-7)


@pytest.mark.parametrize("gcrot_fails", [False, True])
def test_a_breakdown_leads_to_no_costly_lu(monkeypatch, gcrot_fails):
    chain, matrix, rewards = slow_cycle()
    monkeypatch.setattr(policy_evaluation, "bicgstab", lambda *_: None)
    monkeypatch.delattr(policy_evaluation, "factorise")
    if gcrot_fails:
        monkeypatch.setattr(policy_evaluation, "gcrotmk", lambda _, b, **__: (b * np.nan, 1))
    value = ChainSolver(0.95).solve(chain, rewards)
    assert value - 0.95 * (matrix @ value) == pytest.approx(rewards, abs=1e-10)


def test_iteration_takes_the_place_of_an_lu_that_does_not_fit(monkeypatch):
    states = 1000
    cycle = Chain(sparse.csr_array(np.roll(np.eye(states), -1, axis=1)))
    start = 1.0 * (np.arange(states) == 0)
    monkeypatch.setattr(fm.limits, "memory", "10KB")
    exact = 0.999 ** np.arange(states) / (1 - 0.999**states)
    assert ChainSolver(0.999).solve(cycle, start) == pytest.approx(exact, rel=1e-8)
    monkeypatch.setattr(policy_evaluation, "bicgstab", lambda *_: None)
    with pytest.raises(fm.ModelError, match="LU factors"):
        ChainSolver(1 - 1e-7).solve(cycle, start)


def test_the_vector_between_two_factors_counts_towards_the_limit(monkeypatch):
    wide = sparse.csr_array(np.full((1000, 2), 0.5))
    lead = sparse.csr_array((np.ones(4), np.arange(4), np.arange(5)), shape=(4, 8))
    chain = Chain(
        lead, [Kronecker([sparse.eye_array(8, 10**6, format="csr")]), Kronecker([wide, wide])]
    )
    monkeypatch.setattr(fm.limits, "memory", "20MB")
    assert ChainSolver(0.5).solve(chain, np.ones(4)) == pytest.approx(2)
    monkeypatch.setattr(fm.limits, "memory", "8MB")
    with pytest.raises(fm.ModelError, match="the value of a chain on 4 states"):
        ChainSolver(0.5).solve(chain, np.ones(4))

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import Kronecker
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

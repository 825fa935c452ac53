import numpy as np
import pytest
from pomdps import dense_transitions, random_problem


@pytest.mark.parametrize("seed", range(12))
def test_the_factors_act_as_their_product(seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    dense = dense_transitions(problem)
    values, beliefs = rng.random((problem.n_states, 2)), rng.random((5, problem.n_hidden))
    shared = problem.on_outcomes(problem.before_growth(values))
    assert np.allclose(problem.expect(shared), dense @ values)
    assert np.allclose(problem.expect(shared, 0), dense[0] @ values)
    assert np.allclose(
        problem.expect_under(shared, 0, beliefs), np.tensordot(beliefs, dense[0] @ values, 1)
    )
    assert np.allclose(
        problem.action_values(values[:, 0]), problem.rewards + 0.9 * dense @ values[:, 0]
    )
    seen, actions = rng.integers(problem.n_seen, size=5), rng.integers(problem.n_actions, size=5)
    priors = np.einsum("ps,pst->pt", beliefs, dense[seen, :, actions])
    assert np.allclose(problem.predict(seen, beliefs, actions).reshape(5, -1), priors)

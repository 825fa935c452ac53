"""Multigrid on walks, and the other shortcuts to a policy's value."""

import numpy as np
import pytest
from examples import sethi
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fishmdp as fm
from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.mdp.transitions.sparse import thin
from fishmdp.solvers.linear import policy_evaluation
from fishmdp.solvers.linear.bicgstab import bicgstab
from fishmdp.solvers.linear.multigrid import is_exact, multigrid

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
SHAPES = [(2,), (50,), (2, 2), (5, 9), (3, 4, 2), (41, 38), (2, 900), (8, 36, 9), (3, 3, 108, 3)]


def random_walk(seed, shape):
    """Return a walk with rough rates, an axis that may dominate, and some absorbing states."""
    generator = np.random.default_rng(seed)
    moves = generator.uniform(0.5, 1, (len(shape), 2, *shape)) / (2 * len(shape))
    moves[seed % len(shape)] *= 10.0 ** -generator.integers(4)
    moves *= generator.random(shape) > generator.choice([0, 0.02])
    for axis, (up, down) in enumerate(moves):
        up.swapaxes(0, axis)[-1] = down.swapaxes(0, axis)[0] = 0
    return Walk(moves)


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from([0.9999, 0.5]))
def test_a_walk_is_valued_without_an_lu_as_an_lu_would(shape, seed, discount):
    walk = random_walk(seed, shape)
    rewards = np.random.default_rng(seed).random(np.prod(shape))
    assert walk.matrix.sum(axis=1) == pytest.approx(1)
    assert walk.apply(rewards) == pytest.approx(walk.matrix @ rewards)
    exact = spsolve(sparse.eye_array(len(rewards), format="csr") - discount * walk.matrix, rewards)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(policy_evaluation, "factorise")
        value = policy_evaluation.ChainSolver(discount).solve(walk, rewards)
    assert value == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("points", [40, 160])
def test_a_cycle_gains_most_of_a_digit_on_any_grid(points):
    mdp = fm.build(fm.load("cod").regrid(stock=points, price=points, harvest=11))
    walk, cycles = mdp.transitions.chain(fm.solve(mdp).policy), []
    assert not is_exact(walk)
    bicgstab(
        lambda x: x - mdp.discount * walk.apply(x),
        np.cos(np.arange(points**2) / points**2),
        lambda residual: cycles.append(1) or np.abs(residual).max() < 1e-9,
        50,
        multigrid(walk, mdp.discount),
    )
    assert len(cycles) <= 14


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_thinned_rows_keep_their_sums_and_means(seed, bins):
    generator = np.random.default_rng(seed)
    rows = generator.random((9, 60)) ** 8 * (generator.random((9, 60)) < generator.random((9, 1)))
    rows[:, -1] += 0.01
    rows /= rows.sum(axis=1, keepdims=True)
    thinned = thin(sparse.csr_array(rows), bins)
    assert thinned.nnz <= 2 * bins * 9
    assert thinned.data.min() >= 0
    moments = np.vander(np.arange(60), 2)
    assert thinned @ moments == pytest.approx(rows @ moments)


@pytest.mark.parametrize("discount", [0.95, 0.9999])
def test_rough_chains_lead_to_the_exact_answer(discount):
    built = fm.build(sethi(161, "measurement"))
    mdp = fm.MDP(built.transitions, built.rewards, discount)
    quick, exact = fm.solve(mdp), fm.solve(mdp, "policy")
    assert mdp.transitions.rough_chain(quick.policy) is not None
    assert quick.value == pytest.approx(exact.value, rel=3e-8)
    assert quick.iterations < 12


def test_the_neighbours_of_a_coarse_policy_lead_to_the_exact_answer():
    mdp = fm.build(fm.load("cod").regrid(stock=40, price=36, harvest=150))
    assert fm.solve(mdp).value == pytest.approx(mdp.to_quantecon().solve("pi").v, rel=1e-8)

"""pymdptoolbox's and MDPSolve's layouts."""

import numpy as np
import pytest
from examples import dense, random_arrays
from scipy import io, sparse

import fishmdp as fm

P, R = random_arrays(1, 4, 3)
COLUMNS = np.hstack([matrix.T for matrix in P])
TURN = np.roll(np.eye(3), 1, axis=1)


@pytest.fixture
def imported(tmp_path):
    def imported(axes=None, **variables):
        io.savemat(tmp_path / "m.mat", variables, do_compression=True)
        return fm.import_mdp(tmp_path / "m.mat", discount=0.9, axes=axes)

    return imported


@pytest.mark.parametrize(("states", "actions"), [(4, 3), (3, 3), (2, 5), (1, 2)])
@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_mdpsolve_has_a_column_for_each_pair(imported, states, actions, form):
    matrices, rewards = random_arrays(2, states, actions)
    table = np.zeros((states, states * actions))
    for action, state in np.ndindex(actions, states):
        table[:, action * states + state] = matrices[action, state]
    mdp = imported(P=form(table), R=rewards)
    assert np.array_equal(dense(mdp), matrices)
    assert np.array_equal(mdp.rewards, rewards)


def test_matrices_side_by_side_are_not_taken_for_mdpsolves(imported):
    with pytest.raises(fm.DataError, match="stack the blocks"):
        imported(P=np.hstack(P), R=R)
    with pytest.warns(fm.FishMDPWarning, match="read as MDPSolve's"):
        mdp = imported(P=np.hstack([np.eye(3), TURN]), R=np.ones((3, 2)))
    assert np.array_equal(dense(mdp)[1], TURN.T)


def test_the_order_of_a_reward_for_each_pair_is_never_guessed(imported):
    with pytest.raises(fm.DataError, match="do not tell the order of the pairs"):
        imported(P=COLUMNS, R=R.T.ravel())
    by_action = imported("action,state,next", P=COLUMNS, R=R.T.ravel())
    by_state = imported("state,action,next", P=P.swapaxes(0, 1).reshape(12, 4).T, R=R.ravel())
    for mdp in (by_action, by_state):
        assert np.array_equal(dense(mdp), P)
        assert np.array_equal(mdp.rewards, R)


@pytest.mark.parametrize("seed", range(4))
def test_mdpsolves_lists_of_pairs(imported, seed):
    generator = np.random.default_rng(seed)
    state = generator.permutation([0, 1, 1, 2, 2, 2, 3])
    column, rewards = generator.integers(4, size=7), generator.normal(size=7)
    table = P[0].T if seed % 2 else P[0]
    mdp = imported(transprob=table, reward=rewards[:, None], Ix=state + 1, Iexpand=column + 1)
    value = np.zeros(4)
    for _ in range(300):
        by_pair = rewards + 0.9 * P[0][column] @ value
        value = np.array([by_pair[state == each].max() for each in range(4)])
    assert fm.solve(mdp).value == pytest.approx(value)


def test_lists_of_pairs_that_do_not_fit_are_refused(imported):
    with pytest.raises(fm.DataError, match="whole numbers from 1 to 4"):
        imported(P=COLUMNS, R=R, Ix=np.arange(12) % 4)
    with pytest.raises(fm.DataError, match="states for 4 and"):
        imported(P=COLUMNS, R=R, Ix=[1, 2, 3, 4])


@pytest.mark.parametrize("shape", [(4,), (4, 1), (1, 4)])
def test_one_reward_for_each_state(imported, shape, tmp_path):
    np.savez(tmp_path / "m.npz", P=P, R=R[:, 0].reshape(shape), discount=0.9)
    for mdp in (fm.import_mdp(tmp_path / "m.npz"), imported(P=P, R=R[:, 0].reshape(shape))):
        assert np.array_equal(mdp.rewards, R[:, [0, 0, 0]])


def test_rewards_by_next_state_go_with_any_layout_of_the_transitions(imported):
    by_next = np.random.default_rng(0).random(P.shape)
    for table in (P, COLUMNS):
        assert imported(P=table, R=by_next).rewards == pytest.approx((P * by_next).sum(axis=2).T)


def test_mdpsolves_horizon_is_named_and_its_terminal_value_is_kept(imported):
    with pytest.warns(fm.FishMDPWarning, match="holds T = 1,"):
        mdp = imported(P=COLUMNS, R=R, T=1, vterm=np.arange(4))
    best = (R + 0.9 * (P @ np.arange(4)).T).max(axis=1)
    assert fm.solve(mdp, horizon=1).value == pytest.approx(best)
    with pytest.raises(fm.DataError, match="3 terminal values and 4 states"):
        imported(P=COLUMNS, R=R, vterm=np.arange(3))

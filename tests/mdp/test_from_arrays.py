"""Labels, masks and layouts of users' arrays, and changes to an MDP."""

import io

import numpy as np
import pandas as pd
import pytest
from examples import SMALL, SMALL_REWARDS, dense, exact_value, logistic, random_arrays
from hypothesis import given
from hypothesis import strategies as st
from mdptoolbox.mdp import PolicyIteration, ValueIterationGS
from scipy import sparse

import fishmdp as fm

EYE = np.eye(2)
CROSSED = pd.DataFrame([[0.1, 0.9], [0.5, 0.5]], ["low", "high"], ["high", "low"])
problems = st.tuples(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 5))
pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")


def report(solution, folder):
    fm.write_report(solution, folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def shuffled(frame, generator):
    return frame.iloc[generator.permutation(len(frame)), generator.permutation(frame.shape[1])]


@pytest.mark.parametrize("rewards", [[0, 1], [[0], [1]], pd.Series({"high": 1, "low": 0})])
def test_columns_follow_the_rows_labels(rewards):
    assert fm.solve(fm.MDP([CROSSED], rewards, 0.9)).value == pytest.approx([1.40625, 2.96875])


@given(problems, st.sampled_from([str, float, lambda n: (n % 2, f"age {n}")]))
def test_the_order_of_labelled_axes_never_matters(problem, label):
    matrices, rewards = random_arrays(*problem, forbid=0.3)
    generator = np.random.default_rng(problem[0])
    states = pd.Index([label(10 * n + 3) for n in range(problem[1])])
    actions = [f"quota {n}" for n in range(problem[2])]
    frames = [shuffled(pd.DataFrame(matrix, states, states), generator) for matrix in matrices]
    order = states.get_indexer(frames[0].index)
    table = pd.DataFrame(rewards, states, actions)
    mdp = fm.MDP(dict(zip(actions, frames, strict=True)), shuffled(table, generator), 0.9)
    assert np.array_equal(dense(mdp), matrices[:, order][:, :, order])
    for other in (mdp, mdp.with_rewards(table), fm.MDP(mdp.transitions, table, 0.5)):
        assert np.array_equal(other.rewards, rewards[order])
    by_next = generator.random(matrices.shape)
    tables = {
        name: shuffled(pd.DataFrame(by_next[a], states, states), generator)
        for a, name in reversed(list(enumerate(actions)))
    }
    assert mdp.with_rewards(tables).rewards == pytest.approx((matrices * by_next).sum(2).T[order])


def test_a_csv_files_header_is_text_and_its_index_is_numbers():
    frame = pd.read_csv(io.StringIO("stock,20,10.0\n10,0.1,0.9\n20,0.5,0.5"), index_col=0)
    assert dense(fm.MDP([frame], [0, 1], 0.9)).tolist() == [[[0.9, 0.1], [0.5, 0.5]]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rows", "columns"),
    [(None, None), ([1, 2], None), (None, ["b", "a"]), (["a", "b"], ["x", "y"])],
)
def test_other_labels_go_by_position(rows, columns):
    frames = [pd.DataFrame(matrix, rows, columns) for matrix in SMALL]
    mdp = fm.MDP(frames, pd.DataFrame(SMALL_REWARDS, ["p", "q"]), 0.9)
    assert np.array_equal(dense(mdp), SMALL)
    assert np.array_equal(mdp.rewards, SMALL_REWARDS)


def test_labels_that_only_partly_match_get_a_warning():
    with pytest.warns(fm.FishMDPWarning, match="columns go by position.*'High' stands for 'low'"):
        mdp = fm.MDP([CROSSED.rename(columns={"high": "High"})], [0, 1], 0.9)
    assert np.array_equal(dense(mdp)[0], CROSSED)


def test_default_labels_beside_renumbered_states_get_a_warning():
    with pytest.warns(fm.FishMDPWarning, match="pandas' default labels"):
        mdp = fm.MDP([pd.DataFrame(EYE, [1, 0], [1, 0])], pd.Series([5, 7]), 0.9)
    assert mdp.rewards.tolist() == [[7], [5]]


def test_rewards_whose_labels_show_them_transposed_are_refused():
    for rewards in (
        pd.DataFrame(SMALL_REWARDS, ["x", "y"], ["low", "high"]),
        pd.Series({"wait": 0, "fish": 1}),
    ):
        with pytest.raises(fm.ModelError, match="a row for each action"):
            fm.MDP({"wait": CROSSED, "fish": CROSSED}, rewards, 0.9)


def test_a_models_grids_label_its_rewards(tmp_path):
    model = logistic(5)
    mdp = fm.build(model)
    table = pd.DataFrame(mdp.rewards, model.states["stock"], model.actions["quota"]).iloc[
        ::-1, ::-1
    ]
    assert np.array_equal(mdp.with_rewards(table).rewards, mdp.rewards)
    fm.export_mdp(mdp, tmp_path / "m.npz")
    assert np.array_equal(fm.import_mdp(tmp_path / "m.npz", rewards=table).rewards, mdp.rewards)


@pytest.mark.parametrize("form", [np.ma.copy, list, lambda table: [list(row) for row in table]])
def test_a_masked_reward_forbids_the_action(form, tmp_path):
    rewards = form(np.ma.masked_greater([[1, 9], [1, 1]], 5))
    plain = fm.MDP([EYE, EYE], np.ones((2, 2)), 0.5)
    fm.export_mdp(plain, tmp_path / "m.npz")
    for mdp in (
        fm.MDP([EYE, EYE], rewards, 0.5),
        plain.with_rewards(rewards),
        fm.import_mdp(tmp_path / "m.npz", rewards=rewards),
    ):
        assert fm.solve(mdp).value == pytest.approx([2, 2])


def test_a_masked_probability_is_zero():
    matrices = np.ma.masked_equal([[[1, -99], [0.5, 0.5]], [[-99, -99], [0, 1]]], -99)
    mdp = fm.MDP(matrices, [[1, -np.inf], [1, 1]], 0.5)
    assert np.array_equal(dense(mdp), matrices.filled(0))
    with pytest.raises(fm.ModelError, match=r"action 0, row 1 sums to 0\.2"):
        fm.MDP(np.ma.masked_equal(SMALL, 0.8), SMALL_REWARDS, 0.5)


def test_only_the_masked_reward_of_a_possible_move_forbids():
    matrices = [EYE, [[0, 0], [0.5, 0.5]]]
    rewards = np.ma.masked_equal([[[1, 9], [9, 2]], [[9, 9], [9, 3]]], 9)
    assert fm.MDP(matrices, rewards, 0.5).rewards.tolist() == [[1, -np.inf], [2, -np.inf]]


@given(problems)
def test_rewards_mean_what_they_do_in_pymdptoolbox(problem):
    matrices, rewards = random_arrays(*problem)
    by_next = np.random.default_rng(problem[0]).normal(size=matrices.shape)
    for theirs, forms in [
        (rewards[:, 0], [rewards[:, 0], rewards[:, 0].tolist()]),
        (by_next, [by_next, by_next.tolist(), list(map(sparse.csr_matrix, by_next))]),
    ]:
        if theirs.shape == (len(matrices),):
            theirs = np.column_stack([theirs] * len(matrices))  # its check fails when S equals A
        toolbox = PolicyIteration(matrices, theirs, 0.9, max_iter=50)
        toolbox.run()
        for form in forms:
            assert fm.solve(fm.MDP(matrices, form, 0.9)).value == pytest.approx(toolbox.V)


@pytest.mark.parametrize(
    "shape", [(), (2,), (6,), (2, 3), (3, 1), (3, 3, 2), (2, 3, 2), (2, 3, 3, 1)]
)
def test_rewards_of_any_other_shape_are_refused(shape):
    with pytest.raises(fm.ModelError, match="actions x states"):
        fm.MDP(random_arrays(0, 3, 2)[0], np.ones(shape), 0.9)


def test_gauss_seidel_in_pymdptoolbox_takes_the_matrices_once_dense():
    transitions, rewards = fm.MDP(SMALL, SMALL_REWARDS, 0.9).to_mdptoolbox()
    assert all(isinstance(matrix, sparse.csr_matrix) for matrix in transitions)
    toolbox = ValueIterationGS([matrix.toarray() for matrix in transitions], rewards, 0.9)
    toolbox.run()
    assert toolbox.policy == (1, 0)


@pytest.mark.parametrize("part", ["discount", "rewards", "transitions"])
def test_a_changed_mdp_is_no_longer_its_models(part, tmp_path):
    mdp = fm.build(logistic(11))
    mdp.discount = mdp.discount
    assert "discount_rate = 0.05" in report(fm.solve(mdp), tmp_path)
    parts = {"transitions": dense(mdp), "rewards": mdp.rewards, "discount": mdp.discount}
    parts[part] = 0.8 if part == "discount" else parts[part][::-1]
    setattr(mdp, part, parts[part])
    solution = fm.solve(mdp)
    assert solution.model is None
    assert solution.value == pytest.approx(exact_value(*parts.values(), solution.policy))
    assert "discount_rate = 0.05" not in report(solution, tmp_path)


@pytest.mark.parametrize(
    ("part", "value"),
    [
        ("discount", 1.5),
        ("discount", "0.9"),
        ("rewards", [[1, np.nan], [1, 1]]),
        ("rewards", np.ones((3, 2))),
        ("transitions", [2 * EYE, EYE]),
        ("transitions", [np.eye(3)] * 2),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(part, value):
    mdp = fm.MDP(SMALL, SMALL_REWARDS, 0.9)
    with pytest.raises(fm.ModelError, match=";"):
        setattr(mdp, part, value)
    assert fm.solve(mdp).value == pytest.approx(exact_value(SMALL, SMALL_REWARDS, 0.9, [1, 0]))


def test_rows_given_as_series_go_by_their_labels():
    low, high = pd.Series({"low": 0.75, "high": 0.25}), pd.Series({"high": 1, "low": 0})
    assert fm.solve(fm.MDP([[low, high]], [-1, 0], 0.5)).value == pytest.approx([-1.6, 0])
    rewards = [pd.Series({"fish": 1, "wait": 0})] * 2
    mdp = fm.MDP({"wait": np.eye(2), "fish": np.eye(2)}, rewards, 0.5)
    assert fm.solve(mdp).policy.tolist() == [1, 1]

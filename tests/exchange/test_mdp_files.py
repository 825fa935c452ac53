from pathlib import Path

import numpy as np
import pytest
from examples import SMALL, SMALL_REWARDS, dense, random_arrays, sethi
from scipy import io, sparse

import fishmdp as fm

STORED = Path(__file__).parents[1] / "stored"
ENDINGS = ["npz", "mtx", "mat"]
P, R = random_arrays(0, 4, 3)


def same(mdp, matrices=P, rewards=R):
    return np.array_equal(dense(mdp), matrices) and np.array_equal(mdp.rewards, rewards)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    "make",
    [
        lambda: fm.build(sethi(11).replace(horizon=3, terminal="stock", feasible="quota <= stock")),
        lambda: fm.build(fm.load("cod").regrid(stock=5, price=4, harvest=3)),
        lambda: fm.MDP([[[0.5, 0.5], [0, 1]], [[0, 1], [0, 0]]], [[5, 10], [-1, -np.inf]], 0.95),
        lambda: fm.MDP([[[1]]], [[1 / 3]], 0.1),
    ],
)
@pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
def test_round_trips_are_exact(make, ending, tmp_path):
    mdp, path = make(), tmp_path / f"mdp.{ending}"
    fm.export_mdp(mdp, path)
    back = fm.import_mdp(path)
    assert same(back, dense(mdp), mdp.rewards)
    assert back.discount == mdp.discount
    ours, theirs = fm.solve(mdp).to_frame(), fm.solve(back).to_frame()
    assert list(ours) == list(theirs)
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-7, abs=1e-7)


def test_other_tools_read_the_stated_layout(tmp_path):
    for ending in ENDINGS:
        fm.export_mdp(fm.MDP(P, R, 0.9), tmp_path / f"m.{ending}")
    assert np.array_equal(sparse.load_npz(tmp_path / "m.npz").toarray(), np.vstack(P))
    assert np.array_equal(io.mmread(tmp_path / "m.mtx").toarray(), np.vstack(P))
    variables = io.loadmat(tmp_path / "m.mat")
    assert np.array_equal(variables["P"][0, 2].toarray(), P[2])
    assert np.array_equal(variables["R"], R)


@pytest.mark.parametrize("ending", ENDINGS)
def test_exports_of_format_1_open(ending):
    assert same(fm.import_mdp(STORED / f"mdp-1.{ending}"), SMALL, SMALL_REWARDS)


@pytest.mark.parametrize(
    ("axes", "position"),
    [("action,state,next", 0), ("state,action,next", 1), ("state,next,action", 2)],
)
@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_the_axis_order_is_never_guessed(axes, position, ending, tmp_path):
    path = tmp_path / f"theirs.{ending}"

    def save(matrices, rewards):
        arrays = {"P": np.moveaxis(matrices, 0, position), "R": rewards}
        np.savez(path, **arrays) if ending == "npz" else io.savemat(path, arrays)

    save(P, R)
    assert same(fm.import_mdp(path, discount=0.9))
    save(SMALL, SMALL_REWARDS)
    with pytest.raises(fm.DataError, match="does not tell which axis is the action"):
        fm.import_mdp(path, discount=0.9)
    assert same(fm.import_mdp(path, discount=0.9, axes=axes), SMALL, SMALL_REWARDS)


def test_stacked_matrices_and_one_file_per_action(tmp_path):
    sparse.save_npz(tmp_path / "pairs.npz", sparse.csr_array(P.swapaxes(0, 1).reshape(12, 4)))
    with pytest.raises(fm.DataError, match="axes="):
        fm.import_mdp(tmp_path / "pairs.npz", rewards=R, discount=0.9)
    assert same(
        fm.import_mdp(tmp_path / "pairs.npz", rewards=R, discount=0.9, axes="state,action,next")
    )
    files = [tmp_path / f"{action}.mtx" for action in range(3)]
    for path, table in zip(
        [*files, tmp_path / "r.mtx"], [*map(sparse.coo_array, P), R], strict=True
    ):
        io.mmwrite(path, table)
    assert same(fm.import_mdp(files, rewards=tmp_path / "r.mtx", discount=0.9))


def test_rewards_by_next_state_are_averaged(tmp_path):
    by_next = np.random.default_rng(0).random(P.shape)
    io.savemat(tmp_path / "m.mat", {"P": np.moveaxis(P, 0, 2), "R": np.moveaxis(by_next, 0, 2)})
    mdp = fm.import_mdp(tmp_path / "m.mat", discount=0.9)
    assert mdp.rewards == pytest.approx((P * by_next).sum(axis=2).T)


@pytest.mark.parametrize("ending", [*ENDINGS, "csv"])
def test_bad_files_get_our_error(ending, tmp_path):
    path = tmp_path / f"bad.{ending}"
    with pytest.raises(fm.DataError):
        fm.import_mdp(path)
    for content in (b"", b"not matrices at all, " * 20):
        path.write_bytes(content)
        with pytest.raises(fm.DataError, match=r"bad\."):
            fm.import_mdp(path)


def test_pickles_and_missing_parts_are_refused(tmp_path):
    np.savez(tmp_path / "m.npz", P=np.array([P, None], dtype=object))
    with pytest.raises(fm.DataError, match="pickle"):
        fm.import_mdp(tmp_path / "m.npz")
    np.savez(tmp_path / "m.npz", P=P, R=R)
    with pytest.raises(fm.DataError, match="holds no discount"):
        fm.import_mdp(tmp_path / "m.npz")


def market_rewards(folder, last, field="real", encoding="utf-8", end="\n"):
    text = f"%%MatrixMarket matrix array {field} general\n% note\n2 2\n5\n-1\n10\n{last}"
    (folder / "r.mtx").write_bytes(text.replace("\n", end).encode(encoding))
    return fm.import_mdp(STORED / "mdp-1.mtx", rewards=folder / "r.mtx").rewards


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_matrix_market_files_as_programs_save_them(encoding, end, tmp_path):
    assert np.array_equal(market_rewards(tmp_path, "2 ", "real", encoding, end), SMALL_REWARDS)


@pytest.mark.parametrize(
    ("last", "field"), [("2,5", "real"), ("2 500", "real"), ("2.5D+02", "real"), ("2.5", "integer")]
)
def test_a_number_is_never_cut_short(last, field, tmp_path):
    with pytest.raises(fm.DataError, match="line 7"):
        market_rewards(tmp_path, last, field)


def test_a_matlab_workspace(tmp_path):
    named = {f"quota{action}": matrix for action, matrix in enumerate(P)}
    io.savemat(tmp_path / "all.mat", {"P": named, "q": 0.01, "r": 0.7, "gamma": 0.1})
    io.savemat(tmp_path / "r.mat", {"R": R})
    assert same(fm.import_mdp(tmp_path / "all.mat", rewards=tmp_path / "r.mat", discount=0.9))
    with pytest.raises(fm.DataError, match="holds no discount"):
        fm.import_mdp(tmp_path / "all.mat", rewards=R)


def test_axes_that_contradict_the_header_are_refused():
    with pytest.raises(fm.DataError, match="was exported as"):
        fm.import_mdp(STORED / "mdp-1.mtx", axes="state,action,next")

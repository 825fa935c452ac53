import gzip
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from examples import dense, random_arrays, sethi
from scipy import io, sparse

import fishmdp as fm
from fishmdp.mdp.grids import is_categorical

STORED = Path(__file__).parents[1] / "stored"
P, R = random_arrays(0, 3, 4)
FORBIDDEN = fm.MDP([[[0.5, 0.5], [0, 1]], [[0, 1], [0, 0]]], [[5, 0], [-1, -np.inf]], 0.95)


def cell(items, shape):
    boxes = np.empty(len(items), dtype=object)
    for position, item in enumerate(items):
        boxes[position] = item
    return boxes.reshape(shape)


@pytest.fixture
def imported(tmp_path):
    def imported(**variables):
        io.savemat(tmp_path / "m.mat", variables, do_compression=True)
        return fm.import_mdp(tmp_path / "m.mat", discount=0.9)

    return imported


def test_a_two_dimensional_cell_is_refused(imported):
    with pytest.raises(fm.DataError, match="transitions are a 2 x 2 cell"):
        imported(P=cell(P, (2, 2)), R=R)
    with pytest.raises(fm.DataError, match="rewards are a 2 x 2 cell"):
        imported(P=cell(P, (1, 4)), R=cell(P, (2, 2)))
    assert np.array_equal(dense(imported(P=cell(P, (4, 1)), R=R)), P)


def test_structs_keep_each_action_with_its_reward(imported):
    array = np.empty((1, 4), dtype=[("matrix", object)])
    array["matrix"] = cell(P, (1, 4))
    assert np.array_equal(dense(imported(P=array, R=R)), P)
    for shape in [(3, 1), (1, 3)]:
        rewards = {name: R[:, "abcd".index(name)].reshape(shape) for name in "dcba"}
        mdp = imported(P=dict(zip("abcd", P, strict=True)), R=rewards)
        assert np.array_equal(mdp.rewards, R)


def test_the_minus_infinity_that_r_writes_forbids_the_action(tmp_path):
    lines = ["%%MatrixMarket matrix coordinate real general", "2 2 3", "1 1 5", "2 1 -1"]
    (tmp_path / "r.mtx").write_text("\n".join([*lines, "2 2 -1e308"]))
    mdp = fm.import_mdp(STORED / "mdp-1.mtx", rewards=tmp_path / "r.mtx")
    assert np.array_equal(mdp.rewards, FORBIDDEN.rewards)


@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_only_a_possible_move_can_forbid_an_action(imported, form):
    moves = [np.array([[0.5, 0.5], [0, 1]]), np.eye(2)]
    rewards = [form(np.array([[1, -1e308], [-np.inf, 2]])), form(np.ones((2, 2)))]
    mdp = imported(P=cell(moves, (1, 2)), R=cell(rewards, (1, 2)))
    assert mdp.rewards.tolist() == [[-np.inf, 1], [2, 1]]


def test_exports_are_as_read_mm_and_mdp_check_require(tmp_path):
    for mdp in (FORBIDDEN, fm.build(sethi(11).replace(feasible="quota <= stock"))):
        fm.export_mdp(mdp, tmp_path / "m.mtx")
        fm.export_mdp(mdp, tmp_path / "m.mat")
        assert io.mminfo(tmp_path / "m.rewards.mtx")[3:] == ("coordinate", "real", "general")
        for matrix in [io.mmread(tmp_path / "m.mtx"), *io.loadmat(tmp_path / "m.mat")["P"][0]]:
            assert np.abs(matrix.sum(axis=1) - 1).max() < 1e-12


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_round_trip_through_r(tmp_path):
    fm.export_mdp(FORBIDDEN, tmp_path / "m.mtx")
    script = """if (!require(Matrix)) quit(status = 77)
        for (name in c("m.mtx", "m.rewards.mtx")) writeMM(readMM(name), name)"""
    status = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=False).returncode
    if status == 77:
        pytest.skip("needs R's Matrix")
    back = fm.import_mdp(tmp_path / "m.mtx")
    assert status == 0
    assert np.array_equal(back.rewards, FORBIDDEN.rewards)
    assert np.array_equal(dense(back), dense(FORBIDDEN))


TEXT = b"# Created by Octave 7.3.0\n# name: P\n# type: matrix\n# rows: 1\n# columns: 1\n 1\n"


@pytest.mark.parametrize(
    "start",
    [TEXT, gzip.compress(TEXT), b"Octave-1-L\0", b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3 MAT-file"],
    ids=["text", "zip", "binary", "hdf5", "7.3"],
)
def test_octaves_other_formats_say_how_to_save(start, tmp_path):
    (tmp_path / "m.mat").write_bytes(start + bytes(200))
    with pytest.raises(fm.DataError, match="save it again with -v7"):
        fm.import_mdp(tmp_path / "m.mat")


def test_a_damaged_uncompressed_file_does_not_crash_python(tmp_path):
    io.savemat(tmp_path / "m.mat", {"P": np.eye(2)})
    content = bytearray((tmp_path / "m.mat").read_bytes())
    assert content[176] == 9  # the type code of the numbers
    content[176] = 0
    (tmp_path / "m.mat").write_bytes(content)
    with pytest.raises(fm.DataError, match="damaged"):
        fm.import_mdp(tmp_path / "m.mat")


def gears():
    return fm.build(
        fm.Model(
            states={"stock": [0, 1, 2]},
            actions={"gear": fm.Choices([0, 1])},
            next={"stock": "min(stock + 1 - gear, 2)"},
            reward="gear * stock",
            discount_rate=0.05,
        )
    )


@pytest.mark.parametrize("ending", ["npz", "mtx", "mat"])
def test_choices_stay_choices(ending, tmp_path):
    fm.export_mdp(gears(), tmp_path / f"m.{ending}")
    for path in (tmp_path / f"m.{ending}", STORED / "mdp-2.npz"):
        back = fm.import_mdp(path)
        assert is_categorical(back.transitions.space.actions["gear"])
        assert np.array_equal(dense(back), dense(gears()))


def test_the_newer_format_is_written_only_for_choices(tmp_path):
    for mdp, version in [(FORBIDDEN, 1), (gears(), 2)]:
        fm.export_mdp(mdp, tmp_path / "m.mtx")
        assert json.loads((tmp_path / "m.mdp.json").read_text())["format"] == version

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from examples import SMALL, SMALL_REWARDS, logistic, sethi, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import fishmdp as fm
from fishmdp.mdp.grids import interpolate

STORED = Path(__file__).parents[1] / "stored"


@given(st.integers(0, 1000), st.integers(1, 3))
def test_interpolation_agrees_with_scipy(seed, axes):
    generator = np.random.default_rng(seed)
    grids = {f"x{i}": np.cumsum(generator.uniform(0.1, 1, 2 + i)) for i in range(axes)}
    table = generator.normal(size=[len(grid) for grid in grids.values()])
    points = {name: generator.uniform(g[0], g[-1], 9) for name, g in grids.items()}
    theirs = RegularGridInterpolator(list(grids.values()), table)(tuple(points.values()))
    assert interpolate(grids, table.ravel(), points) == pytest.approx(theirs)


def test_a_horizon_gives_years_first_year_first():
    solution = solved(logistic().replace(horizon=4, terminal="0.5 * stock", sigma=0))
    assert solution.policy.shape == (4, 41)
    assert solution.action_at(stock=100)["quota"] == 50
    assert solution.action_at(stock=100, year=3)["quota"] == 100
    assert solution.value_at(stock=100, year=3) == pytest.approx(100)
    assert list(solution.to_frame(year=3)) == ["stock", "quota", "value"]
    with pytest.raises(fm.ModelError, match="past the horizon"):
        solution.value_at(stock=100, year=4)


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"stok": 1}, "did you mean 'stock'"),
        ({}, "lacks stock"),
        ({"stock": 201}, "outside the grid"),
        ({"stock": np.nan}, "NaN"),
        ({"stock": "many"}, "real numbers"),
    ],
)
def test_a_bad_state_is_refused(state, words):
    with pytest.raises(fm.ModelError, match=words):
        solved(logistic()).value_at(**state)


@pytest.mark.parametrize(
    "make",
    [
        lambda: solved(sethi().replace(horizon=3)),
        lambda: solved(fm.load("cod").regrid(stock=9, price=7, harvest=5)),
        lambda: fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 1), criterion="average"),
    ],
)
@pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
def test_a_saved_solution_comes_back_whole(make, tmp_path):
    solution = make()
    solution.save(tmp_path / "kept")
    for back in (fm.load_solution(tmp_path / "kept"), pickle.loads(pickle.dumps(solution))):
        assert back.to_frame().equals(solution.to_frame())
        for name in ("policy", "error_bound", "iterations", "gain", "edge_probability"):
            assert np.array_equal(getattr(back, name), getattr(solution, name))
        assert solution.model is None or np.array_equal(solved(back.model).value, solution.value)


def test_a_solution_names_python_functions_and_keeps_no_code(tmp_path):
    solved(logistic(reward=lambda harvest: harvest)).save(tmp_path / "a.npz")
    back = fm.load_solution(tmp_path / "a.npz")
    back.save(tmp_path / "b.npz")
    assert back.model is None
    record = json.loads(np.load(tmp_path / "b.npz")["header"].tobytes())["model"]
    assert "lambda" in record["reward"]
    assert record["parameters"]["K"] == 100


def test_a_solution_of_format_1_opens():
    solution = fm.load_solution(STORED / "solution-1.npz")
    assert solution.policy.shape == (3, 11)
    assert solution.value == pytest.approx(solved(solution.model).value)
    assert solution.action_at(stock=100, year=2)["quota"] > 100


def test_damaged_and_newer_solutions_are_refused(tmp_path):
    content, path = (STORED / "solution-1.npz").read_bytes(), tmp_path / "s.npz"
    good = fm.load_solution(STORED / "solution-1.npz").to_frame()
    refused = 0
    for at in range(0, len(content), 23):
        path.write_bytes(content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :])
        try:
            assert fm.load_solution(path).to_frame().equals(good)  # the bit was a spare one
        except fm.FishMDPError:
            refused += 1
    assert refused > 50
    np.savez(path, header=np.frombuffer(b'{"kind": "solution", "format": 99}', np.uint8))
    with pytest.raises(fm.DataError, match=r"format version 99.*upgrade"):
        fm.load_solution(path)
    with pytest.raises(fm.DataError, match="check the path"):
        fm.load_solution(tmp_path / "none.npz")


def test_an_mdp_keeps_its_own_arrays():
    matrices, rewards = SMALL.copy(), SMALL_REWARDS.copy()
    mdp = fm.MDP(matrices, rewards, 0.9)
    matrices[:], rewards[:] = 0, 0
    mdp.transitions[0].data[:] = 0
    assert np.array_equal(mdp.transitions[-2].toarray(), SMALL[0])
    assert fm.solve(mdp.with_rewards(2 * SMALL_REWARDS)).value == pytest.approx(
        2 * fm.solve(mdp).value
    )

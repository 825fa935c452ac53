import numpy as np
import pytest
from examples import logistic, random_arrays, sethi, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import fishmdp as fm
from fishmdp.mdp.transitions.base import Chain
from fishmdp.solvers.markov import limit_from

IDLE = fm.Rule(a=0)


def walk(next_x, up=0.5, top=10):
    return fm.Model(
        {"x": np.arange(top + 1)}, {"a": [0]}, {"x": next_x}, "x * z",
        shocks={"z": fm.Discrete([-1, 1], [1 - up, up])}, discount_factor=0.9,
    )  # fmt: skip


@given(st.integers(0, 10**6), st.integers(2, 15), st.booleans())
def test_the_limit_is_the_time_average_of_any_chain(seed, states, certain):
    matrix = random_arrays(seed, states, 1)[0][0]
    if certain:
        matrix = np.eye(states)[matrix.argmax(axis=1)]
    start = np.random.default_rng(seed).dirichlet(np.ones(states))
    lazy = np.linalg.matrix_power((matrix + np.eye(states)) / 2, 2**24)
    chain = Chain(sparse.csr_array(matrix))
    assert limit_from(chain, start) == pytest.approx(start @ lazy, abs=1e-7)


def test_the_limit_depends_on_the_start_as_in_gamblers_ruin():
    model = walk("where(0 < x < 10, x + z, x)")
    for start in (0, 3, 10):
        run = fm.long_run(model, IDLE, {"x": start})
        assert [run.survival, run.mean("x")] == pytest.approx([start / 10, start])
    assert fm.long_run(model, IDLE, {"x": 3}).given_survival.mean("x") == pytest.approx(10)


def test_the_distribution_given_survival_is_the_dominant_eigenvector():
    run = fm.long_run(walk("where(x > 0, x + z, 0)", up=0.4), IDLE, {"x": 5})
    living = 0.4 * np.eye(10, k=1) + 0.6 * np.eye(10, k=-1)
    living[-1, -1] = 0.4
    roots, vectors = np.linalg.eig(living.T)
    dominant = vectors[:, roots.argmax()]
    assert (run.survival, run.mean("x")) == (0, 0)
    assert run.given_survival.probabilities[1:] == pytest.approx(dominant / dominant.sum())
    assert run.given_survival.mean("reward") == pytest.approx(-0.2 * run.given_survival.mean("x"))
    assert run.collapse_probability(4) == 0
    assert run.collapse_probability(5) == pytest.approx(0.6**5)
    assert run.collapse_probability(2, below=4) == pytest.approx(0.36)


def test_a_remote_collapse_is_set_aside_with_a_warning():
    run = fm.long_run(walk("where(x > 0, x + z, 0)", up=0.9), IDLE, {"x": 9})
    with pytest.warns(fm.FishMDPWarning, match="given survival"):
        assert run.mean("x") > 9
    assert run.limit.mean("x") == 0


def test_nothing_survives_a_certain_collapse():
    run = fm.long_run(logistic(), fm.Rule(quota=200), {"stock": 100})
    assert run.collapse_probability(1) == 1
    with pytest.raises(fm.ModelError, match="no path survives"):
        _ = run.given_survival


def test_an_ornstein_uhlenbeck_process_is_normal():
    model = fm.Diffusion({"x": np.linspace(-4, 8, 401)}, {"a": [0]}, {"x": "2 - x"}, {"x": 1}, 0, 1)
    run, law = fm.long_run(model, IDLE, {"x": 0}), stats.norm(2, np.sqrt(0.5))
    assert [run.mean("x"), run.std("x")] == pytest.approx([law.mean(), law.std()], rel=1e-4)
    assert run.quantile("x", [0.05, 0.5]) == pytest.approx(law.ppf([0.05, 0.5]), abs=0.03)


def test_first_passage_of_brownian_motion_follows_the_reflection_principle():
    grid = np.linspace(0, 12, 241)
    model = fm.Diffusion({"x": grid}, {"a": [0]}, {"x": 0}, {"x": 1}, 0, 1, absorbing="x <= 0")
    risk = fm.long_run(model, IDLE, {"x": 2}).collapse_probability(3)
    assert risk == pytest.approx(2 * stats.norm.cdf(-2 / np.sqrt(3)), abs=1e-4)


def test_the_long_run_agrees_with_simulation_under_all_three_noises():
    model = sethi(401, "implementation")
    policy = solved(model)
    run, paths = fm.long_run(model, policy), fm.simulate(model, policy, None, 40, 10_000)
    for name in ("stock", "harvest", "quota"):
        last = paths[name][:, -1]
        surviving = run.given_survival
        assert [surviving.mean(name), surviving.std(name)] == pytest.approx(
            [last.mean(), last.std()], abs=0.04 * last.std()
        )
    fell = (paths["stock"].min(axis=1) < 55.25).mean()
    assert run.collapse_probability(40, below=55.25) == pytest.approx(fell, abs=0.02)


def test_a_long_run_on_the_edge_of_the_grid_is_warned_of():
    with pytest.warns(fm.GridWarning, match="upper edge of its grid, 60 .* in the long run"):
        fm.long_run(logistic().regrid(stock=np.linspace(0, 60, 61)), fm.Rule(quota=1), 50)

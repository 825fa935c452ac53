import numpy as np
import pytest
from examples import dense, logistic, sethi, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
GRID = np.array([0, 1, 2.5, 3, 4.5, 6, 7, 10.0])


def matrix(formula, grid, integration=None, interpolation="linear", **shocks):
    model = fm.Model(
        {"x": grid}, {"a": [0]}, {"x": formula}, 0,
        shocks=shocks, discount_factor=0.9, interpolation=interpolation,
    )  # fmt: skip
    return fm.build(model, integration=integration).transitions[0].toarray()


def hat_integrals(outcome, law):
    """Each grid point's weight, by SciPy's adaptive quadrature."""
    hats = lambda u: np.array([np.interp(outcome(law.ppf(u)), GRID, e) for e in np.eye(len(GRID))])  # noqa: E731
    return integrate.quad_vec(hats, 0, 1, epsabs=1e-8)[0]


@pytest.mark.parametrize(
    ("shock", "law"),
    [
        (fm.Uniform(0.6), stats.uniform(0.4, 1.2)),
        (fm.Normal(0.7), stats.norm(0, 0.7)),
        (fm.LogNormal(0.5), stats.lognorm(0.5, scale=np.exp(-0.125))),
        (fm.LogNormal(0.5, "median"), stats.lognorm(0.5)),
        (stats.gamma(4, scale=0.25), stats.gamma(4, scale=0.25)),
    ],
)
@pytest.mark.parametrize(
    ("text", "outcome", "tolerance"),
    [
        ("1 + z * x", lambda z: 1 + 3 * z, 1e-6),
        ("8 - z * x", lambda z: 8 - 3 * z, 1e-6),
        ("min(z * z * x, 6.5)", lambda z: min(3 * z * z, 6.5), 4e-3),
    ],
)
def test_rows_agree_with_adaptive_quadrature(shock, law, text, outcome, tolerance):
    assert matrix(text, GRID, z=shock)[3] == pytest.approx(
        hat_integrals(outcome, law), abs=tolerance
    )


@given(st.sampled_from([fm.Uniform, fm.LogNormal]), st.floats(-14, -1), st.booleans())
def test_narrow_noise_gives_rows_that_keep_the_mean(family, power, linear):
    grid = np.linspace(0, 100, 41)
    rows = matrix(
        "z * (0.3 * x + 7)" if linear else "min(z, 1.5) * (0.3 * x + 7)",
        grid,
        z=family(10**power * 0.5),
    )
    assert rows.min() >= 0
    assert rows.sum(axis=1) == pytest.approx(1, abs=1e-14)
    assert rows @ grid == pytest.approx(0.3 * grid + 7, rel=1e-9)


@pytest.mark.parametrize("formula", ["exp(0.3 * z - 0.045) * 50", "50 + 7 * z"])
def test_wide_noise_leaves_no_node_artefacts(formula):
    grid = np.linspace(0, 400, 1601)
    row = matrix(formula, grid, z=fm.Normal(1))[0]
    law = stats.lognorm(0.3, scale=50 * np.exp(-0.045)) if "exp" in formula else stats.norm(50, 7)
    assert row @ grid == pytest.approx(50, rel=1e-7)
    assert row / 0.25 == pytest.approx(law.pdf(grid), abs=0.02 * law.pdf(grid).max())


def test_noise_far_wider_than_the_grid_lands_on_the_edges():
    assert matrix("x + z", GRID, z=fm.Normal(1e6))[3, [0, -1]] == pytest.approx(0.5, abs=1e-5)


def test_two_shocks_add_their_variances():
    grid = np.linspace(-20, 20, 161)
    both = matrix("0.1 * x + u + v", grid, u=fm.Normal(0.6), v=fm.Normal(0.8))
    assert both == pytest.approx(matrix("0.1 * x + u", grid, u=fm.Normal(1)), abs=1e-6)


def test_many_shocks_keep_the_mean_and_the_variance():
    grid = np.linspace(-20, 20, 81)
    row = matrix("+".join("bcdefg"), grid, **dict.fromkeys("bcdefg", fm.Normal(1)))[0]
    assert [row @ grid, row @ grid**2] == pytest.approx([0, 6 + 0.5**2 / 6], abs=1e-3)


def test_discrete_shocks_and_nearest_points():
    shock = fm.Discrete([0.2, 2.6], [0.25, 0.75])
    assert matrix("z", GRID, z=shock)[0, :4] == pytest.approx([0.2, 0.05, 0.6, 0.15])
    assert matrix("z", GRID, None, "nearest", z=shock)[0, :3] == pytest.approx([0.25, 0, 0.75])
    assert matrix("z", GRID, None, "nearest", z=fm.Uniform(1))[0, :3] == pytest.approx(
        [0.25, 0.625, 0.125]
    )
    counts = matrix("z", np.arange(40.0), z=stats.poisson(3))[0]
    assert counts == pytest.approx(stats.poisson(3).pmf(np.arange(40)), abs=1e-9)


def test_fixed_rules_use_their_nodes():
    grid = np.linspace(0, 2, 9)
    quarters = matrix("z", grid, fm.Quadrature(4, "quantile"), z=fm.Uniform(1))[0]
    assert quarters == pytest.approx([0, 0.25] * 4 + [0])
    wide = np.linspace(-2, 2, 5)
    assert matrix("z", wide, fm.Quadrature(2), z=fm.Normal(1))[0] == pytest.approx(
        [0, 0.5, 0, 0.5, 0]
    )


@pytest.mark.parametrize("prior", ["flat", "log-flat"])
@pytest.mark.parametrize(
    ("shock", "law"),
    [
        (fm.Uniform(0.4), stats.uniform(0.6, 0.8)),
        (fm.LogNormal(0.2, "median"), stats.lognorm(0.2)),
        (stats.gamma(30, scale=1 / 30), stats.gamma(30, scale=1 / 30)),
    ],
)
def test_the_belief_follows_bayes_rule(prior, shock, law):
    model = logistic(201, measurement={"stock": shock}, prior=prior, reward="stock")
    true = np.linspace(1, 200, 200_001)
    posterior = law.pdf(40 / true) / true / (true if prior == "log-flat" else 1)
    assert fm.build(model).rewards[40, 0] == pytest.approx(
        np.average(true, weights=posterior), rel=1e-4
    )


def test_the_policy_under_growth_noise_is_reeds_constant_escapement():
    solution = solved(logistic(401).replace(sigma=0.3))
    stock = np.arange(50, 200.5, 0.5)
    assert set(stock - solution.action_at(stock=stock)["quota"]) == {47.5}


@pytest.mark.parametrize(
    "model", [sethi(21, "growth"), logistic(21, next={"stock": "min(z**2 * escapement, 90)"})]
)
def test_monte_carlo_converges_to_quadrature_as_one_over_root_n(model):
    exact = dense(fm.build(model))

    def error(draws):
        built = (fm.build(model, integration=fm.MonteCarlo(draws, seed)) for seed in range(8))
        return np.sqrt(np.mean([(dense(mdp) - exact) ** 2 for mdp in built]))

    assert 5 < error(100) / error(10_000) < 20


def test_monte_carlo_is_seeded_and_the_same_on_any_number_of_threads(monkeypatch):
    model = logistic(
        shocks={"z": fm.LogNormal(0.2), "w": fm.Normal(3)}, next={"stock": "z * escapement + w"}
    )
    built = []
    for threads, seed in [("1", 7), ("4", 7), ("4", 8)]:
        monkeypatch.setenv("FISHMDP_THREADS", threads)
        built.append(dense(fm.build(model, integration=fm.MonteCarlo(20_000, seed))))
    assert np.array_equal(built[0], built[1])
    assert not np.array_equal(built[0], built[2])
    assert built[0] == pytest.approx(dense(fm.build(model)), abs=0.02)


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    import functools
    import sys

    import tqdm

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    at_once = functools.partial(lambda bar, **given: bar(**given | {"delay": 0}), tqdm.tqdm)
    monkeypatch.setattr(tqdm, "tqdm", at_once)
    fm.build(logistic(), integration=fm.MonteCarlo(1000))
    assert "building next.stock" in capsys.readouterr().err


@pytest.mark.parametrize("chance", [1e-6, 0.002, 0.05, 0.3, 0.999])
@pytest.mark.parametrize(
    ("shock", "law"),
    [(fm.Uniform(1), stats.uniform(0, 2)), (fm.Normal(1), stats.norm()), (stats.expon(),) * 2],
)
def test_a_threshold_event_gets_its_exact_probability(chance, shock, law):
    event = f"u < {float(law.ppf(chance))}"
    assert matrix(f"where({event}, 0, 7)", GRID, u=shock)[3, 0] == pytest.approx(chance, rel=1e-6)
    with_growth = matrix(f"where({event}, 0, 5 * z)", GRID, u=shock, z=fm.Uniform(0.5))
    assert with_growth[3, 0] == pytest.approx(chance, rel=1e-6)
    model = logistic(3, shocks={"z": fm.Uniform(0.1), "u": shock}, reward=f"z * ({event})")
    assert fm.build(model).rewards == pytest.approx(chance, rel=1e-6)


def test_a_threshold_may_depend_on_the_state_inside_a_function():
    rows = matrix(lambda x, u: np.where(u < x / 50, 0, 4 + u**2), GRID, u=fm.Uniform(1))
    assert rows[:, 0] == pytest.approx(GRID / 100, abs=1e-9)

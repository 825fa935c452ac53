"""Shocks that depend on the state or on each other, against SciPy's laws and closed forms."""

import pickle

import numpy as np
import pytest
from examples import dense, logistic, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fishmdp as fm
from fishmdp.discretize.quadrature.fixed_nodes import values_at_nodes
from fishmdp.model.base import record_of, specification, without_each_noise

COUNTS = np.arange(41.0)
X = COUNTS[:, None]


def one_shock(shock, following="z", grid=COUNTS, **changes):
    arguments = {
        "states": {"x": grid},
        "actions": {"a": [0, 1]},
        "shocks": {"z": shock},
        "next": {"x": following},
        "reward": "z",
        "discount_rate": 0.05,
    }
    return fm.Model(**arguments | changes)


def capped(law):
    return np.column_stack([law.pmf(COUNTS[:-1]), law.sf(39)])


DEPENDENT_COUNTS = [
    (fm.Poisson("0.9 * x + a"), stats.poisson(0.9 * X + 1)),
    (fm.Binomial("x", "0.5 + a * x / 80"), stats.binom(X, 0.5 + X / 80)),
    (fm.Binomial(30, lambda x: x / 40), stats.binom(30, X / 40)),
    (fm.Bernoulli("1e-7 * x"), stats.bernoulli(1e-7 * X)),
    (fm.Discrete([1, 0], ["x / 40", "1 - x / 40"]), stats.bernoulli(X / 40)),
    (fm.Discrete(["x + a", "x"], [0.25, 0.75]), stats.bernoulli(0.25, loc=X)),
]


@pytest.mark.parametrize(("shock", "law"), DEPENDENT_COUNTS)
def test_counts_have_their_exact_probabilities(shock, law):
    mdp = fm.build(one_shock(shock))
    assert np.allclose(dense(mdp)[1], capped(law), rtol=1e-9, atol=1e-10)
    assert np.allclose(mdp.rewards[:, 1], law.mean().ravel(), rtol=1e-8, atol=0)


@pytest.mark.parametrize(("shock", "law"), DEPENDENT_COUNTS)
def test_monte_carlo_and_simulation_meet_the_same_law(shock, law):
    model = one_shock(shock)
    matrix = dense(fm.build(model, integration=fm.MonteCarlo(20_000)))[1]
    assert 0 < np.abs(matrix - capped(law)).max() < 0.012
    paths = fm.simulate(model, fm.Rule(a=1), {"x": 20}, 1, 20_000, clip=True)
    shares = np.bincount(paths["x"][:, 1].astype(int), minlength=41) / 20_000
    assert np.abs(shares - capped(law)[20]).max() < 0.012


@pytest.mark.parametrize(
    ("shock", "law"),
    [
        (fm.Poisson(7.5), stats.poisson(7.5)),
        (fm.Poisson(0), stats.poisson(0)),
        (fm.Binomial(12, 0.3), stats.binom(12, 0.3)),
        (fm.Binomial(12, 1), stats.binom(12, 1)),
        (fm.Bernoulli(0.2), stats.bernoulli(0.2)),
    ],
)
def test_counts_of_fixed_arguments(shock, law):
    assert np.allclose(dense(fm.build(one_shock(shock)))[0], law.pmf(COUNTS), rtol=0, atol=1e-10)


def hat_weights(law, grid):
    """Row by row, from 20,000 equally likely values."""
    values = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    hats = [np.interp(values, grid, point).mean(axis=-1) for point in np.eye(len(grid))]
    return np.column_stack(hats)


@pytest.mark.parametrize(
    ("shock", "law", "error"),
    [
        (fm.Gamma(0.7, 0.2), lambda x: stats.gamma(0.7, scale=0.2), 1e-4),
        (fm.Beta(0.5, 3), lambda x: stats.beta(0.5, 3), 1e-4),
        (fm.Gamma(3, "x / 4"), lambda x: stats.gamma(3, scale=x / 4), 1e-4),
        (fm.Normal("x"), lambda x: stats.norm(0, x), 1e-4),
        (fm.Uniform("x"), lambda x: stats.uniform(1 - x, 2 * x), 1e-4),
        (fm.Gamma("5 * x", 0.1), lambda x: stats.gamma(5 * x, scale=0.1), 4e-3),
        (fm.Beta("4 * x", 2), lambda x: stats.beta(4 * x, 2), 4e-3),
        (fm.LogNormal("x"), lambda x: stats.lognorm(x, scale=np.exp(-(x**2) / 2)), 4e-3),
    ],
)
def test_continuous_laws_on_the_grid(shock, law, error):
    grid = np.linspace(0.1, 1.3, 13)
    mdp, law = fm.build(one_shock(shock, grid=grid)), law(grid[5])
    assert np.abs(dense(mdp)[0, 5] - hat_weights(law, grid)).max() < error
    assert mdp.rewards[5, 0] == pytest.approx(law.mean(), rel=1e-6, abs=1e-9)


def test_a_beta_and_a_gamma_that_depend_on_the_state_add_their_moments():
    grid = np.linspace(0, 400, 201)
    model = fm.Model(
        states={"x": grid},
        actions={"a": [0]},
        define={"size": "min(x, 6)"},
        shocks={"kept": fm.Beta("1 + size", 3), "born": fm.Gamma("2 + size", 5)},
        next={"x": "60 * kept + born"},
        reward="x",
        discount_rate=0.05,
    )
    size, matrix = grid[:4], fm.build(model).transitions[0][:4]
    kept, born = stats.beta(1 + size, 3, scale=60), stats.gamma(2 + size, scale=5)
    mean = matrix @ grid
    assert mean == pytest.approx(kept.mean() + born.mean(), rel=1e-5)
    interpolation = 2**2 / 6
    assert matrix @ grid**2 - mean**2 == pytest.approx(
        kept.var() + born.var() + interpolation, rel=1e-3
    )


@given(st.floats(0, 3000), st.floats(0, 1))
def test_a_fraction_of_a_trial_keeps_the_mean(n, p):
    spec = specification(one_shock(fm.Binomial("x", "a")))
    point = {"x": np.array([n]), "a": np.array([p])}
    (values,), weights = values_at_nodes(spec, [spec.reward], point, fm.Quadrature())
    assert (values * weights).sum() == pytest.approx(n * p, rel=1e-8, abs=1e-8)
    share = np.array([0.01, 0.4, 0.97]) + 1e-7 * np.pi
    drawn = spec.scope.value(spec.reward, point | {"z draw": share})
    assert (drawn == values[0, np.searchsorted(weights.cumsum(), share)]).all()


def test_survivors_and_recruits_add_up():
    shocks = {"z": fm.Binomial("x", 0.6), "born": fm.Poisson("0.3 * x")}
    row = dense(fm.build(one_shock(None, "z + born", shocks=shocks)))[0, 15]
    exact = np.convolve(stats.binom.pmf(COUNTS, 15, 0.6), stats.poisson.pmf(COUNTS, 4.5))
    assert np.allclose(row[:-1], exact[:40], rtol=0, atol=1e-10)


def test_a_hazard_beside_a_continuous_shock_and_after_the_decision():
    growth = "z * (1 - 0.5 * crash) * (2 * escapement - escapement**2 / 100)"
    shocks = {"z": fm.LogNormal(0.1), "crash": fm.Bernoulli("0.3 * exp(-escapement / 30)")}
    model = logistic(shocks=shocks, next={"stock": growth})
    left = np.linspace(0, 200, 41)
    mean = (1 - 0.15 * np.exp(-left / 30)) * (2 * left - left**2 / 100)
    for each in (model, model.replace(post_decision={"escapement": left})):
        assert np.allclose(dense(fm.build(each))[0] @ left, mean, rtol=1e-8)


@pytest.mark.parametrize("integration", [None, fm.MonteCarlo(100)])
@pytest.mark.parametrize(
    ("shock", "words"),
    [
        (fm.Bernoulli("x / 39 * a"), "shocks.z: p is 1.025.* at x=40, a=1; keep it from 0 to 1"),
        (fm.Poisson("x - a"), "shocks.z: mean is -1 at x=0, a=1"),
        (fm.Binomial("x - a", 0.5), "shocks.z: n is -1 at x=0, a=1"),
        (fm.Normal("x - a"), "shocks.z: sd is -1 at x=0, a=1"),
        (fm.Gamma(2, "x - a"), "shocks.z: scale is -1 at x=0, a=1"),
        (fm.Beta("x", "a"), "a and b is 0 at x=0, a=0"),
        (fm.Discrete([0, 1], [0.5, "0.5 * a"]), "probabilities is 0.5 at x=0, a=0"),
        (fm.Bernoulli("a / x"), "shocks.z: p.* at x=0, a=0"),
    ],
)
def test_an_argument_out_of_range_is_refused_even_inside_a_condition(shock, words, integration):
    with pytest.raises(fm.ModelError, match=words):
        fm.build(one_shock(shock, "where(z > 0.5, 1, 2)", reward="a"), integration=integration)


def test_an_argument_may_be_out_of_range_where_the_action_is_ruled_out():
    mdp = fm.build(one_shock(fm.Binomial("x - a", 0.5), feasible="a <= x"))
    assert mdp.rewards[0, 1] == -np.inf
    assert mdp.rewards[5, 1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shocks": {"z": fm.Bernoulli(1.2)}}, "p is 1.2"),
        ({"shocks": {"z": fm.Binomial(2.5, 0.5)}}, "whole number of trials"),
        ({"shocks": {"z": fm.Gamma(0, 1)}}, "shape is 0"),
        ({"shocks": {"z": fm.Beta(1, -1)}}, "b is negative"),
        ({"shocks": {"z": fm.Poisson(1e15)}}, "use a continuous"),
        ({"shocks": {"z": fm.Poisson("d")}, "define": {"d": "z"}}, "depends on the shock 'z'"),
        ({"shocks": {"z": fm.Discrete(["x", 1], [0.5, 0.4])}}, "sum to 0.9"),
        ({"measurement": {"x": fm.LogNormal("x")}}, "depends on 'x'; use only parameters"),
        ({"measurement": {"x": fm.Poisson(1)}}, "it can be 0"),
        ({"feasible": "z > 0"}, "feasible depends on 'z'"),
    ],
)
def test_a_shock_that_makes_no_sense_is_refused(changes, words):
    with pytest.raises(fm.ModelError, match=words):
        one_shock(fm.Poisson("x"), **changes)


def test_errors_take_the_new_families():
    ours, scipys = (
        dense(fm.build(logistic(11, measurement={"stock": law}, implementation={"quota": law})))
        for law in (fm.Gamma(50, 0.02), stats.gamma(50, scale=0.02))
    )
    assert np.abs(ours - scipys).max() < 1e-4


@pytest.mark.parametrize(
    "law",
    [
        stats.bernoulli(0.9, loc=0.4),
        stats.poisson(5, loc=0.1),
        stats.poisson(mu=5, loc=-0.7),
        stats.binom(10, 0.3, 0.1),
        stats.randint(0, 4, loc=1 / 3),
        stats.poisson(5, loc=2),
        stats.rv_discrete(values=([0, 1, 3], [0.2, 0.3, 0.5]))(loc=0.1),
    ],
)
def test_a_shifted_discrete_distribution_keeps_every_outcome(law):
    square = fm.build(one_shock(law, reward="z**2")).rewards[0, 0]
    assert square == pytest.approx(law.var() + law.mean() ** 2, rel=1e-8)


def correlated(correlation, **changes):
    shocks = {"e": fm.Normal("1 + x"), "f": fm.Normal(3), "z": fm.LogNormal(0.2)}
    arguments = {"shocks": shocks, "correlation": correlation, "parameters": {"rho": 0.5}}
    return one_shock(None, "x", [0, 1], **arguments | changes)


@pytest.mark.parametrize("rho", [-1, -0.3, 0, 0.8, 1])
def test_a_correlation_is_that_of_the_normals(rho):
    model = correlated([["z", "e", "rho"]], reward="e * log(z)").replace(rho=rho)
    assert fm.build(model).rewards[1, 0] == pytest.approx(rho * 2 * 0.2, abs=1e-7)
    assert fm.build(model.replace(reward="z")).rewards[1, 0] == pytest.approx(1)


def test_three_correlations_in_simulation():
    pairs = [["e", "f", 0.5], ["f", "z", -0.4], ["e", "z", 0.2]]
    model = correlated(pairs, define={"u": "e", "v": "f", "w": "log(z)"})
    paths = fm.simulate(model, fm.Rule(a=0), {"x": 1}, 1, 40_000)
    found = np.corrcoef([paths[name][:, 0] for name in "uvw"])
    assert np.allclose(found[[0, 1, 0], [1, 2, 2]], [0.5, -0.4, 0.2], atol=0.015)


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        ([["e", "f", 0.9], ["f", "z", 0.9]], "not positive semidefinite"),
        ([["e", "f", 1], ["f", "z", 1], ["e", "z", -1]], "not positive semidefinite"),
        ([["e", "f", 1.1]], "from -1 to 1"),
        ([["e", "f", "x"]], "use only parameters"),
        ([["e", "e", 0.5]], "with itself"),
        ([["e", "f", 0.5], ["f", "e", 0.5]], "twice"),
        ([["e", "g", 0.5]], "'g' is unknown"),
        (["e", "f", 0.5], "for each pair"),
    ],
)
def test_an_impossible_correlation_is_refused(correlation, words):
    with pytest.raises(fm.ModelError, match=words):
        correlated(correlation)


def test_only_normal_and_lognormal_shocks_are_correlated():
    with pytest.raises(fm.ModelError, match="z is neither normal nor lognormal"):
        correlated([["e", "z", 0.1]], shocks={"e": fm.Normal(1), "z": fm.Uniform(0.1)})


LATER = [
    one_shock(fm.Poisson(3)),
    one_shock(fm.LogNormal("x / 100")),
    one_shock(fm.Discrete(["x", 0], [0.5, 0.5])),
    one_shock(fm.Normal("d"), define={"d": "2"}),
    one_shock(fm.Normal(1), actions={"a": fm.Choices([0, 1])}),
    one_shock(fm.Normal(1), scenarios={"split": {"post_decision": {"x": COUNTS}}}),
    correlated([["e", "z", "rho"]]),
]


@pytest.mark.parametrize("model", LATER)
def test_files_and_pickles_keep_the_new_keys(model, tmp_path):
    model.save(tmp_path / "model.toml")
    assert record_of(model)["format"] == 2
    for copy in (fm.load(tmp_path / "model.toml"), pickle.loads(pickle.dumps(model))):
        assert record_of(copy) | {"name": ""} == record_of(model) | {"name": ""}
        assert np.array_equal(dense(fm.build(copy)), dense(fm.build(model)))


def test_a_model_that_needs_no_more_is_saved_in_format_1():
    record = record_of(logistic(correlation=[]))
    assert record["format"] == 1
    assert "correlation" not in record


def test_the_cache_follows_arguments_and_correlations_but_not_the_reward(tmp_path):
    shocks = {"z": fm.Poisson("r * x"), "e": fm.Normal(1), "f": fm.Normal(1)}
    model = one_shock(
        None,
        "z + e + f",
        COUNTS[:6],
        shocks=shocks,
        parameters={"r": 1, "rho": 0.5},
        correlation=[["e", "f", "rho"]],
    )
    assert not fm.build(model, tmp_path).from_cache
    assert fm.build(model.replace(reward="a * z"), tmp_path).from_cache
    assert not fm.build(model.replace(r=0.9), tmp_path).from_cache
    assert not fm.build(model.replace(rho=0.4), tmp_path).from_cache


@pytest.mark.parametrize(
    ("shock", "following", "reward"),
    [
        (fm.Poisson("x / 3"), "z", 10 / 3),
        (fm.Binomial("x", 0.25), "z", 2.5),
        (fm.Gamma("x", 2), "z", 20),
        (fm.Gamma(2, "x"), "z", 20),
        (fm.Beta("x", 30), "z", 0.25),
        (fm.Normal("x"), "z", 0),
        (fm.Discrete(["x", 0], [0.3, 0.7]), "z", 3),
        (fm.Bernoulli("x / 40"), "x * (1 - z)", 0.25),
        (fm.Bernoulli("x / 40"), "where(z, 0, x)", 0),
        (fm.Bernoulli(0.9), "where(z == 1, 0, x)", 1),
    ],
)
def test_without_its_noise_a_shock_is_at_its_centre(shock, following, reward):
    (calm,) = without_each_noise(one_shock(shock, following)).values()
    assert fm.build(calm).rewards[10, 0] == pytest.approx(reward)
    assert fm.build(calm.replace(reward="z**2")).rewards[10, 0] == pytest.approx(reward**2)
    assert not without_each_noise(calm)


def test_without_one_correlated_shock_the_other_keeps_its_spread():
    calmer = without_each_noise(correlated([["e", "f", 0.9]], reward="e**2 + f**2"))
    found = {name: solved(model).value[1] / 21 for name, model in calmer.items()}
    assert found == pytest.approx({"e": 9, "f": 4, "z": 13}, rel=1e-6)

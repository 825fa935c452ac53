"""Formulas whose structure cannot be guessed from a few points, against closed forms."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from examples import solved
from scipy import integrate, stats

import fishmdp as fm
from fishmdp.model.base import with_arguments

CASES = Path(__file__).parent / "cases"
BAD_REGIME = fm.load(CASES / "bad_regime.toml")
NOISY_PRICE = fm.load(CASES / "noisy_price.toml")
LOG_RATE = fm.load(CASES / "log_rate.toml")
UNIT = stats.uniform()


def value(model, integration=None):
    with warnings.catch_warnings(action="error"):
        mdp = fm.build(model, integration=integration)
    with warnings.catch_warnings(action="ignore", category=fm.GridWarning):
        return fm.solve(mdp).value_at(**model.start)


def regime(formula, **shocks):
    return with_arguments(BAD_REGIME, next={"stock": formula}, shocks=shocks)


def small(formula, grid=(0, 1), reward=0, **shocks):
    return fm.Model(
        {"x": grid}, {"a": [0]}, {"x": formula}, reward, shocks=shocks, discount_rate=0.1
    )


def mean_next(formula, start, grid, **shocks):
    with warnings.catch_warnings(action="error"):
        matrix = fm.build(small(formula, grid, **shocks)).transitions[0]
    return (matrix @ grid)[np.searchsorted(grid, start)]


def mean_reward(formula, **shocks):
    return fm.build(small("x", reward=formula, **shocks)).rewards[0, 0]


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [2, 1, 0]])
def test_a_regime_counts_wherever_it_is_listed(order):
    k = fm.Discrete(order, [0.25, 0.2, 0.55])
    model = regime(f"where(k == {order[1]}, min(z * G, 40), z * G)", k=k, z=fm.LogNormal(0.3))
    assert value(model) == pytest.approx(350.45, abs=0.01)


def test_a_condition_on_two_events():
    shocks = {"a": fm.Bernoulli(0.4), "b": fm.Bernoulli(0.4), "z": fm.LogNormal(0.3)}
    model = regime("where(a and not b, min(z * G, 40), z * G)", **shocks)
    assert value(model) == pytest.approx(340.52, abs=0.01)


@pytest.mark.parametrize(
    ("integration", "error"), [(None, 1e-4), (fm.MonteCarlo(), 0.03), (fm.Quadrature(200), 0.02)]
)
@pytest.mark.parametrize(
    "formula", ["where(0.46 < u < 0.54, 0, G)", lambda u, G: np.where(abs(u - 0.5) < 0.04, 0, G)]
)
def test_an_event_in_the_middle_of_a_range(formula, integration, error):
    if integration == fm.Quadrature(200):
        integration = fm.Quadrature(200, "quantile")
    assert value(regime(formula, u=UNIT), integration) == pytest.approx(175.88, rel=error)


def test_one_value_among_a_hundred():
    model = regime("where(k == 50, 0, G)", k=fm.Discrete(range(100), [0.01] * 100))
    assert value(model) == pytest.approx(361.70, abs=0.01)


def test_mean_next_states():
    grid, event = np.linspace(0, 100, 21), fm.Bernoulli(0.4)
    found = mean_next(
        "x * z * (1 + p * (1 - q) * z)", 10, grid, p=event, q=event, z=fm.LogNormal(0.3)
    )
    assert found == pytest.approx(10 * (1 + 0.24 * np.exp(0.09)), abs=1e-3)
    found = mean_next("where(398 <= k <= 401, 0, x)", 50, grid, k=fm.Poisson(400))
    assert found == pytest.approx(50 - 50 * stats.poisson(400).pmf(range(398, 402)).sum())
    found = mean_next("where((u - 0.35)**2 + (v - 0.35)**2 < 0.01, 0, x)", 50, grid, u=UNIT, v=UNIT)
    assert found == pytest.approx(50 * (1 - 0.01 * np.pi), abs=0.01)


@pytest.mark.parametrize("formula", ["b + c + d + e + f + g + h < -6.15", None])
def test_the_tail_of_a_sum_of_many_shocks(formula):
    formula = formula or (lambda b, c, d, e, f, g, h: b + c + d + e + f + g + h < -6.15)
    found = mean_next(formula, 0, np.arange(2.0), **dict.fromkeys("bcdefgh", fm.Normal(1)))
    assert found == pytest.approx(stats.norm(0, 7**0.5).cdf(-6.15), abs=5e-4)


def test_a_heavy_tail_under_a_cap():
    model = regime("min(z * G, 100)", z=stats.pareto(1.1, scale=0.5))
    assert value(model) == pytest.approx(549.66, abs=0.01)


@pytest.mark.parametrize("law", [stats.invweibull(0.4), stats.gengamma(0.5, -1), stats.cauchy(3)])
@pytest.mark.parametrize("formula", ["max(min(z, 10), 0)", lambda z: np.clip(z, 0, 10)])
def test_a_law_without_a_mean_under_a_cap(law, formula):
    exact = integrate.quad(law.sf, 0, 10)[0]
    assert mean_next(formula, 0, np.arange(11.0), z=law) == pytest.approx(exact, rel=2e-4)
    assert mean_reward(formula, z=law) == pytest.approx(exact, rel=2e-5)


@pytest.mark.parametrize("law", [stats.pareto(1.1), stats.t(1.5, 2), stats.lognorm(3)])
def test_a_linear_reward_has_the_whole_tail(law):
    assert mean_reward("z", z=law) == pytest.approx(law.mean(), rel=1e-9)
    above = law.mean() - law.expect(lambda z: z - 3, ub=3) - 3
    assert mean_reward("max(z - 3, 0)", z=law) == pytest.approx(above, rel=1e-4)


def test_a_pole_at_the_end_of_a_range():
    assert mean_reward("2 + log(1 - z)", z=fm.Beta(0.5, 0.5)) == pytest.approx(2 - np.log(4))
    assert mean_reward("-1 / z", z=fm.Uniform(0.999)) == pytest.approx(
        -np.log(1999) / 1.998, rel=1e-5
    )


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("-1 / z", fm.Uniform(1)),
        ("1 / (z - 1.2)", fm.Uniform(1)),
        (lambda z: 1 / (z - 1.2) ** 2, fm.LogNormal(0.3)),
        ("z", stats.pareto(0.9)),
        (lambda z: z, stats.cauchy()),
        ("z**2", stats.pareto(2.1)),
    ],
)
def test_a_mean_that_does_not_settle_is_told_also_from_the_cache(formula, law, tmp_path):
    for _ in ("built", "cached"):
        with pytest.warns(fm.FishMDPWarning, match="the mean of reward .* does not settle"):
            fm.build(small("x", reward=formula, z=law), tmp_path)


def test_a_pole_behind_a_ruled_out_action_is_not_told():
    model = small("x", reward="-1 / (z + x)", z=fm.Uniform(1))
    model = with_arguments(model, actions={"a": [0, 1]}, reward="-1 / (z + a)", feasible="a > 0")
    with warnings.catch_warnings(action="error"):
        assert fm.build(model).rewards[0, 1] == pytest.approx(-np.log(3) / 2)


def test_rows_that_do_not_settle_are_told_also_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("fishmdp.discretize.quadrature.lattice.MOST", 4096)
    model = small(lambda u, v: np.sin(1e4 * u * v) > 0, u=UNIT, v=UNIT)
    for _ in ("built", "cached"):
        with pytest.warns(fm.FishMDPWarning, match="probabilities of next.x do not settle"):
            fm.build(model, tmp_path)


def test_a_division_by_a_number_is_a_division():
    model = small("x / 100 > 0.7", [0, 1, 70], reward="x / 100 > 0.7")
    mdp = fm.build(with_arguments(model, actions={"a": [0, 1]}, feasible="a == 0 or x / 100 > 0.7"))
    assert mdp.rewards[2].tolist() == [0, -np.inf]
    assert mdp.transitions[0][2, 0] == 1


@pytest.mark.parametrize("shock", [fm.Binomial(1e15, 1e-14), fm.Binomial("1e15 + 0 * x", 1e-14)])
def test_a_huge_number_of_trials(shock):
    model = small("k", np.arange(60.0), k=shock)
    row = fm.build(model).transitions[0].toarray()[0]
    assert row == pytest.approx(stats.poisson(10).pmf(np.arange(60)), abs=1e-9)
    drawn = fm.simulate(model, fm.Rule(a=0), {"x": 0}, 1, 40_000)["x"][:, 1]
    assert drawn.mean() == pytest.approx(10, abs=0.05)


def test_a_default_that_the_model_overrides_is_told():
    model = with_arguments(BAD_REGIME, parameters={"p": 1})
    with pytest.warns(fm.FishMDPWarning, match="argument p has the default 2, but the model"):
        table = fm.sweep(model, reward=[lambda harvest, p=p: p * harvest for p in (1, 2)])
    assert table.true_value[0] == pytest.approx(table.true_value[1])
    with warnings.catch_warnings(action="error"):
        model.replace(reward=lambda harvest, p=1: p * harvest).replace(p=3)


def test_a_shocks_function_is_read_at_the_call():
    spread = [0.1]
    model = regime("z * G", z=fm.LogNormal(lambda: spread[0]))
    calm = value(model)
    spread[0] = 0.4
    assert value(model) == pytest.approx(value(regime("z * G", z=fm.LogNormal(0.4))))
    assert [calm, value(model)] == pytest.approx([431.0, 417.87], abs=0.05)


def as_shock(model, name, **define):
    shocks = {**model.shocks, "error": model.implementation[name]}
    return with_arguments(
        model, implementation={}, shocks=shocks, define={**model.define, **define}
    )


@pytest.mark.parametrize("error", [fm.LogNormal(0.45), fm.Gamma(4, 0.25), fm.Uniform(1)])
def test_an_error_never_makes_a_rate_of_zero(error):
    model = with_arguments(LOG_RATE, implementation={"rate": error}).regrid(stock=25)
    twin = as_shock(model, "rate", harvest="stock * (1 - exp(-error * rate))")
    ours, theirs = solved(model), solved(twin)
    assert np.array_equal(ours.policy, theirs.policy)
    assert ours.value == pytest.approx(theirs.value, abs=0.03)
    assert fm.evaluate(model, ours).value == pytest.approx(theirs.value, abs=0.03)


@pytest.mark.parametrize("quotas", [[0, 10, 15, 20, 3000], np.linspace(0, 2000, 101)])
def test_an_action_that_is_never_taken_coarsens_no_other(quotas):
    model = with_arguments(NOISY_PRICE, implementation={"quota": fm.LogNormal(0.2)})
    model = model.replace(reward="sqrt(harvest)").regrid(quota=quotas)
    twin = as_shock(model, "quota", harvest="min(stock, error * quota)")
    twin = twin.regrid(quota=np.array(quotas)[np.array(quotas) <= 200])
    assert solved(model).action_at(stock=80) == solved(twin).action_at(stock=80)
    assert value(model) == pytest.approx(value(twin), rel=1e-3)


@pytest.mark.parametrize("unit", [1, 0.01, 1e-9, 7e5])
def test_a_tie_for_the_nearest_point_does_not_depend_on_units(unit):
    model = with_arguments(
        small(f"x + {5 * unit}", unit * np.linspace(0, 100, 11)), interpolation="nearest"
    )
    assert np.array_equal(fm.build(model).transitions[0].toarray(), np.eye(11))


@pytest.mark.parametrize("unit", [1, 0.1, 1e-9])
def test_rounding_decides_no_comparison_in_a_row_or_a_reward(unit):
    grid, low = unit * np.arange(101), f"x < 0.55 * {100 * unit}"
    mdp = fm.build(small(f"where({low}, 0, x)", grid, reward=low))
    assert mdp.rewards[:, 0].tolist() == [1] * 55 + [0] * 46
    assert mdp.transitions[0] @ np.arange(101) == pytest.approx([0] * 55 + [*range(55, 101)])
    for count in (fm.Poisson(3), fm.Poisson("3 + 0 * x")):
        chance = mean_reward(f"k * {0.1 * unit} > {0.3 * unit}", k=count)
        assert chance == pytest.approx(stats.poisson(3).sf(3))


def test_an_implementation_error_blurs_no_threshold():
    model = with_arguments(
        NOISY_PRICE.regrid(stock=51, quota=np.arange(0, 50, 2)),
        implementation={"quota": fm.LogNormal(0.05)},
        reward="harvest - 50 * (left < 60)",
        next={"stock": "where(left < 30, 0, 200)"},
    )
    mdp, too_much = fm.build(model), stats.norm.cdf(-0.025)
    assert mdp.rewards[17, 4] == pytest.approx(8 - 50 * too_much)  # stock 68, quota 8
    assert mdp.transitions[3][9, 0] == pytest.approx(too_much)  # stock 36, quota 6


def test_a_pole_that_rounding_cuts_off_is_told():
    with pytest.warns(fm.FishMDPWarning, match="does not settle"):
        mean_reward("log(1 - z)", z=fm.Beta(0.95, 0.05))


def test_a_diffusion_is_worth_nothing_past_its_barrier():
    model = fm.Diffusion(
        {"x": range(0, 101, 5)}, {"a": [0]}, {"x": 1}, {"x": 5}, 1, 0.5, absorbing="x <= 24"
    )
    solution = solved(model)
    assert solution.value_at(x=23) == fm.evaluate(model, solution).value_at(x=23) == 0
    assert (solution.value_at(x=[24, 25]) > 0).tolist() == [False, True]

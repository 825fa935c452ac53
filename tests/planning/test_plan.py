import warnings

import numpy as np
import pytest
from examples import logistic, solved
from pomdps import optimum, problem_of, sethi, two_curves
from scipy import stats

import fishmdp as fm
from fishmdp.analysis.start import start_shares
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.planning.forecasts import weight_paths
from fishmdp.planning.plan import find_plan
from fishmdp.planning.policy import details_of_plan

GRID = np.linspace(0, 200, 21)
BLURRED = {"measurement": {"stock": fm.Uniform(0.5)}, "post_decision": {"escapement": GRID}}
GROWTH = "z * (escapement + r * escapement * (1 - escapement / K))"


def earned(model, plan, start=None):
    with warnings.catch_warnings(action="ignore", category=fm.GridWarning):
        return fm.evaluate(model, plan).value @ start_shares(model, start)


@pytest.fixture(scope="module")
def main():
    with warnings.catch_warnings(action="error"):
        return fm.plan(sethi(101))


def test_the_reference_values(main):
    assert 537.0 <= main.true_value <= 539.07
    assert main.upper_bound >= 537.22
    assert 481.0 <= fm.plan(sethi(101, sigma_g=0.5, sigma_i=0.5)).true_value <= 481.95
    wide = fm.plan(sethi(51), start={"stock": stats.uniform(50, 100)})
    assert 527.4 <= wide.true_value <= 529.16


def test_simulation_off_the_grid_agrees(main):
    paths = fm.simulate(sethi(101), main, years=200, paths=1500, seed=1)
    # Off the grid, the noise that rounding to it adds is gone: 538.0 against 537.2.
    assert paths.npv.mean() == pytest.approx(538.0, abs=4 * paths.npv.std() / 1500**0.5)


def test_it_works_on_to_a_gap():
    plan = fm.plan(sethi(31), gap=0.01)
    assert plan.true_value < plan.upper_bound <= 1.01 * plan.true_value
    assert plan.upper_bound < fm.plan(sethi(31)).upper_bound - 3


def test_a_seed_fixes_the_plan():
    first, again, other = (fm.plan(sethi(21), seed=seed).true_value for seed in (1, 1, 2))
    assert first == again != other


def test_with_no_time_it_returns_the_solver_s_policy():
    model = sethi(21)
    assert fm.plan(model, seconds=0).true_value == pytest.approx(earned(model, solved(model)))


def test_with_nothing_hidden_the_solver_s_policy_is_the_plan():
    model = logistic(start={"stock": 100})
    plan, solution = fm.plan(model), solved(model)
    assert plan.true_value == pytest.approx(solution.value_at(stock=100))
    assert plan.upper_bound == pytest.approx(plan.true_value)
    history = {"stock": [100, 77.7], "quota": [50]}
    assert plan.action_after(history) == pytest.approx(solution.action_at(stock=77.7))


@pytest.mark.parametrize("scenario", ["growth", "implementation", "measurement"])
def test_it_is_no_worse_than_refine_even_where_that_gains_between_grid_points(scenario):
    points = 41 if scenario == "growth" else 21
    model = fm.load("sethi").scenario(scenario)
    model = model.regrid(stock=points, quota=points, escapement=points)
    plan = fm.plan(model)
    assert fm.refine(model, solved(model)).true_value <= plan.true_value <= plan.upper_bound
    assert earned(model, plan) == pytest.approx(plan.true_value, rel=1e-9)
    assert plan.action_after({"stock": [100]})["quota"] == pytest.approx(50, abs=10)


@pytest.mark.parametrize("options", [{}, {"gap": 0.05}, {"integration": fm.MonteCarlo(200)}])
def test_a_coarse_action_is_halved_while_that_pays(options):
    model = fm.load("sethi").scenario("measurement").replace(sigma_m=0.05)
    model = model.regrid(stock=51, quota=11, escapement=51)
    plan = fm.plan(model, **options)
    # The three halvings gain about 1%, 0.24% and 0.06%.
    assert len(details_of_plan(plan).rule.actions["quota"]) == 41
    if "integration" not in options:
        assert plan.true_value >= fm.refine(model, solved(model)).true_value


KINDS = {
    "a horizon and a scrap value": {"horizon": 12, "terminal": "0.9 * stock"},
    "no discount": {"horizon": 4, "discount_rate": 0},
    "a limit on the quota": {"feasible": "quota <= 0.6 * stock"},
    "a reward that forbids": {"reward": "log(max(stock + 40 - quota, 0)) + sqrt(harvest) - 9"},
    "a price": {
        "states": {"value_per_t": fm.Choices([1, 3]), "stock": GRID},
        "shocks": {"z": fm.Uniform(0.2), "flip": fm.Bernoulli(0.3)},
        "next": {"stock": GROWTH, "value_per_t": "where(flip, 4 - value_per_t, value_per_t)"},
        "reward": "value_per_t * harvest",
        "start": {"stock": 95, "value_per_t": 3},
    },
    "last year's quota": {
        "states": {"stock": GRID, "last": GRID[:7]},
        "actions": {"quota": GRID[:7]},
        "next": {"stock": GROWTH, "last": "quota"},
        "reward": "harvest - 0.01 * (quota - last) ** 2",
        "start": {"stock": 100, "last": 20},
    },
    "two measured states": {
        "states": {"stock": GRID[::2], "food": [0.8, 0.9, 1.0, 1.1, 1.2]},
        "measurement": {"stock": fm.Uniform(0.5), "food": fm.Uniform(0.1)},
        "next": {"stock": f"food * {GROWTH}", "food": "0.5 * food + 0.5 * z"},
        "start": {"stock": 100, "food": 1},
    },
}


@pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_any_kind_of_model_earns_what_its_plan_says(kind):
    model = logistic(21, **BLURRED | {"start": {"stock": 100}} | KINDS[kind])
    plan = find_plan(model, None, FactorStore(remember=True))
    assert earned(model, plan) == pytest.approx(plan.true_value, rel=1e-9)
    assert earned(model, solved(model)) < plan.true_value <= plan.upper_bound


@pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
@pytest.mark.parametrize("among", [None, {"low": 1, "measurement": 1}])
def test_a_tiny_model_against_every_history(among):
    model = sethi(6, horizon=3).regrid(stock=[0, 30, 60, 90, 120], quota=[0, 20, 40, 80])
    plan, best = fm.plan(model, among=among), optimum(problem_of(model, among))
    assert plan.true_value == pytest.approx(best, rel=1e-4)
    assert plan.true_value - 1e-9 <= best <= plan.upper_bound + 1e-9


def test_a_penalty_counts_as_a_reward_does():
    model = sethi(21)
    plan = find_plan(model, None, FactorStore(), bonus=-30.0 * (GRID < 65))
    fined = model.replace(reward="harvest - 30 * (stock < 65)")
    assert earned(fined, plan) == pytest.approx(plan.true_value)


def test_learning():
    model = two_curves(0.1)
    plan = fm.plan(model, among={"logistic": 0.5, "allee": 0.5})
    assert 496.0 <= plan.true_value <= 496.18
    assert plan.upper_bound >= 496.17
    assert plan.true_value + plan.value_of_knowing == pytest.approx(501.28, abs=0.01)
    each = [earned(model.scenario(name), plan) for name in plan.among]
    assert np.mean(each) == pytest.approx(plan.true_value)
    # After 50 are left, 75 rules out the Allee effect and 62 points to it.
    bold, wary = (plan.action_after({"stock": [100, s], "quota": [50]})["quota"] for s in (80, 58))
    assert (80 - bold, wary) == (pytest.approx(48, abs=2), 0)


def test_the_weights_on_the_truth_rise_and_are_calibrated():
    details = details_of_plan(find_plan(sethi(21), None, FactorStore(), among=["low", "growth"]))
    low, growth = (
        weight_paths(details.problem, details.rule.controller, truth, 6, 1000, 0)
        for truth in (0, 1)
    )
    # Bayes's rule makes the weight a martingale, which with equal priors means equal averages.
    assert np.allclose(low.mean(axis=0), growth.mean(axis=0), atol=0.03)
    assert low[:, 0].mean() == pytest.approx(0.5)
    assert low[:, -1].mean() > 0.8


def test_advice_depends_on_the_history_and_follows_the_plan(main):
    after = [main.action_after({"stock": [100, 60], "quota": [q]})["quota"] for q in (50, 70)]
    assert after[0] > after[1] + 15
    assert 20 <= main.action_after({"stock": [100, None], "quota": [50]})["quota"] <= 28
    path = fm.simulate(sethi(101), main, years=8, paths=1, seed=3).to_frame()
    advised = [main.action_after(path[: year + 1])["quota"] for year in range(8)]
    assert np.abs(advised - path["chosen_quota"][:8]).max() <= 4


def test_advice_is_feasible_and_knows_the_year():
    plan = fm.plan(sethi(21, feasible="quota <= 0.5 * stock", horizon=3))
    assert 30 <= plan.action_after({"stock": [79]})["quota"] <= 39.5
    last = {"stock": [100, 75, 81], "quota": [50, 20]}
    assert plan.action_after(last) == {"quota": 40}
    with pytest.raises(fm.ModelError, match="4 years and the plan covers 3"):
        plan.action_after({"stock": [100] * 4, "quota": [20] * 4})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"among": {"lo": 1}}, "did you mean 'low'"),
        ({"among": {"low": -1, "growth": 2}}, "among: low is -1"),
        ({"among": {"low": 0}}, "every weight is 0"),
        ({"among": "low"}, "give scenarios and weights"),
        ({"gap": 5}, "gap is 5"),
        ({"seconds": -1}, "seconds is -1"),
        ({"start": {"stock": 900}}, "outside the grid"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(fm.ModelError, match=words):
        fm.plan(sethi(11), **options)


def test_what_cannot_be_planned_is_refused():
    with pytest.raises(fm.ModelError, match="Diffusion"):
        fm.plan(fm.load("halibut"))
    with pytest.raises(fm.ModelError, match="no discount and no horizon"):
        fm.plan(sethi(11, discount_rate=0))
    with pytest.raises(fm.ModelError, match="differ in their discount"):
        fm.plan(logistic(scenarios={"a": {}, "b": {"horizon": 3}}), among=["a", "b"])
    with pytest.raises(fm.ModelError, match=r"a plan on 1,000,001 states.*fewer grid points"):
        fm.plan(sethi(11).regrid(stock=1_000_001))


def test_a_plan_for_a_fine_grid_is_found_on_a_coarser_one_and_valued_on_its_own():
    model = sethi(51, feasible="quota <= 0.55 * stock").regrid(stock=501)
    plan = find_plan(model, None, FactorStore(remember=True))
    assert 530 < plan.true_value == pytest.approx(earned(model, plan), rel=1e-9)

import numpy as np
import pytest
from examples import logistic, sethi, solved

import fishmdp as fm
from fishmdp.model.loading import bundled

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")


def agrees(paths, value, grid_error=0.0):
    standard_error = paths.npv.std() / np.sqrt(len(paths.npv))
    return abs(paths.npv.mean() - value) < 3.5 * standard_error + grid_error * abs(value)


@pytest.mark.parametrize(
    "model",
    [
        sethi().replace(sigma_m=0),
        sethi().replace(sigma_m=0, horizon=4, terminal="0.3 * stock"),
        fm.load("plaice"),
        fm.load("anchovy").scenario("snapped"),
        fm.load("cod").regrid(stock=30, price=20, harvest=31),
        fm.load("halibut-daily").regrid(stock=12, price=9, harvest=8),
    ],
    ids=repr,
)
def test_without_measurement_error_a_policy_earns_the_solvers_value(model):
    solution = solved(model)
    scale = solution.value.max()
    assert fm.evaluate(model, solution).value == pytest.approx(solution.value, abs=2e-8 * scale)


def test_a_rule_off_the_action_grid_has_its_closed_form():
    model = logistic(401).replace(sigma=0).regrid(quota=2)
    true = fm.evaluate(model, fm.Rule(quota="max(stock - 0.475 * K, 0)"))
    assert true.value_at(stock=100) == pytest.approx(551.25)


def test_the_simulator_and_the_solver_agree_on_timing_and_noise():
    model = fm.load("sethi").replace(sigma_m=0, sigma_g=0.3, sigma_i=0.3)
    solution = solved(model)
    paths = fm.simulate(model, solution, {"stock": 100}, 250, 4000, 1)
    assert agrees(paths, solution.value_at(stock=100))


@pytest.mark.parametrize("name", bundled())
def test_evaluate_agrees_with_simulate_for_every_bundled_model(name):
    # A higher discount keeps the paths short; the dynamics are the bundled ones.
    model = fm.load(name)
    model = model.scenario("measurement") if "measurement" in model.scenarios else model
    daily = model.units.get("time") == "day"
    model = model.replace(discount_rate=0.01 if daily else 0.3)
    solution = solved(model)
    if daily:  # a day's noise is far narrower than the bundled cells, which add variance to it
        model = model.regrid(stock=np.linspace(40, 80, 121), price=np.linspace(4.5, 13, 141))
    years = getattr(model, "horizon", None) or (900 if daily else 35)
    paths = fm.simulate(model, solution, None, years, 1500, 0, clip=True, steps_per_year=40)
    assert agrees(paths, fm.evaluate(model, solution).value_at(**model.start), grid_error=0.005)


def test_a_policy_from_another_grid_and_model():
    world, policy = sethi(201, "measurement"), solved(logistic(81))
    paths = fm.simulate(world, policy, {"stock": 100}, 200, 4000, 0)
    assert agrees(paths, fm.evaluate(world, policy).value_at(stock=100), grid_error=0.003)


def test_a_rule_sees_measurements_beyond_the_grid():
    model = logistic(measurement={"stock": fm.LogNormal(0.4)}, reward="quota", horizon=1)
    assert fm.evaluate(model, fm.Rule(quota="stock")).value_at(stock=200) == pytest.approx(200)


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (fm.Rule(qouta=1), "did you mean 'quota'"),
        (fm.Rule(quota="stok"), "did you mean 'stock'"),
        (fm.Rule(quota="harvest"), "depends on 'quota'"),
        (fm.Rule(quota="stock - 47.5"), "quota=-47.5 at stock=0"),
        (fm.Rule(quota="1 / stock"), "quota=inf at stock=0"),
        ("stock / 2", "give a Solution or a Rule"),
        (solved(logistic(horizon=3)), "covers 3 years"),
    ],
)
def test_a_bad_policy_is_refused(policy, words):
    with pytest.raises(fm.ModelError, match=words):
        fm.evaluate(logistic(), policy)


def test_a_rule_is_held_to_what_is_feasible():
    model = logistic(feasible="quota <= 0.31 * stock")
    with pytest.warns(fm.FishMDPWarning, match="not feasible"):
        greedy = fm.evaluate(model, fm.Rule(quota="stock"))
    assert greedy.value == pytest.approx(fm.evaluate(model, fm.Rule(quota="0.31 * stock")).value)


def test_an_action_that_passes_the_post_decision_stage_is_not_rounded():
    def value(**more):
        model = logistic(201, next={"stock": "(1 - (quota / 50)**2) * 1.3 * escapement"}, **more)
        return fm.evaluate(model.regrid(quota=[0, 50]), fm.Rule(quota=10)).value

    assert value(post_decision={"escapement": np.linspace(0, 200, 201)}) == pytest.approx(value())


def test_a_list_of_choices_has_nothing_in_between():
    model = logistic(
        101, reward="harvest - 20 * (quota == 40)", measurement={"stock": fm.Uniform(0.2)}
    )
    model = model.regrid(quota=[0, 40])
    for policy in (solved(model), fm.refine(model, solved(model))):
        paths = fm.simulate(model, policy, 100, 200, 500)
        assert set(paths["quota"].flat) == {0, 40}
        assert agrees(paths, fm.evaluate(model, policy).value_at(stock=100), grid_error=0.01)


def test_a_measurement_below_the_grid_is_as_feasible_as_the_edge():
    model = logistic(feasible="quota <= stock", measurement={"stock": fm.Uniform(0.2)})
    model = model.regrid(stock=np.linspace(1, 200, 200), quota=np.linspace(1, 100, 100))
    assert 500 < fm.evaluate(model, solved(model)).value_at(stock=100) < 551.25


def test_a_horizon_given_to_solve_brings_the_scrap_value():
    model = logistic(201, terminal="5 * stock")
    solution = fm.solve(fm.build(model), horizon=5)
    assert agrees(fm.simulate(model, solution, 50), solution.value_at(stock=50), grid_error=0.001)


def test_the_last_column_may_hold_an_undefined_reward():
    model = logistic(reward="log(harvest)", horizon=1)
    assert fm.simulate(model, fm.Rule(quota="stock"), 50).npv == pytest.approx(np.log(50))

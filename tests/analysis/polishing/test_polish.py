"""`polish` against closed forms, and against simulation off the grid."""

import pickle
import warnings

import numpy as np
import pytest
from pytest import approx

import fishmdp as fm
from fishmdp.analysis.polishing import polish as polishing

ALPHA, BETA = 0.4, 0.96


def solved(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.GridWarning)
        return fm.solve(fm.build(model), **options)


def polished(model, **options):
    return fm.polish(model, solved(model, **options))


def log_utility(**changes):
    arguments = {
        "states": {"stock": np.linspace(0.01, 4, 51)},
        "actions": {"harvest": np.linspace(0.005, 4, 51)},
        "shocks": {"z": fm.LogNormal(0.1, center="median")},
        "next": {"stock": f"z * (stock - harvest)**{ALPHA}"},
        "reward": "log(harvest)",
        "feasible": "harvest < stock",
        "discount_factor": BETA,
        "start": {"stock": 1},
    }
    return fm.Model(**arguments | changes)


def log_value(stock, beta=BETA):
    saved = ALPHA * beta
    level = (np.log(1 - saved) + saved * np.log(saved) / (1 - saved)) / (1 - beta)
    return level + np.log(stock) / (1 - saved)


def logistic(**changes):
    arguments = {
        "states": {"stock": np.linspace(0, 150, 31)},
        "actions": {"quota": np.linspace(0, 150, 16)},
        "define": {"harvest": "min(stock, quota)", "s": "stock - harvest"},
        "next": {"stock": "s + s * (1 - s / 100)"},
        "reward": "harvest",
        "discount_rate": 0.05,
        "start": {"stock": 100},
    }
    return fm.Model(**arguments | changes)


@pytest.fixture(scope="module")
def policy():
    return polished(log_utility())


def test_log_utility(policy):
    stock = np.linspace(0.3, 2, 100)
    assert policy.action_at(stock=stock)["harvest"] == approx(0.616 * stock, rel=2e-4)
    assert policy.value_at(stock=stock) == approx(log_value(stock), rel=1e-5)
    assert "no proven error bound" in repr(policy)


def test_it_goes_where_a_policy_goes(policy):
    run = fm.simulate(policy.model, pickle.loads(pickle.dumps(policy)), years=5, paths=20)
    assert run["harvest"] == approx(0.616 * run["stock"], rel=2e-4)
    fine = policy.model.regrid(stock=401)
    assert fm.evaluate(fine, policy).value_at(stock=1) == approx(log_value(1), rel=1e-4)
    frame = policy.to_frame()
    assert list(frame) == ["stock", "harvest", "value"]
    assert (frame["harvest"] < frame["stock"]).all()


@pytest.mark.parametrize("what", [None, "value"])
def test_the_plot_follows_the_closed_form_between_grid_points(policy, what):
    from matplotlib.figure import Figure

    stock, drawn = policy.plot(what, Figure().subplots()).lines[0].get_data()
    assert len(stock) > 51
    truth = log_value(stock) if what else 0.616 * stock
    assert drawn[stock > 0.3] == approx(truth[stock > 0.3], rel=1e-3)


def test_a_discount_near_one():
    policy = polished(log_utility(discount_factor=0.99999))
    assert policy.value_at(stock=1) == approx(log_value(1, 0.99999), rel=1e-5)
    assert policy.action_at(stock=1)["harvest"] == approx(0.6, rel=2e-4)


@pytest.mark.parametrize("beta", [BETA, 1])
def test_a_horizon(beta):
    policy = polished(log_utility(discount_factor=beta, terminal="log(stock)"), horizon=3)
    for year in range(3):
        share = 1 / sum((ALPHA * beta) ** k for k in range(4 - year))
        assert policy.action_at(stock=1.1, year=year)["harvest"] == approx(1.1 * share, rel=1e-3)


def test_constant_escapement_has_kinks():
    policy, stock = polished(logistic()), np.array([20, 46, 48.3, 77.7, 100])
    quota = policy.action_at(stock=stock)["quota"]
    assert quota == approx(np.maximum(stock - 47.5, 0), abs=0.01)
    assert policy.value_at(stock=100) == approx(551.25, rel=1e-6)


def test_two_actions_on_a_slanting_limit():
    model = fm.Model(
        states={"x": np.linspace(1, 2, 5)},
        actions={"a": np.linspace(0.01, 2, 9), "b": np.linspace(0.01, 2, 9)},
        next={"x": "x"},
        reward="log(a) + 2 * log(b)",
        feasible="a + 3 * b <= x",
        discount_factor=0.5,
    )
    x = np.array([1, 1.37, 2])
    chosen = polished(model).action_at(x=x)
    assert chosen["a"] == approx(x / 3, rel=5e-3)
    assert chosen["b"] == approx(2 * x / 9, rel=5e-3)
    assert (chosen["a"] + 3 * chosen["b"] <= x).all()


def test_two_states_with_correlated_shocks():
    # With log utility the correlation drops out, and the second stock adds a value of its own.
    grid = np.geomspace(0.2, 3, 13)
    model = log_utility(
        states={"stock": grid, "other": grid},
        actions={"harvest": np.linspace(0.05, 2.5, 12)},
        shocks={name: fm.LogNormal(0.1, center="median") for name in "zw"},
        correlation=[["z", "w", 0.6]],
        next={"stock": f"z * (stock - harvest)**{ALPHA}", "other": "w * sqrt(other)"},
        reward="log(harvest) + log(other)",
        start=None,
    )
    truth = log_value(1) + np.log(1.5) / (1 - BETA / 2)
    assert polished(model).value_at(stock=1, other=1.5) == approx(truth, rel=2e-4)


def test_a_regime_shift_whose_hazard_depends_on_the_stock():
    model = logistic(
        states={"stock": np.linspace(0, 120, 41), "bad": fm.Choices([0, 1])},
        shocks={"shift": fm.Bernoulli("0.2 * exp(-0.04 * s)")},
        next={"stock": "s + 0.8 * s * (1 - s / where(bad, 50, 100))", "bad": "max(bad, shift)"},
        start=None,
    )
    policy = polished(model)
    assert policy.action_at(stock=100, bad=0)["quota"] == approx(100 - 53.599, abs=0.01)
    assert policy.value_at(stock=100, bad=0) == approx(390.536, abs=0.002)


def test_choices_stay_choices_beside_a_continuous_action():
    model = log_utility(
        actions={"harvest": np.linspace(0.005, 4, 21), "gear": fm.Choices([0, 1, 2, 3])},
        reward="log(harvest) - (gear - 2.3)**2 + 0.09",
    )
    policy = polished(model)
    assert policy.action_at(stock=1.1) == {"harvest": approx(0.6776, rel=2e-4), "gear": 2}
    assert policy.value_at(stock=1) == approx(log_value(1), rel=1e-5)


def test_it_keeps_what_it_cannot_improve():
    model = logistic(reward="min(harvest, 10)", next={"stock": "stock"})
    solution = solved(model)
    assert fm.polish(model, solution).to_frame()["quota"].equals(solution.to_frame()["quota"])


def test_implementation_error_against_simulation():
    model = logistic(implementation={"quota": fm.Uniform(0.4)}, horizon=4)
    solution = solved(model)
    policy = fm.polish(model, solution)
    earned, before = (fm.simulate(model, p, paths=400).npv for p in (policy, solution))
    assert policy.value_at(stock=100) == approx(earned.mean(), abs=3 * earned.std() / 400**0.5)
    assert earned.mean() > before.mean()


def test_a_diffusion_against_the_linear_quadratic_solution():
    model = fm.Diffusion(
        {"x": np.linspace(-4, 4, 81)}, {"u": np.linspace(-5, 5, 6)}, {"x": "u"}, {"x": 0.7},
        "-x**2 - u**2", 0.1,
    )  # fmt: skip
    policy, gain = polished(model), (np.sqrt(4.01) - 0.1) / 2
    assert policy.action_at(x=0.55)["u"] == approx(-gain * 0.55, rel=1e-3)
    assert policy.value_at(x=1) == approx(-gain * (1 + 0.49 / 0.1), rel=1e-3)


def test_a_value_that_jumps_between_grid_points_is_warned_of():
    model = logistic(reward="stock > 52", next={"stock": "51"})  # it earns 1 and then nothing
    with pytest.warns(fm.GridWarning, match="from what the policy earns"):
        assert polished(model).residual == approx(0.2)


def test_a_cubic_that_does_not_settle_gives_way_to_the_linear_value(monkeypatch):
    iterate = polishing.iterate
    monkeypatch.setattr(
        polishing, "iterate", lambda *given, cubic: None if cubic else iterate(*given, cubic=False)
    )
    solution = solved(log_utility())
    with pytest.warns(fm.GridWarning, match="did not settle"):
        policy = fm.polish(log_utility(), solution)
    assert (policy.value > solution.value).all()


def test_refusals(policy):
    model = logistic()
    with pytest.raises(fm.ModelError, match=r"measured with error.*refine or plan"):
        polished(logistic(measurement={"stock": fm.Uniform(0.2)}))
    with pytest.raises(fm.ModelError, match="average reward"):
        polished(model, criterion="average")
    with pytest.raises(fm.ModelError, match="not a Rule"):
        fm.polish(model, fm.Rule(quota=1))
    with pytest.raises(fm.ModelError, match="but the model in stock, harvest"):
        fm.polish(log_utility(), solved(model))
    with pytest.raises(fm.ModelError, match="the solution has none"):
        fm.polish(model.replace(horizon=3), solved(model))
    with pytest.raises(fm.ModelError, match="outside the grid"):
        policy.action_at(stock=5)

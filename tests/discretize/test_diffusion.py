import numpy as np
import pytest
from examples import drifting_walk, solved, years_until_absorbed
from scipy.stats import norm

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("ignore:discount_rate is 1,")


def quadratic_error(points, scheme, uneven=False):
    """For dx = -x dt + 0.8 dB, reward x^2 and rate 0.5, the value is (x^2 + 0.64 / 0.5) / 2.5."""
    grid = np.linspace(-1, 1, points)
    grid = 2 * np.sinh(1.5 * grid) if uneven else 4 * grid
    model = fm.Diffusion(
        {"x": grid}, {"a": [0]}, {"x": "-x"}, {"x": 0.8}, "x**2", 0.5, scheme=scheme
    )
    inner = np.abs(grid) < 1
    return np.abs(solved(model).value - (grid**2 + 1.28) / 2.5)[inner].max()


def exit_error(points, scheme, uneven):
    """The discounted time until dx = 0.5 dt + dB leaves (0, 1) is a sum of exponentials."""
    grid = np.linspace(0, 1, points)
    grid = (grid + grid**2) / 2 if uneven else grid
    model = fm.Diffusion(
        {"x": grid},
        {"a": [0]},
        {"x": 0.5},
        {"x": 1},
        1,
        1,
        absorbing="x <= 0 or x >= 1",
        scheme=scheme,
    )
    weights = np.linalg.solve([[1, 1], np.exp([1, -2])], [1, 1])
    return np.abs(solved(model).value - 1 + np.exp(np.outer(grid, [1, -2])) @ weights).max()


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(("scheme", "order"), [("central", 2), ("upwind", 1)])
def test_order_of_convergence(scheme, order, uneven):
    errors = [exit_error(points, scheme, uneven) for points in (41, 81, 161)]
    assert -np.diff(np.log2(errors)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("uneven", [False, True])
def test_central_differences_are_exact_for_a_quadratic(uneven):
    assert quadratic_error(161, "central", uneven) < 1e-6 < quadratic_error(161, "upwind", uneven)


@pytest.mark.parametrize("states", [1, 2, 3])
def test_a_linear_quadratic_regulator_in_any_number_of_states(states):
    names, grid = "xyw"[:states], np.linspace(-3, 3, 25)
    model = fm.Diffusion(
        dict.fromkeys(names, grid),
        {"u": np.linspace(-2, 2, 81)},
        {name: f"-{name}" for name in names} | {"x": "u - x"},
        dict.fromkeys(names, 0.7),
        "-u**2" + "".join(f" - {name}**2" for name in names),
        1,
    )
    riccati = (np.sqrt(13) - 3) / 2  # p^2 + 3 p = 1
    point = dict.fromkeys(names, 0.5)
    solution = solved(model)
    exact = -(riccati + (states - 1) / 3) * (0.25 + 0.49)
    assert solution.value_at(**point) == pytest.approx(exact, rel=2e-3)
    assert solution.action_at(**point)["u"] == pytest.approx(-riccati / 2, abs=0.025)


def test_the_gain_is_per_year():
    model = fm.Diffusion(
        {"x": np.linspace(-4, 4, 81)}, {"a": [0]}, {"x": "-x"}, {"x": 1}, "x**2", 0.1
    )
    assert fm.solve(fm.build(model), criterion="average").gain == pytest.approx(0.5, rel=1e-4)


def test_an_absorbing_state_has_no_value_and_no_harvest():
    solution = solved(fm.load("cod").regrid(stock=20, price=10, harvest=16))
    assert solution.value[:10] == pytest.approx(0, abs=1e-9)
    assert not solution.policy[:10].any()


def test_bad_diffusions_are_refused():
    def model(drift="-x", **more):
        return fm.Diffusion({"x": [0, 1, 2]}, {"a": [0, 1]}, {"x": drift}, {}, "a", 0.1, **more)

    with pytest.raises(fm.ModelError, match=r"drift\.x gives NaN at x=0, a=0"):
        fm.build(model("a / x"))
    assert solved(model("a / x", absorbing="x == 0")).value[1] == pytest.approx(10)
    assert solved(model("sqrt(x - a)", feasible="a <= x")).value[0] == pytest.approx(0, abs=1e-9)
    with pytest.raises(fm.ModelError, match="absorbing depends on 'a'"):
        model(absorbing="a > 0")
    with pytest.raises(fm.ModelError, match="no shocks to integrate"):
        fm.build(model(), integration=fm.MonteCarlo())
    with pytest.raises(fm.ModelError, match="horizon"):
        fm.solve(fm.build(model()), horizon=3)


@pytest.mark.parametrize(
    ("lowest", "absorbing", "barrier"),
    [
        (20, "x < 20", 20),
        (0, "x < 20", 20),
        (0, "x == 20", 20),
        (0, "x <= 20.9", 20.9),
        (0, "x <= 20.000001", 20),
        (0, "x <= 20.999999", 21),
        (0, "log(x + 1) < 3", np.exp(3) - 1),
        (0, "max(x - 20.4, 0) <= 0", 20.4),
        (0, "room < 0", 20.3),
        (0, lambda x: x <= 20.9, 20.9),
        (20, lambda x: x < 20, 20),
    ],
)
def test_a_barrier_need_not_be_on_a_grid_point(lowest, absorbing, barrier):
    model = drifting_walk(np.arange(lowest, 201.0), absorbing, define={"room": "x - 20.3"})
    exact = pytest.approx(years_until_absorbed(25 - barrier), rel=5e-4)
    solution = fm.solve(fm.build(model))
    assert solution.value_at(x=25) == exact
    assert fm.evaluate(model, fm.Rule(a=0)).value_at(x=25) == exact
    assert fm.polish(model, solution).value_at(x=25) == exact


def test_the_risk_of_meeting_an_open_barrier():
    run = fm.long_run(drifting_walk(np.arange(0, 201.0), "x < 20"), fm.Rule(a=0))
    exact = norm.cdf(-0.7) + np.exp(-0.2) * norm.cdf(-0.3)  # the reflection principle, at 4 years
    assert run.collapse_probability(years=4) == pytest.approx(exact, abs=2e-3)


def test_a_slanting_barrier_in_two_states():
    grid = np.linspace(-60, 100, 81)
    drift, volatility = {"x": 0.2, "y": 0.3}, {"x": 3, "y": 4}
    states = {"x": grid, "y": grid}
    model = fm.Diffusion(states, {"a": [0]}, drift, volatility, 1, 0.05, absorbing="x + y < 20.7")
    exact = years_until_absorbed(26 - 20.7)
    assert solved(model).value_at(x=12, y=14) == pytest.approx(exact, rel=5e-3)


def test_a_state_without_noise_may_rest_on_an_open_barrier():
    grid = np.linspace(0, 40, 41)
    model = fm.Diffusion({"x": grid}, {"a": [0, 1]}, {"x": "-a"}, {}, 1, 0.1, absorbing="x < 20")
    assert solved(model).value_at(x=20) == pytest.approx(10)
    falling = fm.evaluate(model, fm.Rule(a=1)).value_at(x=25)
    assert falling == pytest.approx(10 * (1 - np.exp(-0.5)), rel=0.05)


@pytest.mark.parametrize(
    ("lowest", "absorbing", "place"),
    [(0, "x == 20.5", 20.5), (0, "abs(x - 20.5) < 0.1", 20.5), (20, "x <= 15", 15)],
)
def test_a_barrier_that_no_grid_point_stands_for_is_named(lowest, absorbing, place):
    model = drifting_walk(np.arange(lowest, 201.0), absorbing)
    with pytest.warns(fm.GridWarning, match=f"x={place}, but at no grid point"):
        fm.build(model)
    with pytest.warns(fm.GridWarning, match=f"x={place}, but at no grid point"):
        fm.evaluate(model, fm.Rule(a=0))


def test_cached_rates_follow_a_barrier_between_points(tmp_path):
    model = drifting_walk(np.arange(0, 201.0), "x <= least", parameters={"least": 20})
    for least, hit in [(20, False), (19, True), (20.9, False), (20.2, False), (20.9, True)]:
        mdp = fm.build(model.replace(least=least), cache=tmp_path)
        assert mdp.from_cache == hit
        exact = years_until_absorbed(25 - least)
        assert fm.solve(mdp).value_at(x=25) == pytest.approx(exact, rel=5e-4)

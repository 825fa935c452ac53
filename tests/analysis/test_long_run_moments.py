import re
import warnings

import numpy as np
import pytest

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("error")

IDLE = fm.Rule(a=0)
TOPS = {"adult": 200, "juv": 100, "rec": 140}


def one_state(next_x, grid, sd):
    shocks = {"z": fm.Normal(sd)}
    return fm.Model({"x": grid}, {"a": [0]}, {"x": next_x}, "x", shocks=shocks, discount_factor=0.9)


def stages(points, order=tuple(TOPS)):
    return fm.Model(
        {name: np.linspace(0, TOPS[name], points) for name in order},
        {"rate": np.linspace(0, 0.8, 17)},
        {
            "adult": "0.75 * ssb + 0.7 * juv * (1 - 0.5 * rate)",
            "juv": "0.65 * rec",
            "rec": "z * 2 * ssb / (1 + 0.03 * ssb)",
        },
        "rate * adult",
        define={"ssb": "adult * (1 - rate)"},
        shocks={"z": fm.LogNormal(0.3)},
        discount_factor=0.95,
        start={"adult": 60, "juv": 30, "rec": 40},
    )


def simulated_adults(rate):
    generator, (adult, juv, rec) = np.random.default_rng(0), np.full((3, 4000), 40.0)
    for _ in range(400):
        ssb, z = adult * (1 - rate), generator.lognormal(-(0.3**2) / 2, 0.3, 4000)
        adult = 0.75 * ssb + 0.7 * juv * (1 - 0.5 * rate)
        juv, rec = 0.65 * rec, z * 2 * ssb / (1 + 0.03 * ssb)
    return adult


def moved_to(caught, name):
    (message,) = [str(w.message) for w in caught if f"long run of {name}:" in str(w.message)]
    return [float(figure) for figure in re.search(r"move to (\S+) and (\S+);", message).groups()]


@pytest.mark.parametrize("order", [("adult", "juv", "rec"), ("juv", "rec", "adult")])
def test_a_stock_in_stages_is_not_dragged_to_the_floor(order):
    adults, errors = simulated_adults(0.25), []
    for points in (14, 26):
        with pytest.warns(fm.GridWarning, match="too coarse to tell the long run") as caught:
            run = fm.long_run(stages(points, order), fm.Rule(rate=0.25))
        assert moved_to(caught, "adult") == pytest.approx([adults.mean(), adults.std()], rel=0.05)
        errors.append(abs(run.mean("adult") / adults.mean() - 1))
    assert errors[1] < errors[0] < 0.3


def test_a_stock_in_stages_that_recovers_slowly_is_not_lost():
    with pytest.warns(fm.GridWarning, match="too coarse to tell the long run") as caught:
        assert fm.long_run(stages(26), fm.Rule(rate=0.3)).survival == 1
    assert moved_to(caught, "adult")[0] == pytest.approx(simulated_adults(0.3).mean(), rel=0.05)


@pytest.mark.parametrize("rate", [0.36, 0.6])
def test_a_stock_in_stages_that_cannot_replace_itself_is_lost(rate):
    assert simulated_adults(rate).mean() < simulated_adults(0.25).mean() / 1000
    with warnings.catch_warnings(action="ignore"):  # the grid may hasten the loss
        assert fm.long_run(stages(14), fm.Rule(rate=rate)).survival == 0


def test_a_spread_that_interpolation_widens_is_warned_of():
    exact = 0.141 / np.sqrt(1 - 0.99**2)
    model = one_state("0.99 * x + z", np.linspace(-4, 4, 21), 0.141)
    with pytest.warns(fm.GridWarning, match=r"sd 1\.47 on the grid.*regrid\(x=81\)") as caught:
        fm.long_run(model, IDLE, 0)
    assert moved_to(caught, "x")[1] == pytest.approx(exact, rel=0.12)
    assert fm.long_run(model.regrid(x=81), IDLE, 0).std("x") == pytest.approx(exact, rel=0.05)


def test_slow_mixing_from_a_far_start_raises_no_alarm():
    model = one_state("0.999 * x + z", np.linspace(-5, 5, 801), 0.0447)
    assert fm.long_run(model, IDLE, 4).std("x") == pytest.approx(1, rel=0.02)


def test_a_periodic_chain_raises_no_alarm():
    model = one_state("where(x > 0, -2, 2) + z", np.linspace(-4, 4, 161), 0.2)
    assert fm.long_run(model, IDLE, 2).std("x") == pytest.approx(np.hypot(2, 0.2), rel=0.01)


def test_two_closed_classes_raise_no_alarm():
    model = one_state(
        "where(abs(x) < 0.01, 10 * z, 2 * x / abs(x) + z)", np.linspace(-4, 4, 161), 0.05
    )
    assert fm.long_run(model, IDLE, 2).mean("x") == pytest.approx(2)
    assert fm.long_run(model, IDLE, 0).std("x") == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("rate", [0.02, 1, 5])
def test_the_steps_of_a_diffusion_raise_no_alarm(rate):
    grid, drift, noise = np.linspace(-6, 6, 401), f"-{rate} * x", (2 * rate) ** 0.5
    model = fm.Diffusion({"x": grid}, {"a": [0]}, {"x": drift}, {"x": noise}, 0, 0.05)
    assert fm.long_run(model, IDLE, 0).std("x") == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("points", "is_coarse"), [(201, True), (1001, False)])
def test_figures_given_survival_are_checked_too(points, is_coarse):
    # Once in 50,000 years the stock is wiped out.
    model = fm.Model(
        {"x": np.linspace(0, 100, points)},
        {"a": [0]},
        {"x": "where(x > 0, spared * (50 + 0.99 * (x - 50) + z), 0)"},
        "x",
        shocks={"z": fm.Normal(0.141), "spared": fm.Discrete([0, 1], [2e-5, 1 - 2e-5])},
        discount_factor=0.9,
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        spread = fm.long_run(model, IDLE, 50).std("x")
    assert any("given survival" in str(w.message) for w in caught)
    assert any("long run of x" in str(w.message) for w in caught) == is_coarse
    assert (abs(spread - 1) > 0.15) == is_coarse

from pathlib import Path

import numpy as np
import pytest

import fishmdp as fm

CASE = Path(__file__).parent / "cases" / "phantom_extinction.toml"
pytestmark = pytest.mark.filterwarnings("error::fishmdp.GridWarning")


@pytest.mark.parametrize("start", ["start = { stock = 50 }", ""])
@pytest.mark.parametrize("horizon", [None, 40])
def test_a_value_lost_to_interpolation_is_warned_of(start, horizon, tmp_path):
    (path := tmp_path / "m.toml").write_text(
        CASE.read_text().replace("start = { stock = 50 }", start)
    )
    model = fm.load(path).regrid(stock=11, rate=[0.45])
    with pytest.warns(fm.GridWarning, match="interpolation takes stock to 0"):
        solution = fm.solve(fm.build(model), horizon=horizon)
    with pytest.warns(fm.GridWarning, match="too coarse: the true value"):
        fm.evaluate(model.replace(horizon=horizon), solution)
    paths = fm.simulate(model, solution, 50, horizon or 150, 300)
    assert solution.value_at(stock=50) < 0.8 * paths.npv.mean()


@pytest.mark.parametrize("rate", [0.45, 0.9])
def test_a_value_that_is_right_gets_no_warning_even_if_the_stock_dies(rate):
    model = fm.load(CASE).regrid(rate=[rate])
    solution = fm.solve(fm.build(model))
    paths = fm.simulate(model, solution, 50, 150, 2000)
    assert solution.value_at(stock=50) == pytest.approx(paths.npv.mean(), rel=0.02)


def test_the_check_integrates_the_shocks_as_the_build_did():
    sizes = []

    def grown(s, a, b, c):
        sizes.append(np.broadcast(s, a, b, c).size)
        return a * b * c * 2.2 * s / (1 + 0.012 * s)

    model = fm.Model(
        states={"stock": np.linspace(0, 200, 11)},
        actions={"rate": [0.45]},
        shocks=dict.fromkeys("abc", fm.LogNormal(sigma=0.17)),
        define={"s": "stock * (1 - rate)"},
        next={"stock": grown},
        reward="rate * stock",
        discount_rate=0.05,
    )
    mdp = fm.build(model, integration=fm.MonteCarlo(200, seed=1))
    with pytest.warns(fm.GridWarning, match="interpolation takes stock to 0"):
        fm.solve(mdp)
    assert sum(sizes) < 1e6  # quadrature in three shocks takes far more

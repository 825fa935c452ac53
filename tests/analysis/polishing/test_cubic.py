import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fishmdp.analysis.polishing.cubic import Cubic
from fishmdp.mdp.grids import points_of


def tables_of(cubic, function):
    value = function(**points_of(cubic.grids))
    return [value, *(matrix @ value for matrix in cubic.curvatures(value))]


def interpolated(grid, function, x):
    cubic = Cubic({"x": grid})
    stencil = cubic.stencil({"x": x}, np.ones((len(x), 1)))
    return cubic.mean([stencil], tables_of(cubic, function))


def test_the_error_is_of_fourth_order():
    x = np.linspace(1, 3, 999)
    coarse, fine = (
        np.abs(interpolated(np.geomspace(1, 3, n), lambda x: np.log(x), x) - np.log(x)).max()
        for n in (21, 41)
    )
    assert coarse / fine > 14


@given(st.floats(0, 1), st.integers(5, 30))
def test_a_kink_is_not_overshot(kink, points):
    x = np.linspace(0, 1, 200)
    found = interpolated(np.linspace(0, 1, points), lambda x: np.minimum(x, kink), x)
    assert (found <= np.minimum(x, kink) + 1e-12).all()


@given(st.integers(0, 99))
def test_independent_groups_give_the_mean_of_a_quadratic(seed):
    def function(x, y, z):
        return x**2 * y + y**2 * z - 2 * z**2 + 3 * x**2

    generator = np.random.default_rng(seed)
    cubic = Cubic({name: np.sort([1, 2, *generator.uniform(1, 2, 4)]) for name in "xyz"})
    draws = {name: generator.uniform(1, 2, (4, 3)) for name in "xyz"}
    stencils = [cubic.stencil({name: v}, np.full((4, 3), 1 / 3)) for name, v in draws.items()]
    x, y, z = draws.values()
    truth = function(x[:, :, None, None], y[:, None, :, None], z[:, None, None, :]).mean((1, 2, 3))
    tables = tables_of(cubic, function)
    assert cubic.mean(stencils, tables) == approx(truth)
    assert sum(m @ t for m, t in zip(cubic.matrices(stencils), tables, strict=True)) == approx(
        truth
    )

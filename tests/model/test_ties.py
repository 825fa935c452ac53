import numpy as np
import pytest

import fishmdp as fm
from fishmdp.model.base import specification
from fishmdp.model.formulas.ties import Reading

UNITS = [1, 1e-9, 1e-11, 0.01, 0.7, 1e7]
STOCKS, QUOTAS = np.ix_(np.arange(101), np.arange(0, 61, 2))


def allowed(feasible, unit=1, reward="quota"):
    model = fm.Model(
        {"stock": np.linspace(0, 100 * unit, 101)},
        {"quota": np.linspace(0, 60 * unit, 31)},
        {"stock": "stock"},
        reward,
        discount_rate=0.05,
        parameters={"unit": unit},
        define={"left": "stock - quota"},
        feasible=feasible,
    )
    return np.isfinite(fm.build(model).rewards)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("feasible", "in_whole_numbers"),
    [
        ("quota <= stock", QUOTAS <= STOCKS),
        ("left >= 0", QUOTAS <= STOCKS),
        (lambda quota, stock: quota <= stock, QUOTAS <= STOCKS),
        (lambda left: left >= 0, QUOTAS <= STOCKS),
        ("quota == 0 or max(left, 0) > 0", (QUOTAS == 0) | (QUOTAS < STOCKS)),
        ("quota <= 0.3 * stock", 10 * QUOTAS <= 3 * STOCKS),
        ("quota == 0 or left > 20 * unit", (QUOTAS == 0) | (STOCKS - QUOTAS > 20)),
        ("quota == 0 or stock / unit / 100 > 0.7", (QUOTAS == 0) | (STOCKS > 70)),
        ("quota == 0 or abs(left) <= 3 * unit", (QUOTAS == 0) | (abs(STOCKS - QUOTAS) <= 3)),
    ],
)
def test_units_decide_no_tie(feasible, in_whole_numbers, unit):
    assert np.array_equal(allowed(feasible, unit), in_whole_numbers)


def test_a_margin_that_was_written_is_kept():
    assert np.array_equal(allowed("quota < stock + 1e-9"), QUOTAS <= STOCKS)
    strictly = (QUOTAS == 0) | (QUOTAS < STOCKS)
    assert np.array_equal(allowed("quota == 0 or left >= 1e-9", 1e7), strictly)


@pytest.mark.parametrize("unit", UNITS)
def test_a_tie_opens_no_action_at_which_the_model_is_undefined(unit):
    found = allowed("quota <= stock", unit, reward="sqrt(left)")
    assert np.array_equal(found | (QUOTAS == STOCKS), QUOTAS <= STOCKS)


@pytest.mark.parametrize(
    "text",
    [
        "where(x > y, exp(-x) / y, sqrt(abs(y)) ** 3) - +x * 2",
        "(0 < x <= y or not y < 1) + ((x > 0) & ~(y != x)) + ((x >= y) | (y > 0 and x))",
        "min(x, y, 0.3) + max(log(x), -1e999) + (log(y) < 0) + (1 / 0 > x)",
    ],
)
def test_away_from_ties_a_reading_is_the_formula(text):
    spec = specification(fm.Model({"x": [0, 1]}, {"y": [0]}, {"x": 0}, text, discount_rate=0.1))
    given = dict(zip("xy", np.random.default_rng(0).normal(size=(2, 200)), strict=True))
    np.testing.assert_allclose(Reading(spec.scope, given).value(spec.reward), spec.reward(given))

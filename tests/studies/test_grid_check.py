from pathlib import Path

import pytest
from examples import logistic

import fishmdp as fm


def test_a_step_too_wide_for_feasible_is_named():
    model = fm.load(Path(__file__).with_name("quota_change.toml")).scenario("cap15")
    with pytest.warns(fm.GridWarning, match="step of quota.*too wide for feasible.*regrid"):
        table = fm.check_grid(model.regrid(stock=51, last=21, quota=21))
    assert table.true_value["given"] == pytest.approx(69.75, abs=0.05)
    assert table.value_change["finer quota"] > 0.3


def test_an_ordinary_limit_is_not_named():
    assert "finer quota" not in fm.check_grid(logistic(21, feasible="quota <= stock")).index


def test_choices_are_neither_refined_nor_widened():
    base = logistic(21)
    model = logistic(
        states={**base.states, "regime": fm.Choices([0, 1, 2, 3])},
        actions={**base.actions, "gear": fm.Choices([1, 2, 3, 4])},
        next={**base.next, "regime": "regime"},
        reward="harvest - gear",
    )
    table = fm.check_grid(model, {"stock": 100, "regime": 1})
    assert list(table.index) == ["given", "finer", "wider stock", "wider quota"]
    assert not table.error.any()

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fishmdp.mdp.grids import categorical, points_of
from fishmdp.report.tables import by_state
from fishmdp.support.formatting import format_number, percent
from fishmdp.support.table import Table


@given(st.lists(st.floats(1e-10, 1e20) | st.floats(-1e20, -1e-10), min_size=1, max_size=5))
def test_every_number_keeps_three_digits(values):
    cells = Table("", pd.DataFrame({"x": values})).cells()
    assert cells["x"].astype(float).tolist() == pytest.approx(values, rel=5e-3)


def test_ordinary_sizes_have_no_exponent():
    frame = pd.DataFrame({"value": [148940.2, 99293.0, np.nan, -1e-14]})
    assert Table("", frame).cells()["value"].tolist() == ["148940", "99293", "-", "0"]


def test_small_shares_stay_apart_from_each_other_and_from_zero():
    shares = [0, 1e-9, 0.00023, 0.00271, 0.0504, 1, np.nan]
    expected = ["0%", "<0.001%", "0.023%", "0.27%", "5.0%", "100.0%", "-"]
    assert list(map(percent, shares)) == expected
    cells = Table("", pd.DataFrame({"risk": [0.25], "value": [0.25]}), shares=("risk",)).cells()
    assert cells.iloc[0].tolist() == ["25.0%", "0.25"]


def test_a_table_prints_its_title_and_named_index_and_no_empty_column():
    frame = pd.DataFrame(
        {"value": [148940.2, 99293.0], "note": ""}, pd.Index(["a", "b"], name="in")
    )
    assert str(Table("Values", frame)) == "Values\nin  value\n a 148940\n b  99293"


def test_a_tiny_number_is_rounding_error_unless_the_caller_knows_better():
    assert format_number(-7.8761e-15) == format_number(-0.0, zero_below=0) == "0"
    assert format_number(7.8761e-15, 4, zero_below=0) == "7.876e-15"


def test_every_category_shows_and_further_states_stay_at_the_start():
    states = {"a": np.arange(30.0), "b": categorical(np.arange(7.0)), "c": np.arange(4.0)}
    frame = pd.DataFrame(points_of(states)).eval("value = 100 * a + 10 * b + c")
    (table,) = by_state("Policy", frame, states, {"a": 1, "b": 0, "c": 3})
    assert table.title.endswith("at c=3")
    assert table.frame.loc[1].tolist() == [103 + 10 * b for b in range(7)]

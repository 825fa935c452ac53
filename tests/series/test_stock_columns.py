"""Effort, catch in parts, the time of year, changes of unit, and columns that are not used."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from fishmdp.series.reading import read_series
from fishmdp.series.stocks import read_stock
from fishmdp.support.errors import DataError, FishMDPError, FishMDPWarning

pytestmark = pytest.mark.filterwarnings("error::fishmdp.support.errors.FishMDPWarning")

NAN = np.nan
YEARS, CATCH, SIZES = [2001, 2002, 2003, 2004], [10.0, 30.0, 24.0, 20.0], [90.0, 80.0, 60.0, 70.0]


def table(**columns):
    return pd.DataFrame({"year": YEARS, "catch": CATCH, **columns})


def fleets(**columns):
    return pd.DataFrame({"year": YEARS, **columns})


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "stock.csv").write_text(text)
        return tmp_path / "stock.csv"

    return save


def test_a_recreational_fleet_is_no_recruitment():
    series = read_stock([table(), fleets(US_LL=SIZES, US_Rec=SIZES)])
    assert list(series.indices) == ["US_LL", "US_Rec"]
    assert list(read_stock(table(rec_cpue=SIZES, Rec=SIZES)).indices) == ["rec_cpue"]


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ([table(), fleets(US_LL=SIZES, Area_2=SIZES)], "Area_2"),
        ([table(), fleets(cpue=SIZES, JPN=SIZES)], "JPN"),
        (table(survey=SIZES, JPN=SIZES), "JPN"),
        (table(survey=SIZES, rec_index=SIZES), "rec_index"),
    ],
)
def test_a_column_that_could_be_an_index_is_warned_of_until_they_are_chosen(data, name):
    with pytest.warns(FishMDPWarning, match=f"leaving out '{name}'"):
        chosen = list(read_stock(data).indices)
    assert read_stock(data, index=chosen).remarks == (f"these columns are not used: '{name}'",)


def test_every_other_column_is_named():
    frame = table(survey=SIZES, survey_cv=0.2, discards=3, SSB=SIZES, comment="x", blank=NAN)
    assert read_stock(frame.assign(stock="cod")).remarks == (
        "these columns are not used: 'survey_cv', 'discards', 'SSB', 'comment'",
    )


@pytest.mark.parametrize(
    "name", ["effort", "trips", "Hours fished", "Effort (1000 hooks)", "days_at_sea", "1000 hooks"]
)
def test_effort_gives_catch_over_effort(name):
    frame = table(**{name: [2, 5, 0, 10]})
    for data, index in [(frame, None), (frame, name), ([table(), frame[["year", name]]], None)]:
        series = read_stock(data, index=index)
        np.testing.assert_equal(series.indices, {f"catch / {name}": [5, 6, NAN, 2]})
        assert "catch over effort" in series.remarks[0]


@pytest.mark.parametrize("name", ["cpue_hours", "kg per 1000 hooks", "kg/100 traps"])
def test_a_rate_per_effort_is_no_effort(name):
    assert read_stock(table(**{name: SIZES}), index=name).indices[name].tolist() == SIZES


def test_an_index_comes_before_effort_and_two_efforts_need_a_choice():
    assert list(read_stock(table(trips=SIZES, cpue=SIZES)).indices) == ["cpue"]
    with pytest.raises(DataError, match="'trips', 'hours' all measure effort"):
        read_stock(table(trips=SIZES, hours=SIZES))


@pytest.mark.parametrize(
    "comment", ["## comment", "## year, catch, survey index", "# catch,year,index,in tonnes"]
)
def test_a_comment_is_no_header(saved, comment):
    catch = saved(f"{comment}\nyear,US_LL\n2001,9\n2002,8\n2003,6\n2004,7\n")
    assert read_stock([table(), catch]).indices["US_LL"].tolist() == [9, 8, 6, 7]


def test_a_header_may_be_a_comment_as_numpy_writes_it(saved):
    path = saved("# made by hand\n# year,catch,index\n2001,1,9\n2002,2,8\n")
    assert read_stock(path).catch.tolist() == [1, 2]


def test_columns_of_catch_are_added_up(saved):
    path = saved("Year;catch trawl (t);catch line (t);cpue\n2001;1,5;2;9\n2002;2;1.000,5;8\n")
    with pytest.raises(DataError, match=r"add them up with catch='catch trawl \(t\)\+catch line"):
        read_stock(path)
    path = saved("Year;trawl (t);line (t);cpue\n2001;1,5;2;9\n2002;2;4,5;8\n2003;;;7\n")
    series = read_stock(path, options={"catch": "trawl + line"})
    assert (series.catch.tolist(), series.units) == ([3.5, 6.5], {"catch": "t"})


def test_parts_that_cannot_be_added_up():
    frame = fleets(**{"a": [1, NAN, 1, 1], "b (t)": 2, "c (kg)": 3, "SSB": SIZES})
    with pytest.warns(FishMDPWarning, match="gaps in 'a' count as 0"):
        assert read_series(frame, catch="a+b").catch.tolist() == [3, 2, 3, 3]
    for catch, words in {"b+c": "units", "a+a": "twice", "a+d": "no column is named 'd'"}.items():
        with pytest.raises(DataError, match=words):
            read_series(frame, catch=catch)


def in_parts(name, labels, **columns):
    """Return the catch with a row for each year and label; the shares go as 1, 2, 3..."""
    shares = np.arange(1, len(labels) + 1) / sum(range(len(labels) + 1))
    parts = {"year": np.repeat(YEARS, len(labels)), name: labels * 4}
    return pd.DataFrame({**parts, "catch": np.outer(CATCH, shares).ravel(), **columns})


@settings(derandomize=True, deadline=None, max_examples=5, database=None)
@given(order=st.permutations(range(16)))
@pytest.mark.parametrize("name", ["quarter", "Fleet"])
def test_rows_of_catch_are_added_up_in_any_order(name, order):
    repeated = in_parts(name, [1, 2, 3, 4], survey=np.repeat(SIZES, 4)).iloc[list(order)]
    for data in (repeated, [repeated.drop(columns="survey"), fleets(survey=SIZES)]):
        with pytest.warns(
            FishMDPWarning, match=f"adding up 'catch' over each year's rows, by '{name}'"
        ):
            series = read_stock(data)
        assert series.catch == approx(CATCH)
        np.testing.assert_equal((series.indices, series.timing), ({"survey": SIZES}, {}))


def read_parts(data):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adding up")
        return read_stock(data)


def test_a_row_for_the_total_is_not_counted_twice():
    frame = pd.concat([in_parts("gear", ["a", "b"]), table(gear="Total")])
    assert read_parts([frame, fleets(cpue=SIZES)]).catch == approx(CATCH)


def test_an_index_takes_the_time_of_its_quarter():
    autumn = np.outer(SIZES, [NAN, NAN, NAN, 1]).ravel()
    series = read_parts(in_parts("quarter", [1, 2, 3, 4], survey=autumn))
    np.testing.assert_equal(series.indices, {"survey": SIZES})
    np.testing.assert_equal(series.timing, {"survey": [0.875] * 4})


def test_two_quarters_are_two_indices():
    twice = np.outer(SIZES, [1, NAN, 2, NAN]).ravel()
    series = read_parts(in_parts("quarter", ["Q1", "Q2", "Q3", "Q4"], survey=twice))
    assert series.catch == approx(CATCH)
    assert [values[0] for values in series.indices.values()] == [90, 180]
    assert [values[0] for values in series.timing.values()] == [0.125, 0.625]


def test_each_fleet_keeps_its_own_cpue_and_shares_the_survey():
    cpue, survey = np.outer(SIZES, [1, 2]).ravel(), np.repeat(SIZES, 2)
    series = read_parts(in_parts("fleet", ["a", "b"], cpue=cpue, survey=survey))
    assert series.catch == approx(CATCH)
    assert {name: v[0] for name, v in series.indices.items()} == {
        "survey": 90,
        "a": 90,
        "b": 180,
    }


def test_fleets_scaled_to_one_in_their_common_year_stay_apart():
    long = {"year": [2001, 2002, 2002, 2003, 2004], "fleet": list("aabbb"), "cpue": [2, 1, 1, 3, 4]}
    assert list(read_stock([table(), pd.DataFrame(long)]).indices) == ["a", "b"]


def test_a_gap_among_the_parts_is_named():
    frame = in_parts("fleet", ["a", "b"])
    with pytest.warns(FishMDPWarning, match="gaps in the catch of 2001 count as 0"):
        read_parts([frame.assign(catch=frame.catch[1:]), fleets(cpue=SIZES)])


def test_effort_is_added_up_too():
    series = read_parts(in_parts("quarter", [1, 2], effort=[2, 3] * 4))
    assert series.indices["catch / effort"] == approx(np.array(CATCH) / 5)


def test_a_last_year_that_is_not_over_is_refused():
    with pytest.raises(DataError, match="2004 has a catch for 2 of the usual 4"):
        read_parts([in_parts("quarter", [1, 2, 3, 4])[:-2], fleets(cpue=SIZES)])


def test_a_catch_repeated_by_quarter_is_not_guessed_at():
    frame = in_parts("quarter", [1, 2, 3, 4]).assign(catch=np.repeat(CATCH, 4))
    with pytest.raises(DataError, match="repeats the year"):
        read_parts([frame, fleets(cpue=SIZES)])


@pytest.mark.parametrize(
    ("header", "cells", "share"),
    [
        ("year.survey", np.array(YEARS) + 0.625, 0.625),
        ("survey_timing", "0,25", 0.25),
        ("Survey month", 10, 9.5 / 12),
        ("survey month", "Oct", 9.5 / 12),
        ("survey_date", [datetime.date(year, 1, 31) for year in YEARS], 30.5 / 365),
        ("survey_date", [f"31/01/{year}" for year in YEARS], 30.5 / 365),
        ("survey_date", [f"Jan 31, {year}" for year in YEARS], 30.5 / 365),
        ("survey_date", [36922, 37287, 37652, 38017], 30.5 / 365),
        ("quarter", 3, 0.625),
    ],
)
def test_a_column_gives_the_time_of_year(header, cells, share):
    series = read_stock(table(survey=SIZES, **{header: cells}))
    assert list(series.indices) == ["survey"]
    assert series.timing["survey"] == approx([share] * 4, abs=0.001)
    assert not any("not used" in remark for remark in series.remarks)


def test_each_index_has_its_own_time_and_the_option_overrides_it():
    frame = table(index=SIZES, index2=SIZES, time_index2=[0.5, NAN, 0.5, 0.7])
    np.testing.assert_equal(read_stock(frame).timing, {"index2": [0.5, 0.5, 0.5, 0.7]})
    assert read_stock(frame, timing={"index2": 0.1}).timing["index2"].tolist() == [0.1] * 4
    assert list(read_stock(frame, timing=1).timing) == ["index2", "index"]
    for timing, words in [({"indx": 0.5}, "did you mean 'index'"), (10, "timing: index")]:
        with pytest.raises(FishMDPError, match=words):
            read_stock(frame, timing=timing)


def test_each_fleet_of_a_long_table_has_its_own_time():
    long = pd.DataFrame({"year": np.repeat(YEARS, 2), "fleet": ["a", "b"] * 4, "cpue": range(1, 9)})
    timing = read_stock([table(), long.assign(month=[1, 7] * 4)]).timing
    assert [timing["a"][0], timing["b"][0]] == [0.5 / 12, 6.5 / 12]


def test_the_order_of_day_and_month_is_not_guessed():
    with pytest.warns(FishMDPWarning, match="whether the day or the month"):
        assert not read_stock(table(survey=SIZES, survey_date=[f"2/9/{y}" for y in YEARS])).timing


def test_a_time_in_another_year_is_not_used():
    with pytest.warns(FishMDPWarning, match="'2002.5' in column 'survey_year' is no time in 2001"):
        assert not read_stock(table(survey=SIZES, survey_year=np.array(YEARS) + 1.5)).timing


@pytest.mark.parametrize(
    ("column", "factors"),
    [
        ("catch", [1, 1, 1000, 1000]),
        ("catch", [1000, 1000, 1, 1]),
        ("catch", [1, 1000, 1, 1]),
        ("catch", [1, 1, 1, 0.001]),
        ("survey", [1, 1, 2205, 2205]),
    ],
)
def test_a_change_of_unit_is_refused(column, factors):
    frame = table(survey=SIZES)
    with pytest.raises(DataError, match=r"jumps by a factor of [\d,]{3,}, from .* in 200\d to"):
        read_stock(frame.assign(**{column: frame[column] * factors}))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"catch": [20, 120, 20, 20]}, "catch of 2002, 120, is 6 times any beside it"),
        ({"catch": [20, 20, 20, 120]}, "catch of 2004"),
        ({"catch": [20, 0.01, 20, 20]}, "jumps"),
        ({"catch": [0.01, 20, 20, 20], "survey": [NAN, 1, 2, 3]}, "jumps"),
        ({"survey": [1, 1, 1, 1000]}, "'survey' jumps"),
    ],
)
def test_a_year_that_stands_out_is_named(columns, words):
    with pytest.warns(FishMDPWarning, match=words):
        read_stock(table(survey=SIZES).assign(**columns))


def test_a_closure_is_no_change_of_unit():
    assert not read_stock(table(survey=SIZES).assign(catch=[5000, 4000, 0, 0])).doubts


def test_one_fleets_effort_divides_its_own_catch():
    frame = fleets(trawl_catch=[8, 15, 6, 2], line_catch=[2, 15, 18, 18], trawl_effort=[2, 5, 3, 2])
    for data, catch in [(frame, "trawl_catch+line_catch"), (frame.assign(total=CATCH), "total")]:
        series = read_stock(data, index="trawl_effort", options={"catch": catch})
        assert series.catch.tolist() == CATCH
        np.testing.assert_equal(series.indices, {"trawl_catch / trawl_effort": [4, 3, 2, 1]})


@pytest.mark.parametrize("name", ["Trawl effort", "Trawl (hrs)"])
def test_the_whole_catch_over_one_fleets_effort_needs_confirming(name):
    frame = table(**{name: [2, 5, 6, 10]})
    with pytest.warns(FishMDPWarning, match="dividing the whole catch by 'Trawl"):
        read_stock(frame)
    assert read_stock(frame, index=name).indices[f"catch / {name}"].tolist() == [5, 6, 4, 2]


def test_the_efforts_of_two_fleets_are_not_added():
    frame = in_parts("gear", ["hook", "net"])
    frame["effort"] = frame.catch / np.outer(SIZES, [0.001, 1]).ravel()
    frame.loc[7, "effort"] = NAN
    series = read_parts(pd.concat([frame, table(gear="Total", effort=1)]))
    assert list(series.indices) == ["hook catch / effort", "net catch / effort"]
    assert series.indices["hook catch / effort"] == approx(np.array(SIZES) / 1000)
    assert series.indices["net catch / effort"] == approx([*SIZES[:3], NAN], nan_ok=True)


def test_a_fleets_catch_may_be_in_several_columns():
    frame = in_parts("gear", ["hook", "net"], discards=2, effort=[2, 3] * 4)
    with pytest.warns(FishMDPWarning, match="adding up"):
        series = read_stock(frame, options={"catch": "catch+discards"})
    assert series.indices["hook catch / effort"] == approx(np.array(CATCH) / 6 + 1)


def test_an_effort_repeated_in_each_fleets_row_is_that_of_all():
    series = read_parts(in_parts("gear", ["hook", "net"], effort=np.repeat(SIZES, 2)))
    assert list(series.indices) == ["catch / effort"]
    assert np.ptp(series.indices["catch / effort"] * SIZES / CATCH) == approx(0)


def test_a_catch_without_its_effort_does_not_raise_the_index():
    frame = in_parts("quarter", [1, 2])
    frame["effort"] = (frame.catch / np.repeat(SIZES, 2))[:-1]
    assert read_parts(frame).indices["catch / effort"] == approx(SIZES)


def test_a_fleet_without_a_row_is_named():
    frame, cpue = in_parts("fleet", ["a", "b"]), fleets(cpue=SIZES)
    with pytest.raises(DataError, match="2004 has no catch for 'b', which took 67% of that of"):
        read_parts([frame[:-1], cpue])
    with pytest.warns(FishMDPWarning, match="catch of 2002 lacks a row for 'a'"):
        read_parts([frame.drop(2), cpue])
    assert read_parts([frame[1:], cpue]).catch[1:] == approx(CATCH[1:])  # a fleet that came later
    totalled = pd.concat([frame[:-1], table(fleet="Total")])
    assert read_parts([totalled, cpue]).catch == approx(CATCH)


@pytest.mark.parametrize("word", ["lcl", "UCI", "L95", "2.5%", "q975", "day", "doy", "vessel"])
def test_a_bound_or_a_circumstance_of_a_survey_is_no_index(word):
    series = read_stock(table(survey=SIZES, **{f"survey_{word}": CATCH}))
    assert list(series.indices) == ["survey"]
    assert series.remarks == (f"these columns are not used: 'survey_{word}'",)


def test_indices_that_only_look_like_those_are_kept():
    names = ["Research vessel survey", "cpue 1980-95", "Q2 survey", "cpue_LL95"]
    assert list(read_stock(table(**dict.fromkeys(names, SIZES))).indices) == names


def test_an_index_named_after_another_needs_confirming():
    frame = table(survey=SIZES, survey_fit=CATCH)
    with pytest.warns(FishMDPWarning, match="taking 'survey_fit' to measure the stock"):
        read_stock(frame)
    assert len(read_stock(frame, index=["survey", "survey_fit"]).indices) == 2


def long_series(**columns):
    survey = 50 * np.exp(0.3 * np.random.default_rng(0).standard_normal(12))
    frame = pd.DataFrame({"year": range(2001, 2013), "catch": 20.0, "survey": survey})
    return frame.assign(**columns)


def test_one_survey_in_two_units_counts_once():
    frame = long_series(cpue=lambda f: (2.2046 * f.survey[2:]).round())
    for columns in (["year", "catch", "survey", "cpue"], ["cpue", "survey", "catch", "year"]):
        with pytest.warns(FishMDPWarning, match="leaving out 'cpue', which is in proportion to"):
            assert list(read_stock(frame[columns]).indices) == ["survey"]
    close = long_series(cpue=lambda f: f.survey * np.tile([0.95, 1.05], 6))
    assert len(read_stock(close).indices) == 2


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"survey": lambda f: f.survey.where(f.year < 2008).ffill()}, "throughout 2007-2012"),
        ({"catch": [20] * 8 + [200] * 4}, "factor of 10, from 20 in 2008 to 200 in 2009; check"),
        ({"catch": [20] * 10 + [0, 0], "survey": lambda f: f.survey[:10]}, "2011-2012 is 0, with"),
    ],
)
def test_the_slips_of_a_spreadsheet_are_named(columns, words):
    with pytest.warns(FishMDPWarning, match=words):
        read_stock(long_series(**columns))


def test_a_fishery_that_reopens_is_no_slip():
    assert not read_stock(long_series(catch=[200] * 4 + [5] * 4 + [150] * 4)).doubts


def test_the_quiet_first_years_of_a_modelled_series_are_no_slip():
    catch = [0.2, 2, 4, 8, 15, 30, 50, 80, 90, 90, 80, 70]
    frame = long_series(catch=catch, survey=lambda f: f.survey.where(f.year > 2006, 15))
    assert not read_stock(frame).doubts

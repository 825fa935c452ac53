import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishmdp.series.reading import read_series
from fishmdp.series.stocks import read_stock
from fishmdp.support.errors import DataError, FishMDPWarning
from fishmdp.support.option_wording import command_line

pytestmark = pytest.mark.filterwarnings("error::fishmdp.support.errors.FishMDPWarning")

DATA = Path(__file__).parent / "data"
LONG, SHORT = DATA / "many_stocks_long.csv", DATA / "many_stocks_short_names.csv"
NAN = np.nan
CATCH = {"year": [2001, 2002, 2003, 2004], "catch": [10, 30, 0, 20]}
SIZES = [90.0, 80.0, 60.0, 70.0]


def table(**columns):
    return pd.DataFrame({**CATCH, **columns})


@pytest.fixture
def saved(tmp_path):
    def save(text, name="stock.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "name",
    [
        *("index", "CPUE", "Survey", "cpue_trawl", "Index2", "Abundance index", "Survey biomass"),
        *("Standardized CPUE", "catch per unit effort", "Catch rate", "Biomass (kg/tow)"),
    ],
)
def test_the_names_of_an_index(name):
    frame = table(
        **{name: SIZES, "cpue_cv": 0.2, "effort": 5, "price index": 3, "survey year": CATCH["year"]}
    )
    series = read_stock(frame)
    assert (list(series.indices), series.is_biomass) == ([name], False)
    assert list(series.indices[name]) == SIZES
    assert list(series.catch) == CATCH["catch"]
    assert list(read_series(frame)) == ["year", "catch", name]


def test_indices_come_before_a_biomass_unless_it_is_named():
    frame = table(SSB=SIZES, cpue=[1, NAN, 3, 2], survey=[NAN, 5, 6, NAN])
    assert list(read_stock(frame).indices) == ["cpue", "survey"]
    assert list(read_stock(frame, index="Survey").indices) == ["survey"]
    assert not read_stock(frame, index=["SSB", "cpue"]).is_biomass
    assert read_stock(frame, options={"biomass": "SSB"}).is_biomass
    assert list(read_series(frame)) == ["year", "biomass", "catch"]
    with pytest.raises(DataError, match="did you mean 'survey'"):
        read_stock(frame, index="surveys")


def test_row_numbers_are_no_index():
    assert read_stock(table(SSB=SIZES).reset_index()).is_biomass


def test_fleets_in_a_file_of_their_own(saved):
    catch = saved("Year,Catch (t)\n2001,10\n2002,30\n2003,0\n2004,20\n", "catch.csv")
    fleets = saved("Longline CPUE\nYear,JPN_LL,ESP_LL,OLD\n2001,,,\n2002,1.5,,\n2004,1.1,40,\n")
    for files in ([catch, fleets], [fleets, catch]):
        series = read_stock(files)
        np.testing.assert_equal(
            series.indices, {"JPN_LL": [NAN, 1.5, NAN, 1.1], "ESP_LL": [NAN, NAN, NAN, 40]}
        )
        assert (list(series.years), series.units) == (CATCH["year"], {"catch": "t"})
    assert list(read_stock([catch, fleets], index=["ESP_LL"]).indices) == ["ESP_LL"]
    with pytest.raises(DataError, match="each hold the index ESP_LL"):
        read_stock([catch, fleets, fleets])
    with pytest.raises(DataError, match="found no catch column"):
        read_stock([fleets, table(cpue=SIZES).drop(columns="catch")])


def test_fleets_beside_the_catch_are_confirmed():
    frame = table(JPN_LL=SIZES, SST=14.5)
    with pytest.warns(FishMDPWarning, match="taking 'JPN_LL' as an index"):
        assert list(read_stock(frame).indices) == ["JPN_LL"]
    assert list(read_stock(frame, index="JPN_LL").indices) == ["JPN_LL"]


def test_sparse_first_rows_leave_three_columns():
    with pytest.raises(DataError, match="among 'Year', 'A', 'B'"):
        read_series(DATA / "sparse_first_rows.csv")
    catch = pd.DataFrame({"year": range(1990, 1994), "catch": 5})
    series = read_stock([catch, DATA / "sparse_first_rows.csv"])
    np.testing.assert_equal(series.indices, {"A": [NAN, NAN, 1.2, 1.1], "B": [NAN, NAN, NAN, 0.4]})


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table(index=SIZES, catch=[1, NAN, 3, 4]), "no catch for 2002, and every year needs"),
        (table(index=SIZES, year=[2001, 2004, 2005, 2007]), "no catch for 2002-2003, 2006,"),
        (table(index=[4, 0, 2, 1]), "'index' is 0 in 2002"),
        (table(), "found no index column"),
        (table(index=NAN), "no values under 'index'"),
        (table(SSB=[0.9, 0.8, 0.6, 0.7]), "times the biomass.* index='SSB'"),
    ],
)
def test_series_that_cannot_be_assessed(frame, message):
    with pytest.raises(DataError, match=message):
        read_stock(frame)


def test_a_measurement_is_kept_for_one_year_past_the_catch():
    series = read_stock(table(SSB=SIZES, catch=[1, 2, 3, NAN]))
    assert (len(series.years), series.indices["biomass"].tolist()) == (3, SIZES)
    with pytest.warns(FishMDPWarning, match="measurements of 2004 are not used"):
        series = read_stock(table(SSB=SIZES, catch=[1, 2, NAN, NAN]))
    assert series.indices["biomass"].tolist() == SIZES[:3]
    assert "2004" in series.doubts[0]


def test_a_long_table_lists_its_stocks_and_gives_the_latest_assessment():
    with pytest.raises(DataError, match=r"2 stocks: 'aaa.1', 'bbb.2'; .* stock='aaa.1'"):
        read_series(LONG)
    frame = read_series(LONG, stock="aaa.1")
    assert frame.iloc[-1].tolist() == [2013, 706000, 80000]
    assert frame.attrs["units"] == {"biomass": "tonnes", "catch": "tonnes"}
    older = read_series(LONG, stock="AAA.1", assessment=2013, catch="landings")
    assert older.iloc[-1].tolist() == [2012, 676000, 66500]
    assert read_stock(LONG, "aaa.1").label == f"{LONG.name}, stock aaa.1, assessed in 2014"


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LONG, {"stock": "aaa"}, "no stock 'aaa'; it holds 'aaa.1', 'bbb.2'"),
        (LONG, {"stock": "aaa.1", "assessment": 1999}, "use one of: 2013, 2014"),
        (LONG, {"stock": "bbb.2", "biomass": "SSB"}, "described as 'Abundance Index, kg/hour'"),
        (table(SSB=SIZES), {"stock": "cod"}, "leave out stock="),
        (table(SSB=SIZES), {"assessment": 2004}, "leave out assessment="),
        (table(SSB=SIZES, stock=list("aabb")), {}, "holds 2 stocks"),
        (table(SSB=SIZES, stock=list("aabb"), species="cod"), {"stock": "cod"}, "any of 'a', 'b'"),
        (table(SSB=SIZES, units=["t", "t", "kt", "kt"]), {}, "'units' changes within"),
    ],
)
def test_a_choice_that_cannot_be_made(data, options, message):
    with pytest.raises(DataError, match=message):
        read_series(data, **options)


def test_a_column_described_as_an_index_is_no_biomass():
    series = read_stock(LONG, "bbb.2")
    assert (series.is_biomass, series.units) == (False, {"index": "kg/hour", "catch": "tonnes"})
    assert (series.indices["index"][0], series.catch[0]) == (9, 57000)
    again = read_stock(read_series(LONG, stock="bbb.2"))
    assert (again.is_biomass, again.units) == (False, series.units)


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_names_run_together_in_one_case(case):
    series = read_stock(pd.read_csv(LONG).rename(columns=case), "bbb.2")
    assert series.units == {"index": "kg/hour", "catch": "tonnes"}


def test_a_series_pieced_from_several_assessments_is_kept_whole():
    assert len(read_series(table(SSB=SIZES, AssessmentYear=[2003, 2003, 2005, 2005]))) == 4


def test_the_short_names_of_cmsy():
    frame = read_series(SHORT, stock="SOUTH")
    np.testing.assert_equal(frame.iloc[2:4].to_numpy(), [[2002, NAN, 260], [2003, 1596, 340]])
    assert not read_stock(SHORT, "NORTH").is_biomass
    assert read_stock(SHORT, "NORTH", options={"biomass": "bt"}).is_biomass


def test_names_in_merged_cells_or_under_an_unusual_heading(saved):
    rows = "north,2001,9,1\n,2002,8,2\nsouth,2001,7,3\n,2002,6,4\n"
    for heading in ("Stock name", "area"):
        frame = read_series(saved(f"{heading},year,SSB,catch\n{rows}"), stock="south")
        assert list(frame.biomass) == [7, 6]


@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(order=st.permutations(range(12)), stock=st.sampled_from(["cod 2", "cod 2 north"]))
def test_the_order_of_a_long_table_does_not_matter(order, stock):
    keys = [(s, a, y) for s in ("cod 2", "cod 2 north") for a in (2005, 2009) for y in (1, 2, 3)]
    frame = pd.DataFrame(keys, columns=["StockKeyLabel", "AssessmentYear", "Year"])
    frame = frame.assign(Year=frame.Year + 2000, SSB=np.arange(12) + 50, Catches=np.arange(12))
    expected = frame[(frame.StockKeyLabel == stock) & (frame.AssessmentYear == 2009)]
    found = read_series(frame.iloc[list(order)], stock=stock)
    assert found.to_numpy().tolist() == expected[["Year", "SSB", "Catches"]].to_numpy().tolist()


SMART = [
    ["Stock Name", "", *["Red fish - North"] * 5, *["Blue fish - North"] * 2],
    ["Assessment Year", "", 2010, 2010, 2015, 2015, 2015, 2012, 2012],
    [
        "Parameter",
        "Year",
        "Catch",
        "Abundance",
        "Catch",
        "Fmort",
        "Abundance",
        "Catch",
        "Abundance",
    ],
    ["Description", "", "All", "Biomass", "All", "F", "Mature Biomass", "All", "Spawning Output"],
    ["Unit", "", *["Metric Tons"] * 3, "Rate", "Metric Tons", "Metric Tons", "Number x 1,000"],
    ["", 2000, "", "", "", "", "", 1, 500],
    ["", 2001, 10, 80, 11, 0.1, 90, 2, 400],
    ["", 2002, 20, 70, 21, 0.2, 85, 3, 300],
]


@pytest.mark.parametrize("ending", ["xlsx", "csv"])
def test_an_export_of_stock_smart(ending, tmp_path):
    path = tmp_path / f"export.{ending}"
    if ending == "csv":
        pd.DataFrame(SMART).to_csv(path, header=False, index=False)
    else:
        book = openpyxl.Workbook()
        for row in SMART:
            book.active.append([None, *row])
        book.create_sheet("Citation").append(["Disclaimer:", "Stock catch by year"])
        book.save(path)
    with pytest.raises(DataError, match="2 stocks: 'Red fish - North', 'Blue fish - North'"):
        read_stock(path)
    with pytest.raises(DataError, match="'North' could be any of"):
        read_stock(path, "North")
    assert read_series(path, stock="red").to_numpy().tolist() == [[2001, 90, 11], [2002, 85, 21]]
    assert list(read_series(path, stock="red", assessment=2010).biomass) == [80, 70]
    assert read_stock(path, "red fish").is_biomass
    blue = read_stock(path, "blue")
    assert (blue.is_biomass, list(blue.indices["index"])) == (False, [500, 400, 300])


def test_all_ambiguities_are_listed_at_once_in_the_users_interface():
    frame = table(TSB=SIZES, SSB=SIZES, landings=5, stock=["a b", "a b", "c", "c"])
    with pytest.raises(DataError) as python:
        read_series(frame)
    with command_line(), pytest.raises(DataError) as shell:
        read_series(frame)
    remedies = [re.findall("as in (.*)", str(error.value)) for error in (python, shell)]
    assert remedies == [
        ["stock='a b'", "biomass='TSB'", "catch='catch'"],
        ["--stock 'a b'", "--biomass TSB", "--catch catch"],
    ]


FLEETS = {"year": [2001, 2002, 2003, 2004], "fleet": ["F1", "F1", "Catch boat", "Catch boat"]}
SPLIT = {"F1": [90, 80, NAN, NAN], "Catch boat": [NAN, NAN, 60, 70]}


@pytest.mark.parametrize(
    ("data", "index"),
    [
        (table(**FLEETS, cpue=SIZES, cv=0.2), None),
        (table(**FLEETS, density=SIZES), "density"),
        ([table(), pd.DataFrame({**FLEETS, "value": SIZES})], None),
        ([table(), pd.DataFrame({**FLEETS, "cpue": SIZES})], list(SPLIT)),
        (table(survey=["F1", "f1", "Catch boat", "Catch\xa0boat"], index=SIZES), None),
        (table(fleet=["F1", "\uff261", "Catch boat", "Catch boat."], index=SIZES), None),
    ],
)
def test_fleets_that_follow_each_other_are_not_one_index(data, index):
    np.testing.assert_equal(read_stock(data, index=index).indices, SPLIT)


def test_a_long_table_repeats_the_year_s_catch(saved):
    text = "year,catch,fleet,cpue\n2001,5,1,9\n2001,5,2,0.4\n2002,,1,8\n2002,6,2,0.3\n2003,7,,\n"
    series = read_stock(saved(text))
    assert series.catch.tolist() == [5, 6, 7]
    np.testing.assert_equal(series.indices, {"fleet 1": [9, 8, NAN], "fleet 2": [0.4, 0.3, NAN]})
    with pytest.raises(DataError, match="line 3: column 'catch' has '5', '4' for 2001"):
        read_stock(saved(text.replace("5,2", "4,2")))
    with pytest.raises(DataError, match="line 5: 'fleet 1' has a second value for 2002"):
        read_stock(saved(text.replace("6,2", "6,1")))


def test_catch_and_indices_on_their_own_sheets(tmp_path):
    years = {"year": CATCH["year"]}
    sheets = {
        "Landings": CATCH,
        "Boats": {**years, "north": [3, 4, 5, 9]},
        "CPUE": {**years, "trawlers": SIZES},
        "Sheet4": {**years, "survey": SIZES[::-1]},
    }
    with pd.ExcelWriter(path := tmp_path / "stock.xlsx") as book:
        for title, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=title, index=False)
    series = read_stock(path)
    assert series.catch.tolist() == CATCH["catch"]
    np.testing.assert_equal(series.indices, {"trawlers": SIZES, "survey": SIZES[::-1]})
    assert list(read_stock(path, index="north").indices) == ["north"]


def test_a_sheet_of_catch_and_an_index_is_no_rival_to_the_biomass(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "stock.xlsx") as book:
        table(cpue=SIZES[::-1]).to_excel(book, sheet_name="Trawlers", index=False)
        table(biomass=SIZES).to_excel(book, sheet_name="Stock", index=False)
    assert read_series(path)["biomass"].tolist() == SIZES
    with pytest.raises(DataError, match="any of the sheets"):
        read_stock(path)

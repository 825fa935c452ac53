import datetime
import io
import re
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishmdp.series.reading import read_series
from fishmdp.support.errors import DataError, FishMDPError, FishMDPWarning
from fishmdp.support.limits import limits

pytestmark = pytest.mark.filterwarnings("error::fishmdp.support.errors.FishMDPWarning")

HALIBUT = Path(__file__).parents[2] / "scripts" / "data" / "halibut.csv"
HEADER = ["year", "biomass", "catch"]
ROWS = [[2001, 1200.5, 95], [2002, 1100, 120.25], [2003, 980, 80]]
CLEAN = pd.DataFrame(ROWS, columns=HEADER)
BODY = "2001,1200.5,95\n2002,1100,120.25\n2003,980,80\n"
TEXT = "year,biomass,catch\n" + BODY


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "stock.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, **options)

    return read


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame, CLEAN, check_exact=True)


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def edited(content, edit):
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        members = {name: old.read(name) for name in old.namelist()}
    members["xl/worksheets/sheet1.xml"] = edit(members["xl/worksheets/sheet1.xml"])
    with zipfile.ZipFile(result := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for name, member in members.items():
            new.writestr(name, member)
    return result.getvalue()


def with_years(form):
    return re.sub(r"200\d", lambda year: form.format(year[0], int(year[0]) + 1), TEXT)


def with_column(name, cells):
    lines = zip(TEXT.splitlines(), [name, *cells], strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in lines)


FORMS = {
    "plain": TEXT,
    **{codec: TEXT.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows-1252": ("Flétan du Pacifique\n" + TEXT).encode("cp1252"),
    "windows-1251": ("Палтус\n" + TEXT).encode("cp1251"),
    "shift-jis": ("漁獲量表\n" + TEXT).encode("cp932"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "spaces": TEXT.replace(",", "   "),
    "padded": TEXT.replace(",", " , "),
    "sep line": "sep=;\r\n" + TEXT.replace(",", ";"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', TEXT),
    "spaces inside quotes": '"year ","biomass ","catch "\n' + BODY,
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": TEXT.replace("1200.5", '"1200,5"').replace("120.25", '"120,25"'),
    "thousands commas": TEXT.replace("1200.5", '"1,200.5"').replace("1100", '"1,100"'),
    "thousands points": "year;biomass;catch\n2001;1.200,5;95\n2002;1.100;120,25\n2003;980;80",
    "thousands spaces": TEXT.replace("1200", "1\u00a0200").replace("1100", "1 100"),
    "thousands apostrophes": TEXT.replace("1200", "1'200"),
    "exponents": TEXT.replace("1200.5", "1.2005E+03").replace("2003", "2.003e+03"),
    "full-width digits": TEXT.replace("980", "\uff19\uff18\uff10"),
    "titles": "Halibut, area 2B\nExported,2024-03-01\n\n" + TEXT,
    "title of column words": "Catch, biomass, year by year\n" + TEXT,
    "group names": ",Assessment,Fishery\n" + TEXT,
    "comments": "# from the survey\n" + TEXT + "#2004,900,70\n",
    "empty rows": "\n" + TEXT.replace("\n", "\n,,\n  \n"),
    "totals and notes": TEXT + "Total,3280.5,295.25\nSource: IPHC, 2018\nprovisional figures\n",
    "trailing separators": "year,biomass,catch\n" + BODY.replace("\n", ",\n"),
    "R write.csv": '"","year","biomass","catch"\n' + re.sub(r"200(\d)", r'"\1",\g<0>', BODY),
    "R write.table": '"year" "biomass" "catch"\n'
    + re.sub(r"200(\d)", r'"\1",\g<0>', BODY).replace(",", " "),
    "any order": "catch,year,biomass\n80,2003,980\n95,2001,1200.5\n120.25,2002,1100\n",
    "name of the stock": with_column("stock", ["hake"] * 3),
    "uncertainty column": with_column("biomass_cv", [0.1, 0.2, 0.1]),
    "second kind of year": with_column("AssessmentYear", [2004] * 3),
    "quota beside catch": with_column("quota", [100] * 3),
    "empty price": with_column("price", [""] * 3),
    "notes": with_column("note", ['"a; b\nc"', "d; e", '5" mesh']),
    **{
        form: with_years(form)
        for form in (
            "{}.0",
            "{}-12-31",
            "{}-01-01T00:00:00Z",
            "01/02/{}",
            "31.12.{}",
            "1-Jan-{}",
            '"July 1, {}"',
            "{}0701",
            "{}/{}",
        )
    },
    "xlsx": workbook(data=[HEADER, *ROWS]),
    "xlsx with dates, text numbers and notes": workbook(
        notes=[["About the catch"]],
        data=[["Title"], [], [None, *HEADER]]
        + [[None, datetime.date(year, 1, 1), str(stock), catch] for year, stock, catch in ROWS],
    ),
    "xlsx with a hidden draft": workbook(["old"], data=[HEADER, *ROWS], old=[HEADER, ROWS[0]]),
    "xlsx with a wrong extent": edited(
        workbook(data=[HEADER, *ROWS]), lambda xml: xml.replace(b"A1:C4", b"A1:C2")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("YEAR,SSB,TC", None),
        ("Yr,TSB,Landings", None),
        ("date,stock,harvest", None),
        ("Fishing year,SpawningStockBiomass,TotalCatch", None),
        ("Year,Biomass (Mill. lb),Catch [Mill. lb]", "Mill. lb"),
        ("year,biomass_kt,landings_kt", "kt"),
        ("Year,SSB..t.,Catch..t.", "t"),
        ("Year,Biomass in 1000 tonnes,Catch in 1000 tonnes", "1000 tonnes"),
        ("year,biomass,catch\n,(kg),(kg)", "kg"),
    ],
)
def test_usual_names_and_units(read, header, unit):
    frame = read(f"{header}\n{BODY}")
    assert_clean(frame)
    assert frame.attrs["units"] == ({"biomass": unit, "catch": unit} if unit else {})


def test_halibut():
    frame = read_series(HALIBUT)
    assert list(frame.year) == list(range(1996, 2018))
    assert list(frame.iloc[0]) == [1996, 119.52, 9.55, 2.69]
    np.testing.assert_array_equal(frame.iloc[-1], [2017, 57.82, np.nan, np.nan])
    assert frame.attrs["units"] == {"biomass": "mlb", "catch": "mlb", "price": "cad per lb"}


def test_columns_are_named_in_any_case_and_without_units(read):
    text = "Année;Biomasse (t);Débarquements (t)\n" + BODY.replace(",", ";")
    with pytest.raises(DataError, match=r"no year column among 'Année', 'Biomasse \(t\)'.*year="):
        read(text)
    assert_clean(
        read(text.encode("cp1252"), year="ANNÉE", biomass="biomasse", catch="Débarquements")
    )
    with pytest.raises(DataError, match="did you mean 'biomass'"):
        read(TEXT, biomass="biomas")


def test_scaled_copies_are_read_only_on_request(read):
    text = (
        "stockid,year,SSB,TC,scaled_catch,scaled_biomass\n"
        "HAKE,1990,400,100,0.25,1\nHAKE,1995,200,50,0.125,0.5\n"
    )
    assert read(text).to_numpy().tolist() == [[1990, 400, 100], [1995, 200, 50]]
    scaled = read(text, biomass="scaled_biomass", catch="scaled_catch")
    assert scaled.to_numpy().tolist() == [[1990, 1, 0.25], [1995, 0.5, 0.125]]


@pytest.mark.parametrize(
    ("header", "message", "confirmation"),
    [
        ("year,stock,quota", "only if it was all caught", {"catch": "quota"}),
        ("year,Female biomass,catch", "taking 'Female biomass'", {"biomass": "female biomass"}),
    ],
)
def test_a_near_name_warns_until_confirmed(read, header, message, confirmation):
    with pytest.warns(FishMDPWarning, match=message):
        assert_clean(read(f"{header}\n{BODY}"))
    assert_clean(read(f"{header}\n{BODY}", **confirmation))


def test_an_assumed_code_page_warns_when_it_matters(read):
    content = ("year,biomass (тонн),catch\n" + BODY).encode("cp1251")
    with pytest.warns(FishMDPWarning, match="encoding="):
        assert_clean(read(content))
    assert read(content, encoding="cp1251").attrs["units"] == {"biomass": "тонн"}


@pytest.mark.parametrize("blank", ["", "NA", "n/a", "#N/A", "NaN", "-", "."])
def test_missing_values(read, blank):
    frame = read(TEXT.replace("1100", blank) + "2004,900\n")
    np.testing.assert_array_equal(frame.biomass, [1200.5, np.nan, 980, 900])
    np.testing.assert_array_equal(frame.catch, [95, 120.25, 80, np.nan])


def test_a_mark_that_could_be_either_is_not_guessed(read):
    text = "year;area;biomass;catch\n2001;27.4;13.943;950\n2002;27.4;12.100;900\n"
    with pytest.raises(DataError, match=r"line 2: '13.943'.* could be 13.943 or 13943.*decimal="):
        read(text)
    assert read(text, decimal=",").biomass[0] == 13943
    assert read(text, decimal=".").biomass[0] == 13.943
    assert read(text.replace("27.4", "0,25", 1).replace("27.4", "0,3")).biomass[0] == 13943


def test_a_comma_separated_file_has_decimal_points(read):
    assert read("year,biomass,catch\n2001,13.943,1\n").biomass[0] == 13.943
    text = 'year,biomass,catch\n2001,"13,943",1\n'
    with pytest.warns(FishMDPWarning, match="line 2: '13,943'.* read as 13943"):
        assert read(text).biomass[0] == 13943
    assert read(text, decimal=",").biomass[0] == 13.943


REFUSED = [
    (with_column("SSB", [1, 2, 3]), "any of 'biomass', 'SSB'; choose one, as in biomass="),
    (with_column("Adult biomass", [1, 2, 3]), "any of 'biomass', 'Adult biomass'"),
    (with_column("landings", [1, 2, 3]), "any of 'catch', 'landings'"),
    (with_column("catch", [1, 2, 3]), "different names"),
    ("year,log biomass,catch\n" + BODY, "no biomass column among"),
    ("year,biomass,landing price\n" + BODY, "no catch column among"),
    (TEXT + "2002,5,5\n", "line 5: '2002'.* repeats the year 2002 of line 3"),
    (TEXT + TEXT, "line 5: a second table"),
    ("year,biomass,,catch\n,SSB,TSB,\n2001,1,2,3\n", "line 2.*second row of column names"),
    (BODY, "no column names"),
    ("year,2001,2002,2003\nbiomass,5,6,7\ncatch,1,1,2\n", "years run across"),
    ('"' + TEXT, "line 1: a quotation mark is never closed"),
    (TEXT.replace("1100", "1,100"), "line 3.* 4 fields and the header has 3"),
    ("year,biomass,catch\n2001,1,200,95\n2002,1,100,90\n", "line 2.* 4 fields"),
    ("year biomass catch\n2001 95\n2002 1100 90\n", "line 2.* 2 fields"),
    (TEXT.replace("980", '"98,5"'), "line 4: '98,5'.* '1200.5' on line 2"),
    (TEXT.replace("1100", '"1100'), "line 3: a quotation mark is never closed"),
    *[
        (TEXT.replace("1100", cell), f"line 3: '{re.escape(cell)}' in column 'biomass' is not a")
        for cell in ("about 5", "inf", "1e999", "#DIV/0!", "11 00", "1100²", "5%", "1_100")
    ],
    (TEXT.replace("1100", "-999"), "line 3: '-999'.* negative"),
    *[
        (TEXT.replace("2002", cell), f"line 3: '{re.escape(cell)}' in column 'year' is not a year")
        for cell in ("", "2002.5", "1/2/02", "37257", "2002-2005", "2002*", "2OO2")
    ],
    ("year,biomass,catch\n2001,5,NA\n", "'catch' has no values"),
    ("year,biomass,catch\n", "no data"),
    ("", "is empty"),
    (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
    (TEXT.encode("utf-16")[:-1], "not valid utf-16"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as xlsx"),
    (FORMS["xlsx"][:2000], "not a readable xlsx"),
    (workbook(data=[HEADER, [2001, True, 5]]), "sheet 'data', row 2: 'True'"),
    (edited(FORMS["xlsx"], lambda xml: xml.replace(b'r="4"', b'r="4000000000"')), "not a readable"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[entry[1] for entry in REFUSED])
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "not a decimal mark"),
        ({"decimal": ","}, "line 2: '1200.5'.*decimal='.'"),
        ({"encoding": "klingon"}, "is unknown"),
        ({"catch": "biomass"}, "both the biomass and the catch"),
        ({"sheet": "data"}, "has no sheets"),
        ({"price": "price"}, "no column is named 'price'"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(DataError, match=message):
        read(TEXT, **options)


def test_several_sheets_need_a_choice(read):
    content = workbook(north=[HEADER, ROWS[0]], south=[HEADER, *ROWS])
    with pytest.raises(DataError, match="'north', 'south'; choose one, as in sheet="):
        read(content)
    assert_clean(read(content, sheet="south"))
    with pytest.raises(DataError, match="did you mean 'south'"):
        read(content, sheet="sout")


def test_a_workbook_without_openpyxl(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match="pip install openpyxl"):
        read(FORMS["xlsx"])


def test_size_limits(read, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "file_size", 50_000)
    with pytest.raises(DataError, match="holds 60"):
        read(TEXT + "\n" * 60_000)
    with pytest.raises(DataError, match="unpacks to"):
        read(edited(FORMS["xlsx"], lambda xml: xml + b" " * 60_000))
    with pytest.raises(DataError, match="unpacks to"):
        read(workbook(data=[HEADER, {"XFD": 1}]))
    with pytest.raises(DataError, match="cannot read"):
        read_series(tmp_path / "absent.csv")


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    rows=st.dictionaries(
        st.integers(1900, 2100), st.tuples(*[st.integers(0, 10**9)] * 2), min_size=1, max_size=6
    ),
    separator=st.sampled_from(",;\t"),
    marks=st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("", ",")]),
    codec=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_survive_any_convention(read, rows, separator, marks, codec):
    def spell(cents):
        text = f"{cents / 100:,.2f}".translate(dict(zip(b",.", marks, strict=True)))
        return f'"{text}"' if separator in text else text

    lines = [HEADER] + [[str(year), *map(spell, values)] for year, values in rows.items()]
    frame = read("\n".join(map(separator.join, lines)).encode(codec))
    expected = sorted([year, a / 100, b / 100] for year, (a, b) in rows.items())
    assert frame.to_numpy().tolist() == expected


PIECES = [b",", b";", b"\n", b'"', b"\t", b" ", b"-", b".", b"9" * 400, b"year", b"NA", b"#", b"("]


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    form=st.sampled_from(list(FORMS)),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 20), st.sampled_from(PIECES) | st.binary()),
        min_size=1,
        max_size=4,
    ),
)
def test_any_damage_gives_a_frame_or_an_error(read, form, edits):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    for position, length, piece in edits:
        start = int(position * len(content))
        content = content[:start] + piece + content[start + length :]
    try:
        with warnings.catch_warnings(action="ignore", category=FishMDPWarning):
            frame = read(content)
    except FishMDPError:
        return
    assert list(frame)[:3] == HEADER
    assert frame.year.dtype == np.int64
    assert (frame.year.diff().dropna() > 0).all()
    assert not (np.isinf(frame) | (frame < 0)).any(axis=None)


def test_unquoted_thousands_that_spill_into_an_empty_column_are_refused(tmp_path):
    (tmp_path / "s.csv").write_text("year,stock,catch,notes\n1990,13,943,660,\n1991,12,817,650,\n")
    with pytest.raises(DataError, match=r"line 2.*put quotes"):
        read_series(tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ([HEADER, ROWS[0], [2002, "=7+5", 80]], "B3"),
        ([HEADER, ROWS[0], ["=A2+1", "=B2", "=C2"]], "A3"),
        ([HEADER, ["=2001", "=7+5", "=3"], ROWS[1]], "A2"),
        ([[*HEADER, "price"], [*ROWS[0], "=7+5"]], "D2"),
        ([["year", "catch", "cpue"], [2001, 5, "=B2/4"]], "C2"),
        ([["year", '="biomass"', "catch"], ROWS[0]], "B1"),
    ],
)
def test_a_formula_with_no_stored_value_is_named(read, rows, cell):
    with pytest.raises(DataError, match=f"sheet 'data', cell {cell}: the formula '=.* no stored"):
        read(workbook(data=rows))


def test_formulas_with_results_or_out_of_the_way_do_no_harm(read):
    rows = [[*HEADER, "share"], [2001, "=1200+0.5", 95, "=C2/B2"], *ROWS[1:], ["Total", "=B2+B3"]]

    def with_result(result):
        stored = b"0.5</f><v>" + result + b"</v>"
        return edited(
            workbook(data=rows), lambda xml: re.sub(rb"0.5</f><v ?(/|></v)>", stored, xml)
        )

    assert_clean(read(with_result(b"1200.5")))
    with pytest.raises(DataError, match="cell B2"):  # as XlsxWriter leaves it
        read(with_result(b"0"))

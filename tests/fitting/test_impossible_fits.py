from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishmdp as fm
from fishmdp.cli import main
from fishmdp.model.notes import notes_of

pytestmark = pytest.mark.filterwarnings("error::fishmdp.FishMDPWarning")

DATA = Path(__file__).parent / "data"
SOUND = pd.read_csv(DATA / "scales_agree.csv")


def test_scales_that_agree_give_the_fit():
    assert fm.fit(DATA / "scales_agree.csv").parameters["r"] == pytest.approx(0.505, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("scales_differ", "143,000 times the biomass.* units differ"),
        ("eggs_and_tonnes", "'Billion Eggs' and the catch in 'Metric Tons'"),
    ],
)
def test_biomass_and_catch_in_different_units(name, cause, tmp_path):
    with pytest.raises(fm.DataError, match=cause):
        fm.fit(DATA / f"{name}.csv")
    assert main(["fit", str(DATA / f"{name}.csv"), "--out", str(tmp_path / "model.toml")]) != 0
    assert not list(tmp_path.iterdir())


def test_a_catch_in_larger_units_is_suspected():
    with pytest.warns(fm.FishMDPWarning, match="never above 0.00034 of the biomass"):
        fm.fit(SOUND.assign(catch=SOUND.catch / 1000), fixed={"r": 0.5, "K": 1e6})


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (SOUND.assign(catch=SOUND.catch * 12), "r = .* the catch is too large"),
        (
            SOUND.assign(biomass=SOUND.biomass * np.where(SOUND.year > 2006, 1000, 1)),
            "sigma = .* from 2006 to 2007",
        ),
    ],
)
def test_a_rate_or_noise_that_no_stock_has(frame, cause):
    with pytest.raises(fm.DataError, match=cause):
        fm.fit(frame)


def test_a_fixed_rate_is_the_users_own():
    assert fm.fit(SOUND, fixed={"r": 3.5}).parameters["r"] == 3.5


@pytest.mark.parametrize("name", ["index", "CPUE", "survey biomass", "biomass (kg/hour)"])
def test_an_index_is_never_advised_as_the_biomass(name):
    with pytest.raises(fm.DataError, match=r"an index is not a biomass; .* use assess") as error:
        fm.fit(SOUND.rename(columns={"biomass": name}))
    assert "biomass=" not in str(error.value)


def test_naming_an_index_as_the_biomass_warns():
    with pytest.warns(fm.FishMDPWarning, match="'CPUE' is named as an index"):
        fm.fit(SOUND.rename(columns={"biomass": "CPUE"}), biomass="CPUE")


def test_one_stock_of_many_and_separate_files():
    both = pd.concat([SOUND.assign(stock="cod"), SOUND.assign(stock="ling", catch=1)])
    expected = fm.fit(SOUND).parameters
    assert fm.fit(both, stock="cod").parameters == expected
    assert fm.fit([SOUND[["year", "catch"]], SOUND[["year", "biomass"]]]).parameters == expected


def test_the_note_on_an_unidentified_parameter_travels_in_the_model_file(tmp_path):
    frame = pd.DataFrame({"year": range(2000, 2007), "biomass": [50, 58, 58, 72, 74, 92, 100]})
    with pytest.warns(fm.FishMDPWarning, match="not identified") as given:
        fm.fit(frame.assign(catch=10)).model().save(tmp_path / "model.toml")
    note = str(given[0].message)
    assert "K (" in note
    assert notes_of(fm.load(tmp_path / "model.toml").description) == [note]
    assert notes_of(f"logistic growth, as the last release described it; {note}") == [note]
    assert notes_of(fm.fit(SOUND).model().description) == []

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from fishmdp.fitting.growth import fit
from fishmdp.series.reading import read_series
from fishmdp.support.errors import DataError, FishMDPError, FishMDPWarning, ModelError

pytestmark = pytest.mark.filterwarnings("error")

HALIBUT = Path(__file__).parents[2] / "scripts" / "data" / "halibut.csv"
# Relative growth, written apart from the package's formulas.
RELATIVE = {
    "logistic": lambda x, r, K: r - r * x / K,
    "threshold-logistic": lambda x, r, K, threshold: (
        r * (1 - threshold / x) * (K - x) / (K - threshold)
    ),
    "beverton-holt": lambda x, r, K: r * (K - x) / (K + r * x),
    "ricker": lambda x, r, K: np.expm1(r - r * x / K),
}


def planted(growth):
    return {"r": 0.7, "K": 100.0} | ({"threshold": 15.0} if "threshold" in growth else {})


def simulated(growth, years, sigma):
    """Fish the stock down and let it recover, over and over."""
    rng, stock, rows = np.random.default_rng(1), 120.0, []
    shocks = rng.standard_normal(years)
    for year, shock in enumerate(sigma * shocks / shocks.std()):
        grown = stock * (1 + RELATIVE[growth](stock, **planted(growth)) + shock)
        catch = max(grown - rng.uniform(25, 40), 0) if year % 8 == 2 else 0
        rows.append((1000 + year, stock, catch))
        stock = grown - catch
    return pd.DataFrame(rows, columns=["year", "biomass", "catch"])


def series(biomass, catch):
    return pd.DataFrame(
        {"year": 2000 + np.arange(len(biomass)), "biomass": biomass, "catch": catch}
    )


def test_halibut_with_the_threshold_fixed():
    result = fit(HALIBUT, "threshold-logistic", fixed={"threshold": 10.01})
    assert result.parameters["r"] == pytest.approx(0.620, abs=5e-4)
    assert result.parameters["K"] == pytest.approx(86.18, abs=5e-3)
    assert result.parameters["sigma"] == pytest.approx(0.108, abs=5e-4)
    assert result.parameters["threshold"] == 10.01
    assert list(result.standard_errors) == ["r", "K", "sigma"]
    assert list(result.to_frame().note) == ["", "", "fixed", ""]
    assert "21 pairs of consecutive years, 1996-2017, biomass in mlb" in repr(result)


def test_halibut_does_not_identify_the_threshold():
    with pytest.warns(FishMDPWarning, match=r"not identified.*threshold.*fixed=") as caught:
        result = fit(HALIBUT, "threshold-logistic")
    assert caught[0].filename == __file__
    assert result.unidentified == ("threshold",)
    assert result.parameters["threshold"] == pytest.approx(-435, abs=0.5)
    assert result.standard_errors["threshold"] == pytest.approx(2550, abs=5)
    assert "not identified" in repr(result)


@pytest.mark.parametrize("growth", RELATIVE)
def test_planted_parameters_are_exact_without_noise(growth):
    result = fit(simulated(growth, 20, 0), growth)
    assert result.parameters == pytest.approx(planted(growth) | {"sigma": 0}, abs=1e-8)
    stock = np.array([10, 50, 100, 130])
    expected = stock * RELATIVE[growth](stock, **planted(growth))
    np.testing.assert_allclose(result.surplus(stock), expected, atol=1e-7)


@pytest.mark.parametrize("growth", RELATIVE)
def test_planted_parameters_are_within_their_errors(growth):
    result = fit(simulated(growth, 400, 0.04), growth)
    for name, value in (planted(growth) | {"sigma": 0.04}).items():
        assert abs(result.parameters[name] - value) < 3 * result.standard_errors[name]
        assert result.standard_errors[name] < 0.1 * value


@pytest.mark.parametrize("growth", RELATIVE)
def test_estimates_and_errors_agree_with_curve_fit(growth):
    frame = simulated(growth, 40, 0.04)
    stock = frame.biomass.to_numpy()
    observed = (np.diff(stock) + frame.catch[:-1]) / stock[:-1]
    start = list(planted(growth).values())
    values, covariance = curve_fit(RELATIVE[growth], stock[:-1], observed, start, ftol=1e-13)
    table = fit(frame, growth).to_frame()[:-1]
    np.testing.assert_allclose(table.estimate, values, rtol=1e-5)
    np.testing.assert_allclose(table.standard_error, np.sqrt(np.diag(covariance)), rtol=1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_units_do_not_matter(scale):
    frame = read_series(HALIBUT)
    base = fit(frame, "ricker").to_frame()[["estimate", "standard_error"]]
    frame[["biomass", "catch"]] *= scale
    scaled = fit(frame, "ricker").to_frame()[["estimate", "standard_error"]]
    np.testing.assert_allclose(scaled, base.mul([1, scale, 1], axis=0), rtol=1e-6)


def test_missing_years_and_values_are_not_bridged():
    frame = simulated("logistic", 14, 0).drop([3, 4]).sample(frac=1, random_state=0)
    frame.loc[8, "biomass"] = frame.loc[10, "catch"] = np.nan
    result = fit(frame)
    assert list(result.observations.year - 1000) == [0, 1, 5, 6, 9, 11, 12]
    assert result.parameters == pytest.approx({"r": 0.7, "K": 100, "sigma": 0}, abs=1e-8)


def test_a_frame_is_read_like_a_file():
    base = fit(HALIBUT)
    raw = pd.read_csv(HALIBUT).convert_dtypes()
    dated = raw.assign(year=pd.to_datetime(raw.year.astype(str)))
    for frame in (read_series(HALIBUT), raw, dated.set_index("year")):
        result = fit(frame)
        assert (result.parameters, result.units) == (base.parameters, base.units)
    assert fit(raw.rename(columns={"biomass_mlb": "B"}), biomass="B").parameters == base.parameters


def test_a_flawed_price_does_not_stop_a_growth_fit():
    assert fit(read_series(HALIBUT).assign(price="secret")).parameters == fit(HALIBUT).parameters


def test_everything_can_be_fixed():
    frame = simulated("logistic", 200, 0.04)
    assert fit(frame, fixed={"r": 0.7, "K": 100}).parameters["sigma"] == pytest.approx(
        0.04, rel=0.2
    )
    held = {"r": 0.5, "K": 90, "sigma": 0.2}
    result = fit(frame, fixed=held)
    assert (result.parameters, result.standard_errors) == (held, {})


def test_a_threshold_of_zero_can_be_identified():
    result = fit(simulated("logistic", 200, 0.04), "threshold-logistic")
    assert abs(result.parameters["threshold"]) < 3 * result.standard_errors["threshold"]
    assert result.unidentified == ()


@pytest.mark.parametrize("growth", RELATIVE)
def test_a_constant_stock_identifies_nothing(growth):
    with pytest.warns(FishMDPWarning, match="not identified"):
        result = fit(series([50] * 6, [5, 6, 4, 5, 6, 4]), growth)
    assert result.unidentified == tuple(planted(growth))


def test_a_search_cut_short_is_not_trusted(monkeypatch):
    monkeypatch.setattr("fishmdp.fitting.regression._MAX_EVALUATIONS", 1)
    with pytest.warns(FishMDPWarning, match="not identified"):
        fit(HALIBUT, "ricker")


def test_growth_that_rises_with_the_stock_has_no_capacity():
    stock = [10.0]
    for _ in range(8):
        stock.append(stock[-1] * (1.1 + 0.002 * stock[-1]))
    with pytest.warns(FishMDPWarning, match="not identified"):
        result = fit(series(stock, 0))
    assert result.unidentified == ("K",)
    with pytest.raises(DataError, match="K = -50 and a model needs it positive"):
        result.model()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"growth": "riker"}, ModelError, "did you mean 'ricker'"),
        ({"fixed": {"k": 80}}, ModelError, "did you mean 'K'"),
        ({"fixed": {"threshold": 5}}, ModelError, "logistic growth has no 'threshold'"),
        ({"fixed": {"K": 0}}, ModelError, "must be positive"),
        ({"fixed": {"sigma": -1}}, ModelError, "0 or more"),
        ({"fixed": {"r": "fast"}}, ModelError, "finite number"),
        ({"fixed": ["r"]}, ModelError, "names and values"),
        (
            {"growth": "threshold-logistic", "fixed": {"K": 5, "threshold": 9}},
            ModelError,
            "below K",
        ),
        ({"biomas": "SSB"}, DataError, "did you mean 'biomass'"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        fit(HALIBUT, **options)


def test_series_that_cannot_be_fitted():
    with pytest.raises(DataError, match=r"at least 3 years.* has 2"):
        fit(series([5, 6, 7], 1))
    with pytest.raises(DataError, match="biomass of 2002 is 0"):
        fit(series([5, 6, 0, 7, 8, 9], 1))


@pytest.mark.parametrize("unit", ["kt", "thousand tonnes", "'000 t", "x1,000 t", "10³ t"])
def test_biomass_and_catch_must_share_a_unit(unit):
    frame = simulated("logistic", 12, 0)
    fit(frame.set_axis(["year", f"SSB ({unit})", "catch (kt/year)"], axis=1))
    with pytest.raises(DataError, match=r"biomass is in .* and the catch in 't'"):
        fit(frame.set_axis(["year", f"SSB ({unit})", "catch (t)"], axis=1))


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    rows=st.lists(st.tuples(st.floats(1e-300, 1e300), st.floats(0, 1e300)), min_size=5, max_size=7),
    growth=st.sampled_from(list(RELATIVE)),
)
def test_any_series_gives_a_fit_or_an_error(rows, growth):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FishMDPWarning)
        try:
            result = fit(series(*zip(*rows, strict=True)), growth)
        except FishMDPError:
            return
    assert growth in repr(result)
    assert all(
        np.isfinite(result.parameters[name]) or result.unidentified for name in planted(growth)
    )

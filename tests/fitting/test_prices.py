from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

from fishmdp.fitting.prices import fit_price
from fishmdp.support.errors import DataError, FishMDPWarning, ModelError

pytestmark = pytest.mark.filterwarnings("error")

HALIBUT = Path(__file__).parents[2] / "scripts" / "data" / "halibut.csv"


def series(prices):
    return pd.DataFrame({"year": 1000 + np.arange(len(prices)), "price": prices})


def reverting(years, reversion=0.4, level=12.0, sigma=0.1):
    logs = [np.log(level)]
    for shock in np.random.default_rng(0).normal(0, sigma, years):
        logs.append(logs[-1] + reversion * (np.log(level) - logs[-1]) + shock)
    return series(np.exp(logs))


def test_halibut_real_returns():
    result = fit_price(HALIBUT, returns="real_log_return")
    assert result.parameters == pytest.approx({"drift": 0.032, "sigma": 0.161}, abs=5e-4)
    assert "21 yearly returns in 'real_log_return'" in repr(result)


def test_halibut_nominal_prices():
    changes = np.log(pd.read_csv(HALIBUT).price_cad_per_lb).diff().dropna()
    result = fit_price(HALIBUT)
    assert result.parameters == pytest.approx({"drift": changes.mean(), "sigma": changes.std()})
    assert result.standard_errors["drift"] == pytest.approx(changes.sem())
    assert list(result.observations.year) == list(range(1997, 2017))


def test_halibut_shows_no_reversion():
    with pytest.warns(FishMDPWarning, match="not identified.*random-walk"):
        result = fit_price(HALIBUT, "mean-reverting")
    assert result.unidentified == ("reversion", "level")


def test_planted_reversion_is_recovered():
    result = fit_price(reverting(1000), "mean-reverting")
    for name, planted in {"reversion": 0.4, "level": 12, "sigma": 0.1}.items():
        assert abs(result.parameters[name] - planted) < 3 * result.standard_errors[name]
        assert result.standard_errors[name] < 0.1 * planted


def test_reversion_agrees_with_a_nonlinear_fit():
    frame = reverting(150)
    logs = np.log(frame.price.to_numpy())
    values, covariance = curve_fit(
        lambda x, reversion, level: reversion * (np.log(level) - x),
        logs[:-1],
        np.diff(logs),
        [1, 10],
    )
    table = fit_price(frame, "mean-reverting").to_frame()[:2]
    np.testing.assert_allclose(table.estimate, values, rtol=1e-5)
    np.testing.assert_allclose(table.standard_error, np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_missing_years_are_not_consecutive():
    frame = pd.DataFrame({"year": [1, 2, 3, 7, 8, 9, 10], "price": [1, 2, 4, 900, 1800, None, 5]})
    result = fit_price(frame)
    assert list(result.observations.year) == [2, 3, 8]
    assert result.parameters == pytest.approx({"drift": np.log(2), "sigma": 0})


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (series([1, 0, 2, 3]), {}, "price of 1001 is 0"),
        (series([1, 2]), {}, "at least 2 changes"),
        (series([2] * 9), {"process": "mean-reverting"}, "does not vary"),
        (
            HALIBUT,
            {"process": "mean-reverting", "returns": "real_log_return"},
            "leave out returns=",
        ),
        (HALIBUT, {"price": "price", "returns": "real_log_return"}, "choose one"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(DataError, match=message):
        fit_price(source, **options)


def test_unknown_process():
    with pytest.raises(ModelError, match="did you mean 'random-walk'"):
        fit_price(HALIBUT, "random walk")

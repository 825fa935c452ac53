"""The estimates, their intervals, the checks and the notes."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import fishmdp as fm
from fishmdp.fitting.assessment import checks, posterior
from fishmdp.fitting.assessment.result import details_of

SCRIPTS = Path(__file__).parents[3] / "scripts"


def row(result, name):
    return result.to_frame().set_index("parameter").loc[name]


def said(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("growth, n", [("logistic", 2), ("fox", 1), ("pella-tomlinson", 3)])
def test_a_long_series_gives_back_its_parameters(assess, simulated, growth, n):
    data, stocks = simulated(years=400, n=n, taus=(0.1,), rates=(0.1, 1.7) * 8)
    result = assess(data, growth, priors=False)
    truth = {"r": 0.4, "K": 1000, "n": n, "sigma": 0.08, "q": 0.01, "tau": 0.1}
    for name, value in result.parameters.items():
        assert abs(value - truth[name]) < 3 * result.standard_errors[name] < truth[name] / 1.5
    level = np.linspace(1, 1000, 10_000)
    crowding = np.log(level / 1000) if n == 1 else ((level / 1000) ** (n - 1) - 1) / (n - 1)
    growths = -0.4 * level * crowding
    assert result.msy == approx(growths.max(), rel=0.1)
    years, status = result.to_frame("years"), np.array(stocks[:-1]) / level[growths.argmax()]
    assert np.mean((years["status_low"] < status) & (status < years["status_high"])) > 0.85


@settings(max_examples=6)
@given(st.floats(-6, 9), st.floats(-9, 9))
def test_the_answer_is_the_same_in_any_units(assess, data, assessed, catch_power, index_power):
    weight, level = 10**catch_power, 10**index_power
    result = assess(data.assign(catch=data["catch"] * weight, index=data["index"] * level))
    scales = {"K": weight, "q": level / weight}
    for field in ("parameters", "standard_errors"):
        scaled = {name: v / scales.get(name, 1) for name, v in getattr(result, field).items()}
        assert scaled == approx(getattr(assessed, field), rel=1e-3)
    assert (result.msy / weight, result.status) == approx((assessed.msy, assessed.status), 1e-4)
    assert result.log_likelihood == approx(assessed.log_likelihood, abs=1e-3)


def test_an_assessed_biomass_is_an_index_with_q_of_one(assess, data):
    result = assess(data[["year", "catch"]].assign(biomass=100 * data["index"]))
    expected = assess(data, fixed={"q": 0.01}).parameters | {"q": 1}
    assert result.parameters == approx(expected, rel=1e-4)
    assert "q" not in result.standard_errors


def test_the_priors_weight_is_how_far_the_estimate_follows_it(assess, data):
    low, middle, high = (assess(data, priors={"r": (m, 0.2)}) for m in (0.38, 0.4, 0.42))
    followed = np.log(high.parameters["r"] / low.parameters["r"]) / np.log(0.42 / 0.38)
    assert row(middle, "r")["prior_weight"] == approx(followed, rel=0.02)


def test_a_peel_is_the_fit_to_the_shorter_series(assess, data, assessed):
    priors = {"K": (8 * data["catch"].max(), 1.5)}
    peels = np.array([assess(data[:-peel], priors=priors).status for peel in range(1, 6)])
    full = assessed.to_frame("years")["status"].to_numpy()[-2:-7:-1]
    rho = assessed.to_frame("checks").set_index("check").at["retrospective", "statistic"]
    assert rho == approx(np.mean(peels / full - 1), abs=1e-4)


def test_the_residual_tests_have_their_level_and_find_each_fault():
    random = np.random.default_rng(0)
    noise = random.standard_normal((300, 40))
    noise[:, [3, 4, 20]] = np.nan
    tests = pd.DataFrame([checks.residual_tests(series) for series in noise])
    assert tests.map(lambda test: test[1] < 0.05).mean().between(0.02, 0.09).all()
    assert tests["bias"][0][1] == approx(stats.ttest_1samp(noise[0], 0, nan_policy="omit").pvalue)
    z = random.standard_normal(40)
    for name, series in {"bias": z + 1, "autocorrelation": z.cumsum(), "normality": z**3}.items():
        assert checks.residual_tests(series)[name][1] < 0.01


def test_the_example_is_what_its_script_writes_and_gives_no_warning():
    path = SCRIPTS / "data/simulated.csv"
    assert runpy.run_path(str(SCRIPTS / "data/simulate.py"))["series"]() == path.read_text()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fm.assess(path)
    assert row(result, "MSY")["low"] < 100 < row(result, "MSY")["high"]
    assert set(result.to_frame("checks")["result"]) == {"passed"}


def test_the_study_runs_and_favours_assess():
    table = runpy.run_path(str(SCRIPTS / "assessment_study.py"))["study"](2)
    assert table["value"]["assess, index"].mean() > table["value"]["fit, biomass"].mean()


def test_a_stock_that_shows_no_growth_rests_on_the_prior_and_the_note_travels(simulated, tmp_path):
    data, _ = simulated(years=15, r=0.08, sigma=0.15, taus=(0.3,), rates=(0.1, 1))
    with pytest.warns(fm.FishMDPWarning, match="r rests .* on its default prior") as caught:
        result = fm.assess(data)
    assert len(caught) == 1
    result.model().save(tmp_path / "model.toml")
    for text in (repr(result), fm.load(tmp_path / "model.toml").description):
        assert all(note in text for note in result.notes)


def test_a_change_of_catchability_fails_the_checks(assess, simulated):
    data, _ = simulated(sigma=0.03, taus=(0.05, 0.05))
    data["index 1"] *= np.exp(np.linspace(0, 1, 30))
    assert said(assess(data), "are autocorrelated")
    data, _ = simulated(sigma=0.03, taus=(0.05,))
    data.loc[26:, "index"] *= 0.4
    assert said(assess(data, fixed={"sigma": 0.02}), "the retrospective fails")


def test_a_search_cut_short_says_so(assess, data, monkeypatch):
    monkeypatch.setattr(posterior, "_ITERATIONS", 1)
    result = assess(data)
    assert said(result, "the fit did not converge")
    assert said(result, "Mohn's rho leaves it out")


def test_a_second_mode_is_reported(assess, simulated):
    result = assess(simulated(seed=4, years=20, r=0.7, sigma=0.03, rates=(0.3, 0.6))[0])
    assert said(result, "depends on the starting values")
    starts = result.to_frame("checks").set_index("check").loc["starts"]
    assert (starts["result"], 0 < starts["statistic"] < 1) == ("failed", True)


def test_a_noise_that_vanishes_says_so(assess, simulated):
    result = assess(simulated(sigma=0)[0], priors=False)
    assert said(result, "sigma ran to the end of its range")
    assert result.standard_errors["sigma"] == np.inf


def test_other_doubts_are_noted(assess, data):
    assert said(assess(data[12:]), "assumed to start near 0.9 K")
    assert not said(assess(data[12:], priors={"depletion": (0.5, 0.3)}), "assumed to start")
    assert said(assess(data.assign(index=data["index"][:25])), "no index after 2015")
    assert said(assess(data.assign(catch=[*data["catch"][:-1], 5000])), "leaves none for 2021")
    short = assess(data[:7])
    assert said(short, "are not tested")
    assert said(short, "has 2 of 5 peels")


def test_draws_follow_the_posterior_integrated_on_a_grid(assess, simulated):
    data, _ = simulated(years=15, rates=(0.1, 1.6))
    details = details_of(assess(data, fixed={"K": 1000, "sigma": 0.08, "tau": 0.15}))
    draws = details.draws(4000, seed=1)
    estimate = details._estimate
    rates, shifts = np.linspace(-5, 1, 45), np.linspace(-1, 1, 30)
    point, states = estimate.mode.point, estimate.mode.path.states
    with np.errstate(all="ignore"):
        found = [
            [estimate.posterior.at(point + np.array([a, 0, 0, 0, b, 0]), states) for b in shifts]
            for a in rates
        ]
    mass = np.array([[np.exp(-each.cost) if each else 0 for each in line] for line in found])
    mass = mass.sum(axis=1) / mass.sum()
    logs = np.log(draws.parameters["r"]) - point[0]
    assert logs.mean() == approx(mass @ rates, abs=0.03)
    assert logs.std() == approx(np.sqrt(mass @ (rates - mass @ rates) ** 2), rel=0.08)
    assert (set(draws.parameters["K"]), draws.notes) == ({1000}, ())


def test_the_indices_that_are_not_weighed_add_their_uncertainty(assess, simulated, monkeypatch):
    details = details_of(assess(simulated(taus=(0.2, 0.2, 0.25))[0]))
    weighed = details.draws(4000)
    monkeypatch.setattr("fishmdp.fitting.assessment.draws._WEIGHED_INDICES", 1)
    draws = details.draws(4000)
    for few, full in [
        (draws.stock * draws.parameters["bias"], weighed.stock * weighed.parameters["bias"]),
        (draws.parameters["r"], weighed.parameters["r"]),
        (draws.parameters["tau"], weighed.parameters["tau"]),
    ]:
        assert np.percentile(few, [10, 50, 90]) == approx(np.percentile(full, [10, 50, 90]), 0.06)


def test_many_indices_leave_the_draws_worth_enough(assess, simulated):
    assert details_of(assess(simulated(taus=(0.3,) * 30)[0])).draws(4000).effective >= 1000


def test_a_tight_prior_fixes_its_parameter(assess, data):
    fixed = assess(data, fixed={"K": 1000}).parameters
    assert assess(data, priors={"K": (1000, 1e-6)}).parameters == fixed
    narrow = details_of(assess(data, priors={"K": (1000, 2e-4)})).draws(4000)
    assert np.log(narrow.parameters["K"]).std() == approx(2e-4, rel=0.1)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"growth": "ricker"}, "logistic"),
        ({"fixed": {"k": 1}}, "did you mean 'K'"),
        ({"fixed": {"n": 3}}, "'n' is unknown"),
        ({"fixed": [1]}, "names and values"),
        ({"fixed": {"r": -1}}, "positive"),
        ({"fixed": {"K": np.inf}}, "positive"),
        ({"fixed": {"tau": 0}}, "exact biomass"),
        ({"fixed": {"n": 1}, "growth": "pella-tomlinson"}, "Fox"),
        ({"fixed": {"K": 10}}, "could have given these catches"),
        ({"priors": {"r": 0.3}}, "median and the standard deviation"),
        ({"priors": {"r": (0.3, 0)}}, "or fix it"),
        ({"priors": {"r": (0.3, 1)}, "fixed": {"r": 0.3}}, "keep one"),
    ],
)
def test_bad_options_are_explained(data, options, words):
    with pytest.raises(fm.FishMDPError, match=words):
        fm.assess(data, **options)


def test_series_that_cannot_be_fitted_are_explained(data):
    with pytest.raises(fm.DataError, match="at least 5 years"):
        fm.assess(data[:4])
    with pytest.raises(fm.DataError, match="no catch"):
        fm.assess(data.assign(catch=0.0))


def test_schaefer_s_curve_is_the_logistic(data):
    with warnings.catch_warnings(action="ignore"):
        assert fm.assess(data, "schaefer").growth == "logistic"

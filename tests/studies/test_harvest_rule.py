"""The rule for the quota, the rejection of a fit, and both in closed loop."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import fishmdp as fm
from fishmdp.fitting.assessment.result import details_of
from fishmdp.studies import advice_wording
from fishmdp.studies.harvest_rule import StockFilter, fallback, steps_to_quota

DATA = Path(__file__).parent / "data"
REFERENCE = {"Fmsy": 0.2, "Bmsy": 500}


def assess(data, **options):
    with warnings.catch_warnings(action="ignore", category=fm.FishMDPWarning):
        return fm.assess(DATA / f"{data}.csv" if isinstance(data, str) else data, **options)


def ruled(assessment):
    """Return the quota and its explanation, without the options' simulations."""
    fit = details_of(assessment)
    assert not fit.reasons
    steps = steps_to_quota(fit.next_stock, fit.last_catch, fit.reference, fit.next_yield_error)
    return steps.quota, " ".join(advice_wording.of_quota(fit, steps))


@pytest.mark.parametrize(
    ("stock", "last_catch", "error", "quota"),
    [
        (600, 110, 0, 120),
        (600, 500, 1, 120 * 0.6802),  # the 35th percentile of a lognormal
        (600, 80, 0, 96),
        (600, 0, 0, 60),
        (200, 90, 0, 32),
        (149, 90, 0, 0),
    ],
)
def test_the_rule_by_hand(stock, last_catch, error, quota):
    assert steps_to_quota(stock, last_catch, REFERENCE, error).quota == approx(quota, rel=1e-4)


@given(st.floats(0, 2000), st.floats(0, 500), st.floats(0, 1))
def test_the_quota_is_within_fmsy_and_never_falls_with_the_stock(stock, last_catch, error):
    low, high = steps_to_quota(np.array([stock, stock + 50]), last_catch, REFERENCE, error).quota
    assert 0 <= low <= min(high, 0.2 * stock)


def test_the_fallback_by_hand():
    catch, falling = np.array([99, 10, 10, 10, 10, 20.0]), np.array([1, 4, 4, np.nan, 4, 2, 1])
    found = fallback(catch, [falling])
    assert (found.ceiling, found.rb) == approx((12 * 1.5 / 3, 20 * (1.5 / 4) / 1.4 / 2))
    assert fallback(catch, [falling, np.ones(6)]).trend == approx(0.5**0.5)
    rising = fallback(catch, [np.array([1, 1, 1, 9, 9.0])])
    assert (rising.ceiling, rising.rb) == (20, 24)
    assert fallback(np.array([5, 5, 0.0]), [falling]).ceiling == 0


def test_the_filter_weighs_a_survey_by_the_variances():
    known = StockFilter({"r": 0.4, "K": 1000, "n": 2, "sigma": 0.1, "tau": 0.2}, 250, 0.04)
    known.see(1000)
    known.fish(30)
    assert (known.stock, known.variance) == approx((570, 0.03))


@pytest.mark.parametrize(
    ("name", "reason", "ceiling"),
    [
        ("collapsed_before_survey", "cannot tell a recovered stock from a collapsed one", 11.5),
        ("healthy_closed", "F/Fmsy spans a factor of", 45.8),
        ("late_survey", "F/Fmsy spans a factor of", 25.8),
        ("singular_fit", "did not converge", 94),
        ("boom", "times its unfished size", 122),
    ],
)
def test_a_rejected_fit_gives_a_ceiling_and_no_risk(name, reason, ceiling):
    advice = assess(name).advice()
    assert not advice.accepted
    assert advice.quota == approx(ceiling, abs=0.05)
    assert advice.table.next_catch["ceiling"] == advice.quota
    assert advice.table.drop(columns="next_catch").isna().all(axis=None)
    assert np.isnan(advice.table.next_catch["best plan"])
    first_line = repr(advice).splitlines()[0]
    assert first_line.startswith("The stock's status is unknown")
    assert reason in first_line and any(reason in each for each in advice.reasons)
    assert f"should not exceed {ceiling:g}" in first_line
    assert repr(advice.assessment).startswith("The status is unknown")
    assert reason in advice.assessment.model().description


def test_the_report_of_a_fit_with_no_proper_mode_states_no_status(tmp_path):
    with pytest.warns(fm.FishMDPWarning, match="rejected"):
        assessment = fm.assess(DATA / "singular_fit.csv")
    assert assessment.to_frame()["high"].isna().all()
    fm.write_report(assessment.advice(), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert '<p class="answer">The stock&#39;s status is unknown' in page
    assert "times Bmsy" not in page
    for view in ("stock", "kobe"):
        assert assessment.plot(view).get_title() == "rejected fit"


def test_a_false_peak_is_passed_over():
    assessment = assess("late_survey")
    estimate = details_of(assessment)._estimate
    assert assessment.msy == approx(168, abs=1)
    assert estimate.converged and not all(mode.converged for mode in estimate.modes)


def test_the_words_say_which_limit_set_the_quota():
    quota, words = ruled(assess("slow_overfished"))
    assert quota == approx(7.8, abs=0.05)
    assert "The quota is 50% of that target" in words
    data = pd.read_csv(DATA / "survey_after_last_catch.csv")
    quota, words = ruled(assess(data[:-1]))
    assert quota == approx(1.2 * 45.9)
    assert "sets the quota: 20% above the last catch" in words
    quota, words = ruled(assess(data))  # the newest survey is down by 64%
    assert quota == approx(33, abs=0.1)
    assert "a cut is never limited" in words
    assert "the fit fails the check of its" in words


def test_effort_gives_the_true_msy():
    assessment = assess("catch_effort")
    assert assessment.msy == approx(100, rel=0.05)
    assert any("catch over effort" in note for note in assessment.notes)


def test_in_closed_loop_the_advice_spares_the_stock_and_keeps_most_of_the_catch():
    study = runpy.run_path(str(Path(__file__).parents[2] / "scripts/advice_study.py"))
    table = study["summary"](study["trials"](stocks=1, planned=0, seed=0))
    advice = table["advice"]
    assert advice["first fit rejected: collapsed"] == 1
    assert advice["first fit rejected: contrast, one way, slow"] == 0
    assert advice["first quota, under Bmsy: a rise to above 1.5 Fmsy"] == 0
    assert advice["the same: contrast, one way, slow"] > 0.9
    assert advice["yearly change in the catch"] < 0.15
    assert advice["years under Blim"] <= table.at["years under Blim", "true Fmsy"]

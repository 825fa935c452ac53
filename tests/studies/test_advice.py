import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishmdp as fm
from fishmdp.fitting.assessment.draws import Draws
from fishmdp.fitting.assessment.result import details_of
from fishmdp.studies.advice import CAUTIOUS, answer_of, shown_table
from fishmdp.studies.projection import Projector

SERIES = Path(__file__).parents[2] / "scripts/data/simulated.csv"


@pytest.fixture(scope="module")
def assessment():
    return fm.assess(SERIES)


@pytest.fixture(scope="module")
def advice(assessment):
    return assessment.advice()


def at_the_estimate(assessment, years=30, **changes):
    details, ones = details_of(assessment), np.ones(4000)
    parameters = {name: v * ones for name, v in (details.values | {"bias": 1} | changes).items()}
    draws = Draws(parameters, details.next_stock * ones, 4000, ())
    return Projector(draws, years, 1.05 ** -np.arange(140), 0)


def test_the_options(advice, assessment):
    table = advice.table
    assert list(table.index[2:6]) == ["ICES rule", "constant Fmsy", "current catch", "closure"]
    assert table.next_catch["current catch"] == details_of(assessment).last_catch
    assert not table.loc["closure", :"catch_change"].any()
    assert table.value.idxmax() == "best plan"
    assert table.risk[CAUTIOUS] <= 0.05
    assert table.value[CAUTIOUS] == table.value[table.risk <= 0.05].max()
    assert table.next_catch["ICES rule"] < table.next_catch["constant Fmsy"]
    assert (advice.year, advice.quota) == (2026, table.next_catch["advice"])
    assert (advice.accepted, advice.reasons) == (True, ())
    assert set(assessment.notes) < set(advice.notes)
    assert "no substitute for a reviewed assessment" in repr(advice)


def test_the_quota_is_the_rule_applied_to_the_published_tables(advice, assessment):
    r, K, sigma, *_ = assessment.parameters.values()
    last = assessment.to_frame("years").iloc[-1]
    left = last.biomass + r * last.biomass * (1 - last.biomass / K) - last.catch
    error = np.hypot(np.log(last.pressure_high / last.pressure) / 1.96, sigma)
    target = r / 2 * left * np.exp(-(sigma**2) / 2 - 0.385 * error)
    assert advice.quota == pytest.approx(target, rel=1e-4)
    assert answer_of(advice)[0] == f"For 2026, a catch of {target:.3g} kt; the last was 90.5 kt."


def test_the_most_valuable_plan_is_named_as_such_and_is_less_even(advice):
    shown = shown_table(advice)
    assert list(shown.index[:2]) == ["advice", "most valuable plan"]
    assert shown.next_catch["most valuable plan"] > 1.3 * advice.quota
    assert shown.catch_change["most valuable plan"] > 3 * shown.catch_change["advice"]


def test_a_plan_at_its_largest_catch_is_said_to_be_so_and_the_quota_rises_slowly():
    with warnings.catch_warnings(action="ignore"):
        halibut = fm.assess(SERIES.with_name("halibut.csv"))
    advice, most = halibut.advice(), max(1.5 * halibut.msy, halibut.to_frame("years").catch.max())
    assert 0.95 * most < advice.table.next_catch["best plan"] <= most
    assert any("the most that a plan may take" in note for note in advice.notes)
    assert advice.quota < halibut.msy
    assert "The quota is 50% of that target" in repr(advice)


def test_sampling_goes_on_until_the_draws_are_worth_enough(assessment, monkeypatch):
    usual = details_of(assessment).draws(4000)
    monkeypatch.setattr("fishmdp.fitting.assessment.draws._ROUNDS", 1)  # too few, as in a hard case
    draws = details_of(assessment).draws(4000)
    assert draws.effective >= 1000
    assert np.median(draws.stock) == pytest.approx(np.median(usual.stock), rel=0.03)


def test_a_projection_at_the_estimate_is_the_fitted_model(assessment):
    model, surveys = assessment.model(), []
    found = at_the_estimate(assessment).run(lambda s: 90 if s is None else surveys.append(s) or 90)
    paths = fm.simulate(model, fm.Rule(quota=90), years=140, paths=4000)
    assert found.value == pytest.approx(paths.npv.mean(), rel=0.005)
    assert found.mean_catch == pytest.approx(paths["harvest"][:, :30].mean(), rel=0.005)
    measured = np.percentile(paths["measured_stock"][:, 5], [10, 50, 90])
    assert np.percentile(surveys[4], [10, 50, 90]) == pytest.approx(measured, rel=0.02)


def test_fmsy_without_noise_settles_at_msy(assessment):
    rate = details_of(assessment).reference["Fmsy"]
    projector = at_the_estimate(assessment, 140, sigma=0, tau=0)
    found = projector.run(lambda survey: 0 if survey is None else rate * survey)
    assert found.status[:, -1] == pytest.approx(1)
    assert not found.risks.any()


def test_doubt_about_the_parameters_adds_to_the_risk(advice, assessment):
    catch = advice.table.next_catch["current catch"]
    sure = at_the_estimate(assessment).run(lambda survey: catch).risks.max()
    assert advice.table.risk["current catch"] > sure + 0.05


def test_a_tight_cap_costs_value():
    with warnings.catch_warnings(action="ignore"):
        table = fm.assess(SERIES, fixed={"sigma": 0.2}).advice(risk=0.008, years=10).table
    assert table.risk[CAUTIOUS] <= 0.008 < table.risk["best plan"]
    assert 0 < table.value[CAUTIOUS] < table.value["best plan"]


def test_a_cap_that_closure_cannot_meet_is_said_so(monkeypatch):
    monkeypatch.setattr("fishmdp.studies.advice._CAUTIONS", ())  # for speed
    stock, catch = [1000.0], np.linspace(60, 125, 25)
    for taken in catch[:-1]:
        stock.append(
            stock[-1] + 0.3 * stock[-1] * (1 - stock[-1] / 1000) - min(taken, 0.3 * stock[-1])
        )
    noise = np.exp(0.1 * np.random.default_rng(0).standard_normal(25))
    catch = np.minimum(catch, 0.3 * np.array(stock))
    frame = pd.DataFrame({"year": range(2000, 2025), "catch": catch, "index": stock * noise})
    with warnings.catch_warnings(action="ignore"):
        depleted = fm.assess(frame)
    with pytest.warns(fm.FishMDPWarning, match="even under closure"):
        advice = depleted.advice(risk=0)
    assert advice.table.next_catch[CAUTIOUS] == 0
    assert "above the cap of 0%" in repr(advice)


def test_a_model_whose_stock_collapses_unfished_is_said_so(monkeypatch):
    monkeypatch.setattr("fishmdp.studies.advice._CAUTIONS", ())
    # After a good year, such a stock overshoots K so far that crowding takes all of it.
    fixed = {"r": 1.6, "sigma": 0.6, "K": 1000, "q": 0.01, "tau": 0.1}
    with warnings.catch_warnings(action="ignore"):
        notes = fm.assess(SERIES, fixed=fixed).advice().notes
    assert any("collapses unfished" in note for note in notes)


@pytest.mark.parametrize("view", ["options", "stock", "risk"])
def test_each_option_is_drawn(advice, view):
    labels = advice.plot(view).get_legend_handles_labels()[1]
    assert [label.split(":")[0] for label in labels[:7]] == list(shown_table(advice).index)


def test_bad_options_are_refused(assessment):
    for options in ({"risk": 5}, {"years": 0}, {"discount_rate": 0}, {"price": 0}):
        with pytest.raises(fm.ModelError, match=next(iter(options))):
            assessment.advice(**options)


def with_last_catch(catch, measured_until=2025):
    frame = pd.read_csv(SERIES, comment="#")
    frame.loc[frame.year == 2025, "catch (kt)"] = catch
    frame.loc[frame.year > measured_until, ["survey", "cpue"]] = np.nan
    with warnings.catch_warnings(action="ignore"):
        return fm.assess(frame)


def test_the_headline_says_when_and_why_the_quota_is_a_large_rise():
    advice = with_last_catch(20).advice(years=3)
    assert f"a large rise, to {advice.quota / 20:.3g} times the last catch" in answer_of(advice)[0]
    assert f"target at {2 * advice.quota:.3g} kt, and the rule always" in answer_of(advice)[0]
    assert "That reopens the fishery" in answer_of(with_last_catch(0).advice(years=3))[0]


def test_the_headline_names_an_old_survey_and_a_risk_above_the_cap(monkeypatch):
    monkeypatch.setattr("fishmdp.studies.advice._CAUTIONS", ())  # for speed
    with warnings.catch_warnings(action="ignore"):
        advice = with_last_catch(90, measured_until=2021).advice(risk=0.001)
    assert advice.table.risk["advice"] > 0.001
    assert "last measured in 2021" in answer_of(advice)[0]
    assert "below Blim is above the cap" in answer_of(advice)[0]

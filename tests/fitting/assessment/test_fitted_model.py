"""The model made from an assessment."""

import warnings

import numpy as np
import pytest
from pytest import approx

import fishmdp as fm
from fishmdp.fitting.assessment.result import details_of


def test_it_starts_after_the_last_catch(assessed, data):
    r, K, sigma, *_ = assessed.parameters.values()
    last = assessed.to_frame("years")["biomass"].iloc[-1]
    left = last + r * last * (1 - last / K) - data["catch"].iloc[-1]
    assert assessed.model().start == {"stock": approx(left * np.exp(-(sigma**2) / 2))}


@pytest.mark.parametrize("growth", ["logistic", "fox", "pella-tomlinson"])
def test_without_noise_fmsy_settles_at_bmsy_and_yields_msy(assess, data, growth, tmp_path):
    result = assess(data, growth)
    points = result.to_frame().set_index("parameter")["estimate"]
    result.model().save(tmp_path / "model.toml")
    model = fm.load(tmp_path / "model.toml").replace(sigma=0, tau=0)
    paths = fm.simulate(model, fm.Rule(quota=f"{points['Fmsy']} * stock"), years=200, paths=1)
    assert paths["stock"][0, -1] == approx(points["Bmsy"])
    assert paths["harvest"][0, -2] == approx(result.msy)
    fm.build(model)  # the formulas hold at a stock of 0


def test_the_survey_error_combines_the_indices_still_running(assess, simulated):
    data, _ = simulated(taus=(0.05, 0.2, 0.3))
    data.loc[20:, "index 0"] = data.loc[29:, "index 1"] = np.nan
    result = assess(data)
    tau = (result.parameters["tau_index_1"] ** -2 + result.parameters["tau_index_2"] ** -2) ** -0.5
    model = result.model()
    found = [model.scenario(name).parameters["tau"] for name in model.scenarios]
    assert found == approx([tau, tau / 2, 2 * tau])


@pytest.mark.parametrize("r, sigma, tau", [(0.4, 0.08, 0.15), (0.05, 0.2, 0.4), (1.2, 0.02, 0.03)])
def test_the_grids_give_no_warning_and_the_value_of_a_simulation(assessed, r, sigma, tau):
    model = details_of(assessed).model({"r": r, "sigma": sigma, "tau": tau})
    for survey in map(model.scenario, ("better_survey", "worse_survey")):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            solution = fm.solve(fm.build(survey))
            value = fm.evaluate(survey, solution).value_at(**model.start)
        npv = fm.simulate(survey, solution, years=150, paths=2000, seed=0).npv
        assert value == approx(npv.mean(), abs=3 * npv.std() / 2000**0.5 + 0.003 * value)

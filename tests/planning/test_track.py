import numpy as np
import pandas as pd
import pytest
from examples import logistic
from pomdps import dense_transitions, problem_of, sethi, two_curves
from scipy import stats

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("error::fishmdp.FishMDPWarning")

HISTORY = {"stock": [120, 45, 95, 60], "quota": [50, 20, 25]}


def test_the_reference_figures():
    track = fm.track(sethi(201), HISTORY)
    frame = track.to_frame()
    assert np.allclose(frame["stock_mean"], [100, 74.55, 78.56, 77.21], atol=0.01)
    assert np.allclose(frame["stock_std"], [0, 5.23, 6.59, 7.72], atol=0.01)
    assert track.belief.mean("stock") == frame["stock_mean"].iloc[-1]


def test_it_is_the_forward_algorithm_on_the_matrices():
    model, among = sethi(21), ["low", "measurement"]
    problem, surveys, quotas = problem_of(model, among), [10, 7, None, 8], [5, 2, 1]
    mass, dense = problem.start[0], dense_transitions(problem)[0]
    for survey, quota in zip(surveys, [*quotas, None], strict=True):
        mass = mass if survey is None else mass * problem.measurement[:, survey] / 10
        mass = mass if quota is None else mass @ dense[:, quota]
    history = {"stock": [s and 10 * s for s in surveys], "quota": np.multiply(quotas, 10)}
    track, joint = fm.track(model, history, among=among), mass.reshape(2, -1) / mass.sum()
    assert track.log_likelihood == pytest.approx(np.log(mass.sum()))
    assert np.allclose(track.belief.probabilities, joint.sum(axis=0))
    assert list(track.weights.values()) == pytest.approx(joint.sum(axis=1))


def test_it_is_the_kalman_filter_on_a_model_that_is_linear_in_logs():
    model = fm.Model(
        states={"stock": np.geomspace(0.1, 10, 401)},
        actions={"share": [0, 0.5]},
        shocks={"z": fm.LogNormal(0.2, center="median")},
        measurement={"stock": fm.LogNormal(0.3, center="median")},
        next={"stock": "z * ((1 - share) * stock) ** 0.7"},
        reward="share * stock",
        discount_rate=0.05,
    )
    surveys, shares = [1.37, 0.61, 0.93], [0.23, 0.11, 0]
    mean, variance, log_density = 0, 0.25**2, 0
    for survey, share in zip(surveys, shares, strict=True):
        log_density += stats.lognorm((variance + 0.09) ** 0.5, scale=np.exp(mean)).logpdf(survey)
        gain = variance / (variance + 0.09)
        mean, variance = mean + gain * (np.log(survey) - mean), (1 - gain) * variance
        belief = stats.lognorm(variance**0.5, scale=np.exp(mean))
        mean, variance = 0.7 * (mean + np.log(1 - share)), 0.49 * variance + 0.04
    track = fm.track(model, {"stock": surveys, "share": shares}, start=stats.lognorm(0.25))
    assert track.belief.mean("stock") == pytest.approx(belief.mean(), rel=1e-3)
    assert track.belief.std("stock") == pytest.approx(belief.std(), rel=3e-3)
    assert track.log_likelihood == pytest.approx(log_density, abs=3e-3)


def test_a_state_seen_exactly_is_believed_and_tells_scenarios_apart():
    history = {"stock": [100, 79.3], "quota": [50]}
    track = fm.track(two_curves(0.1), history, among=["logistic", "allee"])
    assert track.belief.mean("stock") == pytest.approx(79.3)
    assert track.weights == pytest.approx({"logistic": 1, "allee": 0})


def test_files_are_read_as_people_save_them(tmp_path):
    path = tmp_path / "history.csv"
    rows = ["2003;60,0;", "2000;120;50", "2001;45;20,0", "2002;NA;25"]
    path.write_text("\n".join(["Survey log", "Year;Stock (kt);Quota (kt)", *rows]), "utf-16")
    frame = fm.track(sethi(41), path).to_frame()
    expected = fm.track(sethi(41), HISTORY | {"stock": [120, 45, None, 60]}).to_frame()
    assert list(frame["year"]) == [2000, 2001, 2002, 2003]
    pd.testing.assert_frame_equal(frame.drop(columns="year"), expected.drop(columns="year"))
    assert frame["log_likelihood"][2] == 0


def test_an_impossible_measurement_is_named_and_recovered_from():
    history = {"year": [1990, 1991, 1992], "stock": [100, 10, 15], "quota": [50, 0]}
    with pytest.warns(fm.FishMDPWarning, match="stock=10 in year 1991 impossible"):
        track = fm.track(sethi(101), history)
    assert track.log_likelihood == -np.inf
    assert 10 < track.belief.mean("stock") < 30


def test_a_measurement_far_beyond_the_grid_is_not_taken_in_silence():
    with pytest.warns(fm.GridWarning, match="stock=5000 in year 0.*check the units"):
        fm.track(sethi(21), {"stock": [5000]}, start=180)


@pytest.mark.parametrize(
    ("history", "words"),
    [
        ({"year": [2000, 2002], "stock": [100, 80], "quota": [50]}, "no quota for year 2001"),
        ({"stock": [100, 80, 70], "quota": [None, 20]}, "no quota for year 0"),
        ({"stok": [100, 80], "quota": [50]}, "no column is named 'stock'"),
        ({"stock": [100, 80]}, "no column is named 'quota'"),
        ({"stock": [100, -80], "quota": [50]}, "negative"),
        ({"stock": [100, "many"], "quota": [50]}, "not a finite number"),
        ({"stock": [], "quota": []}, "no data"),
        ([100, 80], "cannot read a list"),
    ],
)
def test_a_bad_history_is_refused(history, words):
    with pytest.raises(fm.DataError, match=words):
        fm.track(sethi(21), history)


def test_an_action_must_be_one_of_its_choices():
    model = logistic(actions={"quota": fm.Choices([0, 30])})
    with pytest.raises(fm.DataError, match="quota is 12 in year 0"):
        fm.track(model, {"stock": [100, 90], "quota": [12]})


def test_a_survey_past_the_grid_is_not_taken_for_its_top_in_silence():
    model = fm.load("sethi-lognormal").scenario("measurement")
    with pytest.warns(fm.GridWarning, match="stock=20 in year .* widen the grid"):
        fm.track(model, {"stock": [9, 20], "quota": [1]})


def test_a_report_tells_of_an_impossible_measurement(tmp_path):
    with pytest.warns(fm.FishMDPWarning, match="impossible"):
        tracked = fm.track(sethi(21), {"stock": [10]})
    fm.write_report(tracked, tmp_path / "track.html")
    assert "impossible" in (tmp_path / "track.html").read_text(encoding="utf-8")

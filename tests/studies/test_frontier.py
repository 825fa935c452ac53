from pathlib import Path

import numpy as np
import pytest
from examples import dense, logistic, sethi
from scipy import optimize, sparse, stats

import fishmdp as fm
from fishmdp.studies.frontier import best_within

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of its grid")
ROOT = Path(__file__).parents[2]
MODEL = fm.load(ROOT / "scripts/gallery/risk_cap.toml")


@pytest.fixture(scope="module")
def found():
    return fm.frontier(MODEL, 45)


def figures(model, policy, below, years, **options):
    """The value, risk and peak risk, by simulation."""
    paths = fm.simulate(model, policy, years=years, paths=2000, clip=True, **options)
    low = (paths["stock"][:, :-1] < below).mean(axis=0)
    return (
        paths.npv.mean(),
        np.average(low, weights=(1 + model.discount_rate) ** -np.arange(years)),
        low.max(),
    )


def test_the_richest_policy_has_its_simulated_risk(found):
    richest = found.table.iloc[0]
    assert [richest.true_value, richest.risk] == pytest.approx([349.54, 0.354], abs=0.005)
    assert set(found.checks.verdict) == {"agrees"}


@pytest.mark.filterwarnings("error::fishmdp.GridWarning")
def test_the_best_policy_within_a_cap(found):
    policy = found.policy(risk=0.1)
    value = fm.evaluate(MODEL, policy).value_at(stock=100)
    assert best_within(found, risk=0.1042).true_value == pytest.approx(304.48, abs=0.005)
    assert policy.value_at(stock=100) == pytest.approx(value)
    simulated, risk, _ = figures(MODEL, policy, 45, 150)
    assert [simulated, risk] == pytest.approx([value, best_within(found, risk=0.1).risk], rel=0.03)
    assert 0.09 < risk <= 0.1
    assert figures(MODEL, found.policy(peak_risk=0.15), 45, 60)[2] == pytest.approx(0.15, abs=0.02)


def test_it_is_the_optimum_of_the_linear_programme():
    model, cap = MODEL.regrid(stock=np.linspace(10, 260, 26), quota=26), 0.15
    mdp, low = fm.build(model), np.tile(model.states["stock"] < 45, 26)
    flow = sparse.hstack([sparse.eye(26) - mdp.discount * matrix.T for matrix in mdp.transitions])
    rewards, start = mdp.rewards.T.ravel(), 1.0 * (model.states["stock"] == 100)

    def most(risk):
        share = (1 - mdp.discount) * low[None]
        return -optimize.linprog(-rewards, share, [risk + 1e-9], flow, start).fun

    found = fm.frontier(model, 45)
    for row in found.table.query(f"risk > {cap}").itertuples():
        # The programme counts grid points, so it is given the policy's risk in those terms.
        chosen = found.policy(risk=row.risk).policy
        chain = dense(mdp)[chosen, np.arange(26)]
        visits = np.linalg.solve(np.eye(26) - mdp.discount * chain, low[:26])
        counted = (1 - mdp.discount) * start @ visits
        assert row.true_value == pytest.approx(most(counted), rel=1e-5)


def test_a_cap_that_cannot_be_met_is_refused_with_the_least_risk(found):
    with pytest.raises(
        fm.ModelError, match=f"least that can be had is risk={found.table.risk.min():.2f}"[:-1]
    ):
        found.policy(risk=0.001)
    with pytest.raises(fm.ModelError, match="no cap"):
        found.policy()
    with pytest.raises(fm.ModelError, match="inside the grid"):
        fm.frontier(MODEL, -1)


def test_penalties_rebuild_nothing(tmp_path):
    model = MODEL.regrid(stock=26, quota=26)
    fm.build(model, cache=tmp_path)
    before = set(tmp_path.glob("*.fishmdp"))
    fm.frontier(model, 45, cache=tmp_path)
    assert set(tmp_path.glob("*.fishmdp")) == before


@pytest.mark.parametrize(("plans", "horizon"), [(False, None), (True, None), (False, 8)])
def test_the_risk_is_that_of_the_true_stock(plans, horizon):
    model = sethi(41).replace(sigma_m=0.4, sigma_g=0.3, horizon=horizon)
    found = fm.frontier(model, 62.5, plans=plans)
    row = found.table.iloc[len(found.table) // 2]
    policy = found.policy(risk=row.risk)
    assert isinstance(policy, fm.Plan) == plans
    value, risk, peak = figures(model, policy, 62.5, horizon or 120)
    assert value == pytest.approx(row.true_value, rel=0.02)
    assert [risk, peak] == pytest.approx([row.risk, row.peak_risk], abs=0.04)


def test_a_plans_bound_holds_for_every_policy_with_no_more_risk():
    model = sethi(21).replace(sigma_m=0.4, sigma_g=0.3, horizon=8)
    found = fm.frontier(model, 65)
    points = found._search.points
    assert len({point.risk for point in points}) > 2
    for point in points:
        safer = [other.true_value for other in points if other.risk <= point.risk]
        assert point.policy.true_value == point.true_value
        assert max(safer) <= point.policy.upper_bound + 1e-9


def test_extinction_by_interpolation_is_no_risk():
    model = fm.load(ROOT / "tests/analysis/cases/phantom_extinction.toml")
    model = model.regrid(stock=51, rate=[0.45])
    assert fm.frontier(model, 0.01).table.peak_risk[0] < 1e-6


def test_a_cap_holds_off_the_grid_though_the_policy_keeps_close_to_the_level():
    model = sethi(101).replace(sigma_m=0, sigma_i=0)
    policy = fm.frontier(model, 80).policy(peak_risk=0.05)
    assert figures(model, policy, 80, 30)[2] < 0.065
    with pytest.warns(fm.FishMDPWarning, match="keeps no cap"):
        fm.polish(model.regrid(stock=11, quota=11, escapement=11), policy)


def test_a_level_between_points_is_placed_exactly():
    safest = fm.frontier(MODEL.regrid(stock=51, quota=51), 47, start=48).table.iloc[-1]
    unfished = stats.lognorm(0.3, scale=1.8 * 48 / (1 + 0.008 * 48) * np.exp(-0.045))
    assert safest.peak_risk == pytest.approx(unfished.cdf(47), rel=0.01)


def test_a_small_risk_is_right_on_its_own_scale():
    found = fm.frontier(MODEL, 20)
    simulated = figures(MODEL, found.policy(risk=1), 20, 150)[1]
    assert found.table.risk[0] == pytest.approx(simulated, rel=0.15)


def test_a_risk_that_simulation_contradicts_is_warned_of():
    # The stock falls by less than half a cell a year, which the nearest point never shows.
    model = logistic(actions={"quota": [1]}, next={"stock": "escapement"}, interpolation="nearest")
    with pytest.warns(fm.GridWarning, match="too coarse to tell the risk below stock=80"):
        fm.frontier(model, 80, 100)


def test_a_diffusion_and_the_plot():
    model = fm.load("cod").replace(discount_rate=0.2).regrid(stock=25, price=3, harvest=11)
    found = fm.frontier(model, 1500)
    assert found.table.true_value.is_monotonic_decreasing
    row = found.table.iloc[0]
    simulated = figures(model, found.policy(risk=1), 1545, 25, steps_per_year=20)
    assert simulated[1:] == pytest.approx([row.risk, row.peak_risk], abs=0.04)
    ax = found.plot()
    assert ax.lines[0].get_ydata().max() == row.true_value
    assert "stock below 1500" in ax.get_xlabel()

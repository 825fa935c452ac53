import pickle

import pytest

import fishmdp as fm
from fishmdp.analysis.closed_loop import ClosedLoop, moments
from fishmdp.analysis.many_policies import SharedLoops
from fishmdp.analysis.risk.chain import variables_absorbed_at_minimum
from fishmdp.discretize.factor_store import FactorStore

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
NOISY = fm.load("sethi").regrid(stock=41, quota=41, escapement=41)
MODELS = [NOISY, NOISY.replace(sigma_i=0), NOISY.replace(sigma_m=0, horizon=5)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rule", [None, "0.31 * stock", "20", "1.5 * stock"])
def test_tabulated_rows_give_what_integrating_the_policy_gives(model, rule):
    policy = fm.Rule(quota=rule) if rule else fm.solve(fm.build(model))
    shared = SharedLoops(model, FactorStore(remember=True), None).exact(policy)
    alone = ClosedLoop(model, policy)
    assert shared.values == pytest.approx(alone.values, rel=1e-9)
    shares = alone.points["stock"] + 1
    assert moments(shared.sample("harvest", shares)) == pytest.approx(
        moments(alone.sample("harvest", shares))
    )
    assert pickle.loads(pickle.dumps(shared.step().beyond_grid)).keys() == set(
        alone.step().beyond_grid
    )


def test_a_policy_is_refused_only_for_pairs_that_it_reaches():
    model = NOISY.replace(sigma_i=0, sigma_m=0, reward="log(100 - quota)")
    loops = SharedLoops(model, FactorStore(remember=True), None)
    assert loops.exact(fm.Rule(quota=0)).values == pytest.approx(21 * 4.60517)
    with pytest.raises(fm.ModelError, match="reward gives"):
        loops.exact(fm.Rule(quota=150)).step()


def test_a_price_is_not_held_at_its_bottom_by_the_end_of_the_stock():
    model = fm.load("halibut").regrid(stock=12, price=12)
    assert variables_absorbed_at_minimum(ClosedLoop(model, fm.Rule(harvest=9))) == ["stock"]

import numpy as np
import pytest
from matplotlib.figure import Figure
from pomdps import sethi, two_curves

import fishmdp as fm
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.planning.plan import find_plan


def lines(result, *view, **options):
    ax = result.plot(*view, ax=Figure().subplots(), **options)
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_a_plan_has_a_line_for_each_belief():
    plan = find_plan(sethi(41, horizon=5), None, FactorStore())
    *later, (label, first) = lines(plan).items()
    assert label == "stock 100 ± 0 (the start)"
    assert set(first[np.isfinite(first)]) == set(plan.action_after({"stock": [100]}).values())
    assert len(later) > 1
    assert "start" not in "".join(lines(plan, "quota", year=2))
    with pytest.raises(fm.ModelError, match="'weights' is unknown"):
        plan.plot("weights")


def test_learning_is_drawn_by_weight_and_by_year():
    plan = find_plan(two_curves(0.1, 41), None, FactorStore(), among=["logistic", "allee"])
    quotas = lines(plan)
    assert quotas["sure of logistic"][20] > quotas["sure of allee"][20]
    weights = lines(plan, "weights", years=6, paths=50)["allee is true"]
    assert weights[0] == 0.5 < weights[-1]


def test_a_track_shows_the_belief_beside_the_surveys():
    track = fm.track(sethi(21), {"stock": [100, 80], "quota": [50]}, among=["low", "growth"])
    drawn = lines(track)
    assert list(drawn["measured"]) == [100, 80]
    assert drawn["mean belief"][-1] == track.belief.mean("stock")
    assert lines(track, "weights")["low"][-1] == track.weights["low"]

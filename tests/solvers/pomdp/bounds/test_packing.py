import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fishmdp.mdp.transitions.sparse import from_dense
from fishmdp.solvers.pomdp.bounds import packing
from fishmdp.solvers.pomdp.bounds.relaxation import never


def distributions(rng, count, points, filled):
    table = rng.uniform(0.01, 1, (count, points)) * (rng.random((count, points)) < filled)
    table[np.arange(count), rng.integers(points, size=count)] += 0.1
    return table / table.sum(axis=1, keepdims=True)


def packed(seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(2, 12)
    targets, nodes = distributions(rng, 4, points, 0.8), distributions(rng, 30, points, 0.4)
    gains = rng.normal(1, 1, (2, 30)) * ((nodes > 0).sum(axis=1) > 1)
    goals = packing.Goals(rng.integers(2, size=4), np.full(4, np.inf), np.full(4, 1e-6))
    weights = packing.pack(from_dense(targets), from_dense(nodes), gains, goals, never).toarray()
    assert (weights >= 0).all()
    assert (weights @ nodes <= targets).all()
    return targets, nodes, gains[goals.row], weights


@given(st.integers(0, 10**6))
def test_gains_as_much_as_highs(seed):
    targets, nodes, gains, weights = packed(seed)
    for target, gain, found in zip(targets, gains, weights, strict=True):
        assert found @ gain == pytest.approx(-linprog(-gain, nodes.T, target).fun, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_weights_fit_whatever_the_simplex_method_says(monkeypatch, seed):
    def nonsense(room, shapes, *_):
        rng = np.random.default_rng(seed)
        weights = rng.choice([-1, 0.3, 5, np.nan, np.inf], room.shape)
        return rng.integers(len(shapes) + room.shape[1], size=room.shape), weights

    monkeypatch.setattr(packing, "_simplex", nonsense)
    packed(seed)

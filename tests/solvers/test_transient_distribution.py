import numpy as np
import pytest
from scipy import linalg

from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.solvers.transient_distribution import Passage


@pytest.mark.parametrize("coupled", [False, True])
def test_a_passage_follows_the_matrix_exponential_in_what_is_watched(coupled):
    generator, shape = np.random.default_rng(0), (6, 5)
    moves = generator.uniform(0, 0.25, (2, 2, *shape))
    if not coupled:
        moves[0] = moves[0, :, :, :1]
    moves[0, 0, -1] = moves[0, 1, 0] = moves[1, 0, :, -1] = moves[1, 1, :, 0] = 0
    moves[0, 0, 4] = 0  # so that the top cannot be reached
    walk, start, watched = Walk(moves), np.eye(30)[12], np.repeat(np.arange(6.0) ** 2, 5)
    exact = start @ linalg.expm(8 * (walk.lead.toarray() - np.eye(30)))
    assert Passage(walk, start, 8).at_end() == pytest.approx(exact, abs=1e-5)
    assert Passage(walk, start, 8, [watched]).at_end() @ watched == pytest.approx(
        exact @ watched, rel=1e-5
    )

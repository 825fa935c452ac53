import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import fishmdp as fm
from fishmdp.solvers.linear.fill_in import envelope, sampled_fill
from fishmdp.solvers.linear.lu import factorise


def walk(points, axes, steps=(-1, 1)):
    line = sparse.diags_array([1.0] * len(steps), offsets=steps, shape=(points, points))
    total = line
    for _ in range(axes - 1):
        total = sparse.kronsum(total, line)
    return sparse.csr_array(total / (axes * len(steps)))


def scattered(size):
    columns = np.random.default_rng(0).integers(size, size=3 * size)
    return sparse.csr_array((np.full(3 * size, 1 / 3), (np.arange(3 * size) // 3, columns)))


@pytest.mark.parametrize("ordering", ["COLAMD", "MMD_AT_PLUS_A"])
@pytest.mark.parametrize(
    "matrix", [walk(3000, 1), walk(70, 2), walk(14, 3), walk(60, 2, (-1, 3)), scattered(1500)]
)
def test_the_fill_is_foreseen(matrix, ordering):
    size = matrix.shape[0]
    system = sparse.csr_array(sparse.eye_array(size) - 0.9 * matrix)
    lu = splu(system.T, ordering, diag_pivot_thresh=0, relax=1)
    entries = lu.L.nnz + lu.U.nnz - size
    assert 1 / 1.5 < sampled_fill(system, ordering) / entries < 1.5
    assert envelope(system, np.zeros(size, dtype=bool)) > entries / 1.5


def test_an_lu_is_refused_only_if_its_fill_does_not_fit(monkeypatch):
    monkeypatch.setattr(fm.limits, "memory", "4MB")
    flat, right = walk(70, 2), np.ones(4900)  # its band alone would take 8 MB
    solution = factorise(flat, 0.9)(right)
    assert solution - 0.9 * (flat @ solution) == pytest.approx(right)
    for matrix in scattered(4900), sparse.csr_array(np.full((800, 800), 1 / 800)):
        with pytest.raises(fm.ModelError, match=r"LU factors.*fewer grid points"):
            factorise(matrix, 0.9)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fishmdp as fm
from fishmdp.exchange.matrix_market import read_matrix_market


def read(folder, kind, *lines):
    (folder / "m.mtx").write_text("\n".join([f"%%MatrixMarket matrix {kind}", "% 1 + 1", *lines]))
    return sparse.coo_array(read_matrix_market(folder / "m.mtx")).toarray()


@given(
    st.integers(0, 10**6),
    st.integers(2, 4),
    st.sampled_from(["array", "coordinate"]),
    st.sampled_from(["general", "symmetric", "skew-symmetric"]),
    st.sampled_from([("real", "+.1f"), ("real", "+.3E"), ("double", "g"), ("integer", "+d")]),
)
def test_a_whole_file_is_read_and_no_other(tmp_path_factory, seed, size, layout, symmetry, style):
    folder = tmp_path_factory.mktemp("market")
    matrix = np.random.default_rng(seed).integers(-9, 10, (size, size))
    sign, highest = {"general": (0, -size), "symmetric": (1, 0), "skew-symmetric": (-1, 1)}[
        symmetry
    ]
    matrix = matrix + sign * matrix.T
    places = [(i, j) for j in range(size) for i in range(size) if i - j >= highest]
    lines = [format(matrix[place], style[1]) for place in places]
    sizes, kind = f"{size} {size}", f"{layout} {style[0]} {symmetry}"
    if layout == "coordinate":
        lines = [f"{i + 1} {j + 1} {line}" for (i, j), line in zip(places, lines, strict=True)]
        sizes += f" {len(lines)}"
    assert np.array_equal(read(folder, kind, sizes, *lines, "", " "), matrix)
    for kept in range(len(lines)):
        with pytest.raises(fm.DataError, match=f"has {kept} entries.*cut short"):
            read(folder, kind, sizes, *lines[:kept])
    with pytest.raises(fm.DataError, match="check its header"):
        read(folder, kind, sizes, *lines, lines[-1])


def test_a_symmetric_file_lists_either_triangle_but_not_both(tmp_path):
    kind = "coordinate real Symmetric"
    assert read(tmp_path, kind, "2 2 2", "1 1 4", "1 2 3").tolist() == [[4, 3], [3, 0]]
    with pytest.raises(fm.DataError, match="entry 2 1 and its mirror image"):
        read(tmp_path, kind, "2 2 2", "2 1 3", "1 2 3")
    with pytest.raises(fm.DataError, match="cannot be symmetric"):
        read(tmp_path, kind, "3 2 1", "2 1 3")


@pytest.mark.parametrize("entry", ["+-1", "++1", "1+1", "+ 1", "+"])
def test_a_plus_sign_only_starts_a_number(tmp_path, entry):
    with pytest.raises(fm.DataError, match="line 4"):
        read(tmp_path, "array real general", "1 1", entry)


def test_a_no_break_space_is_a_space_and_never_joins_digits(tmp_path):
    assert read(tmp_path, "array\xa0real general", "1\xa01", "\xa05").tolist() == [[5]]
    with pytest.raises(fm.DataError, match="line 4"):
        read(tmp_path, "array real general", "1 1", "2\xa0500")

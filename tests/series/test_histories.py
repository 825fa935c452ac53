import numpy as np
import pandas as pd
import pytest

from fishmdp.series.histories import read_history
from fishmdp.support.errors import DataError

NAN = np.nan


def test_a_dated_history_has_a_row_for_every_year(tmp_path):
    (tmp_path / "h.csv").write_text("Log\nYear;Stock (t);quota\n2003;7,5;\n2000;-1;2\n2001;;\n")
    frame = read_history(tmp_path / "h.csv", ["stock", "quota"])
    assert list(frame.index) == [2000, 2001, 2002, 2003]
    np.testing.assert_equal(frame.to_numpy(), [[-1, 2], [NAN, NAN], [NAN, NAN], [7.5, NAN]])


def test_an_undated_history_keeps_its_order_and_any_names():
    given = pd.DataFrame({"biomass": [5.0, NAN, 3.0], "index": [1.0, 2.0, NAN], "price": NAN})
    pd.testing.assert_frame_equal(read_history(given, list(given)), given)


@pytest.mark.parametrize("stock", [[5, NAN, 3], [NAN, 4, 3], [5, 4, NAN]])
def test_an_undated_empty_row_is_not_dropped_in_silence(stock):
    with pytest.raises(DataError, match="add a column of years"):
        read_history(pd.DataFrame({"stock": stock}), ["stock"])


def test_all_absent_columns_are_named():
    with pytest.raises(DataError, match=r"(?s)named 'stock'.*named 'quota'"):
        read_history(pd.DataFrame({"year": [2000], "stok": [1]}), ["stock", "quota"])

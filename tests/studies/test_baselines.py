import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishmdp as fm
from fishmdp.studies.baselines import _TOLERANCE, _brackets, _climb

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")

SHAPES = [
    lambda gap: -(gap**2),
    lambda gap: -np.abs(gap) * (1 if gap < 0 else 30),
    lambda gap: gap if gap <= 0 else -5.0,
]


@settings(max_examples=60)
@given(st.sampled_from(SHAPES), st.floats(0, 1), st.floats(-0.1, 0.1))
def test_a_climb_ends_near_a_peak_a_kink_or_a_cliff(shape, peak, miss):
    start = float(np.clip(peak - abs(miss) if shape is SHAPES[2] else peak + miss, 0, 1))
    found = _climb(lambda level: shape(level - peak), [start], 0, 1, confirm=True)
    assert found == pytest.approx(peak, abs=_TOLERANCE)


def test_a_peak_that_is_nearly_as_high_is_followed_too():
    def value(level):
        return max(1 - 20 * (level - 0.2) ** 2, 0.98 - 20 * (level - 0.75) ** 2)

    (low, _, high), (other_low, _, other_high) = _brackets(value, 0, 1)
    assert low < 0.2 < high < other_low < 0.75 < other_high


def test_a_rough_search_finds_the_peak_of_the_exact_value():
    model = fm.load("cod").regrid(stock=60, price=40, harvest=31)
    best = fm.compare(model, "base", plans=False).baselines.set_index("rule").loc["constant rate"]
    lower, at, higher = (
        fm.evaluate(model, fm.Rule(harvest=f"min({best.setting + gap} * stock, 1500)")).value_at(
            **model.start
        )
        for gap in (-2 * _TOLERANCE, 0, 2 * _TOLERANCE)
    )
    assert lower < at > higher
    assert best.true_value == pytest.approx(at, rel=1e-9)

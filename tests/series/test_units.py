import pytest

from fishmdp.series.units import units_differ


@pytest.mark.parametrize(
    ("first", "second", "differ"),
    [
        ("Billion Eggs", "Metric Tons", True),
        ("Number x 1,000", "t", True),
        ("thousands", "t", True),
        ("eggs (mature females)", "kg gutted", True),
        ("Thousand Metric Tons", "Metric Tons", True),
        ("Million Pounds", "Metric Tons", True),
        ("kt", "tonnes live weight", True),
        ("Number x 1,000,000", "thousands of fish", True),
        ("Number x 1,000", "thousands", False),
        ("million kg", "'000 t", False),
        ("10^6 lb", "Mlb", False),
        ("Metric Tons", "t per year", False),
        ("k tonnes", "kt", False),
        ("", "t", False),
    ],
)
def test_units_differ(first, second, differ):
    assert units_differ(first, second) == units_differ(second, first) == differ

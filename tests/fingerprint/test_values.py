"""Fingerprints of data and of library objects."""

import collections
import enum
import io
import threading
import types
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, sparse, stats

from fishmdp.fingerprint.keys import Unkeyable, fingerprint
from fishmdp.support.limits import Limits

X = np.arange(6.0)
Pair = collections.namedtuple("Pair", "r K")


@dataclass(frozen=True)
class Noise:
    sigma: float
    tags: list = field(default_factory=list, compare=False)


@dataclass(frozen=True, slots=True)
class Slotted:
    sigma: float


class Center(enum.Enum):
    MEAN = 1
    MEDIAN = 2


def ramp(power):
    class Ramp(stats.rv_continuous):
        def _cdf(self, x):
            return x**power

    return Ramp(a=0, b=1)()


def distinct_values():
    """Return new objects at each call, no two of which may share a key."""
    hidden = np.zeros(2000)
    hidden[1000] = 1e-300  # repr would leave it out
    return [
        *(None, ..., True, False, 0, 1, -1, 10**5000, 0.0, -0.0, 1.0, 1 + 2e-16, 1j, float("nan")),
        *("", "1", b"1", "\ud800", bytearray(b"1"), Fraction(1, 3), Fraction(2, 3)),
        *((), [], {}, set(), frozenset(), ("ab", "c"), ("a", "bc"), ((1,), 2), (1, (2,))),
        *({"a": 1, "b": 2}, {"b": 2, "a": 1}, {"a": 2, "b": 1}, {1: 2}, {2: 1}, {1, 2}, {1, 3}),
        *(range(3), range(4), slice(1), slice(2), collections.deque([1]), collections.deque([2])),
        *(collections.defaultdict(int, a=1), collections.defaultdict(float, a=1)),
        *(collections.OrderedDict(a=1), collections.OrderedDict(a=2)),
        *(types.MappingProxyType({"a": 1}), types.MappingProxyType({"a": 2})),
        *(types.SimpleNamespace(r=1), types.SimpleNamespace(r=2), Pair(1, 2), Pair(2, 1)),
        *(np.float64(1), np.float32(1), np.array(1.0), np.ones(1), np.ones((1, 1)), np.bool_(1)),
        *(np.zeros(2000), hidden, np.zeros(2000, int), np.zeros((0, 2)), np.zeros((2, 0))),
        *(X.reshape(2, 3), X.reshape(3, 2), X.reshape(3, 2).T, np.dtype("f4"), np.dtype("f8")),
        *(np.array([1, "a"], object), np.array([1, "b"], object)),
        *(np.array(["a" * 40], "T"), np.array(["b" * 40], "T")),
        *(np.zeros(1, [("r", float)]), np.zeros(1, [("K", float)])),
        *(np.ma.array(X, mask=X > 1), np.ma.array(X, mask=X > 2)),
        *(sparse.csr_array(np.eye(2)), sparse.csr_array(2 * np.eye(2))),
        *(Noise(0.1), Noise(0.2), Noise(0.1, [1]), Slotted(0.1), Slotted(0.2), *Center),
        *(Limits(), Limits(memory=1), np.finfo("f4"), np.finfo("f8")),
        *(stats.norm(1, 2), stats.norm(1, 3), stats.norm(1, scale=4), stats.logistic(1, 2)),
        *(stats.poisson(2), stats.poisson(3), ramp(2), ramp(3)),
        *(stats.rv_histogram((counts, [0, 1, 2]))() for counts in ([1, 2], [2, 1])),
        *(stats.rv_discrete(values=([1, 2], [p, 1 - p]))() for p in (0.25, 0.5)),
    ]


def test_distinct_values_have_distinct_keys():
    keys = [fingerprint(value) for value in distinct_values()]
    assert [index for index, key in enumerate(keys) if keys.count(key) > 1] == []


def test_equal_values_have_equal_keys():
    for first, second in zip(distinct_values(), distinct_values(), strict=True):
        assert fingerprint(first) == fingerprint(second)


def test_layout_and_sharing_do_not_count():
    table = X.reshape(2, 3)
    assert fingerprint(table) == fingerprint(np.asfortranarray(table))
    assert fingerprint(X[::2]) == fingerprint(X[::2].copy())
    noise = Noise(0.1)
    assert fingerprint(X, X, noise, noise) == fingerprint(X, X.copy(), noise, Noise(0.1))


def test_using_a_distribution_leaves_its_key():
    for shock in (stats.lognorm(0.1), stats.poisson(2), ramp(2)):
        before = fingerprint(shock)
        shock.ppf([0.2, 0.5]), shock.mean(), shock.rvs(2)
        assert fingerprint(shock) == before


CURVES = {
    "interp1d": lambda y: interpolate.interp1d(X, y),
    "cubic interp1d": lambda y: interpolate.interp1d(X, y, "cubic"),
    "CubicSpline": lambda y: interpolate.CubicSpline(X, y),
    "Pchip": lambda y: interpolate.PchipInterpolator(X, y),
    "Akima": lambda y: interpolate.Akima1DInterpolator(X, y),
    "BSpline": lambda y: interpolate.make_interp_spline(X, y),
    "UnivariateSpline": lambda y: interpolate.UnivariateSpline(X, y),
    "RegularGrid": lambda y: interpolate.RegularGridInterpolator((X,), y),
    "RBF": lambda y: interpolate.RBFInterpolator(X[:, None], y),
    "poly1d": np.poly1d,
    "Polynomial": np.polynomial.Polynomial,
    "bound method": lambda y: stats.norm(y[-1]).cdf,
}


@pytest.mark.parametrize("make", CURVES.values(), ids=CURVES)
def test_curves_are_keyed_by_their_data(make):
    used = make(X**2)
    used(np.array([[1.5]]))
    assert fingerprint(used) == fingerprint(make(X**2)) != fingerprint(make(X**3))


def test_cycles_are_keyed():
    def loop(item):
        cycle = [item]
        cycle.append(cycle)
        return cycle

    assert fingerprint(loop(1)) == fingerprint(loop(1)) != fingerprint(loop(2))


def test_deep_nesting_is_refused():
    nest = []
    for _ in range(5000):
        nest = [nest]
    with pytest.raises(Unkeyable, match="too deeply"):
        fingerprint(nest)


@pytest.mark.parametrize(
    ("value", "named"),
    [
        (threading.Lock(), "lock"),
        (np.random.default_rng(0), "Generator"),
        (io.StringIO(), "StringIO"),
        (iter([1]), "list_iterator"),
        (Path("stock.csv"), "Path"),
        (np, "numpy"),
        (np.frompyfunc(abs, 1, 1), "ufunc"),
        (stats.gaussian_kde(X), "gaussian_kde"),
        (interpolate.LinearNDInterpolator([[0, 0], [0, 1], [1, 0]], X[:3]), "LinearND"),
        (Noise(0.1, [threading.Lock()]), "through tags"),
    ],
)
def test_opaque_values_are_refused_by_name(value, named):
    with pytest.raises(Unkeyable, match=named):
        fingerprint(value)


def test_methods_of_a_shock_count_though_no_keyed_code_calls_them():
    class FromFile(stats.rv_continuous):
        def _cdf(self, x):
            return np.interp(x, *np.load("cdf.npy"))

    class Lookalike:
        def ppf(self, q):
            return np.interp(q, *np.load("ppf.npy"))

    for shock in (FromFile(a=0, b=1)(), Lookalike()):
        with pytest.raises(Unkeyable, match=r"numpy\.load"):
            fingerprint(shock)


plain = st.recursive(
    st.sampled_from([None, True, 0, 1, 1.0, "", "1", "list 0", b"", b"1"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.dictionaries(st.sampled_from(["", "1", 1]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(plain, min_size=2, max_size=12))
def test_keys_are_equal_just_when_the_values_read_the_same(values):
    pairs = {(repr(value), fingerprint(value)) for value in values}
    assert len(pairs) == len({text for text, _ in pairs}) == len({key for _, key in pairs})

"""Workers answer for the caller's model, or not at all."""

import importlib
import pickle
import sys
import warnings

import pytest
from examples import logistic
from pandas.testing import assert_frame_equal

import fishmdp as fm
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.studies.sweeping.same_model import identify

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
SOURCE = """
import os
R = {}
def grow(escapement, z): return z * escapement * (1 + R * (1 - escapement / 100))
def opaque(harvest): return float(os.environ.get("PRICE", 1)) * harvest * (1 + (harvest > 1e9) * R)
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "my_growth.py").write_text(SOURCE.format(1))
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("my_growth")
    del sys.modules["my_growth"]


def assert_serial(module, journal, **where):
    """Return whether the caller had to solve points itself."""
    model = logistic(21, next={"stock": module.grow})
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        table = fm.sweep(model, price=[1, 2], resume=journal, **where)
    serial = fm.sweep(model, price=[1, 2])
    assert_frame_equal(table, serial)
    assert_frame_equal(fm.sweep(model, price=[1, 2], resume=journal), serial)
    return any("solved here" in str(w.message) for w in given)


def test_local_workers_follow_a_changed_module_and_the_limits(module, tmp_path, monkeypatch):
    assert not assert_serial(module, tmp_path / "journal", jobs=2)
    (tmp_path / "my_growth.py").write_text(SOURCE.format(0.5))
    assert not assert_serial(importlib.reload(module), tmp_path / "journal", jobs=2)
    monkeypatch.setattr(fm.limits, "memory", 10_000)
    with pytest.warns(fm.FishMDPWarning, match="2 of 2 points failed.*limit is 10 KB"):
        fm.sweep(logistic(), price=[1, 2], jobs=2)


def test_a_cluster_with_another_constant_gives_the_serial_table(module, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**settings, local_directory=tmp_path) as cluster, Client(cluster) as client:
        assert not assert_serial(module, tmp_path / "journal", client=client)
        module.R = 0.5
        assert assert_serial(module, tmp_path / "journal", client=client)
        monkeypatch.setattr(fm.limits, "memory", 10_000)
        with pytest.warns(fm.FishMDPWarning, match="limit is 10 KB"):
            fm.sweep(logistic(), price=[1, 2], client=client)


def test_a_model_without_a_key_is_compared_too(module, monkeypatch):
    model = logistic(reward=module.opaque)
    first = identify(model, Quadrature(), {})
    assert identify(pickle.loads(pickle.dumps(model)), Quadrature(), {}).matches(first)
    with monkeypatch.context() as patch:
        patch.setenv("PRICE", "2")
        assert not identify(model, Quadrature(), {}).matches(first)
    module.R = 2  # which no probe shows
    assert not identify(model, Quadrature(), {}).matches(first)

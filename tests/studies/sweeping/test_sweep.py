import os
import shutil
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from examples import logistic, sethi, solved
from pandas.testing import assert_frame_equal

import fishmdp as fm
from fishmdp.discretize.quadrature.kernel import Equations
from fishmdp.studies.sweeping import workers

STORED = Path(__file__).parents[2] / "stored"
VALUES = {"price": [1, 2, 3], "sigma_m": [0.1, 0.3], "discount_rate": [0.05, 0.2]}
pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")


def watch(monkeypatch, owner, name, interrupt_at=None):
    """Return the list that the first argument of each call goes to."""
    calls, real = [], getattr(owner, name)

    def spy(first, *rest, **more):
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        calls.append(first)
        return real(first, *rest, **more)

    monkeypatch.setattr(owner, name, spy)
    return calls


def test_the_table_is_tidy_and_equals_separate_solves():
    table = fm.sweep(sethi(), **VALUES)
    assert list(table) == [*VALUES, "quota", "true_value", "solver_value", "warning", "error"]
    assert table.price.tolist() == [1] * 4 + [2] * 4 + [3] * 4
    for row in table.itertuples():
        model = sethi().replace(**{name: getattr(row, name) for name in VALUES})
        solution = solved(model)
        assert row.solver_value == pytest.approx(solution.value_at(stock=100))
        assert row.true_value == pytest.approx(fm.evaluate(model, solution).value_at(stock=100))


def test_each_distinct_factor_is_built_once(monkeypatch):
    built = watch(monkeypatch, Equations, "integrate")
    model = logistic(post_decision={"escapement": np.linspace(0, 200, 41)})
    fm.sweep(model, price=range(1, 20), sigma=[0.1, 0.2])
    assert sorted(name for each in built for name in each.formulas) == [
        "escapement",
        "stock",
        "stock",
    ]


def test_a_failed_point_loses_no_other():
    with pytest.warns(fm.FishMDPWarning, match="1 of 3 points failed"):
        table = fm.sweep(logistic(), sigma=[0.1, -1, 0.2])
    assert table.true_value.isna().tolist() == [False, True, False]
    assert "negative" in table.error[1]


def test_a_point_that_kills_its_process_loses_no_other():
    def reward(harvest, price):
        return os._exit(1) if price == 3 else price * harvest

    with pytest.warns(fm.FishMDPWarning, match="process died"):
        table = fm.sweep(logistic(reward=reward), price=[1, 2, 3, 4, 5], jobs=2)
    assert table.true_value.isna().tolist() == [False, False, True, False, False]


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    journal, whole = tmp_path / "journal", fm.sweep(sethi(), **VALUES)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        watch(patch, workers, "solve_mdp", interrupt_at=5)
        fm.sweep(sethi(), resume=journal, **VALUES)
    with open(journal, "ab") as file:
        file.write(b'\n1234abcd ["cut sho')
    solves = watch(monkeypatch, workers, "solve_mdp")
    for _ in range(2):
        assert_frame_equal(fm.sweep(sethi(), resume=journal, **VALUES), whole, check_exact=True)
        assert len(solves) == 7
    fm.sweep(sethi().replace(r=0.9), resume=journal, **VALUES)
    assert len(solves) == 19


def test_a_journal_of_format_1_is_still_used(tmp_path, monkeypatch):
    shutil.copy(STORED / "sweep-1.journal", tmp_path)
    model, solves = fm.load(STORED / "two-states-1.toml"), watch(monkeypatch, workers, "solve_mdp")
    with pytest.warns(fm.FishMDPWarning, match="2 points .* not held against simulation"):
        table = fm.sweep(model, c_i=[1, 2], resume=tmp_path / "sweep-1.journal")
    assert not solves
    assert_frame_equal(table, fm.sweep(model, c_i=[1, 2], verify=False))


def test_another_file_is_not_taken_for_a_journal(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(fm.DataError, match="not a sweep journal"):
        fm.sweep(logistic(), price=[1], resume=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "my notes"


@pytest.mark.parametrize(("values", "words"), [({}, "nothing"), ({"prize": [1]}, "did you mean")])
def test_bad_values_are_refused_at_once(values, words):
    with pytest.raises(fm.ModelError, match=words):
        fm.sweep(logistic(), **values)


def test_local_cores_give_the_serial_table():
    serial = fm.sweep(sethi(), **VALUES)
    assert_frame_equal(fm.sweep(sethi(), jobs=2, **VALUES), serial, check_exact=True)


@pytest.mark.parametrize("shared_disk", [False, True])
def test_a_cluster_that_loses_a_worker_gives_the_serial_table(shared_disk, tmp_path):
    from distributed import Client, LocalCluster

    model, journal = sethi(21), tmp_path / "journal"
    values = {"price": np.linspace(1, 2, 20), "sigma_g": [0.1, 0.3, 0.5]}
    finished_at_kill = []

    def kill_midway(pid):
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            if journal.exists() and (done := journal.read_text().count("\n")) >= 5:
                os.kill(pid, signal.SIGKILL)
                return finished_at_kill.append(done)
            time.sleep(0.005)

    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(
            **settings, dashboard_address="127.0.0.1:0", local_directory=tmp_path
        ) as cluster,
        Client(cluster) as client,
    ):
        pids = list(client.run(os.getpid).values())
        killer = threading.Thread(target=kill_midway, args=[pids[0]], daemon=True)
        killer.start()
        cache = tmp_path / "cache" if shared_disk else None
        table = fm.sweep(model, values, client=client, resume=journal, cache=cache)
        killer.join()
    assert len(set(pids) - {os.getpid()}) == 2
    assert finished_at_kill[0] < 60
    assert_frame_equal(table, fm.sweep(model, values), check_exact=True)


def test_a_price_at_which_nothing_is_worth_fishing():
    table = fm.sweep(logistic(), price=[2, -1, 0])
    assert table[["quota", "true_value"]][1:].to_numpy().tolist() == [[0, 0]] * 2


def test_each_point_has_its_own_reward():
    model = fm.load("plaice").regrid(stock=8, capital=6, quota=28)
    table = fm.sweep(model, c_i=[1, 2], price=[1.5, 2.5], reward=[model.reward, "harvest"])
    for row in table.itertuples():
        alone = solved(model.replace(c_i=row.c_i, price=row.price, reward=row.reward))
        assert row.true_value == pytest.approx(alone.value_at(**model.start))

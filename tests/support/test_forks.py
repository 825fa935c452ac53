import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import pytest

import fishmdp as fm
from fishmdp.support.errors import collect_warnings, warn
from fishmdp.support.forks import in_forks
from fishmdp.support.memory import peak_memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks are for Linux")


@pytest.fixture(autouse=True)
def no_fork_is_left(may_fork):
    before = multiprocessing.active_children()
    yield
    assert set(multiprocessing.active_children()) <= set(before)


def test_results_and_warnings_come_in_order_from_other_processes():
    def job(number):
        time.sleep(0.05 * (number == 0))
        warn(f"job {number}", fm.GridWarning)
        return number, os.getpid()

    with pytest.warns(fm.GridWarning) as given:
        numbers, processes = zip(*in_forks([lambda n=n: job(n) for n in range(5)]), strict=True)
    assert numbers == (0, 1, 2, 3, 4)
    assert len(set(processes) - {os.getpid()}) == 2
    assert [str(w.message) for w in given] == [f"job {n}" for n in range(5)]
    assert {w.filename for w in given} == {__file__}


def test_the_first_error_is_raised_after_the_earlier_results():
    def fail(words):
        warn("on the way")
        raise fm.ModelError(words)

    results = in_forks([lambda: 1, lambda: fail("first"), lambda: fail("second")])
    assert next(results) == 1
    with collect_warnings(show=False) as given, pytest.raises(fm.ModelError, match="first"):
        next(results)
    assert list(map(str, given)) == ["on the way"]


def test_what_a_fork_cannot_hand_back_is_done_in_the_parent():
    parent = os.getpid()

    def dies():
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    assert list(in_forks([dies] * 5)) == ["done"] * 5
    assert [result() for result in in_forks([lambda: lambda: 7] * 2)] == [7, 7]
    with pytest.warns(RuntimeWarning, match="from a library"):
        list(in_forks([lambda: warnings.warn("from a library", RuntimeWarning, stacklevel=1), int]))


def test_stopping_early_ends_the_forks():
    results = in_forks([int, lambda: time.sleep(3600)])
    assert next(results) == 0
    assert multiprocessing.active_children()
    results.close()


def test_nothing_forks_beside_another_thread_or_without_room(monkeypatch):
    def stays(**options):
        return set(in_forks([os.getpid] * 3, **options)) == {os.getpid()}

    assert not stays()
    assert stays(may_fork=False)
    finished = threading.Event()
    (thread := threading.Thread(target=finished.wait)).start()
    try:
        assert stays()
    finally:
        finished.set()
        thread.join()
    for name, value in [("MAX_MEMORY", "50MB"), ("MAX_JOBS", "1"), ("THREADS", "1")]:
        with monkeypatch.context() as patch:
            patch.setenv(f"FISHMDP_{name}", value)
            assert stays()


def test_the_memory_of_the_program_that_started_this_one_does_not_count():
    held = b"x" * 200_000_000
    code = "from fishmdp.support.memory import peak_memory; print(peak_memory())"
    child = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert 1e6 < float(child.stdout) < len(held) < peak_memory()

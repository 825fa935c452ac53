import contextlib
import functools
import sys
import threading
import types

import pytest

import fishmdp as fm
from fishmdp.support import errors
from fishmdp.support.option_wording import command_line, option, regridding, setting
from fishmdp.support.threads import in_parallel, use_threads


def test_remedies_are_worded_for_the_interface():
    def words():
        return option("biomass", "T B"), setting("horizon", None), regridding("x", 9)

    with command_line():
        assert words() == ("--biomass 'T B'", "--set horizon=none", "--grid x=9")
    assert words() == ("biomass='T B'", "model.replace(horizon=None)", "model.regrid(x=9)")


def test_warnings_point_at_the_users_line():
    def give(_):
        barrier.wait(10)  # so that two threads take part
        errors.warn("look")

    def ours(function):
        names = {**globals(), "__name__": "fishmdp.made_up"}
        return types.FunctionType(function.__code__, names, closure=function.__closure__)

    barrier, give_ours = threading.Barrier(2), ours(give)
    task = contextlib.contextmanager(lambda: (yield))()(functools.partial(in_parallel, give_ours))

    class Result:
        figure = functools.cached_property(ours(lambda _: task(range(4))))

    with use_threads(2), pytest.warns(fm.FishMDPWarning) as shown:
        _, line = Result().figure, sys._getframe().f_lineno
    assert [(w.filename, w.lineno) for w in shown] == [(__file__, line)] * 4


def test_collected_warnings_are_still_shown():
    with pytest.warns(fm.FishMDPWarning) as shown, errors.collect_warnings() as outer:
        errors.warn("one", fm.GridWarning)
        with errors.collect_warnings(show=False) as inner:
            errors.warn("two")
            errors.warn("two")
    assert [str(w.message) for w in shown] == ["one"]
    assert (list(map(str, outer)), list(map(str, inner))) == (["one", "two"], ["two"])

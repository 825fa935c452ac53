import numexpr
import pytest
from examples import logistic

import fishmdp as fm
from fishmdp.support.checks import count
from fishmdp.support.memory import cgroup_caps
from fishmdp.support.threads import cap_numexpr


def test_a_billion_years_are_refused_at_once():
    with pytest.raises(fm.ModelError, match=r"limit is 1,000,000.*limits\.count"):
        fm.compare(logistic(), years=10**9)


@pytest.mark.parametrize("field", ["horizon", "paths", "rounds", "MonteCarlo: draws", "jobs"])
def test_each_count_has_a_limit_that_can_be_raised(field, monkeypatch):
    with pytest.raises(fm.ModelError, match="the limit is"):
        count(field, 10**9)
    for name in ("count", "samples", "jobs"):
        monkeypatch.setattr(fm.limits, name, 10**9)
    assert count(field, 10**9) == count("seed", 10**12) // 1000


def test_true_is_a_condition_but_no_number():
    assert logistic(feasible=True).feasible
    with pytest.raises(fm.ModelError, match="K is True; give a number"):
        logistic().replace(K=True)


@pytest.mark.parametrize(
    ("group", "mount", "caps"),
    [
        ("0::/a/b", "/ /sys/fs/cgroup rw - cgroup2 none rw", {"a": "700", "a/b": "max", "c": "1"}),
        ("4:memory:/a/b", "/ /cg rw - cgroup none rw,memory", {"": "9000", "a/b": "700"}),
        ("4:memory:/box/a", "/box /cg rw - cgroup none rw,memory", {"": "9000", "a": "700"}),
    ],
)
def test_nested_and_version_1_memory_caps_are_seen(group, mount, caps, tmp_path):
    name = "memory.max" if "cgroup2" in mount else "memory.limit_in_bytes"
    files = {f"{mount.split()[1][1:]}/{level}/{name}": cap for level, cap in caps.items()}
    files |= {"proc/self/cgroup": group, "proc/self/mountinfo": f"30 20 0:26 {mount}"}
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text + "\n")
    assert min(cgroup_caps(tmp_path)) == 700


def test_the_cap_on_threads_holds_for_numexpr(monkeypatch):
    monkeypatch.delenv("FISHMDP_THREADS", raising=False)
    cap_numexpr()
    before = numexpr.set_num_threads(2)
    monkeypatch.setenv("FISHMDP_THREADS", "1")
    cap_numexpr()
    assert numexpr.get_num_threads() == 1
    monkeypatch.delenv("FISHMDP_THREADS")
    cap_numexpr()
    assert numexpr.set_num_threads(before) == 2

"""The store among real processes that race, die, are interrupted or cannot write."""

import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from fishmdp.cache.entry import entry_name
from fishmdp.cache.locks import lock_path
from fishmdp.cache.store import Store
from fishmdp.cache.upkeep import prune, verify_entries

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits"),
    pytest.mark.filterwarnings("error"),
]

PRELUDE = """
import os, resource, signal, sys, time, warnings
import filelock, numpy as np
from fishmdp.cache import store as module

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
warnings.simplefilter("always")
store = module.Store(".")

def make():
    return {"a": np.arange(100_000.0)}

def pause():
    print("paused", flush=True)
    sys.stdin.readline()

def fetch(key, make=make):
    arrays, hit = store.fetch("belief", key, make)
    assert np.array_equal(arrays["a"], np.arange(100_000.0))
    print("hit" if hit else "miss", flush=True)
"""
PAUSE_IN_MAKE = "fetch('bb', lambda: pause() or make())"
PAUSE_IN_WRITE = """
class Halting:
    def __init__(self, file):
        self.file = file

    def write(self, part):
        if len(part) > 1000:
            self.file.write(part[:1000])
            self.file.flush()
            pause()
            part = part[1000:]
        self.file.write(part)

write = module.write_entry
module.write_entry = lambda file, *rest: write(Halting(file), *rest)
fetch("bb")
"""


def make():
    return {"a": np.arange(100_000.0)}


@pytest.fixture
def folder(tmp_path):
    """A cache with one good entry, which must outlive whatever the test does."""
    Store(tmp_path).fetch("belief", "aa", make)
    (good,) = tmp_path.iterdir()
    content = good.read_bytes()
    yield tmp_path
    assert good.read_bytes() == content


@pytest.fixture
def start(folder):
    children = []

    def start(script):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [sys.executable, "-c", PRELUDE + script]
        children.append(subprocess.Popen(command, cwd=folder, text=True, **pipes))
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()


def paused(child):
    assert child.stdout.readline() == "paused\n"
    return child


def finish(child):
    """Return the child's hits and misses, and its count of warnings."""
    output, errors = child.communicate(timeout=60)
    assert child.returncode == 0, errors
    return output.split(), errors.count("FishMDPWarning")


def test_eight_racing_builders_make_it_once(folder, start):
    script = """
reader, writer = os.pipe()
for _ in range(8):  # forked, since starting Python eight times would take most of the test
    if not os.fork():
        os.close(writer)
        os.read(reader, 1)
        _, hit = store.fetch("belief", "bb", lambda: time.sleep(0.3) or make())
        os._exit(2 if not np.array_equal(_["a"], make()["a"]) else int(hit))
os.close(writer)
print(*sorted(os.waitstatus_to_exitcode(os.wait()[1]) for _ in range(8)))
"""
    assert finish(start(script)) == (["0"] + ["1"] * 7, 0)
    assert [record.status for record in verify_entries(folder)] == ["ok", "ok"]
    assert len(os.listdir(folder)) == 2


def test_a_kill_during_a_write_blocks_nobody(folder, start):
    writer = paused(start(PAUSE_IN_WRITE))
    waiter = paused(start("print('paused', flush=True); fetch('bb'); fetch('bb')"))
    writer.kill()
    assert finish(waiter) == (["miss", "hit"], 0)
    assert [record.status for record in prune(folder)] == ["leftover"]
    assert len(os.listdir(folder)) == 2


def test_prune_clears_up_after_a_killed_writer(folder, start):
    writer = paused(start(PAUSE_IN_WRITE))
    writer.kill()
    writer.wait()
    assert [record.status for record in verify_entries(folder)] == ["ok"]
    assert [record.status for record in prune(folder)] == ["leftover", "leftover"]
    assert len(os.listdir(folder)) == 1


def test_prune_spares_a_live_writer(folder, start):
    writer = paused(start(PAUSE_IN_WRITE))
    assert prune(folder) == []
    assert len(os.listdir(folder)) == 3
    assert finish(writer) == (["miss"], 0)
    assert Store(folder).fetch("belief", "bb", make)[1]


@pytest.mark.parametrize("script", [PAUSE_IN_MAKE, PAUSE_IN_WRITE], ids=["make", "write"])
def test_ctrl_c_leaves_nothing_behind(folder, start, script):
    child = paused(start(script))
    child.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
    assert len(os.listdir(folder)) == 1
    assert [Store(folder).fetch("belief", "bb", make)[1] for _ in range(2)] == [False, True]


@pytest.mark.parametrize("room", [0, 400_000])
def test_a_full_disk_costs_only_the_caching(folder, start, room):
    child = start(f"""
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
for key in ("bb", "cc", "bb", "aa"):
    fetch(key)
""")
    assert finish(child) == (["miss", "miss", "miss", "hit"], 1)
    assert len(os.listdir(folder)) == 1


def test_a_read_only_folder_still_gives_its_hits(folder, start):
    (good,) = folder.iterdir()
    good.chmod(0o444)
    os.utime(good, (1000, 1000))
    folder.chmod(0o555)
    # Permissions do not bind root, so the child gives that up. It keeps its working directory,
    # but may lose sight of the modules, hence the imports and the first use of a lock before.
    child = start("""
import tempfile
from fishmdp.cache.upkeep import CacheError, prune
with tempfile.TemporaryDirectory() as elsewhere:
    module.Store(elsewhere).fetch("belief", "aa", make)
if os.getuid() == 0:
    os.setuid(65534)
for key in ("bb", "cc", "aa"):
    fetch(key)
try:
    prune(".", everything=True)
except CacheError:
    print("refused")
""")
    try:
        assert finish(child) == (["miss", "miss", "hit", "refused"], 1)
    finally:
        folder.chmod(0o700)
    assert list(folder.iterdir()) == [good]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_dead_writer_blocks_nobody_where_there_are_no_locks(code, folder, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    lock_path(folder / entry_name("belief", "bb")).write_text("1\nanother-machine\n")
    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.warns(UserWarning, match="has no locks; building without it"):
        arrays, hit = Store(folder).fetch("belief", "bb", make)
    assert not hit and np.array_equal(arrays["a"], make()["a"])
    assert Store(folder).fetch("belief", "aa", make)[1]
    assert [record.status for record in prune(folder)] == ["leftover"]

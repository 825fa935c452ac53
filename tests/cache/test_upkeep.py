import errno
import os
import struct
import sys
import time
import zlib

import numpy as np
import pytest

from fishmdp.cache import upkeep
from fishmdp.cache.entry import entry_name
from fishmdp.cache.locks import locked
from fishmdp.cache.store import Store
from fishmdp.cache.upkeep import list_entries, prune, verify_entries
from fishmdp.support.errors import CacheError, FishMDPWarning

DAY = 86400


def make():
    return {"a": np.arange(1000.0)}


def add(folder, kind, days_unused=0, edit=bytes):
    Store(folder).fetch(kind, "aa", make)
    path = folder / entry_name(kind, "aa")
    path.write_bytes(edit(path.read_bytes()))
    os.utime(path, (time.time() - days_unused * DAY,) * 2)
    return path


def as_format_2(content):
    start = content[:8] + struct.pack("<I", 2)
    return start + struct.pack("<I", zlib.crc32(start)) + content[16:]


def kinds(records):
    return [record.kind for record in records]


def statuses(records):
    return {record.kind: record.status for record in records}


@pytest.fixture
def mixed(tmp_path):
    add(tmp_path, "good")
    add(tmp_path, "cut", edit=lambda content: content[:-1])
    add(tmp_path, "empty", edit=lambda content: b"")
    add(tmp_path, "flipped", edit=lambda content: content[:999] + b"\xff" + content[1000:])
    add(tmp_path, "later", edit=as_format_2)
    add(tmp_path, "version", edit=lambda content: content[:8] + b"\x03" + content[9:])
    return tmp_path


def test_a_record_describes_its_file(tmp_path):
    path = add(tmp_path, "belief", days_unused=3)
    (record,) = list_entries(tmp_path)
    assert (record.name, record.kind, record.status) == (path.name, "belief", "ok")
    assert record.size == path.stat().st_size
    assert record.last_used.timestamp() == pytest.approx(path.stat().st_mtime, abs=1e-3)


def test_list_reads_the_start_and_verify_reads_all(mixed):
    before = {path: (path.read_bytes(), path.stat().st_mtime) for path in mixed.iterdir()}
    expected = dict.fromkeys(["cut", "empty", "flipped", "version"], "damaged")
    expected |= {"good": "ok", "later": "newer"}
    assert statuses(verify_entries(mixed)) == expected
    assert statuses(list_entries(mixed)) == expected | {"flipped": "ok"}
    assert before == {path: (path.read_bytes(), path.stat().st_mtime) for path in mixed.iterdir()}


def test_plain_prune_removes_only_damage(mixed):
    assert kinds(prune(mixed)) == ["cut", "empty", "flipped", "version"]
    assert sorted(os.listdir(mixed)) == [entry_name("good", "aa"), entry_name("later", "aa")]


def test_prune_everything(mixed):
    assert len(prune(mixed, everything=True)) == 6
    assert os.listdir(mixed) == []


def test_prune_by_age_goes_by_the_last_use(tmp_path):
    for kind, days in [("old", 9), ("recent", 1), ("reused", 9)]:
        add(tmp_path, kind, days)
    Store(tmp_path).fetch("reused", "aa", make)
    assert kinds(prune(tmp_path, older_than_days=7)) == ["old"]
    assert kinds(prune(tmp_path, older_than_days=0)) == ["recent", "reused"]


def test_prune_by_size_keeps_the_last_used(tmp_path):
    sizes = [add(tmp_path, kind, days).stat().st_size for days, kind in enumerate("bac")]
    assert prune(tmp_path, max_size=sum(sizes)) == []
    assert kinds(prune(tmp_path, max_size=sum(sizes) - 1)) == ["c"]
    assert kinds(prune(tmp_path, max_size="10KB")) == ["a"]
    assert kinds(prune(tmp_path, max_size=0)) == ["b"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links and pipes")
def test_other_files_are_left_alone(tmp_path):
    folder, outside = tmp_path / "cache", add(tmp_path, "outside")
    ours = add(folder, "belief")
    name = ours.name
    for mine in [
        *("README.md", "stock.npz", "notes.fishmdp", "belief-2024.fishmdp", "run.lock", "a.tmp"),
        *(f"{name}.bak", f"{name}.tmp", f"Copy of {name}", f".{name}", f"{name}.lock.txt"),
        ".policy.csv.0123456789abcdef.tmp",
    ]:
        (folder / mine).write_bytes(ours.read_bytes())
    add(folder / entry_name("folder", "aa"), "inner")
    os.mkfifo(folder / entry_name("pipe", "aa"))
    for link in (outside.name, f"{name}.lock", f".{name}.0123456789abcdef.tmp"):
        (folder / link).symlink_to(outside)
    before, content = set(tmp_path.rglob("*")), outside.read_bytes()

    assert kinds(list_entries(folder)) == kinds(verify_entries(folder)) == ["belief"]
    assert kinds(prune(folder, everything=True)) == ["belief"]
    assert before - set(tmp_path.rglob("*")) == {ours}
    assert outside.read_bytes() == content


def test_an_entry_that_is_being_rebuilt_is_spared(tmp_path):
    path = add(tmp_path, "belief", edit=lambda content: b"")
    with locked(path):
        assert prune(tmp_path, everything=True) == []
        assert len(os.listdir(tmp_path)) == 2


def test_an_entry_repaired_since_it_was_examined_is_spared(tmp_path, monkeypatch):
    def repair_then_lock(entry, wait):
        with pytest.warns(FishMDPWarning):
            Store(tmp_path).fetch("belief", "aa", make)
        return locked(entry, wait=wait)

    add(tmp_path, "belief", edit=lambda content: b"")
    monkeypatch.setattr(upkeep, "locked", repair_then_lock)
    assert prune(tmp_path) == []
    assert statuses(verify_entries(tmp_path)) == {"belief": "ok"}


def test_prune_works_with_no_room_for_a_lock(mixed, monkeypatch):
    def full(entry, wait):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(upkeep, "locked", full)
    assert len(prune(mixed, everything=True)) == 6
    assert os.listdir(mixed) == []


def test_an_unreadable_entry_is_not_taken_for_damaged(tmp_path, monkeypatch):
    def denied(path):
        raise PermissionError(errno.EACCES, "Permission denied")

    add(tmp_path, "belief")
    monkeypatch.setattr(upkeep, "read_entry", denied)
    assert statuses(verify_entries(tmp_path)) == {"belief": "unreadable"}
    assert prune(tmp_path) == []


@pytest.mark.parametrize("command", [list_entries, verify_entries, prune])
def test_a_missing_folder_is_empty_and_a_file_is_an_error(tmp_path, command):
    assert command(tmp_path / "cache") == []
    assert os.listdir(tmp_path) == []
    (tmp_path / "cache").write_text("mine")
    with pytest.raises(CacheError, match="cannot read the cache folder"):
        command(tmp_path / "cache")


@pytest.mark.parametrize(
    "option",
    [{"older_than_days": -1}, {"older_than_days": np.nan}, {"max_size": -1}, {"max_size": "big"}],
)
def test_a_senseless_option_removes_nothing(mixed, option):
    with pytest.raises(CacheError, match="to prune"):
        prune(mixed, **option)
    assert len(os.listdir(mixed)) == 6

"""The store within one process: round trips, damage, other formats and unusable folders."""

import errno
import os
import shutil
import struct
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xxhash
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from fishmdp.cache.entry import Damaged, entry_name, read_entry
from fishmdp.cache.store import Store
from fishmdp.support.errors import FishMDPWarning

pytestmark = pytest.mark.filterwarnings("error")
quick = settings(derandomize=True, database=None, deadline=None, max_examples=60)

KEY = "0123456789abcdef"
FORMAT_1 = Path(__file__).parent / "format1"


def make():
    # What the entry in FORMAT_1 holds. Neither may ever change.
    return {
        "data": np.array([[0.25, 0.75, 0.0], [0.5, 0.0, 0.5]]),
        "indices": np.array([3, 1, 2], np.int32),
        "allowed": np.array(True),
        "none": np.zeros((0, 4), np.float32),
    }


def never():
    raise AssertionError("this should have been a hit")


def assert_same(arrays, expected):
    assert list(arrays) == list(expected)
    for name, array in expected.items():
        np.testing.assert_array_equal(arrays[name], array, strict=True)


def assert_rebuilt(path):
    store = Store(path.parent)
    with pytest.warns(FishMDPWarning, match="damaged") as caught:
        arrays, hit = store.fetch("belief", KEY, make)
    assert (hit, len(caught)) == (False, 1)
    assert_same(arrays, make())
    assert_same(store.fetch("belief", KEY, never)[0], make())


@pytest.fixture
def entry(tmp_path):
    Store(tmp_path).fetch("belief", KEY, make)
    (path,) = tmp_path.iterdir()
    return path


@quick
@given(
    st.dictionaries(
        st.text(max_size=4),
        hnp.arrays(
            st.sampled_from(["?", "u1", "i4", "i8", "f2", "f8", "c16"]),
            hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3),
        ).map(np.transpose),
        max_size=3,
    )
)
def test_a_miss_and_a_hit_give_the_same_usable_arrays(made):
    with tempfile.TemporaryDirectory() as folder:
        for expected_hit in (False, True):
            arrays, hit = Store(Path(folder, "new", "cache")).fetch("belief", KEY, lambda: made)
            assert hit is expected_hit
            assert_same(arrays, made)
            assert all(array.flags.carray for array in arrays.values())


def test_read_only_and_big_endian_arrays_come_back_plain(tmp_path):
    made = {"a": np.broadcast_to(np.arange(2, dtype=">f8"), (2, 2))}
    for _ in range(2):
        arrays, _ = Store(tmp_path).fetch("belief", KEY, lambda: made)
        assert_same(arrays, {"a": np.array([[0.0, 1.0], [0.0, 1.0]])})
        arrays["a"][:] = 7  # must not reach the entry


def test_format_1_opens(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "cache")
    arrays, hit = Store(tmp_path / "cache").fetch("belief", KEY, never)
    assert hit
    assert_same(arrays, make())


def test_what_is_written_is_format_1(entry):
    assert entry.read_bytes() == (FORMAT_1 / entry.name).read_bytes()


def test_the_reader_in_the_readme_works(entry):
    readme = (Path(__file__).parents[2] / "matrices" / "README.md").read_text()
    namespace = {}
    exec(readme.split("```python")[1].split("```")[0], namespace)
    assert_same(namespace["read"](entry), make())


def test_a_hit_creates_no_file_and_counts_as_a_use(entry):
    for path in (entry, entry.parent):
        os.utime(path, (1000, 1000))
    assert Store(entry.parent).fetch("belief", KEY, never)[1]
    assert entry.parent.stat().st_mtime == 1000
    assert entry.stat().st_mtime > 1000


def test_make_may_fetch_other_entries(tmp_path):
    store = Store(tmp_path)
    store.fetch("outcomes", KEY, lambda: store.fetch("belief", KEY, make)[0])
    assert all(store.fetch(kind, KEY, never)[1] for kind in ("outcomes", "belief"))


def test_racing_threads_make_it_once(tmp_path):
    store = Store(tmp_path)
    with ThreadPoolExecutor(4) as pool:
        hits = pool.map(lambda _: store.fetch("belief", KEY, make)[1], range(8))
    assert sorted(hits) == [False] + [True] * 7


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), TimeoutError(), Damaged()])
def test_errors_of_the_caller_propagate(entry, error):
    def fail(*_):
        raise error

    for arguments in [("outcomes", KEY, fail), ("belief", KEY, never, fail)]:
        with pytest.raises(type(error)) as caught:
            Store(entry.parent).fetch(*arguments)
        assert caught.value is error
    assert list(entry.parent.iterdir()) == [entry]


def test_only_numbers_under_a_plain_kind_are_stored(tmp_path):
    with pytest.raises(TypeError, match="numeric"):
        Store(tmp_path).fetch("belief", KEY, lambda: {"a": np.array([{}])})
    with pytest.raises(ValueError, match="lowercase word"):
        Store(tmp_path).fetch("../belief", KEY, make)
    assert os.listdir(tmp_path) == []


def test_every_flipped_bit_and_every_cut_is_damage(entry):
    good = entry.read_bytes()
    with open(entry, "r+b", buffering=0) as file:
        for place, byte in enumerate(good):
            for bit in range(8):
                file.seek(place)
                file.write(bytes([byte ^ 1 << bit]))
                with pytest.raises(Damaged):
                    read_entry(entry)
            file.seek(place)
            file.write(bytes([byte]))
        assert_same(read_entry(entry), make())
        for size in reversed(range(len(good))):
            file.truncate(size)
            with pytest.raises(Damaged):
                read_entry(entry)


@quick
@given(st.data())
def test_a_damaged_entry_is_rebuilt_with_one_warning(data):
    (source,) = FORMAT_1.iterdir()
    good = source.read_bytes()
    content = bytearray(good)
    for bit in data.draw(st.sets(st.integers(0, 8 * len(good) - 1), min_size=1, max_size=4)):
        content[bit // 8] ^= 1 << bit % 8
    cut = good[: data.draw(st.integers(0, len(good) - 1))]
    with tempfile.TemporaryDirectory() as folder:
        for damaged in (content, cut, good + data.draw(st.binary(min_size=1))):
            Path(folder, source.name).write_bytes(damaged)
            assert_rebuilt(Path(folder, source.name))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"<f8"', b'"|O8"'),
        (b'"<f8"', b'"<f3"'),
        (b"[2, 3]", b"[9,99]"),
        (b"[2, 3]", b"[-1,3]"),
        (b'"arrays"', b'"arrayz"'),
        (b"{", b"["),
    ],
)
def test_a_bad_header_under_a_good_checksum_is_damage(entry, old, new):
    body = entry.read_bytes()[:-8].replace(old, new, 1)
    entry.write_bytes(body + xxhash.xxh3_64_digest(body))
    assert_rebuilt(entry)


@pytest.mark.parametrize(("kind", "key"), [("belief", "ff"), ("outcomes", KEY)])
def test_a_renamed_entry_is_not_a_hit(entry, kind, key):
    Store(entry.parent).fetch(kind, key, lambda: {"data": np.zeros(1)})
    entry.with_name(entry_name(kind, key)).replace(entry)
    assert_rebuilt(entry)


def test_an_entry_that_is_turned_down_is_replaced(entry):
    def accept(arrays):
        return "fresh" in arrays

    store = Store(entry.parent)
    with pytest.warns(FishMDPWarning, match="freshly computed") as caught:
        _, hit = store.fetch("belief", KEY, lambda: {"fresh": np.ones(1)}, accept)
    assert (hit, len(caught)) == (False, 1)
    assert_same(store.fetch("belief", KEY, never, accept)[0], {"fresh": np.ones(1)})


def test_a_newer_format_is_neither_used_nor_overwritten(entry):
    start = b"\x89FISHMDP" + struct.pack("<I", 2)
    newer = start + struct.pack("<I", zlib.crc32(start)) + b"any layout"
    entry.write_bytes(newer)
    with pytest.warns(FishMDPWarning, match="newer.*format 2") as caught:
        arrays, hit = Store(entry.parent).fetch("belief", KEY, make)
    assert (hit, len(caught)) == (False, 1)
    assert_same(arrays, make())
    assert entry.read_bytes() == newer


@pytest.mark.parametrize("where", ["notes", "notes/below", "folders"])
def test_an_unusable_folder_costs_one_warning(tmp_path, where):
    (tmp_path / "notes").write_text("mine")
    for key in ("aa", "bb"):
        (tmp_path / "folders" / entry_name("belief", key)).mkdir(parents=True)
    store = Store(tmp_path / where)
    with pytest.warns(FishMDPWarning, match="cannot use the cache folder") as caught:
        for key in ("aa", "bb", "aa"):
            arrays, hit = store.fetch("belief", key, make)
            assert not hit
            assert_same(arrays, make())
    assert len(caught) == 1
    assert (tmp_path / "notes").read_text() == "mine"

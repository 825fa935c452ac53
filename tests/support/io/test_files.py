import io
import os
import sys

import pytest

from fishmdp.support.io.files import atomic_write, temporary_target

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


@pytest.mark.parametrize("sync", [True, False])
def test_the_old_content_stays_until_the_new_is_whole(tmp_path, sync):
    target = tmp_path / "policy.csv"
    target.write_bytes(b"old")
    with atomic_write(str(target), sync=sync) as file:
        file.write(b"new")
        file.flush()
        assert target.read_bytes() == b"old"
        assert {temporary_target(name) for name in os.listdir(tmp_path)} == {None, "policy.csv"}
    assert target.read_bytes() == b"new"
    assert os.listdir(tmp_path) == ["policy.csv"]


@pytest.mark.parametrize("error", [ValueError, OSError, KeyboardInterrupt, SystemExit])
def test_any_exception_leaves_the_folder_as_it_was(tmp_path, error):
    target = tmp_path / "policy.csv"
    target.write_bytes(b"old")
    with pytest.raises(error), atomic_write(target) as file:
        file.write(b"new")
        raise error
    assert target.read_bytes() == b"old"
    assert os.listdir(tmp_path) == ["policy.csv"]


def test_a_text_wrapper_may_close_the_file(tmp_path):
    with atomic_write(tmp_path / "a") as file, io.TextIOWrapper(file, "utf-8") as text:
        text.write("cod")
    assert (tmp_path / "a").read_bytes() == b"cod"


def test_a_missing_folder_is_reported_under_the_name_asked_for(tmp_path):
    target = tmp_path / "absent" / "a"
    with pytest.raises(FileNotFoundError) as caught, atomic_write(target):
        pass
    assert caught.value.filename == str(target)


@posix
def test_the_longest_name_can_be_written(tmp_path):
    with atomic_write(tmp_path / ("a" * 255)) as file:
        file.write(b"x")
    assert os.listdir(tmp_path) == ["a" * 255]


@posix
def test_permissions_follow_the_umask(tmp_path):
    before = os.umask(0o027)
    try:
        with atomic_write(tmp_path / "a") as file:
            file.write(b"x")
    finally:
        os.umask(before)
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o640


@posix
def test_a_link_is_replaced_and_not_written_through(tmp_path):
    (tmp_path / "data").write_bytes(b"mine")
    (tmp_path / "link").symlink_to(tmp_path / "data")
    with atomic_write(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "data").read_bytes() == b"mine"
    assert (tmp_path / "link").read_bytes() == b"new"


@posix
@pytest.mark.parametrize("create", ["mkdir", "mkfifo"])
def test_a_folder_or_a_pipe_is_not_replaced(tmp_path, create):
    getattr(os, create)(tmp_path / "a")
    with pytest.raises(OSError, match=r"directory|regular file"), atomic_write(tmp_path / "a"):
        pass
    assert os.listdir(tmp_path) == ["a"]
    assert not (tmp_path / "a").is_file()

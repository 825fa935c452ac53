"""The lock that whoever writes or removes an entry holds."""

from __future__ import annotations

import contextlib
import errno
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

LOCK_SUFFIX = ".lock"


class NoLocks(OSError):
    """The file system has no lock that ends with the process which holds it."""

    def __init__(self) -> None:
        super().__init__(errno.ENOLCK, "its file system has no locks")


def lock_path(entry: Path) -> Path:
    """Return where the lock of an entry lies."""
    return entry.with_name(entry.name + LOCK_SUFFIX)


@contextlib.contextmanager
def locked(entry: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold the lock of an entry; the operating system frees it if the process dies.

    Raises `TimeoutError` if it is taken and `wait` is false, and `OSError` if it cannot be made.
    """
    from filelock import FileLock  # slow to import, and a hit does without it

    _require_flock(entry.parent)
    path = lock_path(entry)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=-1 if wait else 0, poll_interval=0.02)
    except NotImplementedError as problem:
        raise NoLocks from problem
    try:
        yield
    finally:
        # Removed while still held, or it might be the next holder's file that goes.
        with contextlib.suppress(OSError):
            path.unlink()
        with contextlib.suppress(OSError):
            lock.release()


def _require_flock(folder: Path) -> None:
    """Refuse a folder where filelock would take a file's existence for the lock.

    A dead writer's file would then block the others for ever. Not every release of filelock that
    falls back in this way has ``fallback_to_soft=False`` to stop it, so the test is made here.
    """
    if sys.platform == "win32":
        return
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as problem:
            raise NoLocks from problem

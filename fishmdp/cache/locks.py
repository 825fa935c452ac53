"""The lock that whoever writes or removes an entry holds."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

LOCK_SUFFIX = ".lock"


def lock_path(entry: Path) -> Path:
    """Return where the lock of an entry lies."""
    return entry.with_name(entry.name + LOCK_SUFFIX)


@contextlib.contextmanager
def locked(entry: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold the lock of an entry; the operating system frees it if the process dies.

    Raises `TimeoutError` if it is taken and `wait` is false, and `OSError` if it cannot be made.
    """
    from filelock import FileLock  # slow to import, and a hit does without it

    path = lock_path(entry)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=-1 if wait else 0, poll_interval=0.02)
    except NotImplementedError as problem:
        raise OSError("the file system has no locks") from problem
    try:
        yield
    finally:
        # Removed while still held, or it might be the next holder's file that goes.
        with contextlib.suppress(OSError):
            path.unlink()
        with contextlib.suppress(OSError):
            lock.release()

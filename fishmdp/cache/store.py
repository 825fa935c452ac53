"""A folder of arrays that are made once and shared between processes."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path

from fishmdp.cache.entry import (
    Arrays,
    Damaged,
    NewerFormat,
    as_stored,
    entry_name,
    read_entry,
    write_entry,
)
from fishmdp.cache.locks import NoLocks, locked
from fishmdp.support.errors import warn
from fishmdp.support.io.files import atomic_write

_LAST_USE_STEP = 60  # seconds; a loop of hits need not write to the disk each time


class Store:
    """A cache folder. Whatever goes wrong with it costs time, never a result.

    Parameters
    ----------
    directory : path-like
        The folder, which the first miss creates.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(os.path.expanduser(directory))
        self._warned = False

    def fetch(
        self,
        kind: str,
        key: str,
        make: Callable[[], Arrays],
        accept: Callable[[Arrays], bool] | None = None,
    ) -> tuple[Arrays, bool]:
        """Load an entry, or make and save it. Of several processes that race, one makes it.

        Parameters
        ----------
        kind : str
            A short lowercase word for what the entry holds.
        key : str
            The fingerprint of all that the arrays depend on.
        make : callable
            Returns numeric arrays by name. It may fetch other entries. Its errors propagate.
        accept : callable, optional
            Tells whether loaded arrays are right; if not, they are made again. It may be
            asked twice.

        Returns
        -------
        arrays : dict of str to ndarray
            Aligned, writable and in C order. Changing them does not change the entry.
        was_hit : bool
            Whether they came from the disk.

        Warns
        -----
        FishMDPWarning
            For an entry that is damaged, turned down or of a newer format; and once per store
            if the folder cannot be read or written.
        """
        path = self.directory / entry_name(kind, key)
        found = _look(path, accept)
        with contextlib.ExitStack() as stack:
            holding = _is_replaceable(found) and self._lock(path, stack)
            if holding:
                found = _look(path, accept)  # the last holder may have made it
            if isinstance(found, dict):
                return found, True
            self._explain(path, found)
            arrays = as_stored(make())
            if holding and _is_replaceable(found):
                try:
                    # No need to sync: the checksum shows what a power cut leaves.
                    with atomic_write(path, sync=False) as file:
                        write_entry(file, kind, key, arrays)
                except OSError as problem:
                    self._do_without(problem)
            return arrays, False

    def holds(self, kind: str, key: str) -> bool:
        """Tell whether there is a file for an entry, whole or not."""
        return os.path.isfile(self.directory / entry_name(kind, key))

    def _lock(self, path: Path, stack: contextlib.ExitStack) -> bool:
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
        except OSError as problem:
            self._do_without(problem)
            return False
        return True

    def _explain(self, path: Path, found: Exception | None) -> None:
        if isinstance(found, Damaged):
            warn(f"the cache entry {path} is damaged or stale ({found}); rebuilding it")
        elif isinstance(found, NewerFormat):
            warn(
                f"the cache entry {path} is from a newer fishmdp ({found}); building without it. "
                "Upgrade fishmdp, or use another cache folder"
            )
        elif isinstance(found, OSError):
            self._do_without(found)

    def _do_without(self, problem: OSError) -> None:
        if not self._warned:
            self._warned = True
            lacking = isinstance(problem, NoLocks)
            wanted = "on a local disk" if lacking else "that is writable and has free space"
            warn(
                f"cannot use the cache folder {self.directory}: {problem.strerror or problem}; "
                f"building without it. Choose a folder {wanted}"
            )


def _look(path: Path, accept: Callable[[Arrays], bool] | None) -> Arrays | Exception | None:
    """Return an entry's arrays, else what is wrong with it, else None if there is none."""
    try:
        arrays = read_entry(path)
    except FileNotFoundError:
        return None
    except (Damaged, NewerFormat, OSError) as problem:
        return problem.with_traceback(None)  # its frames hold the whole file
    if accept is not None and not accept(arrays):
        return Damaged("it differs from freshly computed values")
    with contextlib.suppress(OSError):
        if time.time() - path.lstat().st_mtime > _LAST_USE_STEP and not path.is_symlink():
            os.utime(path)
    return arrays


def _is_replaceable(found: Arrays | Exception | None) -> bool:
    # An entry that is newer or unreadable may be of use to someone else.
    return found is None or isinstance(found, Damaged)

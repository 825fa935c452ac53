"""Listing, verifying and pruning a cache folder, which may hold other people's files too."""

from __future__ import annotations

import contextlib
import os
import stat
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

from fishmdp.cache.entry import Damaged, NewerFormat, check_start, kind_of, read_entry
from fishmdp.cache.locks import LOCK_SUFFIX, NoLocks, lock_path, locked
from fishmdp.support.errors import CacheError, ModelError
from fishmdp.support.io.files import temporary_target
from fishmdp.support.limits import parse_size

Status = Literal["ok", "damaged", "newer", "unreadable", "leftover"]


@dataclass(frozen=True, slots=True)
class Record:
    """One of fishmdp's files in a cache folder.

    Attributes
    ----------
    name : str
        The name of the file.
    kind : str
        What the entry holds.
    size : int
        In bytes.
    last_used : datetime
        When it was last written or loaded, to a minute, in the local time zone.
    status : {"ok", "damaged", "newer", "unreadable", "leftover"}
        "newer" is an entry in a later format. "leftover", from `prune` only, is the temporary
        file or the lock of a writer that died.
    detail : str
        What is wrong with it, if anything.
    """

    name: str
    kind: str
    size: int
    last_used: datetime
    status: Status
    detail: str = ""


@dataclass(frozen=True, slots=True)
class _File:
    path: Path
    entry: Path  # itself, or the entry whose lock or temporary file it is
    kind: str
    seen: os.stat_result


def list_entries(directory: str | os.PathLike[str]) -> list[Record]:
    """Describe the entries in a folder from their first bytes and sizes alone.

    Parameters
    ----------
    directory : path-like
        The cache folder. One that does not exist is empty.

    Returns
    -------
    list of Record
        In order of name. Only `verify_entries` finds damage further into an entry.

    Raises
    ------
    CacheError
        If the folder cannot be read.
    """
    return [record for _, record in _examine(_own_files(directory), check_start)]


def verify_entries(directory: str | os.PathLike[str]) -> list[Record]:
    """Describe the entries in a folder after reading all of each. Nothing is changed.

    Parameters
    ----------
    directory : path-like
        The cache folder. One that does not exist is empty.

    Returns
    -------
    list of Record
        In order of name, the sound entries included.

    Raises
    ------
    CacheError
        If the folder cannot be read.
    """
    return [record for _, record in _examine(_own_files(directory), read_entry)]


def prune(
    directory: str | os.PathLike[str],
    *,
    older_than_days: float | None = None,
    max_size: float | str | None = None,
    everything: bool = False,
) -> list[Record]:
    """Remove damaged entries, what dead writers left, and the entries that the options pick.

    An entry that is being written is left alone, with its lock and its temporary file. The
    options pick among entries of every format.

    Parameters
    ----------
    directory : path-like
        The cache folder. One that does not exist is empty.
    older_than_days : float, optional
        Also remove entries not used for so many days.
    max_size : float or str, optional
        Also remove the entries longest unused until the rest fit in so many bytes, or in a size
        such as ``"2GB"``.
    everything : bool, default False
        Remove all entries.

    Returns
    -------
    list of Record
        The files removed, in order of name.

    Raises
    ------
    CacheError
        If the folder cannot be read, a file cannot be removed, or an option makes no sense.
    """
    if older_than_days is not None and not older_than_days >= 0:
        raise CacheError(f"the age to prune at is {older_than_days!r}; give 0 days or more")
    try:
        room = float("inf") if max_size is None else parse_size(max_size, "the size to prune to")
    except ModelError as problem:
        raise CacheError(str(problem)) from None
    oldest = -float("inf") if older_than_days is None else time.time() - older_than_days * 86400

    files = _own_files(directory)
    doomed = [(file, _record(file, "leftover")) for file in files if file.path != file.entry]
    entries = _examine(files, check_start if everything else read_entry)
    for file, record in sorted(entries, key=lambda pair: -pair[0].seen.st_mtime):
        unwanted = everything or record.status == "damaged" or file.seen.st_mtime < oldest
        if not unwanted:
            room -= record.size
        if unwanted or room < 0:
            doomed.append((file, record))
    # Locks go first, since taking one for the sake of another file removes it unreported.
    doomed.sort(key=lambda pair: pair[0].path != lock_path(pair[0].entry))
    removed = [record for file, record in doomed if _remove(file)]
    return sorted(removed, key=lambda record: record.name)


def _own_files(directory: str | os.PathLike[str]) -> list[_File]:
    folder = Path(os.path.expanduser(directory))
    files = []
    try:
        for name in sorted(os.listdir(folder)):
            entry = temporary_target(name) or name.removesuffix(LOCK_SUFFIX)
            if kind := kind_of(entry):
                with contextlib.suppress(FileNotFoundError):  # a writer has just finished
                    files.append(
                        _File(folder / name, folder / entry, kind, os.lstat(folder / name))
                    )
    except FileNotFoundError:
        return []
    except OSError as problem:
        raise CacheError(
            f"cannot read the cache folder {folder}: {problem.strerror}; check the path"
        ) from None
    return [file for file in files if stat.S_ISREG(file.seen.st_mode)]


def _examine(files: list[_File], check: Callable[[Path], object]) -> Iterator[tuple[_File, Record]]:
    for file in files:
        if file.path != file.entry:
            continue
        try:
            check(file.path)
        except FileNotFoundError:
            continue
        except Damaged as problem:
            yield file, _record(file, "damaged", str(problem))
        except NewerFormat as problem:
            yield file, _record(file, "newer", str(problem))
        except OSError as problem:
            yield file, _record(file, "unreadable", problem.strerror or str(problem))
        else:
            yield file, _record(file, "ok")


def _record(file: _File, status: Status, detail: str = "") -> Record:
    last_used = datetime.fromtimestamp(file.seen.st_mtime).astimezone()
    return Record(file.path.name, file.kind, file.seen.st_size, last_used, status, detail)


def _remove(file: _File) -> bool:
    """Remove a file unless a writer is at work on its entry or has replaced it since."""
    lock, lockable = lock_path(file.entry), True
    try:
        with contextlib.ExitStack() as stack:
            try:
                # No writer holds a link or a folder, and locking would follow or remove it.
                if not (lock.is_symlink() or lock.is_dir()):
                    stack.enter_context(locked(file.entry, wait=False))
            except TimeoutError:
                return False
            except NoLocks:
                lockable = False  # so no writer is at work here
            except OSError:
                # A full disk has no room for a lock, and that is when pruning matters most.
                if lock.exists():
                    raise
            now = file.path.lstat()
            if (now.st_ino, now.st_mtime_ns) != (file.seen.st_ino, file.seen.st_mtime_ns):
                return file.path == lock
            if file.path != lock or not lockable:  # a lock that is held goes on release
                file.path.unlink()
    except FileNotFoundError:
        return False
    except OSError as problem:
        raise CacheError(
            f"cannot remove {file.path}: {problem.strerror or problem}; check its permissions"
        ) from None
    return True

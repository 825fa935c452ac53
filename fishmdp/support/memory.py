"""How much memory this process may use, and has used."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def available_memory() -> float:
    """Return the least of physical memory, ``ulimit`` and the control groups' caps, in bytes."""
    if sys.platform == "win32":
        return 16e9  # the standard library cannot ask Windows
    import resource

    caps = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    caps += _recent_caps(int(time.monotonic()))
    caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(cap for cap in caps if cap > 0)


def peak_memory() -> float:
    """Return the most bytes that this process has held; infinity where Linux does not tell.

    ``getrusage`` would count the peak of whatever program started this one.
    """
    rows = (row for row in _rows(Path("/"), "status", ":") if row[0] == "VmHWM")
    return next((1024.0 * int(row[1].split()[0]) for row in rows), math.inf)


@functools.lru_cache(maxsize=1)
def _recent_caps(second: int) -> list[int]:
    """Read the files once a second at most, as every step of a build asks for the limit."""
    return cgroup_caps()


def cgroup_caps(root: Path = Path("/")) -> list[int]:
    """Return the memory caps of this process's control group and of all those above it."""
    caps = []
    for path in _cap_files(root, os.getpid()):
        with contextlib.suppress(OSError, ValueError):  # "max" is no cap
            caps.append(int(path.read_bytes()))
    return caps


@functools.cache
def _cap_files(root: Path, process: int) -> list[Path]:
    """Return the files that hold a cap; a forked child may have been moved to another group."""
    groups = {"cgroup2": "/", "cgroup": "/"}  # versions 2 and 1, by the type of their mounts
    for _, controllers, group in (row for row in _rows(root, "cgroup", ":", 2) if len(row) == 3):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = group
    mounts = [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory")]
    for row in _rows(root, "mountinfo", " "):
        if len(row) >= 10 and (row[-3] == "cgroup2" or "memory" in row[-1].split(",")):
            mounts.append((row[-3], row[3], row[4]))
    files = set()
    for kind, top, place in mounts:
        group_path = PurePosixPath(groups.get(kind, "/"))
        # A container's mount starts at its own group, not at the top of the host's tree.
        below = group_path.relative_to(top) if group_path.is_relative_to(top) else PurePosixPath()
        name = "memory.max" if kind == "cgroup2" else "memory.limit_in_bytes"
        files |= {root / place.lstrip("/") / level / name for level in (below, *below.parents)}
    return sorted(filter(os.path.exists, files))


def _rows(root: Path, name: str, separator: str, splits: int = -1) -> Iterator[list[str]]:
    with contextlib.suppress(OSError):
        for line in os.fsdecode((root / "proc/self" / name).read_bytes()).splitlines():
            yield line.split(separator, splits)

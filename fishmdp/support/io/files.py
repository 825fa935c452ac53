"""Writing a file so that readers see all of it or none of it."""

from __future__ import annotations

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_TEMPORARY = re.compile(r"\.(.+)\.[0-9a-f]{16}\.tmp")


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], *, sync: bool = True) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` once the block ends without an error.

    Parameters
    ----------
    path : path-like
        The file to write, in a folder that exists. A symbolic link is replaced, not followed.
    sync : bool, default True
        Wait for the content to reach the disk, so that a power cut cannot leave half a file.

    Yields
    ------
    BinaryIO
        A temporary file beside `path`. Any exception removes it and leaves `path` as it was.

    Raises
    ------
    OSError
        If the file cannot be written, or `path` is a folder, a device or a pipe.
    """
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(target))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "Not a regular file", str(target))
    # The suffix must not push a long name past the usual limit of 255 bytes.
    stem = target.name if len(os.fsencode(target.name)) <= 200 else target.name[:50]
    temporary = target.with_name(f".{stem}.{os.urandom(8).hex()}.tmp")
    try:
        # Not tempfile: its files are private to their owner whatever the umask says.
        with open(temporary, "xb") as file:
            yield file
            if sync and not file.closed:  # a text wrapper closes the file that it wraps
                file.flush()
                os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException as problem:
        with contextlib.suppress(OSError):
            temporary.unlink()
        if isinstance(problem, OSError) and problem.filename == str(temporary):
            problem.filename = str(target)  # the name that the user knows
        raise


def temporary_target(name: str) -> str | None:
    """Return the name that a temporary file of `atomic_write` was to get; None for other names."""
    match = _TEMPORARY.fullmatch(name)
    return match[1] if match else None

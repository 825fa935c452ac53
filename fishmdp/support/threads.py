"""One thread pool for all work that comes in independent blocks."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, TypeVar

from fishmdp.support.errors import ModelError, context_for_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

_override: ContextVar[int | None] = ContextVar("threads", default=None)
_blas_lock = threading.Lock()
_blas_users: list[Any] = []
_numexpr_own: list[int] = []  # its number of threads before it was capped


def thread_count() -> int:
    """Return how many threads to use: ``FISHMDP_THREADS``, else one per core."""
    return _override.get() or _threads_set()


def _threads_set() -> int:
    setting = os.environ.get("FISHMDP_THREADS")
    if not setting:
        return _cores()
    if not setting.isdecimal() or int(setting) < 1:
        raise ModelError(f"FISHMDP_THREADS is {setting!r}; give a whole number, 1 or more")
    return int(setting)


@contextlib.contextmanager
def use_threads(threads: int) -> Iterator[None]:
    """Use this many threads inside the block."""
    token = _override.set(threads)
    try:
        yield
    finally:
        _override.reset(token)


def in_parallel(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return ``[task(item) for item in items]``, computed on all threads."""
    threads = min(thread_count(), len(items) // 2)  # waking a thread is not worth one block
    if threads < 2:
        return [task(item) for item in items]
    results: list[Any] = [None] * len(items)
    queue = list(reversed(range(len(items))))

    def drain() -> None:
        with use_threads(1):
            try:
                while True:
                    try:
                        position = queue.pop()
                    except IndexError:
                        return
                    results[position] = task(items[position])
            finally:
                queue.clear()  # an error or Ctrl-C stops the other threads too

    helpers = [
        _pool(os.getpid()).submit(context_for_thread().run, drain) for _ in range(threads - 1)
    ]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results


def in_background(task: Callable[[], Result]) -> Callable[[], Result]:
    """Start a task on another thread, if there is one; return the call that gives its result."""
    return task if thread_count() < 2 else _pool(os.getpid()).submit(task).result


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: NumPy's and SciPy's pools spin, and starve each other and ours."""
    with _blas_lock:  # the setting is process-wide, so the last user out restores it
        _blas_users.append(_blas_users[0] if _blas_users else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_users.pop()
            if not _blas_users:
                limiter.restore_original_limits()


def cap_numexpr() -> None:
    """Hold numexpr's own pool to ``FISHMDP_THREADS``. Call it just before numexpr computes."""
    capped = bool(os.environ.get("FISHMDP_THREADS"))
    if not capped and not _numexpr_own:
        return
    import numexpr

    if not _numexpr_own:
        _numexpr_own.append(numexpr.get_num_threads())
    wanted = min(_threads_set(), _numexpr_own[0]) if capped else _numexpr_own.pop()
    if numexpr.get_num_threads() != wanted:  # a change ends its threads and starts new ones
        numexpr.set_num_threads(wanted)


def spans(total: int, size: float) -> list[slice]:
    """Split ``range(total)`` into equal slices of at most `size` items, and at least one each."""
    pieces = max(-(-total // max(int(min(size, total)), 1)), 1)
    return [slice(total * i // pieces, total * (i + 1) // pieces) for i in range(pieces)]


@functools.cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of this process; a forked child inherits no threads."""
    return ThreadPoolExecutor(max(_cores(), 32), thread_name_prefix="fishmdp")


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")

"""Using every core, and no more."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax

from qopt.runtime.tracing import float64

SMALL = 2048
"""Matrices with up to this many rows gain little from a second thread."""


@cache
def cores() -> int:
    """How many cores this process may keep busy, within its CPU affinity and its cgroup's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(allowed, cpu_quota())))


def cpu_quota(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The tightest quota, in cores, of this process's cgroup and of those that it is nested in."""
    quotas = [math.inf]
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(group.lstrip("/"))
                quotas += [_quota_of(root / controllers / folder) for folder in (own, *own.parents)]
    return min(quotas)


def _quota_of(group: Path) -> float:
    """Version 2 keeps the allowed time and its period in one file, and version 1 in two."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            allowed, period = (int(word) for name in names for word in (group / name).read_text().split())
            return allowed / period if min(allowed, period) > 0 else math.inf
    return math.inf


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  JAX borrows SciPy's LAPACK, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


_lock = threading.Lock()
_limits: list[int] = []
"""Those in force, on any thread. BLAS has one setting for the whole process, so the lowest holds."""

_unlimited: list[int] = []
"""The threads of each library before the first limit."""


@contextmanager
def threads_for(size: int) -> Iterator[None]:
    """One BLAS thread within the block if its matrices are small, and otherwise no more than there are cores.

    LAPACK's threads wait for each other by spinning. If another program holds a core, a small eigenproblem
    then takes a second where it should take a millisecond.
    """
    limit = 1 if size <= SMALL else cores()
    with _lock:
        if not _limits:
            _unlimited[:] = [library.num_threads or 1 for library in _blas_libraries()]
        _limits.append(limit)
        _apply_limits()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(limit)
            _apply_limits()


def _apply_limits() -> None:
    for library, unlimited in zip(_blas_libraries(), _unlimited, strict=True):
        # Where NumPy brings a BLAS of its own, that gets only thin products, and its idle threads would spin.
        of_numpy = bool(_limits) and "numpy.libs" in library.filepath
        if library.num_threads != (threads := 1 if of_numpy else min([unlimited, *_limits])):
            library.set_num_threads(threads)


def _as_here(compute: Callable[..., Any]) -> Callable[..., Any]:
    """A function for another thread, which works in double precision on this thread's device."""
    device = jax.config.values["jax_default_device"]

    def task(*arguments: Any) -> Any:
        with float64(), jax.default_device(device):
            return jax.block_until_ready(compute(*arguments))

    return task


def in_background(prepare: Callable[[], Any]) -> None:
    """Begin on a spare core what will be needed later. If it fails, it fails again where it is needed."""
    if cores() > 1:
        pool = ThreadPoolExecutor(1)
        pool.submit(_as_here(prepare))
        pool.shutdown(wait=False)


def in_threads(compute: Callable[[Any], Any], items: Iterable[Any], most: int = 8) -> Iterator[Any]:
    """Finished results in order, computed a few ahead on up to `most` threads, in double precision."""
    threads, task = min(cores(), most), _as_here(compute)
    pool, ahead = ThreadPoolExecutor(threads), deque[Future[Any]]()
    try:
        for item in items:
            ahead.append(pool.submit(task, item))
            if len(ahead) > 2 * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)

"""Using every core, and no more."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax

from qopt.tracing import float64

SMALL = 2048
"""Matrices with up to this many rows gain little from a second thread."""


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  JAX borrows SciPy's LAPACK, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def threads_for(size: int) -> Iterator[None]:
    """One BLAS thread within the block, if its matrices are small.

    LAPACK's threads wait for each other by spinning. If another program holds a core, a small eigenproblem
    then takes a second where it should take a millisecond.
    """
    with _controller().limit(limits=1 if size <= SMALL else None, user_api="blas"):
        yield


def in_threads(compute: Callable[[Any], Any], items: Iterable[Any], most: int = 8) -> Iterator[Any]:
    """Finished results in order, computed a few ahead on up to `most` threads, in double precision."""
    threads, device = min(os.cpu_count() or 1, most), jax.config.values["jax_default_device"]

    def task(item: Any) -> Any:
        with float64(), jax.default_device(device):
            return jax.block_until_ready(compute(item))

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

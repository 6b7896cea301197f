"""Keeping LAPACK to one thread on small matrices.

Its threads wait for each other by spinning. If another program holds a core, a small eigenproblem then takes a
second where it should take a millisecond.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_SMALL = 2048


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  JAX borrows SciPy's LAPACK, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def threads_for(size: int) -> Iterator[None]:
    """One BLAS thread within the block, if its matrices have no more than a few thousand rows."""
    with _controller().limit(limits=1 if size <= _SMALL else None, user_api="blas"):
        yield

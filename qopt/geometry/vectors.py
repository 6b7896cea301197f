"""Operations on rows of vectors."""

import numpy as np


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...x,...x->...", a, b)


def norm(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def unit(a: np.ndarray) -> np.ndarray:
    """The vectors scaled to length one; zero vectors stay zero."""
    return a / (norm(a)[..., None] + 1e-150)


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`np.cross`, without the checks that take longer than the products on a few hundred rows."""
    ax, ay, az, bx, by, bz = a[..., 0], a[..., 1], a[..., 2], b[..., 0], b[..., 1], b[..., 2]
    result = np.empty(np.broadcast_shapes(a.shape, b.shape))
    result[..., 0], result[..., 1], result[..., 2] = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
    return result

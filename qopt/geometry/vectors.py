"""Operations on rows of vectors."""

import numpy as np


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...x,...x->...", a, b)


def norm(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def unit(a: np.ndarray) -> np.ndarray:
    """The vectors scaled to length one; zero vectors stay zero."""
    return a / (norm(a)[..., None] + 1e-150)

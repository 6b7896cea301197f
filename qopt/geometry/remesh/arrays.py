"""Small operations on rows of vectors and on groups of rows."""

from functools import reduce

import numpy as np

from qopt.geometry.vectors import dot

TINY = 1e-150


def across(a: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The part of `a` at right angles to a unit vector."""
    return a - dot(a, direction)[..., None] * direction


def picked(array: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """`array[numbers]`, which NumPy's indexing takes several times as long over if the rows are short."""
    return array.take(numbers, axis=0)


def largest(values: np.ndarray) -> np.ndarray:
    """`values.max(axis=1)`, likewise."""
    return reduce(np.maximum, values.swapaxes(0, 1))


def any_of(mask: np.ndarray) -> np.ndarray:
    """`mask.any(axis=1)`, likewise."""
    return reduce(np.logical_or, mask.swapaxes(0, 1))


def ramp(counts: np.ndarray) -> np.ndarray:
    """0, 1, ..., count - 1 for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def join(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All index pairs (i, j) with left[i] == right[j], ordered by i. Keys are not negative."""
    counts = np.bincount(right, minlength=left.max(initial=0) + 1)
    i = np.repeat(np.arange(len(left)), counts[left])
    return i, _stable_order(right)[(np.cumsum(counts) - counts)[left][i] + ramp(counts[left])]


def find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The position of each wanted value in sorted keys, or -1."""
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, at, -1)


def group_sum(group: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    if values.ndim == 1:
        return np.bincount(group, values, count).astype(float)
    return np.stack([group_sum(group, column, count) for column in values.T], axis=1)


def group_max(group: np.ndarray, values: np.ndarray, count: int, empty: float = 0) -> np.ndarray:
    if values.ndim == 2:
        return np.stack([group_max(group, column, count, empty) for column in values.T], axis=1)
    result = np.full(count, empty, dtype=values.dtype)
    np.maximum.at(result, group, values)
    return result


def group_any(group: np.ndarray, mask: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(group[mask], minlength=count) > 0


def group_argmin(group: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The row of each group's least value, or -1 for an empty group."""
    rows = np.flatnonzero(-values == group_max(group, -values, count, -np.inf)[group])
    return group_max(group[rows], rows, count, -1)


def group_rank(group: np.ndarray) -> np.ndarray:
    """The place of each row in its group."""
    rank = np.empty(len(group), dtype=int)
    rank[_stable_order(group)] = ramp(np.bincount(group))
    return rank


def _stable_order(keys: np.ndarray) -> np.ndarray:
    # NumPy sorts 16-bit keys by radix, which is many times faster.
    return np.argsort(keys.astype(np.uint16) if keys.max(initial=0) < 2**16 else keys, kind="stable")

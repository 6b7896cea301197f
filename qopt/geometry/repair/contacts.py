"""How two flat triangles meet."""

import numpy as np

from qopt.geometry.repair.common import doubled_areas
from qopt.geometry.vectors import dot, unit

APART, CROSS, OVERLAP, TOUCH = range(4)
"""Apart or meeting at a point; passing through each other; sharing an area; an edge of one on the other."""


def classify(a: np.ndarray, b: np.ndarray, adjacent: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """How pairs of triangles (n, 3, 3) meet, and a point there. `adjacent` pairs share an edge."""
    kind, where = np.full(len(a), APART), np.zeros((len(a), 3))
    normal_a, normal_b = unit(doubled_areas(a)), unit(doubled_areas(b))
    height_a, height_b = dot(a - b[:, :1], normal_b[:, None]), dot(b - a[:, :1], normal_a[:, None])
    (above_a, below_a), (above_b, below_b) = _sides(height_a, tol), _sides(height_b, tol)
    level_a, level_b = 3 - above_a - below_a, 3 - above_b - below_b

    i = np.flatnonzero(above_a * below_a * above_b * below_b)
    line = unit(np.cross(normal_a[i], normal_b[i]))
    (low_a, high_a), (low_b, high_b) = _cut(a[i], height_a[i], line), _cut(b[i], height_b[i], line)
    low = np.where((dot(low_a - low_b, line) > 0)[:, None], low_a, low_b)
    high = np.where((dot(high_a - high_b, line) < 0)[:, None], high_a, high_b)
    kind[i], where[i] = CROSS * (dot(high - low, line) > 10 * tol), (low + high) / 2

    coplanar = (level_a == 3) | (level_b == 3)
    i = np.flatnonzero(coplanar)
    normal = np.where((level_a[i] == 3)[:, None], normal_b[i], normal_a[i])
    for first, second in ((a, b), (b, a)):
        deep = _penetrates(first[i], second[i], normal, 10 * tol)
        i, normal = i[deep], normal[deep]
    smaller = np.linalg.norm(doubled_areas(a[i]), axis=1) < np.linalg.norm(doubled_areas(b[i]), axis=1)
    kind[i], where[i] = OVERLAP, np.where(smaller[:, None], a[i].mean(axis=1), b[i].mean(axis=1))

    for guest, host, height, level in ((a, b, height_a, level_a), (b, a, height_b, level_b)):
        i = np.flatnonzero((level == 2) & ~coplanar & ~adjacent)
        segments = guest[i][np.abs(height[i]) <= tol].reshape(-1, 2, 3)
        hit, point = _lies_on(segments, host[i], tol)
        kind[i[hit]], where[i[hit]] = TOUCH, point[hit]
    return kind, where


def _sides(height: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """How many corners lie clearly above a plane, and how many below."""
    return np.count_nonzero(height > tol, axis=1), np.count_nonzero(height < -tol, axis=1)


def _cut(triangles: np.ndarray, height: np.ndarray, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends, ordered along `line`, of the segment in which each triangle passes height zero."""
    following = np.roll(height, -1, axis=1)
    passes = (height > 0) != (following > 0)
    t = height / np.where(passes, height - following, 1)
    first, second = (
        (triangles + t[..., None] * (np.roll(triangles, -1, axis=1) - triangles))[passes]
        .reshape(-1, 2, 3)
        .transpose(1, 0, 2)
    )
    swap = (dot(second - first, line) < 0)[:, None]
    return np.where(swap, second, first), np.where(swap, first, second)


def _depths(triangles: np.ndarray, normal: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(n, sides, points) how far points lie inside each side of triangles wound about `normal`."""
    inward = unit(np.cross(normal[:, None], np.roll(triangles, -1, axis=1) - triangles))
    return inward @ points.transpose(0, 2, 1) - dot(inward, triangles)[..., None]


def _penetrates(a: np.ndarray, b: np.ndarray, normal: np.ndarray, tol: float) -> np.ndarray:
    """Whether b reaches inside every side of a, both lying in one plane."""
    normal = normal * np.sign(dot(doubled_areas(a), normal))[:, None]
    return _depths(a, normal, b).max(axis=2).min(axis=1) > tol


def _lies_on(segments: np.ndarray, triangles: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether a stretch of each segment, which is in its triangle's plane, lies on it; and its middle."""
    start, end = _depths(triangles, unit(doubled_areas(triangles)), segments).transpose(2, 0, 1)
    clips = np.minimum(start, end) < -tol
    t = start / np.where(clips & (start != end), start - end, 1)
    enter = np.where(clips & (start < end), t, 0).max(axis=1, initial=0)
    leave = np.where(clips & (start > end), t, 1).min(axis=1, initial=1)
    step = segments[:, 1] - segments[:, 0]
    hit = ((leave - enter) * np.linalg.norm(step, axis=1) > 100 * tol) & ~(clips & (start == end)).any(axis=1)
    return hit, segments[:, 0] + (enter + leave)[:, None] / 2 * step

"""Cut polygons into triangles. They may be non-convex, have corners in a line, or holes joined by a slit."""

import numpy as np

from qopt.geometry.vectors import dot, unit

QUAD_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])
"""The two triangles of a quadrilateral, for each of its diagonals."""


def quad_diagonals(corners: np.ndarray) -> np.ndarray:
    """(quads,) the row of QUAD_HALVES for corners (quads, 4, 3): the shorter diagonal that stays inside."""
    diagonals = corners[:, 2:] - corners[:, :2]
    normal = np.cross(diagonals[:, 0], diagonals[:, 1])
    turns = np.cross(np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners)
    convex = dot(turns, normal[:, None]) > 1e-4 * dot(normal, normal)[:, None]
    first, second = convex[:, 1] & convex[:, 3], convex[:, 0] & convex[:, 2]
    lengths = dot(diagonals, diagonals)
    # A tie goes by position, so that a face stored twice is cut the same way however it is numbered.
    lowest = (corners @ np.array([1.0, 0.7390851, 0.3183099])).argmin(axis=1) % 2
    shorter = np.where(np.isclose(lengths[:, 0], lengths[:, 1], rtol=1e-6, atol=0), lowest, lengths.argmin(axis=1))
    return np.where(first == second, shorter, second).astype(int)


def clip_ears(corners: np.ndarray) -> np.ndarray:
    """(polygons, n - 2, 3) triangles on the corners (polygons, n, 3), the best-shaped ear first."""
    count, n = corners.shape[:2]
    z = _in_plane(corners)
    before, after = (np.tile(np.roll(np.arange(n), shift), (count, 1)) for shift in (1, -1))
    alive, rows = np.ones((count, n), dtype=bool), np.arange(count)

    def quality(row: np.ndarray, tip: np.ndarray) -> np.ndarray:
        a, b, c = z[row, before[row, tip]], z[row, tip], z[row, after[row, tip]]
        return _cross(b - a, c - b) / (abs(b - a) ** 2 + abs(c - b) ** 2 + abs(a - c) ** 2 + 1e-300)

    score = quality(rows[:, None], np.arange(n)[None])
    triangles = np.empty((count, n - 2, 3), dtype=int)
    for step in range(n - 2):
        pending, retried = rows, np.zeros(count, dtype=bool)
        while len(pending):
            tip = score[pending].argmax(axis=1)
            # An ear that was blocked may have come free. If none has, the outline crosses itself.
            stuck = score[pending, tip] <= 1e-12
            again = stuck & ~retried[pending]
            redo = pending[again]
            score[redo] = np.where(alive[redo], quality(redo[:, None], np.arange(n)[None]), -np.inf)
            retried[redo] = True
            ears = np.stack([before[pending, tip], tip, after[pending, tip]], axis=1)
            blocked = ~stuck & _holds_a_corner(z[pending], ears, alive[pending])
            score[pending[blocked], tip[blocked]] = -1
            triangles[pending, step] = ears
            pending = pending[blocked | again]
        a, b, c = triangles[:, step].T
        after[rows, a], before[rows, c], alive[rows, b], score[rows, b] = c, a, False, -np.inf
        score[rows, a], score[rows, c] = quality(rows, a), quality(rows, c)
    return triangles


def _in_plane(corners: np.ndarray) -> np.ndarray:
    """The corners as complex numbers of size up to one, running anticlockwise."""
    local = corners - corners.mean(axis=1, keepdims=True)
    normal = unit(np.cross(local, np.roll(local, -1, axis=1)).sum(axis=1))
    x = unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)]))
    z = dot(local, x[:, None]) + 1j * dot(local, np.cross(normal, x)[:, None])
    return z / np.maximum(np.abs(z).max(axis=1, keepdims=True), 1e-300)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.imag - a.imag * b.real


def _holds_a_corner(z: np.ndarray, ears: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Whether another corner that is still in the outline lies in or on each ear."""
    tips = np.take_along_axis(z, ears, axis=1)
    inside = alive.copy()
    for i in range(3):
        start, side = tips[:, i, None], (tips[:, (i + 1) % 3] - tips[:, i])[:, None]
        inside &= (_cross(side, z - start) >= -1e-7 * abs(side)) & (abs(z - start) > 1e-7)
    return np.asarray(inside.any(axis=1))

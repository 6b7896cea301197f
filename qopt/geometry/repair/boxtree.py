"""Pairs of triangles that may touch, from a tree of oriented boxes.

Boxes that follow the triangles keep the long slanted needles of CAD exports apart. The triangles
of a fan all touch at its hub, so they are told apart by the directions in which they leave it.
"""

from collections.abc import Iterator

import numpy as np

from qopt.geometry.repair.common import doubled_areas, row_labels
from qopt.geometry.vectors import dot, unit

_BATCH = 50_000
_FAN = 24
_Boxes = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Axes (n, 3, 3), centres (n, 3) and half widths (n, 3)."""


def close_pairs(triangles: np.ndarray, margin: float) -> Iterator[np.ndarray]:
    """Batches (n, 2) that hold, once each, all pairs of the triangles (m, 3, 3) closer than `margin`.

    Pairs that meet only at a shared corner may be left out.
    """
    count = len(triangles)
    depth = (count - 1).bit_length()
    # Box i of a level holds the triangles starts[level][i] onward; at the last level, one or none.
    starts = [np.arange(2**level) * count // 2**level for level in range(depth + 1)]
    order = _median_order(triangles.mean(axis=1), starts[:-1])
    triangles = triangles[order]
    axes = _axes(triangles)
    levels = [_boxes(triangles, axes, start, margin) for start in starts]
    hub, low, high = _sectors(triangles, margin)
    fans = [_fans(hub, low, high, start) for start in starts] if (hub >= 0).any() else []
    filled = np.diff(starts[-1], append=count) > 0

    stack = [(level, np.arange(2**level).reshape(-1, 2)) for level in range(1, depth + 1)]
    while stack:
        level, pairs = stack.pop()
        if len(pairs) > _BATCH:
            stack += [(level, half) for half in np.array_split(pairs, 2)]
            continue
        if level == depth:
            pairs = pairs[filled[pairs].all(axis=1)]
        if fans:
            hub, low, high = (x[pairs.T] for x in fans[level])
            pairs = pairs[(hub[0] < 0) | (hub[0] != hub[1]) | (low.max(axis=0) <= high.min(axis=0)).all(axis=1)]
        pairs = pairs[_overlap(levels[level], pairs)]
        if len(pairs) and level == depth:
            yield order[starts[-1][pairs]]
        elif len(pairs):
            stack.append((level + 1, (2 * pairs[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]).reshape(-1, 2)))


def _median_order(centres: np.ndarray, starts: list[np.ndarray]) -> np.ndarray:
    """An order in which every box is split across the direction that its triangles spread most."""
    order = np.arange(len(centres))
    for start in starts:
        box = np.repeat(np.arange(len(start)), np.diff(start, append=len(order)))
        points = centres[order]
        low = np.minimum.reduceat(points, start)
        spread = np.maximum.reduceat(points, start) - low
        along = (points - low[box])[np.arange(len(order)), spread.argmax(axis=1)[box]]
        order = order[np.argsort(box + 0.5 * along / np.maximum(spread.max(axis=1), 1e-300)[box])]
    return order


def _axes(triangles: np.ndarray) -> np.ndarray:
    """(n, 3, 3) for each triangle: along its longest side, across it, and normal."""
    sides = np.roll(triangles, -1, axis=1) - triangles
    along = unit(sides[np.arange(len(sides)), dot(sides, sides).argmax(axis=1)])
    across = unit(np.cross(doubled_areas(triangles), along))
    axes = np.stack([along, across, np.cross(along, across)], axis=1)
    axes[~across.any(axis=1)] = np.eye(3)
    return axes


def _boxes(triangles: np.ndarray, axes: np.ndarray, start: np.ndarray, margin: float) -> _Boxes:
    sizes = np.diff(start, append=len(triangles))
    axes = axes[start + sizes // 2]
    a, b, c = (triangles @ np.repeat(axes.transpose(0, 2, 1), sizes, axis=0)).transpose(1, 0, 2)
    low = np.minimum.reduceat(np.minimum(np.minimum(a, b), c), start)
    high = np.maximum.reduceat(np.maximum(np.maximum(a, b), c), start)
    return axes, np.einsum("na,nax->nx", (low + high) / 2, axes), (high - low) / 2 + margin


def _sectors(triangles: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each triangle's hub (-1 if it is in no fan), and bounds on the unit vectors from there into it."""
    corners = row_labels(triangles.reshape(-1, 3))[0].reshape(-1, 3)
    valence = np.bincount(corners.ravel())[corners]
    rows, tip = np.arange(len(corners)), valence.argmax(axis=1)
    legs = np.stack([triangles[rows, (tip + i) % 3] - triangles[rows, tip] for i in (1, 2)])
    rays, shortest = unit(legs), np.linalg.norm(legs, axis=-1).min(axis=0)
    bulge = 1 - np.linalg.norm(rays.mean(axis=0), axis=1)
    slack = (bulge + margin / np.maximum(shortest, margin))[:, None]
    hub = np.where(valence[rows, tip] >= _FAN, corners[rows, tip], -1)
    return hub, rays.min(axis=0) - slack, rays.max(axis=0) + slack


def _fans(hub: np.ndarray, low: np.ndarray, high: np.ndarray, start: np.ndarray) -> list[np.ndarray]:
    """The sectors of whole boxes, which have a hub if all their triangles share it."""
    least = np.minimum.reduceat(hub, start)
    shared = np.where(least == np.maximum.reduceat(hub, start), least, -1)
    return [shared, np.minimum.reduceat(low, start), np.maximum.reduceat(high, start)]


def _overlap(boxes: _Boxes, pairs: np.ndarray) -> np.ndarray:
    """Whether none of the six axes of a pair of boxes separates them."""
    (axes_a, centre_a, half_a), (axes_b, centre_b, half_b) = ([x.take(i, axis=0) for x in boxes] for i in pairs.T)
    cosines = np.abs(axes_a @ np.ascontiguousarray(axes_b.transpose(0, 2, 1)))
    offset = centre_b - centre_a
    meet = np.abs(np.einsum("nax,nx->na", axes_a, offset)) <= half_a + np.einsum("nab,nb->na", cosines, half_b)
    meet &= np.abs(np.einsum("nbx,nx->nb", axes_b, offset)) <= half_b + np.einsum("nab,na->nb", cosines, half_a)
    return meet[:, 0] & meet[:, 1] & meet[:, 2]

"""Triangles of a given size in a plane, along lines that several planes may share."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry

from qopt.geometry.arrangement.triangulation import triangles_along
from qopt.geometry.boards.outlines import GRID, Length
from qopt.geometry.repair.common import label_groups

NEAR = 0.005
"""In mm. Lines that come closer than this meet."""

_MOST_PASSES = 12
_TOO_LONG = 1.5
"""An edge of more than this many sizes is halved."""


def _pieces(lines: Sequence[Geometry] | np.ndarray) -> np.ndarray:
    parts = shapely.get_parts(shapely.union_all(lines, grid_size=GRID))
    points, part = shapely.get_coordinates(parts, return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[part[:-1] == part[1:]]


def noded(lines: Sequence[Geometry]) -> np.ndarray:
    """(n, 2, 2) the straight pieces into which some lines cut each other. What nearly meets is made to meet."""
    points, ends = np.unique(_pieces(lines).reshape(-1, 2), axis=0, return_inverse=True)
    group = label_groups(len(points), KDTree(points).query_pairs(NEAR, output_type="ndarray"))
    kept, ends = points[np.unique(group, return_index=True)[1]], group[ends].reshape(-1, 2)
    segments = shapely.linestrings(kept[ends[ends[:, 0] != ends[:, 1]]])
    return _pieces(shapely.snap(segments, shapely.multipoints(kept), NEAR))


def enclosed(segments: np.ndarray, shape: Geometry) -> Geometry:
    """The shape as some segments draw it, which run near to its outline."""
    cells = shapely.get_parts(shapely.polygonize(shapely.linestrings(segments)))
    return shapely.union_all(cells[shapely.area(shapely.intersection(cells, shape)) > shapely.area(cells) / 2])


def lying_on(segments: np.ndarray, lines: Sequence[Geometry]) -> np.ndarray:
    """Mask of the segments that are part of any of the lines."""
    together = shapely.GeometryCollection(list(lines))
    points = shapely.points(np.stack([segments[:, 0], segments.mean(axis=1), segments[:, 1]]))
    return np.asarray(shapely.dwithin(points, together, 2 * NEAR).all(axis=0))


def straightened(segments: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The segments, joined where just two meet in a straight line, unless that is at one of the `kept` points."""
    beside: dict[complex, set[complex]] = defaultdict(set)
    for start, end in (segments @ [1, 1j]).tolist():
        beside[start].add(end)
        beside[end].add(start)
    for point in [point for point in beside if len(beside[point]) == 2]:
        a, b = beside[point]
        share = (point - a) / (b - a)
        is_straight = 0 < share.real < 1 and abs(share.imag * (b - a)) < NEAR / 2
        if is_straight and b not in beside[a] and point not in kept:
            beside[a], beside[b] = beside[a] - {point} | {b}, beside[b] - {point} | {a}
            del beside[point]
    ends = np.array([(a, b) for a in beside for b in beside[a] if (a.real, a.imag) < (b.real, b.imag)], complex)
    return np.stack([ends.real, ends.imag], axis=-1).reshape(-1, 2, 2)


def divided(segments: np.ndarray, size: Length) -> np.ndarray:
    """Each segment in pieces of about the local size. Equal segments are divided alike."""
    steps = np.linspace(0, 1, 33)[:, None]
    samples = segments[:, :1] + (steps[1:] + steps[:-1]) / 2 * np.diff(segments, axis=1)
    lengths = np.linalg.norm(np.diff(segments, axis=1), axis=-1)
    counts = np.cumsum(lengths / 32 / size(samples.reshape(-1, 2)).reshape(len(segments), -1), axis=1)
    pieces = []
    for (start, end), count in zip(segments, counts, strict=True):
        marks = np.linspace(0, count[-1], int(np.ceil(count[-1] - 0.25)) + 1)[1:-1]
        points = np.vstack(
            [start, start + np.interp(marks, np.r_[0, count], steps[:, 0])[:, None] * (end - start), end]
        )
        pieces.append(np.stack([points[:-1], points[1:]], axis=1))
    return np.concatenate(pieces)


def filled(segments: np.ndarray, shape: Geometry, size: Length) -> np.ndarray:
    """(n, 3, 2) counter-clockwise triangles over a shape, whose outline is among the segments."""
    points, ends = np.unique(segments.reshape(-1, 2), axis=0, return_inverse=True)
    ends, lines = ends.reshape(-1, 2), shapely.multilinestrings(segments)
    shapely.prepare([shape, lines])
    for _ in range(_MOST_PASSES):
        triangles = points[triangles_along(points, ends)]
        triangles = triangles[shapely.contains_xy(shape, *triangles.mean(axis=1).T)]
        edges = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2, 2)
        at_ends, lengths = (
            np.sqrt([size(edges[:, 1]), size(edges[:, 0])]),
            np.linalg.norm(np.diff(edges, axis=1), axis=2)[:, 0],
        )
        middles = np.einsum("ke,ekx->ex", at_ends / at_ends.sum(axis=0), edges)  # Nearer to the end of small sizes.
        sizes = size(middles)
        wanted = (lengths > _TOO_LONG * sizes) & ~shapely.dwithin(lines, shapely.points(middles), sizes / 4)
        if not wanted.any():
            break
        order = np.flatnonzero(wanted)[np.argsort(-(lengths / sizes)[wanted])]
        near, free = KDTree(middles[order]), np.ones(len(order), bool)
        for place, edge in enumerate(order):
            if free[place]:
                free[near.query_ball_point(middles[edge], max(0.7 * sizes[edge], 0.35 * lengths[edge]))] = False
                points = np.vstack([points, middles[edge]])
    return np.asarray(triangles)

"""Outlines of few corners that stay within a tolerance, which varies from place to place, and that leave no slivers."""

from collections.abc import Callable
from copy import copy
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry, Polygon

Length = Callable[[np.ndarray], np.ndarray]
"""A length at each of some points (n, 2)."""

GRID = 1e-4
"""In mm. Points that are closer than this are one."""

_SAMPLE = 0.5
"""The longest step, in mm, at which an outline is held to its tolerance."""


def polygons_of(shape: Geometry) -> list[Polygon]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [part for part in parts if isinstance(part, Polygon) and not part.is_empty]


def area_of(shape: Geometry) -> Geometry:
    """Without the lines and points that an overlay can leave."""
    return shapely.MultiPolygon(polygons_of(shape))


def grown(shape: Geometry, distance: float) -> Geometry:
    """Corners stay corners."""
    with np.errstate(invalid="ignore", divide="ignore"):  # GEOS meets parallel sides, and mends them itself.
        return shapely.buffer(shape, distance, join_style="mitre", mitre_limit=1.5)


def distance_from(shape: Geometry) -> Length:
    """To its outline."""
    tree = KDTree(shapely.get_coordinates(shapely.segmentize(shape, _SAMPLE / 4)))
    return lambda points: np.asarray(tree.query(points)[0])


def _feet(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far along a segment its nearest point lies, and the distance to that. All are complex numbers."""
    along = np.clip(((points - start) / (end - start + 1e-300)).real, 0, 1)
    return along, np.abs(start + along * (end - start) - points)


def _corners(ring: np.ndarray, allowed: np.ndarray, pinned: np.ndarray) -> list[int]:
    """Douglas and Peucker's choice among the points of a closed ring. The last stands for the first."""
    kept = sorted({0, len(ring) - 1, int(np.abs(ring - ring[0]).argmax()), *np.flatnonzero(pinned).tolist()})
    open_spans = list(pairwise(kept))
    while open_spans:
        first, last = open_spans.pop()
        distance = _feet(ring[first:last], ring[first], ring[last])[1]
        if (distance > allowed[first:last]).any():
            kept.append(farthest := first + int(distance.argmax()))
            open_spans += [(first, farthest), (farthest, last)]
    return sorted(kept)


def _fitted_line(points: np.ndarray) -> tuple[complex, complex]:
    """A point on the straight line that lies nearest to a path, and its direction."""
    steps, middles = np.diff(points), (points[1:] + points[:-1]) / 2
    lengths = np.abs(steps) + 1e-300
    centre = lengths @ middles / lengths.sum()
    return centre, np.exp(0.5j * np.angle(lengths @ ((middles - centre) ** 2 + steps**2 / 12)))


def _simplified_ring(points: np.ndarray, tolerance: Length, pins: np.ndarray) -> np.ndarray:
    """The chosen corners would cut off every bulge. So each side is fitted, and corners go where those sides meet."""
    ring = points[:-1] @ [1, 1j]
    ring = np.roll(ring, -np.abs(ring - ring.mean()).argmax())
    ring = np.append(ring, ring[0])
    allowed = tolerance(np.column_stack([ring.real, ring.imag]))
    pinned = (np.abs(ring[:, None] - pins) < GRID).any(axis=1)
    kept = _corners(ring, allowed, pinned)
    lines = [_fitted_line(ring[first : last + 1]) for first, last in pairwise(kept)]
    corners = []
    for place, before, after in zip(kept[:-1], [lines[-1], *lines[:-1]], lines, strict=True):
        (a, u), (b, v), corner = before, after, ring[place]
        meeting = a + u * ((b - a) / v).imag / ((u / v).imag + 1e-300)
        between = (a + u * ((corner - a) / u).real + b + v * ((corner - b) / v).real) / 2
        moved = meeting if abs(meeting - corner) < 1.5 * allowed[place] else between
        corners.append(corner if pinned[place] else moved)
    return np.array(corners)


class Drawing:
    """Shapes are added one after another, and each is drawn onto the lines of those before wherever it runs close."""

    def __init__(self, tolerance: Length, pins: np.ndarray) -> None:
        """The `pins` (n, 2) are corners that never move."""
        self._tolerance, self._pins = tolerance, pins @ [1, 1j]
        self._sides = np.column_stack([self._pins, self._pins])

    def with_tolerance(self, length: float) -> "Drawing":
        """The same lines, with one tolerance everywhere."""
        other = copy(self)
        other._tolerance = lambda points: np.full(len(points), length)
        return other

    def _allowed(self, points: np.ndarray) -> np.ndarray:
        return self._tolerance(np.column_stack([points.real, points.imag]))

    def onto_lines(self, points: np.ndarray) -> np.ndarray:
        """Each of some complex points at the nearest corner or else the nearest side, if that is within tolerance."""
        if not len(self._sides):
            return points
        (start, end), allowed, rows = self._sides.T, self._allowed(points), np.arange(len(points))
        along, to_sides = _feet(points[:, None], start, end)
        to_corners, side = np.abs(points[:, None] - start), to_sides.argmin(axis=1)
        foot = start[side] + along[rows, side] * (end - start)[side]
        near = [to_corners.min(axis=1) < 1.5 * allowed, to_sides.min(axis=1) < allowed]
        return np.select(near, [start[to_corners.argmin(axis=1)], foot], points)

    def _through_corners(self, ring: np.ndarray) -> np.ndarray:
        """The ring, led through the earlier corners that its sides pass."""
        corners = np.setdiff1d(self._sides[:, 0], ring)
        along, distance = _feet(corners[:, None], ring, np.roll(ring, -1))
        side, rows = distance.argmin(axis=1), np.arange(len(corners))
        passed = (distance[rows, side] < self._allowed(corners)) & (along[rows, side] % 1 > 0)
        places = np.r_[np.arange(len(ring)), (side + along[rows, side])[passed]]
        return np.r_[ring, corners[passed]][np.argsort(places)]

    def _ring(self, ring: shapely.LinearRing) -> Geometry:
        points = shapely.get_coordinates(shapely.segmentize(ring, _SAMPLE))
        corners = self._through_corners(self.onto_lines(_simplified_ring(points, self._tolerance, self._pins)))
        if len(np.unique(corners)) < 3:
            return Polygon()
        return shapely.make_valid(Polygon(np.column_stack([corners.real, corners.imag])), method="structure")

    def traced(self, shape: Geometry) -> Geometry:
        """A shape as it would be drawn."""
        pieces = [
            area_of(self._ring(piece.exterior)) - shapely.union_all([area_of(self._ring(h)) for h in piece.interiors])
            for piece in polygons_of(shape)
        ]
        return area_of(shapely.union_all(pieces, grid_size=GRID))

    def add(self, drawn: Geometry) -> Geometry:
        for ring in shapely.get_rings(polygons_of(drawn)):
            corners = shapely.get_coordinates(ring) @ [1, 1j]
            self._sides = np.vstack([self._sides, np.column_stack([corners[:-1], corners[1:]])])
        return drawn

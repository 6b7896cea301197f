"""Cuts that take empty space out of a convex hull, as a milling machine would from each of six sides.

A cut removes everything above a floor, except the outline of what the part has above that floor. Lengths are in
diagonals of the part, which lies in its principal frame.
"""

from dataclasses import dataclass
from functools import cache

import manifold3d
import numpy as np
import shapely
from scipy import ndimage

from qopt.geometry.envelope import outlines
from qopt.geometry.envelope.outlines import CLEARANCE
from qopt.geometry.envelope.soup import Soup

LEAST_WALL = 0.008
"""No cut leaves a wall or a floor thinner than this. A sheet would otherwise leave no volume at all."""

THROUGH = -1.0
"""The floor of a cut that goes right through."""

_CELLS = 48
"""Along each side of the grid on which cuts are compared."""


@dataclass(frozen=True)
class Cut:
    axis: int
    sign: int
    """Of the side from which the cut is made."""
    floor: float
    """Along the direction to that side."""

    @property
    def turn(self) -> np.ndarray:
        """Rows of the rotation that brings that side to the top."""
        return _turn(self.axis, self.sign)


@cache
def _turn(axis: int, sign: int) -> np.ndarray:
    return np.roll(np.eye(3), 2 - axis, axis=0) * [[sign], [1], [sign]]


def removed_by(cut: Cut, part: Soup, radius: float) -> manifold3d.Manifold:
    """The space that a cutter of this radius clears. It holds nothing of the part."""
    floor = cut.floor + CLEARANCE
    shadow = outlines.shadow(part.triangles @ cut.turn.T, floor)
    outline = outlines.closed(outlines.thickened(shadow, LEAST_WALL), radius)
    free = shapely.orient_polygons(shapely.box(-1, -1, 1, 1).difference(outline))
    rings = [np.array(ring.coords)[:-1] for ring in shapely.get_rings(shapely.get_parts(free))]
    upright = manifold3d.CrossSection(rings).extrude(3).translate((0, 0, floor))
    return upright.transform(np.column_stack([cut.turn.T, np.zeros(3)]))


class Stock:
    """A coarse picture of what is left of the hull, which tells the cuts that would remove most."""

    def __init__(self, part: Soup, hull: Soup, radius: float) -> None:
        self._half = np.abs(hull.corners).max(axis=0)
        steps = (np.arange(_CELLS) + 0.5) / _CELLS * 2 - 1
        self._centres = np.stack(np.meshgrid(*np.outer(self._half, steps), indexing="ij"), axis=-1)
        self._left = _within(hull, self._centres)
        self._clears = {
            Cut(axis, sign, floor): self._cleared(part, Cut(axis, sign, floor), radius)
            for axis in range(3)
            for sign in (1, -1)
            for floor in _floors(part, axis, sign)
        }

    def _cleared(self, part: Soup, cut: Cut, radius: float) -> np.ndarray:
        """The cells that a cut would remove."""
        points = np.vstack([part.samples[0], part.corners[:: 1 + len(part.corners) // 30_000]])
        points = points[cut.sign * points[:, cut.axis] > cut.floor + CLEARANCE]
        cells = np.clip((points / self._half + 1) * _CELLS / 2, 0, _CELLS - 1).astype(int)
        across = np.delete(np.arange(3), cut.axis)
        shadow = np.zeros((_CELLS, _CELLS), bool)
        shadow[tuple(cells[:, across].T)] = True
        cutter = 1 + 2 * np.round(radius * _CELLS / (2 * self._half[across])).astype(int)
        free = ndimage.grey_opening(np.pad(~shadow, _CELLS, constant_values=True), np.minimum(cutter, _CELLS - 1))
        free = np.expand_dims(free[_CELLS:-_CELLS, _CELLS:-_CELLS], cut.axis)
        return np.asarray(free & (cut.sign * self._centres[..., cut.axis] > cut.floor))

    def next_cut(self) -> Cut | None:
        """The untried cut that would remove most, if that is a share worth having."""
        volumes = {cut: np.count_nonzero(cells & self._left) for cut, cells in self._clears.items()}
        best = max(volumes, key=volumes.__getitem__, default=None)
        return best if best is not None and volumes[best] > 0.01 * np.count_nonzero(self._left) else None

    def take(self, cut: Cut) -> None:
        """Count the cut as made, and forget those from the other side that would leave too thin a floor."""
        self._left &= ~self._clears.pop(cut)
        for other in list(self._clears):
            opposite = (other.axis, other.sign) == (cut.axis, -cut.sign) and THROUGH not in (other.floor, cut.floor)
            if opposite and abs(other.floor + cut.floor) < LEAST_WALL:
                cells = self._clears.pop(other)
                self._clears[Cut(other.axis, other.sign, LEAST_WALL - cut.floor)] = cells

    def drop(self, cut: Cut) -> None:
        """Forget a cut that was not worth making, and those that would remove much the same."""
        cells = self._clears[cut] & self._left
        for other, its in list(self._clears.items()):
            if np.count_nonzero(its & cells) > 0.85 * np.count_nonzero(cells):
                del self._clears[other]


def _floors(part: Soup, axis: int, sign: int) -> list[float]:
    """The heights of the part's largest level faces, and some evenly spaced ones for a part that has none."""
    heights = sign * part.triangles[..., axis]
    low, high = heights.min(), heights.max()
    level = np.ptp(heights, axis=1) < CLEARANCE / 2
    planes, plane = np.unique(np.round(heights[level, 0] / CLEARANCE * 4), return_inverse=True)
    areas = np.bincount(plane, part.areas[level], len(planes))
    largest = np.argsort(-areas)[:8]
    floors = list(planes[largest[areas[largest] > 0.005 * part.areas.sum()]] * CLEARANCE / 4)
    evenly = np.linspace(low, high, 9)[1:-1]
    floors += [height for height in evenly if all(abs(height - floor) > (high - low) / 12 for floor in floors)]
    floors = [max(floor, low + LEAST_WALL) for floor in floors]
    return [THROUGH] * (sign > 0) + sorted({float(floor) for floor in floors if floor < high - LEAST_WALL / 4})


def _within(hull: Soup, points: np.ndarray) -> np.ndarray:
    """Which points of a grid (x, y, z, 3) lie in a convex body, judged by a draw of its faces."""
    faces = np.unique(hull.sampled(300)[1])
    normals = hull.area_vectors[faces] / hull.areas[faces, None]
    inside = np.ones(points.shape[:3], bool)
    for normal, corner in zip(normals, hull.triangles[faces, 0], strict=True):
        inside &= points @ normal <= corner @ normal
    return inside

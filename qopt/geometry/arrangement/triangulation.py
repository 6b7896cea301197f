"""Constrained Delaunay triangles in a plane, by Sloan's flips.

Shapely's take only the outlines of polygons, whereas a sheet that stands on a face leaves a line with loose ends.
"""

from collections import deque

import numpy as np
from scipy.spatial import Delaunay

_FRAME = 3.0 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
"""Corners around the points. Without them, points along a straight outline would make triangles of no area."""

Link = tuple[int, int]


class Tangled(ArithmeticError):
    """Rounding has made the lines on a face contradict each other."""


def triangles_along(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """(n, 3) counter-clockwise triangles on points (m, 2), which fill all that the segments enclose and cross none."""
    scaled = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    mesh = _Triangulation(np.vstack([scaled, _FRAME]))
    fixed = {link for a, b in segments.tolist() for link in ((a, b), (b, a))}
    made = [link for a, b in sorted(fixed) if (a, b) not in mesh.apex for link in mesh.connect(a, b)]
    if not fixed <= mesh.apex.keys():
        raise Tangled
    mesh.improve(made, fixed)
    triangles = np.array([(a, b, c) for (a, b), c in mesh.apex.items() if a < min(b, c)])
    return triangles[triangles.max(axis=1) < len(points)]


class _Triangulation:
    def __init__(self, points: np.ndarray) -> None:
        self.points: list[complex] = (points @ [1, 1j]).tolist()
        self.apex: dict[Link, int] = {}
        """The third corner of the triangle to the left of each edge."""
        for corners in Delaunay(points).simplices.tolist():
            self._add(*corners)

    def connect(self, a: int, b: int) -> list[Link]:
        """Flip the edges that cross from a to b until none does, and give the new ones."""
        crossing = deque(link for link in self.apex if link[0] < link[1] and self._cross(a, b, *link))
        made: list[Link] = []
        waited = 0
        while crossing:
            p, q = crossing.popleft()
            if self._cross(p, q, self.apex[p, q], self.apex[q, p]):
                link, waited = self._flip(p, q), 0
                (crossing if self._cross(a, b, *link) else made).append(link)
            else:
                crossing.append((p, q))
                waited += 1
            if waited > len(crossing):
                raise Tangled
        return made

    def improve(self, links: list[Link], fixed: set[Link]) -> None:
        """Flip these edges, and those that it upsets, until the angles opposite each add up to at most 180°."""
        while links:
            p, q = links.pop()
            if (p, q) in fixed or (p, q) not in self.apex or (q, p) not in self.apex:
                continue
            left, right = self.apex[p, q], self.apex[q, p]
            if self._angle(left, p, q) + self._angle(right, q, p) > np.pi + 1e-9:
                self._flip(p, q)
                links += [(p, left), (left, q), (q, right), (right, p)]

    def _add(self, a: int, b: int, c: int) -> None:
        self.apex[a, b], self.apex[b, c], self.apex[c, a] = c, a, b

    def _flip(self, p: int, q: int) -> Link:
        left, right = self.apex.pop((p, q)), self.apex.pop((q, p))
        self._add(p, right, left)
        self._add(q, left, right)
        return left, right

    def _turn(self, at: int, start: int, end: int) -> complex:
        return (self.points[end] - self.points[at]) * (self.points[start] - self.points[at]).conjugate()

    def _angle(self, at: int, start: int, end: int) -> float:
        return abs(float(np.angle(self._turn(at, start, end))))

    def _cross(self, a: int, b: int, p: int, q: int) -> bool:
        """Whether the segments from a to b and from p to q cross between their ends."""
        return self._separates(a, b, p, q) and self._separates(p, q, a, b)

    def _separates(self, a: int, b: int, p: int, q: int) -> bool:
        to_p, to_q = self._turn(a, b, p).imag, self._turn(a, b, q).imag
        return to_p * to_q < 0 and min(abs(to_p), abs(to_q)) > 1e-15

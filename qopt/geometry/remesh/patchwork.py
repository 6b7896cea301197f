"""The mesh under construction: triangles whose sides are parabolas."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Edges, Mesh
from qopt.geometry.remesh.arrays import TINY, group_any, largest, picked
from qopt.geometry.vectors import cross, dot, norm, unit

NEXT, PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


def basis(bary: np.ndarray) -> np.ndarray:
    """(n, 6) weights of the three corners and the three bulges at barycentric coordinates (n, 3)."""
    return np.concatenate([bary, 4 * bary * bary[:, NEXT]], axis=1)


def _evaluate(c: np.ndarray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b = c[1] + 2 * u * c[3] + v * c[4], c[2] + u * c[4] + 2 * v * c[5]
    return c[0] + (u * (c[1] + a) + v * (c[2] + b)) / 2, a[NEXT] * b[PREVIOUS] - a[PREVIOUS] * b[NEXT]


@dataclass(frozen=True, eq=False)
class Patchwork:
    """Faces are grouped in smooth *patches*, which *lines* of edges divide. Lines end at pinned points."""

    points: np.ndarray
    pinned: np.ndarray
    faces: np.ndarray
    patch: np.ndarray
    """(faces,) the patch of each face."""
    line: np.ndarray
    """(faces, 3) the line that each side lies on, or -1."""
    bulge: np.ndarray
    """(faces, 3, 3) from the middle of each side's chord to the middle of the side."""

    @cached_property
    def edges(self) -> Edges:
        return Mesh(self.points, self.faces).edges

    def per_edge(self, of_sides: np.ndarray) -> np.ndarray:
        """Values given on (faces, 3) sides, listed by edge."""
        values = np.empty((len(self.edges.ends), *of_sides.shape[2:]), dtype=of_sides.dtype)
        values[self.edges.of_face] = of_sides
        return values

    @cached_property
    def edge_line(self) -> np.ndarray:
        return self.per_edge(self.line)

    @cached_property
    def edge_chords(self) -> np.ndarray:
        return self.points[self.edges.ends[:, 1]] - self.points[self.edges.ends[:, 0]]

    @cached_property
    def on_line(self) -> np.ndarray:
        """Mask of the points that lie on a line or are pinned."""
        ends = np.concatenate([self.faces.ravel(), self.faces[:, NEXT].ravel()])
        return self.pinned | group_any(ends, np.tile(self.line.ravel() >= 0, 2), len(self.points))

    @cached_property
    def chords(self) -> np.ndarray:
        """(faces, 3, 3) from the start of each side to its end."""
        return picked(self.points, self.faces[:, NEXT]) - picked(self.points, self.faces)

    @cached_property
    def flat_normals(self) -> np.ndarray:
        """(faces, 3) normals of the triangles of chords, as long as twice their area."""
        return cross(self.chords[:, 0], self.chords[:, 1])

    @cached_property
    def cotangents(self) -> np.ndarray:
        """(faces, 3) of the angle between chords at each corner."""
        products = -dot(self.chords, self.chords[:, PREVIOUS])
        floor = 1e-9 * largest(np.abs(products)) + TINY
        return products / np.maximum(norm(self.flat_normals), floor)[:, None]

    @cached_property
    def adjacent(self) -> np.ndarray:
        """(faces, 3) the face beyond each side; the face itself where a line bars the way."""
        first, second = self.edges.neighbours.T
        beyond = np.arange(self.faces.size)
        beyond[first], beyond[second] = second, first
        return np.where(self.line < 0, beyond.reshape(-1, 3) // 3, np.arange(len(self.faces))[:, None])

    @cached_property
    def _polynomials(self) -> np.ndarray:
        """(6, 3, faces) coefficients of 1, u, v, uu, uv and vv."""
        first, second, third = 4 * self.bulge.transpose(1, 2, 0)
        linear = self.chords[:, 0].T + first, third - self.chords[:, 2].T
        return np.array([self.points[self.faces[:, 0]].T, *linear, -first, second - first - third, -third])

    @cached_property
    def node_normals(self) -> np.ndarray:
        """(faces, 6, 3) normals at the corners and mid-sides, as long as the Jacobian."""
        u, v = element.lattice(2).T[..., None]
        return _evaluate(self._polynomials[:, :, None], u, v)[1].transpose(2, 1, 0)

    def at(self, face: np.ndarray, bary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions, and normals as long as the Jacobian, at one point on each listed face."""
        position, normal = _evaluate(self._polynomials.take(face, axis=2), *np.ascontiguousarray(bary.T[1:]))
        return np.ascontiguousarray(position.T), np.ascontiguousarray(normal.T)

    def along(self, side: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions and unit tangents at the fraction t of sides numbered 3 * face + side."""
        chord, bulge = picked(self.chords.reshape(-1, 3), side), picked(self.bulge.reshape(-1, 3), side)
        t = t[:, None]
        position = picked(self.points, self.faces.ravel()[side]) + t * chord + 4 * t * (1 - t) * bulge
        return position, unit(chord + 4 * (1 - 2 * t) * bulge)

    def reshaped(self, points: np.ndarray, bulge: np.ndarray) -> "Patchwork":
        """The same faces with other points and bulges."""
        result = replace(self, points=points, bulge=bulge)
        known = {"edges", "edge_line", "on_line", "adjacent"}
        if points is self.points:
            known |= {"chords", "edge_chords", "flat_normals", "cotangents"}
        vars(result).update({name: value for name, value in vars(self).items() if name in known})
        return result

    def compacted(self) -> "Patchwork":
        used, faces = np.unique(self.faces, return_inverse=True)
        return replace(self, points=self.points[used], pinned=self.pinned[used], faces=faces.reshape(-1, 3))

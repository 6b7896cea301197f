"""A part as loose flat triangles, and the distance from them. Nothing here needs a sound topology."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, flat_pieces
from qopt.geometry.vectors import dot, norm, unit

_SAMPLES = 60_000
_NEAREST = 6
"""The triangles of this many samples are tried for each distance."""


@dataclass(frozen=True, eq=False)
class Soup:
    triangles: np.ndarray
    """(triangles, 3 corners, 3)."""

    @classmethod
    def of(cls, mesh: Mesh) -> "Soup":
        """Curved faces are cut into flat pieces, the finer the fewer there are."""
        cuts = int(np.clip(np.sqrt(60_000 / len(mesh.faces)), 2, 8))
        return cls(flat_pieces(mesh, cuts).reshape(-1, 3, 3))

    @property
    def corners(self) -> np.ndarray:
        return self.triangles.reshape(-1, 3)

    @cached_property
    def area_vectors(self) -> np.ndarray:
        """(triangles, 3) normals by the winding, as long as the areas."""
        return doubled_areas(self.triangles) / 2

    @cached_property
    def areas(self) -> np.ndarray:
        return norm(self.area_vectors)

    def sampled(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points spread evenly over the area, always the same ones, and the triangle of each."""
        running = np.cumsum(self.areas)
        steps = np.arange(count) + 0.5
        triangle = np.searchsorted(running, steps / count * running[-1])
        # The plastic-number sequence fills a square evenly, and folding takes it to the triangle.
        uv = steps[:, None] * [0.7548776662, 0.5698402910] % 1
        uv = np.where(uv.sum(axis=1, keepdims=True) > 1, 1 - uv, uv)
        a, b, c = self.triangles[triangle].swapaxes(0, 1)
        return a + uv[:, :1] * (b - a) + uv[:, 1:] * (c - a), triangle

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sampled(_SAMPLES)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.samples[0], leafsize=32, balanced_tree=False, compact_nodes=False)

    def distance(self, points: np.ndarray) -> np.ndarray:
        """(points,) the distance to the nearest triangle. It errs high, by less than the spacing of the samples."""
        nearest = self._tree.query(points, k=_NEAREST, eps=0.2)[1]
        triangles = self.triangles[self.samples[1][nearest]]
        return np.asarray(_distance_from_origin(triangles - points[:, None, None]).min(axis=1))

    def principal_axes(self) -> np.ndarray:
        """Rows of a rotation into the frame in which the part was most likely drawn.

        The last axis is the normal that most of the area shares. The first is the commonest normal across that,
        or on a flat sheet the commonest direction of the sides.
        """
        normals = unit(self.area_vectors[self.sampled(1500)[1]])
        up = _commonest(normals)
        level = normals[np.abs(normals @ up) < 0.1]
        if not len(level):
            triangles = self.triangles[self.sampled(500)[1]]
            level = (triangles - np.roll(triangles, 1, axis=1)).reshape(-1, 3)
        level = unit(level - np.outer(level @ up, up))
        first = _commonest(level[norm(level) > 0.5])
        return np.stack([first, np.cross(up, first), up])


def _commonest(directions: np.ndarray) -> np.ndarray:
    """The unit vector to which most of the others are parallel. Near a tie, an axis of the coordinates wins."""
    votes = (np.abs(directions @ directions.T) > 1 - 1e-6).sum(axis=1)
    on_axis = np.abs(directions).max(axis=1) > 1 - 1e-9
    return np.asarray(directions[np.argmax(votes * (1 + on_axis))])


def _distance_from_origin(triangles: np.ndarray) -> np.ndarray:
    """For triangles (..., 3, 3): the height of the origin if it lies over one, or else its distance from a side."""
    sides = np.roll(triangles, -1, axis=-2) - triangles
    along = np.clip(-dot(triangles, sides) / (dot(sides, sides) + 1e-300), 0, 1)
    from_sides = norm(triangles + along[..., None] * sides).min(axis=-1)
    normals = unit(doubled_areas(triangles))
    over = (dot(np.cross(triangles, sides), normals[..., None, :]) > 0).all(axis=-1)
    return np.where(over, np.abs(dot(triangles[..., 0, :], normals)), from_sides)

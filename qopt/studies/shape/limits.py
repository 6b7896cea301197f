"""What holds the size of a shape: a sphere or a box around it, or its volume.

Each limit is a set of gauges that grow in proportion to the size and may not exceed 1. A larger body never has
a higher bound, so the largest gauge is always kept at exactly 1, by scaling.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np
from scipy import sparse

from qopt.errors import InputError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of
from qopt.inputs.checks import positive


class Limit(Protocol):
    def fit(self, surface: Surface) -> tuple[float, np.ndarray]:
        """The factor that makes the surface just meet the limit, and the centre to scale it about."""

    def gauges(self, surface: Surface, centre: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Their values with the limit placed at a centre, and their derivatives by the flattened nodes."""


def _grid(mesh: Mesh) -> np.ndarray:
    """Reference points, enough to catch the bulge of a curved face."""
    return np.unique(element.subdivision(1 if mesh.degree == 1 else 24).reshape(-1, 2), axis=0)


def _reaches(mesh: Mesh, spokes: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The gauges slope · spoke, from spokes (faces, grid, 3) and slopes that broadcast to (faces, grid, n, 3).

    Each face keeps those on a coarse lattice, and the highest for each slope.
    """
    uv, values = _grid(mesh), (slopes @ spokes[..., None])[..., 0]
    kept = np.zeros(values.shape, bool)
    kept[:, np.isclose(6 * uv, np.round(6 * uv)).all(axis=1)] = True
    np.put_along_axis(kept, values.argmax(axis=1)[:, None], True, axis=1)
    face, point, _ = np.nonzero(kept)
    slopes = np.broadcast_to(slopes, (*values.shape, 3))[kept]
    entries = element.shape_functions(mesh.degree, uv)[point, :, None] * slopes[:, None]
    where = np.arange(len(face)).repeat(entries[0].size), (3 * mesh.faces[face, :, None] + np.arange(3)).ravel()
    return values[kept], sparse.csr_array((entries.ravel(), where), (len(face), mesh.nodes.size))


@dataclass(frozen=True)
class InSphere:
    radius: float

    def fit(self, surface: Surface) -> tuple[float, np.ndarray]:
        return self.radius / float(surface.radius), np.asarray(surface.center)

    def gauges(self, surface: Surface, centre: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        mesh = mesh_of(surface)
        spokes = mesh.points(_grid(mesh)) - centre
        distances = np.maximum(np.linalg.norm(spokes, axis=-1, keepdims=True), 1e-12 * self.radius)
        return _reaches(mesh, spokes, (spokes / distances / self.radius)[:, :, None])


def sides_from(box: Any) -> tuple[float, ...]:
    if np.shape(box) != (3,):
        raise InputError(f"box must be the three sides along x, y and z, such as (2, 1, 0.5), not {box!r}.")
    return tuple(positive("Each side of the box", side) for side in box)


@dataclass(frozen=True)
class InBox:
    sides: tuple[float, ...]

    def fit(self, surface: Surface) -> tuple[float, np.ndarray]:
        mesh = mesh_of(surface)
        points = mesh.points(_grid(mesh))
        low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))
        return float(1 / ((high - low) / self.sides).max()), (low + high) / 2

    def gauges(self, surface: Surface, centre: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        mesh, walls = mesh_of(surface), np.vstack([np.eye(3), -np.eye(3)]) * 2 / self.sides
        return _reaches(mesh, mesh.points(_grid(mesh)) - centre, walls)


@dataclass(frozen=True)
class OfVolume:
    volume: float

    def fit(self, surface: Surface) -> tuple[float, np.ndarray]:
        return (self.volume / float(surface.volume)) ** (1 / 3), np.asarray(surface.center)

    def gauges(self, surface: Surface, centre: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        value, slopes = jax.value_and_grad(lambda x: (surface.with_nodes(x).volume / self.volume) ** (1 / 3))(
            surface.nodes
        )
        return np.array([value]), sparse.csr_array(np.reshape(slopes, (1, -1)))

"""What holds the size of a shape: a sphere or a box around it, or its volume.

Each limit is a set of gauges that grow in proportion to the size and may not exceed 1. A larger body never has
a higher bound, so the largest gauge is always kept at exactly 1, by scaling.
"""

from dataclasses import dataclass
from typing import Protocol

import jax
import numpy as np
from scipy import sparse

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of


class Limit(Protocol):
    def fit(self, surface: Surface) -> tuple[float, np.ndarray]:
        """The factor that makes the surface just meet the limit, and the centre to scale it about."""

    def gauges(self, surface: Surface, centre: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Their values with the limit placed at a centre, and their derivatives by the flattened nodes."""


_CUTS = 8


def _grid(mesh: Mesh, cuts: int) -> np.ndarray:
    """Reference points with so many cuts along each side of a curved face; the corners of a flat one."""
    return np.unique(element.subdivision(1 if mesh.degree == 1 else cuts).reshape(-1, 2), axis=0)


def _samples(mesh: Mesh) -> sparse.csr_array:
    """The matrix from nodes to distinct points, enough to catch the bulge of curved faces."""
    table = element.shape_functions(mesh.degree, _grid(mesh, _CUTS))
    points = (table @ mesh.nodes[mesh.faces]).reshape(-1, 3)
    keys = np.round(points / np.ptp(points, axis=0).max() * 1e9 + 0.137)
    face, point = np.divmod(np.unique(keys, axis=0, return_index=True)[1], len(table))
    where = np.arange(len(face)).repeat(table.shape[1]), mesh.faces[face].ravel()
    return sparse.csr_array((table[point].ravel(), where), (len(face), len(mesh.nodes)))


@dataclass(frozen=True)
class InSphere:
    radius: float

    def fit(self, surface: Surface) -> tuple[float, np.ndarray]:
        return self.radius / float(surface.radius), np.asarray(surface.center)

    def gauges(self, surface: Surface, centre: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        samples = _samples(mesh_of(surface))
        spokes = samples @ surface.nodes - centre
        distances = np.linalg.norm(spokes, axis=1)
        slopes = spokes / np.maximum(distances, 1e-12 * self.radius)[:, None] / self.radius
        rows = sum(sparse.kron(samples * slopes[:, [axis]], np.eye(3)[[axis]], "csr") for axis in range(3))
        return distances / self.radius, rows


@dataclass(frozen=True)
class InBox:
    sides: tuple[float, ...]

    def fit(self, surface: Surface) -> tuple[float, np.ndarray]:
        mesh = mesh_of(surface)
        points = mesh.points(_grid(mesh, 24))
        low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))
        return float(1 / ((high - low) / self.sides).max()), (low + high) / 2

    def gauges(self, surface: Surface, centre: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        walls = np.vstack([np.eye(3), -np.eye(3)]) * 2 / self.sides
        rows = sparse.kron(_samples(mesh_of(surface)), walls, "csr")
        return rows @ (surface.nodes - centre).ravel(), rows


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

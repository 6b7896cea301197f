"""A flat mesh seen as a polyhedron: its plane facets, and the creases around them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, label_groups, members
from qopt.geometry.vectors import dot, norm, unit

_STEEPEST = 5e-3
"""Faces that meet at a larger angle are in different facets, however small they are."""


@dataclass(frozen=True, eq=False)
class Facets:
    """Faces that hang together, lie in one plane, and have the same regions."""

    mesh: Mesh
    of_face: np.ndarray

    @cached_property
    def faces(self) -> list[np.ndarray]:
        return members(self.of_face)

    @cached_property
    def is_crease(self) -> np.ndarray:
        """(edges,) whether an edge is a rim, a junction, or between two facets."""
        edges = self.mesh.edges
        first, second = edges.neighbours.T
        differ = self.of_face[first // 3] != self.of_face[second // 3]
        return (edges.valence != 2) | (np.bincount(edges.of_face.ravel()[first], differ, len(edges.ends)) > 0)

    @cached_property
    def area_vectors(self) -> np.ndarray:
        vectors = np.zeros((len(self.faces), 3))
        np.add.at(vectors, self.of_face, doubled_areas(self.mesh.nodes[self.mesh.faces]) / 2)
        return vectors

    @cached_property
    def normals(self) -> np.ndarray:
        return unit(self.area_vectors)

    @cached_property
    def origins(self) -> np.ndarray:
        """(facets, 3) a point in each plane: a node, moved to the mean level of all."""
        triangles = self.mesh.nodes[self.mesh.faces]
        nodes = triangles[np.unique(self.of_face, return_index=True)[1], 0]
        levels = dot(triangles - nodes[self.of_face, None], self.normals[self.of_face, None]).mean(axis=1)
        return nodes + self.normals * (np.bincount(self.of_face, levels) / np.bincount(self.of_face))[:, None]

    def heights(self, points: np.ndarray, facet: np.ndarray | int) -> np.ndarray:
        return dot(points - self.origins[facet], self.normals[facet])

    def creases(self, facet: int) -> np.ndarray:
        """The edges around a facet. One that has the facet on both sides is there twice."""
        edges = self.mesh.edges.of_face[self.faces[facet]].ravel()
        return edges[self.is_crease[edges]]

    def in_plane(self, points: np.ndarray, facet: int) -> np.ndarray:
        """(..., 2) coordinates in a facet's plane, seen from its front."""
        normal = self.normals[facet]
        along = unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin()]))
        return (points - self.origins[facet]) @ np.stack([along, np.cross(normal, along)], axis=1)


def facets_of(mesh: Mesh, gap: float) -> Facets:
    """The facets that are plane to within `gap`."""
    edges, triangles = mesh.edges, mesh.nodes[mesh.faces]
    first, second = edges.neighbours.T
    alone = edges.valence[edges.of_face.ravel()[first]] == 2
    alike = edges.forward.ravel()[first] != edges.forward.ravel()[second]
    pairs = edges.neighbours[alone & alike] // 3
    for mask in mesh.regions.values():
        pairs = pairs[mask[pairs[:, 0]] == mask[pairs[:, 1]]]
    normals = doubled_areas(triangles)
    angles = norm(unit(normals[pairs[:, 0]]) - unit(normals[pairs[:, 1]]))
    widths = (norm(normals) / mesh.longest_sides)[pairs].min(axis=1)
    pairs = pairs[(angles < _STEEPEST) & (angles * widths <= gap)]

    # Slight bends add up on a finely divided curve, which then stays in single faces.
    facets = Facets(mesh, label_groups(len(triangles), pairs))
    off_plane = np.abs(facets.heights(triangles, facets.of_face[:, None])).max(axis=1) > gap
    bent = np.bincount(facets.of_face, off_plane) > 0
    return Facets(mesh, label_groups(len(triangles), pairs[~bent[facets.of_face[pairs[:, 0]]]]))


def encloses(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which points (m, 2) lie within segments (n, 2, 2) that form loops, by the even-odd rule."""
    start, end = (outline[:, i] - points[:, None] for i in range(2))
    passes = (start[..., 1] > 0) != (end[..., 1] > 0)
    ahead = (start[..., 0] * end[..., 1] > start[..., 1] * end[..., 0]) == (end[..., 1] > 0)
    return np.asarray((passes & ahead).sum(axis=1) % 2 == 1)

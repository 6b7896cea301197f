"""A triangle mesh as plain NumPy arrays, with its edge topology."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qopt.geometry import element
from qopt.geometry.labels import Labels, Role


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges between corner nodes. Side s of a face runs from its corner s to corner s + 1."""

    ends: np.ndarray
    """(edges, 2) node numbers, the lower first."""
    of_face: np.ndarray
    """(faces, 3) the edge on each side of each face."""
    forward: np.ndarray
    """(faces, 3) whether the side runs from the edge's first end to its second."""
    valence: np.ndarray
    """(edges,) the number of faces on the edge: 1 on a rim, 3 or more on a junction."""

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(pairs, 2) sides that meet, numbered 3 * face + side: each edge's first with each of its others."""
        edge = self.of_face.ravel()
        sides = np.argsort(edge, kind="stable")
        first = sides[(np.cumsum(self.valence) - self.valence)[edge[sides]]]
        return np.stack([first, sides], axis=1)[first != sides]


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes (n, 3) and faces (m, 3), (m, 6) or (m, 15). Nodes that no face uses are ignored."""

    nodes: np.ndarray
    faces: np.ndarray
    regions: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Tagged parts, each a boolean mask over the faces. They may overlap."""
    labelled: Labels | None = None
    """What each face is, once a question has said so."""

    @cached_property
    def labels(self) -> Labels:
        """Until then, electric currents in air are free on all faces."""
        return self.labelled or Labels.in_air(np.full(len(self.faces), Role.ANTENNA))

    @property
    def degree(self) -> int:
        """Polynomial degree of the faces: 1 if they are flat."""
        return element.DEGREE_OF_WIDTH[self.faces.shape[1]]

    @property
    def corners(self) -> np.ndarray:
        """(faces, 3) the corner nodes."""
        return self.faces[:, :3]

    @cached_property
    def edges(self) -> Edges:
        start, end = self.corners, np.roll(self.corners, -1, axis=1)
        size = len(self.nodes)
        keys = np.minimum(start, end).astype(np.int64) * size + np.maximum(start, end)
        unique, inverse, valence = np.unique(keys, return_inverse=True, return_counts=True)
        return Edges(np.stack(np.divmod(unique, size), axis=1), inverse.reshape(-1, 3), start < end, valence)

    def points(self, uv: np.ndarray) -> np.ndarray:
        """(faces, points, 3) positions of the reference points (points, 2) on every face."""
        return element.shape_functions(self.degree, uv) @ self.nodes[self.faces]

    def tangents(self, uv: np.ndarray) -> np.ndarray:
        """(faces, points, 2, 3) derivatives of position along the two reference axes."""
        return element.shape_gradients(self.degree, uv) @ self.nodes[self.faces][:, None]

    def normals(self, uv: np.ndarray) -> np.ndarray:
        """(faces, points, 3) normals by the winding, as long as the area Jacobian."""
        tangents = self.tangents(uv)
        return np.cross(tangents[:, :, 0], tangents[:, :, 1])

    @cached_property
    def areas(self) -> np.ndarray:
        uv, weights = element.triangle_rule(6)
        return np.linalg.norm(self.normals(uv), axis=-1) @ weights

    @cached_property
    def longest_sides(self) -> np.ndarray:
        """(faces,) the longest distance between two corners."""
        corners = self.nodes[self.corners]
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).max(axis=1)

    def select(self, keep: np.ndarray) -> "Mesh":
        """The faces picked by a mask or by indices, on the same nodes."""
        return self.passed_on(self.nodes, self.faces[keep], keep)

    def passed_on(self, nodes: np.ndarray, faces: np.ndarray, parents: np.ndarray) -> "Mesh":
        """Other faces, each with the regions and the labels of its parent here, like which it must be wound."""
        regions = {name: mask[parents] for name, mask in self.regions.items()}
        return Mesh(nodes, faces, regions, self.labelled and self.labelled.of_faces(parents))

    def flipped(self, flip: np.ndarray) -> "Mesh":
        """The mesh with the winding of the masked faces reversed."""
        mirrored = self.faces[:, element.mirrored_order(self.degree)]
        faces = np.where(flip[:, None], mirrored, self.faces)
        return replace(self, faces=faces, labelled=self.labelled and self.labelled.flipped(flip))

    def compacted(self) -> "Mesh":
        """The mesh without unused nodes."""
        used, faces = np.unique(self.faces, return_inverse=True)
        return replace(self, nodes=self.nodes[used], faces=faces.reshape(self.faces.shape))

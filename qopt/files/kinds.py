"""The kinds of cell, and where in a cell each of its nodes sits.

Formats number the nodes of higher-order cells differently. Each node is therefore described by its
weights on the corners, from which the faces of a cell and their geometry follow for any numbering.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

CORNERS = {
    "point": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}

# Edges and faces of the linear cells, in Gmsh's order and direction.
_EDGES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "01 12 20 30 32 31",
    "pyramid": "01 03 04 12 14 23 24 34",
    "wedge": "01 02 03 12 14 25 34 35 45",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
}
_FACES = {
    "tetra": "021 013 032 312",
    "pyramid": "014 304 124 234 0321",
    "wedge": "021 345 0143 0352 1254",
    "hexahedron": "0321 0154 0473 1265 2376 4567",
}
REFERENCE = {
    "triangle": np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]),
    "quad": np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]),
}


@dataclass(frozen=True, eq=False)
class Kind:
    """A cell shape with its nodes. A `wall` is one polygon of the boundary of a polyhedron."""

    shape: str
    weights: np.ndarray | None = None
    """(nodes, corners), or None for shapes with any number of corners, which come in order."""

    @property
    def dimension(self) -> int:
        return {"point": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}.get(self.shape, 3)

    @property
    def width(self) -> int | None:
        """The number of nodes, if it is fixed."""
        return None if self.weights is None else len(self.weights)

    @property
    def name(self) -> str:
        if self.shape == "wall":
            return "polyhedron face"
        return self.shape if self.width in (None, CORNERS.get(self.shape)) else f"{self.shape}{self.width}"

    @property
    def corners(self) -> np.ndarray | slice:
        """The columns that hold the corners, in order."""
        return slice(None) if self.weights is None else self.weights.argmax(axis=0)


POINT, LINE, POLYGON, WALL = Kind("point"), Kind("line"), Kind("polygon"), Kind("wall")


@cache
def listed(shape: str, nodes: str = "") -> Kind:
    """A kind whose nodes are each the mean of some corners: '0 01 1 12 2 20' goes around a triangle.

    If no corner is listed, the corners come first.
    """
    count, words = CORNERS[shape], nodes.split()
    if all(len(word) > 1 for word in words):
        words = [*map(str, range(count)), *words]
    return Kind(shape, np.array([np.bincount(_digits(word), minlength=count) / len(word) for word in words]))


def polygon(count: int) -> Kind:
    """The kind of a flat face with this many corners."""
    return {1: POINT, 2: LINE, 3: listed("triangle"), 4: listed("quad")}.get(count, POLYGON)


@cache
def lagrange(shape: str, order: int, count: int) -> Kind:
    """A cell of any order with `count` nodes, numbered as in Gmsh: corners, edges, faces, interior."""
    corners = np.eye(CORNERS[shape])
    if shape in REFERENCE:
        return Kind(shape, _rings(corners, order)[:count])
    rows = [corners, *_edge_nodes(corners, shape, order)]
    for face in map(_digits, _FACES[shape].split()):
        rows.append(_rings(corners[face], order)[len(face) * order :])
    rows.append(np.full((count, len(corners)), 1 / len(corners)))  # interior nodes lie on no face
    return Kind(shape, np.concatenate(rows)[:count])


@cache
def faces_of(kind: Kind) -> list[tuple[Kind, np.ndarray]]:
    """The faces of a volume cell, each with the columns of the cell that hold its nodes."""
    assert kind.weights is not None
    faces = []
    for face in map(_digits, _FACES[kind.shape].split()):
        columns = np.flatnonzero(np.isclose(kind.weights[:, face].sum(axis=1), 1))
        faces.append((Kind(polygon(len(face)).shape, kind.weights[columns][:, face]), columns))
    return faces


def _digits(word: str) -> list[int]:
    return [int(digit) for digit in word]


def _edge_nodes(corners: np.ndarray, shape: str, order: int) -> list[np.ndarray]:
    steps = np.arange(1, order)[:, None] / order
    return [corners[a] + steps * (corners[b] - corners[a]) for a, b in map(_digits, _EDGES[shape].split())]


def _rings(corners: np.ndarray, order: int) -> np.ndarray:
    """The nodes of a triangle or quadrilateral: its outline, then those of a smaller one inside."""
    if order <= 0:
        return corners.mean(axis=0, keepdims=True)[: 1 if order == 0 else 0]
    before, after, t = np.roll(corners, 1, axis=0), np.roll(corners, -1, axis=0), 1 / order
    if len(corners) == 3:
        shape, inner = "triangle", _rings((1 - 2 * t) * corners + t * (before + after), order - 3)
    else:
        moved = (1 - t) ** 2 * corners + t * (1 - t) * (before + after) + t**2 * np.roll(corners, 2, axis=0)
        shape, inner = "quad", _rings(moved, order - 2)
    return np.concatenate([corners, *_edge_nodes(corners, shape, order), inner])

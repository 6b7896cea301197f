"""From a grid to its lines, and back."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, face_parts

GRID = "qopt:grid"
"""A mesh that has a region of this name is a grid. It holds the group of each face, counted from 1."""

Lines = list[np.ndarray]
"""The rising coordinates of a group's lines, for each axis."""

SLACK = 1e-6
"""Coordinates within this part of the size are the same."""


def groups_of(grid: Mesh) -> np.ndarray:
    return np.asarray(grid.regions[GRID] - 1)


def spans_of(points: np.ndarray) -> np.ndarray:
    """(..., 3, 2) the bounding boxes of sets of points (..., n, 3)."""
    return np.stack([points.min(axis=-2), points.max(axis=-2)], axis=-1)


def lines_of(grid: Mesh) -> list[Lines]:
    """The lines of each group.

    The ends of a hollow are none. Its cells then match those of the outside one to one, as if mitred at the edges.
    """
    groups, pieces = groups_of(grid), face_parts(grid)
    lines = []
    for group in range(groups.max() + 1):
        points = [grid.nodes[grid.corners[pieces == piece].ravel()] for piece in np.unique(pieces[groups == group])]
        ends = spans_of(np.vstack(points))
        within = [np.concatenate([np.unique(own[:, axis])[1:-1] for own in points]) for axis in range(3)]
        lines.append([np.union1d(ends[axis], within[axis]) for axis in range(3)])
    return lines


def divided(line: np.ndarray, cell: float | np.ndarray) -> np.ndarray:
    """The line with no interval longer than the cell, of which there may be one for each interval."""
    intervals = zip(pairwise(line), np.broadcast_to(cell, len(line) - 1), strict=True)
    steps = [np.linspace(a, b, max(math.ceil((b - a) / most - SLACK), 1), endpoint=False) for (a, b), most in intervals]
    return np.concatenate([*steps, line[-1:]])


def _between(line: np.ndarray, low: float, high: float, slack: float) -> np.ndarray:
    """The part of a group's line that serves a piece with these ends."""
    low, high = (line[np.abs(line - end).argmin()] if np.abs(line - end).min() < slack else end for end in (low, high))
    return np.unique(np.r_[low, line[(low < line) & (line < high)], high if high - low > slack else low])


def _triangles(u: np.ndarray, v: np.ndarray, early_u: np.ndarray, early_v: np.ndarray) -> np.ndarray:
    """(triangles, 3, 2) two anticlockwise triangles for each cell, with diagonals that run into the grid's corners."""
    points = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)
    quads = np.stack([points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:]], axis=2)
    rising = (early_u[:, None] == early_v)[:, :, None, None]
    return np.where(rising, quads[:, :, [0, 1, 2, 0, 2, 3]], quads[:, :, [0, 1, 3, 1, 2, 3]]).reshape(-1, 3, 2)


def _walls(corners: np.ndarray, lines: Lines, early: Lines, size: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each plane of a piece's faces (faces, 3, 3): the grid's triangles there, and the face in which each lies."""
    import shapely

    normals = doubled_areas(corners)
    for w, u, v in ((2, 0, 1), (0, 1, 2), (1, 2, 0)):
        facing = np.flatnonzero(np.abs(normals).argmax(axis=1) == w)
        levels = np.abs(corners[facing, 0, w, None] - lines[w]).argmin(axis=1)
        flat = _triangles(lines[u], lines[v], early[u], early[v])
        middles = shapely.points(flat.mean(axis=1))
        for level in np.unique(levels):
            faces = facing[levels == level]
            tree = shapely.STRtree(shapely.polygons(corners[faces][:, :, [u, v]]))
            kept, parents = tree.query_nearest(middles, max_distance=1e-12 * size, all_matches=False)
            triangles = np.full((len(kept), 3, 3), lines[w][level])
            triangles[:, :, [u, v]] = flat[kept]
            is_reversed = normals[faces[parents], w] < 0
            yield np.where(is_reversed[:, None, None], triangles[:, ::-1], triangles), faces[parents]


def on(mesh: Mesh, lines: list[Lines]) -> Mesh:
    """A mesh with groups, on these lines for each. A new face takes after the old one in which it lies."""
    groups, pieces, corners = groups_of(mesh), face_parts(mesh), mesh.nodes[mesh.corners]
    size = np.ptp(corners, axis=(0, 1)).max()
    triangles, parents = [], []
    for piece in range(pieces.max() + 1):
        faces = np.flatnonzero(pieces == piece)
        shared, ends = lines[groups[faces[0]]], spans_of(corners[faces].reshape(-1, 3))
        own = [_between(line, low, high, SLACK * size) for line, (low, high) in zip(shared, ends, strict=True)]
        # A middle cell counts to the first half, but in an image below the ground plane to the second.
        odd = (0, 0, int(pieces.any() and shared[2][-1] < 0))
        cells = [np.searchsorted(shared[a], own[a][:-1], "right") - 1 for a in range(3)]
        early = [2 * cells[a] + odd[a] < len(shared[a]) - 1 for a in range(3)]
        for wall, within in _walls(corners[faces], own, early, size):
            triangles.append(wall)
            parents.append(faces[within])
    nodes, numbers = np.unique(np.concatenate(triangles).reshape(-1, 3), axis=0, return_inverse=True)
    return mesh.passed_on(nodes, numbers.reshape(-1, 3), np.concatenate(parents))


def in_groups(mesh: Mesh, groups: np.ndarray) -> Mesh:
    return replace(mesh, regions={**mesh.regions, GRID: groups + 1})

"""Blocks, such as boards, on a grid of lines that run right round them.

Across a thin board the charges and the fields of the two sides mirror each other. Meshes that match can follow that,
and are far more accurate than others of their size. And where two sets of layers cross, a grid needs few faces.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qopt.geometry import templates
from qopt.geometry.grading import RATIO
from qopt.geometry.mesh import Mesh

GRID = "qopt:grid"
"""A mesh that has a region of this name is such a grid."""

Lines = list[np.ndarray]
"""The rising coordinates of the lines, for each axis."""

_MOST_FACES = 900
"""Of the first grid. Where tags or boxes would ask for more, the block is meshed like any other shape."""
_CELL = 0.3
"""The longest cell of the first grid, over the longest side of the block. A stout block has two cells a side."""
_LAYER = 1 / 6
"""Layers that run right round a block are costly, so they thin out faster than others."""
_SLACK = 1e-6
_FEW_FACES = 370
_GROWTH = (2.3, 1.6, 1.15)
"""About the most by which a round multiplies the faces, unless they stay few."""


def _lines_of(mesh: Mesh) -> Lines:
    return [np.unique(coordinates) for coordinates in mesh.nodes.T]


def _count(lines: Lines) -> int:
    x, y, z = (len(line) - 1 for line in lines)
    return 4 * (x * y + y * z + z * x)


def _divided(line: np.ndarray, cell: float) -> np.ndarray:
    steps = [np.linspace(a, b, math.ceil((b - a) / cell - _SLACK), endpoint=False) for a, b in pairwise(line)]
    return np.append(np.concatenate(steps), line[-1])


def _on(block: Mesh, lines: Lines) -> Mesh:
    """The block on a grid. Each face takes the regions of the old face in which it lies."""
    unit = templates.box(*(len(line) - 1 for line in lines))
    places = [line[np.round((unit.nodes[:, a] + 1) / 2 * (len(line) - 1)).astype(int)] for a, line in enumerate(lines)]
    nodes, corners = np.column_stack(places), block.nodes[block.corners]
    sides = corners[:, 1:] - corners[:, :1]
    normals = np.cross(sides[:, 0], sides[:, 1])
    to_own = np.linalg.inv(np.concatenate([sides, normals[:, None] / np.sqrt(2 * block.areas)[:, None, None]], axis=1))
    parents = []
    for middle in nodes[unit.faces].mean(axis=1):
        u, v, height = np.einsum("fa,fab->bf", middle - corners[:, 0], to_own)
        parents.append(np.argmin(np.maximum(np.max([-u, -v, u + v - 1], axis=0), 0) + np.abs(height)))
    grid = block.passed_on(nodes, unit.faces, np.array(parents))
    return replace(grid, regions={**grid.regions, GRID: np.ones(len(parents), int)})


def ground_plane(ground: bool) -> np.ndarray:
    """The coordinates for `gridded` that keep a block the mirror image of itself in z = 0, if there is a ground."""
    return np.array([[np.inf], [np.inf], [0 if ground else np.inf]])


def gridded(mesh: Mesh, planes: np.ndarray) -> Mesh | None:
    """The first grid, through the borders of the regions and some coordinates (3, n).

    There is none unless the mesh is the surface of its own bounding box, and all those borders run along the axes.
    """
    corners = mesh.nodes[mesh.faces]
    ends = np.stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    size = np.ptp(ends, axis=0).max()
    on_a_wall = (np.abs(corners[:, :, None] - ends) < _SLACK * size).all(axis=1).any(axis=(1, 2))
    if not on_a_wall.all() or (mesh.edges.valence != 2).any():
        return None
    sides = mesh.edges.neighbours
    marks = mesh.labels.role, mesh.labels.part, *mesh.regions.values()
    differs = np.any([np.diff(mark[sides // 3])[:, 0] for mark in marks], axis=0)
    borders = mesh.nodes[mesh.edges.ends[mesh.edges.of_face.ravel()[sides[differs, 0]]]]
    is_level = np.ptp(borders, axis=1) < _SLACK * size
    if (is_level.sum(axis=1) < 2).any():
        return None

    lines, cell = [], max(_CELL * size, np.median(np.ptp(ends, axis=0)) / 2)
    for axis, (low, high) in enumerate(ends.T):
        stops = [low]
        for stop in np.sort(np.r_[planes[axis], borders[is_level[:, axis], 0, axis]]):
            stops += [stop] if stops[-1] + _SLACK * size < stop < high - _SLACK * size else []
        lines.append(_divided(np.array([*stops, high]), cell))
    return _on(mesh, lines) if _count(lines) <= _MOST_FACES else None


def with_cells_of(grid: Mesh, cell: float) -> Mesh:
    """The grid with no cell longer than this."""
    return _on(grid, [_divided(line, cell) for line in _lines_of(grid)])


def with_layers(grid: Mesh, border: np.ndarray, side: np.ndarray, thickness: float) -> Mesh:
    """The grid with layers along some edges, in the faces on one `side` of them. The first is about so thick."""
    lines = _lines_of(grid)
    for face, place in np.argwhere(border[grid.edges.of_face] & side[:, None]):
        start, end, apex = grid.nodes[np.roll(grid.corners[face], -place)]
        axis = np.argmax(np.abs(apex - start) * (start == end))
        depth = apex[axis] - start[axis]
        count = round(math.log(thickness / abs(depth)) / math.log(_LAYER))
        lines[axis] = np.union1d(lines[axis], start[axis] + depth * _LAYER ** np.arange(1, count + 1))
    return _on(grid, lines)


def _cuts(low: float, high: float, is_singular: np.ndarray) -> list[float]:
    """Where to cut an interval: near its singular ends, or else in the middle."""
    fractions = np.array([RATIO, 1 - RATIO])[is_singular] if is_singular.any() else np.array([0.5])
    return list(low + (high - low) * fractions)


def finer_grids(
    grid: Mesh, doubts: np.ndarray, singular_edges: np.ndarray, share: float, line_all: bool
) -> Iterator[Mesh]:
    """Grids with more lines where they remove most of the faces' doubts for their cost, the finest first.

    None takes more intervals than hold that `share` of the doubts. But with `line_all`, the thickest layers along the
    edges of the block are cut whatever their doubts.
    """
    lines, corners, edges = _lines_of(grid), grid.nodes[grid.corners], grid.nodes[grid.edges.ends[singular_edges]]
    singular = [np.isin(line, edges[edges[:, 0, a] == edges[:, 1, a], 0, a]) for a, line in enumerate(lines)]
    cell = np.column_stack([np.searchsorted(line[:-1], corners[..., a].min(axis=1)) for a, line in enumerate(lines)])
    cell = np.minimum(cell, [len(line) - 2 for line in lines])

    # A face's doubt belongs mostly to the direction in which it leaves a singular line, or else to its longer one.
    leaves = np.column_stack([(flags[:-1] | flags[1:])[cell[:, a]] for a, flags in enumerate(singular)])
    weights = np.ptp(corners, axis=1) ** 0.25 * np.where(leaves, 3, 1)
    weights *= (doubts / doubts.sum() / weights.sum(axis=1))[:, None]
    choices, thickest = [], max(np.diff(line)[[0, -1]].max() for line in lines)
    for axis, line in enumerate(lines):
        for i, held in enumerate(np.bincount(cell[:, axis], weights[:, axis], len(line) - 1)):
            cuts = _cuts(line[i], line[i + 1], singular[axis][i : i + 2])
            cost = len(cuts) * sum(len(other) - 1 for other in lines if other is not line)
            is_due = line_all and i in (0, len(line) - 2) and line[i + 1] - line[i] > RATIO * thickest
            choices.append((math.inf if is_due else held / cost, held, axis, cuts))
    choices.sort(key=lambda choice: -choice[0])

    for most in (max(_GROWTH[0] * len(grid.faces), _FEW_FACES), *(growth * len(grid.faces) for growth in _GROWTH[1:])):
        finer, taken, last = list(lines), 0.0, math.inf
        for worth, held, axis, cuts in choices:
            ties = worth >= 0.95 * last  # by symmetry
            if not ties and (taken >= share or _count(finer) >= most):
                break
            finer[axis], taken, last = np.union1d(finer[axis], cuts), taken + held, last if ties else worth
        yield _on(grid, finer)

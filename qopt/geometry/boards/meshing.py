"""The meshes of a simplified board: one of its copper, and one of its substrate."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import shapely
from shapely import Geometry

from qopt.geometry.boards.outlines import GRID, Length, distance_from
from qopt.geometry.boards.rows import with_rows
from qopt.geometry.boards.simplified import Simplified
from qopt.geometry.boards.triangles import NEAR, divided, enclosed, filled, lying_on, noded, straightened
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.slivers import mend_slivers

_AT_THE_ANTENNA = 0.16
_LARGEST = 0.6
"""The size of faces, in radii of the board."""
_GROWTH = 0.8
"""Of that size with the distance from the antenna."""
_DEEPEST_ROW, _ROW_GROWTH = 0.4, 0.08
"""The depth of the row along a rim at the antenna, in mm, and its growth."""
_MOST_BOUND = 1600
"""Faces of a substrate, beyond which they are made larger."""

Tagged = tuple[np.ndarray, str | None]
"""Triangles (n, 3, 3), and their tag."""


def _radius(board: Simplified) -> float:
    return float(shapely.minimum_bounding_radius(shapely.GeometryCollection([*board.sheets, board.substrate])))


def _copper_size(board: Simplified, scale: float) -> Length:
    distance, radius = distance_from(board.focus), _radius(board)
    least = min(_AT_THE_ANTENNA * radius, float(shapely.minimum_bounding_radius(board.focus)) / 2.5)
    gaps = [patch.shape for patch in board.patches if patch.shape.area < board.focus.area / 2]
    gaps += [ribbon.line for ribbon in board.ribbons if ribbon.tag]
    to_gaps = distance_from(shapely.GeometryCollection(gaps)) if gaps else lambda points: np.full(len(points), np.inf)

    def size(points: np.ndarray) -> np.ndarray:
        near = np.minimum(least + _GROWTH * distance(points), least / 2.5 + _GROWTH * to_gaps(points))
        return scale * np.minimum(near, _LARGEST * radius)

    return size


def _row_depth(board: Simplified, scale: float) -> Length:
    distance, least = distance_from(board.focus), min(board.track_width / 6, _DEEPEST_ROW)
    return lambda points: scale * (least + _ROW_GROWTH * distance(points))


def _lifted(triangles: np.ndarray, z: float) -> np.ndarray:
    return np.concatenate([triangles, np.full((len(triangles), 3, 1), z)], axis=2)


def _wall(ends: np.ndarray, heights: list[list[float]]) -> np.ndarray:
    """Upright triangles over a segment, whose two ends have nodes at these rising heights. Equal ones get a rung."""
    (left, right), (i, j), triangles = heights, (0, 0), []
    while i + 1 < len(left) or j + 1 < len(right):
        on_left = j + 1 == len(right) or (i + 1 < len(left) and left[i + 1] < right[j + 1])
        apex = [*ends[0], left[i + 1]] if on_left else [*ends[1], right[j + 1]]
        triangles.append([[*ends[0], left[i]], [*ends[1], right[j]], apex])
        i, j = i + on_left, j + (not on_left)
    return np.array(triangles)


def _welded(parts: list[Tagged]) -> Mesh:
    corners = np.concatenate([triangles for triangles, _ in parts])
    nodes, faces = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    tags = np.concatenate([[tag] * len(triangles) for triangles, tag in parts])
    return Mesh(nodes, faces.reshape(-1, 3), {tag: tags == tag for _, tag in parts if tag is not None})


def _shape_of(board: Simplified, number: int) -> Geometry:
    is_outer = number in (0, len(board.sheets) - 1)
    return board.sheets[number] | board.slab if is_outer else board.sheets[number] - board.slab


def _upright(board: Simplified, segments: np.ndarray) -> Iterator[tuple[np.ndarray, tuple[int, int], str | None]]:
    """Masks of the segments on which walls stand, each with its two layers and its tag."""
    yield lying_on(segments, [board.slab.boundary] if board.slab else []), (0, len(board.sheets) - 1), None
    for ribbon in board.ribbons:
        yield lying_on(segments, [ribbon.line]), ribbon.layers, ribbon.tag
    for patch in (patch for patch in board.patches if len(patch.layers) > 1):
        # A wall round the rim of a room stands for all the vias that an antenna may have there.
        first, last = min(patch.layers), max(patch.layers)
        rims = [lying_on(segments, [_shape_of(board, number).boundary]) for number in (first, last)]
        yield lying_on(segments, [patch.shape.boundary]) & rims[0] & rims[1], (first, last), patch.tag


def copper_mesh(board: Simplified, scale: float) -> Mesh:
    """Each layer has its own triangles. They share their nodes along the walls that join them."""
    size, depth, numbers = _copper_size(board, scale), _row_depth(board, scale), range(len(board.sheets))
    shapes = [_shape_of(board, number) for number in numbers]
    lines = [
        [shape.boundary for shape in (shapes[n], *(p.shape for p in board.patches if n in p.layers)) if shape]
        for n in numbers
    ]
    of_walls = [ribbon.line for ribbon in board.ribbons] + ([board.slab.boundary] if board.slab else [])
    segments = noded([*of_walls, *(line for own in lines for line in own)])
    walls = list(_upright(board, segments))
    under_walls = segments[np.any([mask for mask, *_ in walls], axis=0)]
    shared, standing = under_walls.reshape(-1, 2) @ [1, 1j], shapely.multilinestrings(under_walls)

    parts: list[Tagged] = []
    heights: dict[tuple[float, ...], set[float]] = defaultdict(set)
    for number in (number for number in numbers if shapes[number].area > GRID):
        own = [mask for mask, (first, last), _ in walls if first <= number <= last]
        chosen = straightened(segments[np.any([lying_on(segments, lines[number]), *own], axis=0)], shared)
        shape, chosen = enclosed(chosen, shapes[number]), divided(chosen, size)
        if shape.is_empty:
            continue
        if number in board.lined:
            chosen = with_rows(chosen, lying_on(chosen, [standing]), shape, depth)
        triangles, z = filled(chosen, shape, size), board.heights[number]
        for point in triangles.reshape(-1, 2).tolist():
            heights[tuple(point)].add(z)
        for patch in (patch for patch in board.patches if number in patch.layers):
            inside = shapely.contains_xy(patch.shape, *triangles.mean(axis=1).T)
            parts.append((_lifted(triangles[inside], z), patch.tag))
            triangles = triangles[~inside]
        parts.append((_lifted(triangles, z), None))

    taken = np.zeros((len(board.heights), len(segments)), bool)  # Below each layer.
    for mask, (first, last), tag in walls:
        high, low, free = board.heights[first], board.heights[last], mask & ~taken[first:last].any(axis=0)
        for ends in divided(straightened(segments[free], shared), size) if free.any() else ():
            between = [
                sorted({low, high} | {z for z in heights[tuple(end)] if low < z < high}) for end in ends.tolist()
            ]
            parts.append((_wall(ends, between), tag))
        taken[first:last] |= mask
    return mend_slivers(_welded(parts), NEAR / 5).compacted()


def substrate_mesh(board: Simplified, scale: float) -> Mesh | None:
    """Closed and wound outward. Under the antenna and at the slab, its faces are smaller than its height."""
    if board.substrate.is_empty:
        return None
    distance, thickness, radius = distance_from(board.focus), board.heights[0], _radius(board)
    to_wall = distance_from(board.slab or board.focus)
    outline = straightened(noded([board.substrate.boundary]), np.zeros(0))
    for factor in scale * 1.3 ** np.arange(20):

        def size(points: np.ndarray, factor: float = factor) -> np.ndarray:
            away = distance(points)
            under_antenna, at_wall = 0.8 * thickness + away / 2, 0.4 * thickness + 0.7 * to_wall(points) + away / 12
            return factor * np.minimum(np.minimum(under_antenna, at_wall), _LARGEST * radius / 2)

        triangles = filled(divided(outline, size), enclosed(outline, board.substrate), size)
        if len(triangles) <= _MOST_BOUND / 2 / scale:
            break
    edges = {(*a, *b) for corners in triangles.tolist() for a, b in pairwise([*corners, corners[0]])}
    rim = sorted(edge for edge in edges if edge[2:] + edge[:2] not in edges)
    sides = [(_wall(np.reshape(ends, (2, 2)), [[0.0, thickness]] * 2), None) for ends in rim]
    return _welded([(_lifted(triangles, thickness), None), (_lifted(triangles[:, ::-1], 0.0), None), *sides])

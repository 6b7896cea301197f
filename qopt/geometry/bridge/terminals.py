"""The separate pieces of metal in a box, and where two of them come closest."""

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boxes import boxes_meet, face_boxes
from qopt.geometry.repair.common import doubled_areas, label_groups, members
from qopt.geometry.vectors import dot, norm, unit


def terminals_in(metal: Mesh, limits: np.ndarray, gap: float) -> list[np.ndarray]:
    """The triangles (n, 3, 3) of each piece that hangs together within a box (3, 2).

    Those of a sheet that only reaches up to the box have no area.
    """
    metal = metal.select(boxes_meet(face_boxes(metal), limits.T + np.array([[-gap], [gap]])))
    if not len(metal.faces):
        return []
    edges = metal.edges
    is_within = np.array([len(_clipped(ends, limits, gap)) > 0 for ends in metal.nodes[edges.ends]])
    links = edges.neighbours[is_within[edges.of_face.ravel()[edges.neighbours[:, 0]]]] // 3
    terminals = []
    for faces in members(label_groups(len(metal.faces), links)):
        polygons = [_clipped(corners, limits, gap) for corners in metal.nodes[metal.faces[faces]]]
        fans = [one[[0, i - 1, i]] for one in polygons for i in range(len(one)) if i >= min(2, len(one) - 1)]
        if fans:
            terminals.append(np.array(fans))
    return terminals


def _clipped(polygon: np.ndarray, limits: np.ndarray, gap: float) -> np.ndarray:
    """The corners of the part of a convex polygon that is within a box."""
    for axis, end in np.argwhere(np.stack([polygon.min(axis=0) < limits[:, 0], polygon.max(axis=0) > limits[:, 1]], 1)):
        depths = (polygon[:, axis] - limits[axis, end]) * (-1 if end else 1)
        points, is_level = level_points(polygon, depths, gap)
        is_level[::2] |= depths > 0
        polygon = points[is_level]
    return polygon


def level_points(polygons: np.ndarray, heights: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Each corner of polygons (..., n, 3), then a point on the side after it; and which of these are at height 0."""
    heights = np.where(np.abs(heights) <= gap, 0, heights)
    following = np.roll(heights, -1, axis=-1)
    crosses = heights * following < 0
    fractions = heights / np.where(crosses, heights - following, np.inf)
    crossings = polygons + fractions[..., None] * (np.roll(polygons, -1, axis=-2) - polygons)
    shape = (*heights.shape[:-1], 2 * heights.shape[-1])
    points = np.stack([polygons, crossings], axis=-2).reshape(*shape, 3)
    return points, np.stack([heights == 0, crosses], axis=-1).reshape(shape)


def closest_points(first: np.ndarray, second: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of points (n, 2, 3) that outline where two sets of triangles are closest, and the triangles there."""
    a, b = _candidates(first, second, gap)
    pairs = np.concatenate([_from_corners(a, b), _from_corners(b, a)[:, :, ::-1], _between_sides(a, b)], axis=1)
    distances = np.nan_to_num(norm(pairs[:, :, 1] - pairs[:, :, 0]), nan=np.inf)
    # A point beside the closest is further only to second order, so the pairs must also be parallel.
    shortest = pairs.reshape(-1, 2, 3)[distances.argmin()]
    is_closest = norm(pairs[:, :, 1] - pairs[:, :, 0] - (shortest[1] - shortest[0])) <= gap
    there = is_closest.any(axis=1)
    return pairs[is_closest], np.concatenate([a[there], b[there]])


def _candidates(first: np.ndarray, second: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of triangles whose boxes are no further apart than the closest two corners."""
    ours, theirs = first.reshape(-1, 3), second.reshape(-1, 3)
    distances, nearest = KDTree(theirs).query(ours)
    # Boxes that are turned along the gap tell best.
    frame = np.linalg.svd((theirs[nearest] - ours)[None, distances.argmin()])[2].T
    (low, high), (other_low, other_high) = ((x.min(axis=1), x.max(axis=1)) for x in (first @ frame, second @ frame))
    partners = [
        np.flatnonzero(norm(np.maximum(np.maximum(other_low - top, bottom - other_high), 0)) <= distances.min() + gap)
        for bottom, top in zip(low, high, strict=True)
    ]
    return np.repeat(first, [len(own) for own in partners], axis=0), second[np.concatenate(partners)]


def _from_corners(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(n, 12, 2, 3) each corner of a with its nearest point on each side of b, and with its foot on b or else NaN."""
    sides, normals = np.roll(b, -1, axis=1) - b, unit(doubled_areas(b))[:, None]
    offsets = a[:, :, None] - b[:, None]
    along = np.clip(dot(offsets, sides[:, None]) / np.maximum(dot(sides, sides), 1e-300)[:, None], 0, 1)
    is_over = dot(offsets, np.cross(normals, sides)[:, None]).min(axis=2) > 0
    feet = np.where(is_over[..., None], a - dot(offsets[:, :, 0], normals)[..., None] * normals, np.nan)
    ends = np.concatenate([b[:, None] + along[..., None] * sides[:, None], feet[:, :, None]], axis=2)
    return np.stack(np.broadcast_arrays(a[:, :, None], ends), axis=-2).reshape(-1, 12, 2, 3)


def _between_sides(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(n, 9, 2, 3) the closest points of each side of a and each of b, or NaN if one is an end."""
    ours, theirs = (np.roll(a, -1, axis=1) - a)[:, :, None], (np.roll(b, -1, axis=1) - b)[:, None]
    across, offsets = np.cross(ours, theirs), b[:, None] - a[:, :, None]
    s, t = (dot(np.cross(offsets, line), across) / np.maximum(dot(across, across), 1e-300) for line in (theirs, ours))
    s = np.where((s > 0) & (s < 1) & (t > 0) & (t < 1), s, np.nan)
    pairs = np.stack([a[:, :, None] + s[..., None] * ours, b[:, None] + np.clip(t, 0, 1)[..., None] * theirs], axis=-2)
    return pairs.reshape(-1, 9, 2, 3)

"""Parts cut along each other to share their edges: an antenna volume and a structure, or sheets and solids."""

from functools import lru_cache

import numpy as np

from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections, weld
from qopt.geometry.repair.boxes import boxes_meet, face_boxes
from qopt.geometry.repair.common import doubled_areas, extent
from qopt.geometry.repair.nesting import winding_number
from qopt.geometry.repair.skin import orient, outer_skin
from qopt.geometry.repair.slivers import mend_slivers
from qopt.geometry.repair.stitch import stitch
from qopt.geometry.validity import unsound_faces
from qopt.geometry.vectors import unit

VOLUME = "antenna volume"
"""The region of a joined mesh that holds the faces of the volume."""

_TOUCHING = 1e-7
"""Points that are closer than this part of the extent coincide."""
_MOST_SHEET_FACES, _MOST_FACES = 1000, 30_000
"""The largest sheets, and the largest mesh round them, that are cut in seconds."""


@lru_cache(maxsize=4)
def joined(structure: Mesh, volume: Mesh) -> Mesh:
    """Both meshes are flat, and the volume is closed. Metal that lies on the volume's surface counts as inside it."""
    gap = _TOUCHING * max(extent(structure), extent(volume))
    metal, near, _ = _cut_by(structure, volume, gap)
    kept = np.ones(len(metal), bool)
    kept[near] = ~(_faces_into(volume, metal[near], 30 * gap) | _faces_into(volume, metal[near], -30 * gap))
    walls, _, _ = _cut_by(volume, structure, gap)
    walls = walls[~_faces_into(structure, walls, 30 * gap)]

    triangles = np.concatenate([metal[kept], walls])
    of_volume = np.arange(len(triangles)) >= kept.sum()
    mesh = _sewn(
        Mesh(triangles.reshape(-1, 3), np.arange(triangles.size // 3).reshape(-1, 3), {VOLUME: of_volume}), gap
    )
    if not len(mesh.faces) or not (outer_skin(mesh).side[mesh.regions[VOLUME]] != 0).any():
        raise MeshError(
            "The antenna volume is buried in the structure, or in its wrap, so that nothing can radiate. "
            "Move it to the outside, or keep the structure's openings with --envelope none."
        )
    return mesh


def with_sheets_attached(mesh: Mesh) -> Mesh:
    """A flat mesh whose sheets share their edges with the faces that they end on or cross, so that current can pass.

    The same object comes back if they do already, or if cutting leaves any fault.
    """
    if len(mesh.faces) > _MOST_FACES or not (mesh.edges.valence == 1).any():
        return mesh
    is_sheet = outer_skin(mesh).sheet
    if not 0 < is_sheet.sum() <= _MOST_SHEET_FACES or not find_intersections(mesh):
        return mesh
    gap, sheets, others = _TOUCHING * extent(mesh), mesh.select(is_sheet), mesh.select(~is_sheet)
    of_sheets, _, sheet_source = _cut_by(sheets, mesh, gap)
    of_others, _, other_source = _cut_by(others, sheets, gap)
    source = np.concatenate([np.flatnonzero(is_sheet)[sheet_source], np.flatnonzero(~is_sheet)[other_source]])
    points = np.concatenate([of_sheets, of_others]).reshape(-1, 3)
    cut = _sewn(Mesh(points, np.arange(len(points)).reshape(-1, 3), mesh.select(source).regions), gap)
    keeps_solids = cut.areas[outer_skin(cut).sheet].sum() <= (1 + 1e-4) * sheets.areas.sum()
    return cut if keeps_solids and not unsound_faces(cut).any() and not find_intersections(cut) else mesh


def _cut_by(mesh: Mesh, other: Mesh, gap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Triangles that cover a mesh and that no face of the other crosses, which lie near that, and the face of each."""
    boxes, other_boxes = face_boxes(mesh), face_boxes(other) + np.array([[-gap], [gap]])
    near = boxes_meet(boxes, np.stack([other_boxes[:, 0].min(axis=0), other_boxes[:, 1].max(axis=0)]))
    knives, pieces, source = other.nodes[other.faces], [], np.flatnonzero(~near).tolist()
    for face in np.flatnonzero(near):
        polygons = [mesh.nodes[mesh.faces[face]]]
        for knife in knives[boxes_meet(other_boxes, boxes[face])]:
            polygons = [part for polygon in polygons for part in _split(polygon, knife, gap)]
        pieces += [polygon[[0, i, i + 1]] for polygon in polygons for i in range(1, len(polygon) - 1)]
        source += [int(face)] * sum(len(polygon) - 2 for polygon in polygons)
    triangles = np.concatenate([mesh.nodes[mesh.faces[~near]], np.reshape(pieces, (-1, 3, 3))])
    return triangles, np.arange(len(triangles)) >= (~near).sum(), np.array(source, dtype=int)


def _heights(points: np.ndarray, origin: np.ndarray, normal: np.ndarray, gap: float) -> np.ndarray:
    heights = (points - origin) @ normal
    return np.where(np.abs(heights) <= gap, 0, heights)


def _with_crossings(polygon: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a polygon and the points where its sides cross a plane, in their order, with their heights."""
    points, levels = [], []
    for i, j in zip(range(len(polygon)), [*range(1, len(polygon)), 0], strict=True):
        points.append(polygon[i])
        levels.append(heights[i])
        if heights[i] * heights[j] < 0:
            points.append(polygon[i] + (polygon[j] - polygon[i]) * heights[i] / (heights[i] - heights[j]))
            levels.append(0.0)
    return np.array(points), np.array(levels)


def _split(polygon: np.ndarray, knife: np.ndarray, gap: float) -> list[np.ndarray]:
    """A convex polygon as it is, or its two halves if a triangle reaches into it along a line."""
    normal = unit(doubled_areas(knife))
    heights = _heights(polygon, knife[0], normal, gap)
    if not heights.min() < 0 < heights.max():
        return [polygon]
    own_normal = unit(np.cross(polygon - polygon[0], np.roll(polygon, -1, axis=0) - polygon[0]).sum(axis=0))
    points, levels = _with_crossings(polygon, heights)
    on_knife, knife_levels = _with_crossings(knife, _heights(knife, polygon[0], own_normal, gap))

    # Both meet the common line of their planes in an interval, and the two intervals must overlap.
    line = unit(np.cross(normal, own_normal))
    ours, theirs = points[levels == 0] @ line, on_knife[knife_levels == 0] @ line
    if not len(theirs) or min(ours.max(), theirs.max()) - max(ours.min(), theirs.min()) <= gap:
        return [polygon]
    return [points[levels >= 0], points[levels <= 0]]


def _faces_into(body: Mesh, triangles: np.ndarray, step: float) -> np.ndarray:
    """Whether a point one step in front of each triangle lies inside the solid parts of a mesh."""
    side = outer_skin(body).side
    walls, signs = body.nodes[body.faces[side != 0]], side[side != 0]
    probes = triangles.mean(axis=1) + step * unit(doubled_areas(triangles))
    inside = np.zeros(len(probes), bool)
    if len(walls):
        in_reach = ((probes >= walls.min(axis=(0, 1))) & (probes <= walls.max(axis=(0, 1)))).all(axis=1)
        inside[in_reach] = [winding_number(walls - probe, signs) > 0.5 for probe in probes[in_reach]]
    return inside


def _sewn(loose: Mesh, gap: float) -> Mesh:
    """Separate triangles as one mesh. A cut ends in the middle of its neighbour's edge, so that is split there too."""
    if not len(loose.faces):
        return loose
    mesh = weld.merge(loose, weld.nearby_pairs(loose, 3 * gap, 3 * gap))
    mesh = mesh.select((mesh.faces != np.roll(mesh.faces, 1, axis=1)).all(axis=1))
    for _ in range(4):
        count = len(mesh.faces)
        mesh, _ = stitch(mesh, 3 * gap)
        if len(mesh.faces) == count:
            break
    return orient(mend_slivers(mesh, 3 * gap).compacted())

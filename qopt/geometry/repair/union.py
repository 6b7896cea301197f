"""Unite closed solids that overlap or touch face to face."""

import numpy as np

from qopt import progress
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boolean import union_of
from qopt.geometry.repair.common import NEGLIGIBLE, counted, extent, face_areas, face_parts, flat_pieces
from qopt.geometry.repair.intersections import meeting_faces
from qopt.geometry.repair.meeting import meeting_parts
from qopt.geometry.repair.skin import own_skins
from qopt.geometry.repair.slivers import mend_slivers
from qopt.geometry.repair.weld import merge, nearby_pairs

_MOST_FACES, _MOST_SOLIDS = 500_000, 5_000
"""The largest union that takes seconds."""
_FLAT_PIECES = 50_000
"""About the most flat faces that curved ones are cut into."""
_CLEARANCES = (0.0, 1e-6)
"""How far the solids are grown, as fractions of the extent: not at all, or else past any rounding errors."""


def unite(mesh: Mesh) -> Mesh:
    """The mesh with its closed solids united where they overlap or touch face to face.

    The same object comes back if none do, or if they cannot be united. Faces keep their regions, and curved
    faces become flat ones. The mesh must be wound as `repair` and `Surface` leave it.
    """
    return unite_and_tell(mesh)[0]


def unite_and_tell(mesh: Mesh) -> tuple[Mesh, list[str]]:
    """The result of `unite`, and what the user should know about it."""
    part = face_parts(mesh)
    if not part.any() and mesh.edges.valence.max() <= 2:
        return mesh, []
    progress.report("Uniting solids")
    meeting, certain = _meeting(mesh, part)
    if not meeting.any():
        return mesh, []
    solids = counted(meeting.sum(), "solid")
    if meeting[part].sum() > _MOST_FACES or meeting.sum() > _MOST_SOLIDS:
        return mesh, [f"Did not unite {solids} that may overlap, since that would take too long."]

    flat, source = _flattened(mesh)
    united = _united(flat, part[source], meeting, certain)
    if united is None:
        return mesh, [f"Could not unite {solids} that overlap or touch."] if certain else []
    note = f"United {solids} that overlap or touch." if certain and meeting.sum() > 1 else "United solids that overlap."
    return united, [note] + ([] if flat is mesh else ["The curved faces were cut into flat ones for that."])


def _meeting(mesh: Mesh, part: np.ndarray) -> tuple[np.ndarray, bool]:
    closed = np.bincount(part, own_skins(mesh, part).sheet) == 0
    return meeting_parts(mesh, part, closed)


def _united(mesh: Mesh, part: np.ndarray, meeting: np.ndarray, certain: bool) -> Mesh | None:
    """The flat mesh with the union in place of the meeting parts, or None if that fails or changes nothing."""
    size, side = extent(mesh), own_skins(mesh, part).side
    inward = (np.bincount(part, side) < 0) & (np.bincount(part, side == 0) == 0)
    taken = (meeting | inward)[part]  # cavities go with their solids
    walls = np.flatnonzero(taken & (side != 0))
    shells = mesh.flipped(side < 0).select(walls)
    best = None
    for clearance in _CLEARANCES:
        result = union_of(shells, part[walls], inward, clearance * size)
        if result is None:
            continue
        union, source = result
        if not certain and _only_whole_parts(union, part[walls][source], shells, part[walls]):
            return None
        union = mend_slivers(union, NEGLIGIBLE * size)
        best = _together(mesh.select(~taken), union).compacted()
        if not certain or not _still_touching(union):
            break
    return best


def _still_touching(union: Mesh) -> bool:
    """Whether walls lie on each other across a gap that is only a rounding error."""
    faces = np.arange(len(union.faces))
    return len(faces) < 60_000 and len(meeting_faces(union, faces, np.full(len(faces), -1))) > 0


def _only_whole_parts(union: Mesh, part_in_union: np.ndarray, shells: Mesh, part: np.ndarray) -> bool:
    """Whether each part is in the union either in full or, being nested, not at all."""
    before = np.bincount(part, face_areas(shells))
    after = np.bincount(part_in_union, face_areas(union), len(before))
    return bool(((after == 0) | np.isclose(after, before, rtol=1e-5, atol=0)).all())


def _flattened(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """Flat faces that follow the curved ones, and the face that each came from."""
    if mesh.degree == 1:
        return mesh, np.arange(len(mesh.faces))
    cuts = int(np.clip(np.sqrt(_FLAT_PIECES / len(mesh.faces)), 2, 8))
    points = flat_pieces(mesh, cuts).reshape(-1, 3)
    source = np.repeat(np.arange(len(mesh.faces)), cuts**2)
    loose = Mesh(points, np.arange(len(points)).reshape(-1, 3), mesh.select(source).regions)
    gap, part = 1e-11 * extent(mesh), np.repeat(face_parts(mesh)[source], 3)
    pairs = nearby_pairs(loose, gap, gap)
    return merge(loose, pairs[part[pairs[:, 0]] == part[pairs[:, 1]]]), source


def _together(first: Mesh, second: Mesh) -> Mesh:
    regions = {name: np.concatenate([mask, second.regions[name]]) for name, mask in first.regions.items()}
    faces = np.concatenate([first.faces, second.faces + len(first.nodes)])
    return Mesh(np.concatenate([first.nodes, second.nodes]), faces, regions)

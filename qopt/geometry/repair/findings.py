"""Traits of a repaired surface that change what its bound means, put into words."""

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boxes import box_pairs, face_boxes, group_boxes
from qopt.geometry.repair.common import counted, extent, face_areas, face_parts, label_groups, place
from qopt.geometry.repair.holes import holes_in
from qopt.geometry.repair.skin import Skin
from qopt.messages.text import InnerFaces, Opening, SmallHoles

_SMALL_HOLES = 0.1
"""Holes are small if together they span less than this fraction of the surface around them."""
_SMALL_SHEETS = 0.02
_CONTACT = 1e-6
"""The widest gap, as a fraction of the extent, across which a sheet reaches a body."""
_LISTED = 3
_CONSEQUENCE = "An open surface carries electric currents only, whose bound is higher than a closed body's"


def describe(mesh: Mesh, skin: Skin) -> list[str]:
    """Warnings about small holes, stray sheets and faces that cannot be seen from outside."""
    areas = face_areas(mesh)
    notes = _holes(mesh, skin.sheet, areas) if skin.sheet.any() else []
    if not notes and 0 < areas[skin.sheet].sum() < _SMALL_SHEETS * areas[skin.side != 0].sum():
        notes = _stray_sheets(mesh, skin, areas)
    interior = ~skin.sheet & (skin.side == 0)
    if interior.any():
        notes.append(
            InnerFaces(
                f"The body holds {counted(interior.sum(), 'inner face')} (cavities, partitions or nested parts). "
                "Equivalent currents use the outer skin only."
            )
        )
    return notes


def _stray_sheets(mesh: Mesh, skin: Skin, areas: np.ndarray) -> list[str]:
    """A sheet that reaches from one body to another is not stray: it is a port or a strap."""
    sheets, bodies = mesh.select(skin.sheet), mesh.select(skin.side != 0)
    sheet, body = face_parts(sheets), face_parts(bodies)
    reach = group_boxes(face_boxes(sheets), sheet) + _CONTACT * extent(mesh) * np.array([[-1], [1]])
    pairs = box_pairs(reach, face_boxes(bodies))
    stray = skin.sheet.copy()
    if pairs is not None:
        contacts = np.unique(np.column_stack([pairs[:, 0], body[pairs[:, 1]]]), axis=0)
        stray[skin.sheet] = (np.bincount(contacts[:, 0], minlength=len(reach)) < 2)[sheet]
    if not stray.any():
        return []
    centre = mesh.nodes[mesh.corners[np.argmax(areas * stray)]].mean(axis=0)
    return [
        Opening(
            f"The surface is closed but for a fin or loose sheet of {counted(stray.sum(), 'face')} near "
            f"{place(centre, extent(mesh))}. {_CONSEQUENCE}; remove the sheet if it is not meant to be there."
        )
    ]


def _holes(mesh: Mesh, sheet: np.ndarray, areas: np.ndarray) -> list[str]:
    found = holes_in(mesh, sheet)
    if not len(found.face):
        return []
    centres, spans = found.middles, np.bincount(found.hole, found.spans)
    reach = np.linalg.norm(mesh.nodes[found.fans.faces[:, :2]] - centres[found.hole, None], axis=-1).max(axis=1)
    widths = np.zeros(len(centres))
    np.maximum.at(widths, found.hole, 2 * reach)

    neighbours = mesh.edges.neighbours // 3
    patch = label_groups(len(sheet), neighbours[sheet[neighbours].all(axis=1)])
    owner = patch[found.face[np.unique(found.hole, return_index=True)[1]]]
    small = np.flatnonzero(np.bincount(owner, spans)[owner] < _SMALL_HOLES * np.bincount(patch, areas)[owner])
    if not len(small):
        return []
    size = extent(mesh)
    largest = small[np.argsort(-widths[small])][:_LISTED]
    where = ", ".join(f"near {place(centres[hole], size)} (about {widths[hole]:.2g} across)" for hole in largest)
    holes = "a small hole" if len(small) == 1 else f"{len(small)} small holes,"
    return [
        SmallHoles(
            f"A body is closed but for {holes}{' the largest' if len(small) > _LISTED else ''} {where}. "
            f"{_CONSEQUENCE}; close the surface if it is meant to be a solid."
        )
    ]

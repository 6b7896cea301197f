"""Traits of a repaired surface that change what its bound means, put into words."""

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import counted, doubled_areas, extent, face_areas, label_groups, place
from qopt.geometry.repair.skin import Skin

_SMALL_HOLES = 0.1
"""Holes are small if together they span less than this fraction of the surface around them."""
_SMALL_SHEETS = 0.02
_LISTED = 3
_CONSEQUENCE = "An open surface carries electric currents only, whose bound is higher than a closed body's"


def describe(mesh: Mesh, skin: Skin) -> list[str]:
    """Warnings about small holes, stray sheets and faces that cannot be seen from outside."""
    areas = face_areas(mesh)
    notes = _holes(mesh, skin.sheet, areas) if skin.sheet.any() else []
    if not notes and 0 < areas[skin.sheet].sum() < _SMALL_SHEETS * areas[skin.side != 0].sum():
        centre = mesh.nodes[mesh.corners[np.argmax(areas * skin.sheet)]].mean(axis=0)
        notes.append(
            f"The surface is closed but for a fin or loose sheet of {counted(skin.sheet.sum(), 'face')} near "
            f"{place(centre, extent(mesh))}. {_CONSEQUENCE}; remove the sheet if it is not meant to be there."
        )
    interior = ~skin.sheet & (skin.side == 0)
    if interior.any():
        notes.append(
            f"The body holds {counted(interior.sum(), 'inner face')} (cavities, partitions or nested parts). "
            "Equivalent currents use the outer skin only."
        )
    return notes


def _holes(mesh: Mesh, sheet: np.ndarray, areas: np.ndarray) -> list[str]:
    edges = mesh.edges
    face, side = np.nonzero((edges.valence[edges.of_face] == 1) & sheet[:, None])
    if not len(face):
        return []
    ends = edges.ends[edges.of_face[face, side]]
    _, first, loop = np.unique(label_groups(len(mesh.nodes), ends)[ends[:, 0]], return_index=True, return_inverse=True)
    points = mesh.nodes[ends]
    centres = np.zeros((len(first), 3))
    np.add.at(centres, loop, points.mean(axis=1) / np.bincount(loop)[loop, None])
    fans = doubled_areas(np.concatenate([points, centres[loop, None]], axis=1))
    spans = np.bincount(loop, np.linalg.norm(fans, axis=1) / 2)
    widths = np.zeros(len(first))
    np.maximum.at(widths, loop, 2 * np.linalg.norm(points - centres[loop, None], axis=-1).max(axis=1))

    neighbours = edges.neighbours // 3
    patch = label_groups(len(sheet), neighbours[sheet[neighbours].all(axis=1)])
    owner = patch[face[first]]
    small = np.flatnonzero(np.bincount(owner, spans)[owner] < _SMALL_HOLES * np.bincount(patch, areas)[owner])
    if not len(small):
        return []
    size = extent(mesh)
    largest = small[np.argsort(-widths[small])][:_LISTED]
    where = ", ".join(f"near {place(centres[hole], size)} (about {widths[hole]:.2g} across)" for hole in largest)
    holes = "a small hole" if len(small) == 1 else f"{len(small)} small holes,"
    return [
        f"A body is closed but for {holes}{' the largest' if len(small) > _LISTED else ''} {where}. "
        f"{_CONSEQUENCE}; close the surface if it is meant to be a solid."
    ]

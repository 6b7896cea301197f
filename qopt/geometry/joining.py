"""Parts cut along each other to share their edges: an antenna volume and a structure, or sheets and solids."""

from functools import lru_cache

import numpy as np

from qopt.errors import MeshError
from qopt.geometry.arrangement.imprint import imprinted, rounding_gap
from qopt.geometry.arrangement.precedence import boundary_tag, settled, sheet_tag, solids_of
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections
from qopt.geometry.repair.common import label_groups, members
from qopt.geometry.repair.skin import orient, outer_skin

VOLUME = "antenna volume"
"""The region of a joined mesh that holds the faces of the volume."""

_STRUCTURE = "\0structure"

_MOST_SHEETS, _MOST_FACES = 200, 30_000
"""The most sheets, and the largest mesh round them, that are cut in seconds."""


@lru_cache(maxsize=4)
def joined(structure: Mesh, volume: Mesh) -> Mesh:
    """Both meshes are flat, and the volume is closed. The structure keeps its tags, also on the volume's surface.

    If it has boundary tags, they and the region VOLUME stay closed. If not, its solids are metal and are united with
    the volume, so that no wall is left between the two.
    """
    solids = solids_of(structure)
    tags = {} if solids else {boundary_tag(_STRUCTURE): outer_skin(structure).side != 0}
    tags |= structure.regions
    tags[sheet_tag(_STRUCTURE)] = ~np.any([tags[boundary_tag(name)] for name in solids or [_STRUCTURE]], axis=0)
    everywhere = np.ones(len(volume.faces), bool)
    parts = [
        Mesh(structure.nodes, structure.faces, tags),
        Mesh(volume.nodes, volume.faces, {VOLUME: everywhere, boundary_tag(VOLUME): everywhere}),
    ]
    mesh = settled(imprinted(parts, rounding_gap(parts)), [*solids, _STRUCTURE, VOLUME])
    if not solids:
        mesh = mesh.select(~(mesh.regions[VOLUME] & mesh.regions[boundary_tag(_STRUCTURE)]))
        if not outer_skin(mesh).side[mesh.regions[VOLUME]].any():
            raise MeshError(
                "The antenna volume is buried in the structure, or in its wrap, so that nothing can radiate. "
                "Move it to the outside, or keep the structure's openings with --envelope none."
            )
    regions = {name: mesh.regions[name] for name in (*structure.regions, VOLUME)}
    return orient(Mesh(mesh.nodes, mesh.faces, regions).compacted())


def with_sheets_attached(mesh: Mesh) -> Mesh:
    """A flat mesh whose sheets share their edges with the faces that they end on or cross, so that current can pass.

    The same object comes back if they do already, or if cutting leaves any fault.
    """
    if len(mesh.faces) > _MOST_FACES or not (mesh.edges.valence == 1).any():
        return mesh
    is_sheet = outer_skin(mesh).sheet
    if not is_sheet.any() or not find_intersections(mesh):
        return mesh
    sheets = [np.flatnonzero(is_sheet)[own] for own in members(_patches(mesh.select(is_sheet)))]
    if len(sheets) > _MOST_SHEETS:
        return mesh
    parts = [mesh.select(faces).compacted() for faces in (np.flatnonzero(~is_sheet), *sheets) if len(faces)]
    try:
        cut = orient(imprinted(parts, rounding_gap([mesh])))
    except MeshError:
        return mesh
    keeps_solids = cut.areas[outer_skin(cut).sheet].sum() <= (1 + 1e-4) * mesh.areas[is_sheet].sum()
    return cut if keeps_solids and not find_intersections(cut) else mesh


def _patches(mesh: Mesh) -> np.ndarray:
    """(faces,) labels of the faces that continue each other, wound alike, and so have one volume in front."""
    edges = mesh.edges
    first, second = edges.neighbours.T
    alike = edges.forward.ravel()[first] != edges.forward.ravel()[second]
    alone = edges.valence[edges.of_face.ravel()[first]] == 2
    return label_groups(len(mesh.faces), edges.neighbours[alike & alone] // 3)

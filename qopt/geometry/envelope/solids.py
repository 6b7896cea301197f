"""Surfaces that were meant to be solids: closing their small holes, and thinning out very fine ones."""

import manifold3d
import numpy as np

from qopt.geometry.envelope.soup import Soup
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_areas, face_parts
from qopt.geometry.repair.holes import holes_in
from qopt.geometry.repair.nesting import winding_number
from qopt.geometry.repair.skin import orient, outer_skin
from qopt.geometry.split import with_degree
from qopt.geometry.vectors import unit

_MISSING_FACES = 0.1
"""The share of a body's area that holes may span if each is one missing triangle."""

_PINHOLES = 0.01
"""The same for other holes. Larger ones may be the openings of a shell of sheet metal."""


def without_small_holes(mesh: Mesh, meant_closed: bool) -> tuple[Mesh, int]:
    """The closed mesh and the number of holes that were filled; the mesh itself and 0 if that would not close it.

    If the user has said that the surface is closed, any holes count as missing faces.
    """
    holes = holes_in(mesh)
    if not len(holes.face):
        return mesh, 0
    part = face_parts(mesh)
    allowed = np.where(meant_closed | (np.bincount(holes.hole) == 3), _MISSING_FACES, _PINHOLES)
    area_needed = np.bincount(part[holes.face], holes.spans / allowed[holes.hole], part.max() + 1)
    if (area_needed > np.bincount(part, face_areas(mesh))).any():
        return mesh, 0
    filled = _joined(mesh, holes.fans, holes.face)
    return (orient(filled), len(holes.middles)) if outer_skin(filled).closed and holes.spans.all() else (mesh, 0)


def _joined(mesh: Mesh, fans: Mesh, beside: np.ndarray) -> Mesh:
    """The mesh with flat faces added on its nodes and new ones. Each takes the regions of the face beside it."""
    regions = {name: np.r_[mask, mask[beside]] for name, mask in mesh.regions.items()}
    flat = Mesh(fans.nodes, np.vstack([mesh.corners, fans.faces]), regions)
    if mesh.degree == 1:
        return flat
    curved = with_degree(flat, mesh.degree)
    curved.nodes[curved.faces[: len(mesh.faces)]] = mesh.nodes[mesh.faces]
    return curved


def looks_solid(mesh: Mesh) -> bool:
    """Whether nearly all of a surface bounds a volume, whatever cracks and stray faces it has.

    Just off the skin of a solid, the surface winds round a point a whole number of times. Beside a sheet it does not.
    """
    soup = Soup.of(mesh)
    points, triangle = soup.sampled(int(np.clip(8e6 / len(soup.areas), 8, 64)))
    points = points + 1e-6 * np.ptp(soup.corners) * unit(soup.area_vectors[triangle])
    turns = np.array([winding_number(soup.triangles - point, np.ones(len(soup.areas))) for point in points])
    return bool(np.mean(np.abs(turns - np.round(turns)) < 0.1) > 0.85)


def thinned_out(mesh: Mesh, deviation: float) -> Mesh | None:
    """A closed, flat-faced mesh with only the faces that keep it within a distance; None for any other mesh."""
    if mesh.degree > 1 or (mesh.edges.valence != 2).any():
        return None
    try:
        solid = manifold3d.Manifold(manifold3d.Mesh64(np.array(mesh.nodes), mesh.faces.astype(np.uint64)))
    except Exception:  # Some releases of the library raise for a mesh that is no solid, and others leave it empty.
        return None
    return None if solid.is_empty() else mesh_of_solid(solid.simplify(deviation))


def mesh_of_solid(solid: manifold3d.Manifold) -> Mesh:
    found = solid.to_mesh64()
    return Mesh(np.array(found.vert_properties[:, :3], float), np.array(found.tri_verts, np.int64))

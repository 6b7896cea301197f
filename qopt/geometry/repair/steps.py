"""The repair steps in their order."""

import numpy as np

from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import weld
from qopt.geometry.repair.common import NEGLIGIBLE, counted, extent, place
from qopt.geometry.repair.findings import describe
from qopt.geometry.repair.prune import drop_degenerate, drop_duplicates
from qopt.geometry.repair.seams import close_seams
from qopt.geometry.repair.skin import orient, outer_skin

# Fractions of the extent. Narrow seams go first, so that a body is closed before its neighbours are in reach.
_ROUNDING = (1e-10, 3e-8)
_NOISE = 1e-6
_WIDEST_SEAM = 3e-5
_WIDEST_CRACK = 1e-3


def repair(mesh: Mesh) -> tuple[Mesh, list[str]]:
    """Weld seams, drop repeated and zero-area faces and wind each body outward.

    Returns the mesh without unused nodes, and warnings for the user.
    """
    mesh = _checked(mesh)
    size, notes = extent(mesh), []
    loose = len(mesh.nodes) == mesh.faces.size  # separate triangles, as in STL: joining them is no repair

    pairs = weld.coincident_pairs(mesh)
    mesh = weld.merge(mesh, pairs)
    welded = np.unique(pairs[:, 1])
    seams = [] if loose else [mesh.nodes[welded]]
    count = len(mesh.faces)
    mesh = drop_degenerate(mesh, NEGLIGIBLE * size)
    if not len(mesh.faces):
        raise MeshError("No face has an area: the corners of each lie on a line. Check the coordinates.")
    if len(mesh.faces) < count:
        notes.append(f"Dropped {counted(count - len(mesh.faces), 'zero-area face')}.")

    count = len(mesh.faces)
    mesh = drop_duplicates(weld.part_touching_bodies(mesh, welded))
    repeats, widest = count - len(mesh.faces), 0.0
    rounds = [(gap, False) for gap in (*_ROUNDING, _NOISE, _WIDEST_SEAM)] + [
        (_NOISE, True),
        (_WIDEST_SEAM, True),
    ]
    for gap, t_joints in rounds:
        mesh, points = close_seams(mesh, gap * size, _NOISE * size, t_joints=t_joints, slits=True)
        if len(points):
            seams.append(points)
            count, widest = len(mesh.faces), max(widest, gap)
            mesh = drop_duplicates(mesh)
            repeats += count - len(mesh.faces)
    if repeats:
        notes.append(f"Dropped {counted(repeats, 'duplicate face')}.")
    if any(len(points) for points in seams):
        detail = f", closing gaps of up to {widest * size:.1g} such as near {place(seams[-1][0], size)}"
        spots = len(np.unique(np.concatenate(seams), axis=0))
        notes.append(f"Welded seams at {counted(spots, 'node')}{detail if widest >= _NOISE else ''}.")
    notes += _gaps_left(mesh, size)

    mesh, apart = weld.share_edge_nodes(mesh)
    if len(apart):
        notes.append(
            f"Curved faces near {place(mesh.nodes[apart[0]], size)} share two corners but not the curve "
            "between them, and are treated as joined. Refine the mesh there."
        )
    oriented = orient(mesh)
    turned = (oriented.corners != mesh.corners).any(axis=1)
    if turned.any():
        notes.append(f"Reversed the winding of {counted(turned.sum(), 'face')}.")
    skin = outer_skin(oriented)
    return oriented.compacted(), notes + describe(oriented, skin)


def _gaps_left(mesh: Mesh, size: float) -> list[str]:
    """A warning about hairline slots between parts, and wider cracks that keep a body from closing."""
    for gap, noise in ((_WIDEST_SEAM, _WIDEST_SEAM), (_WIDEST_CRACK, _NOISE)):
        points = close_seams(mesh, gap * size, noise * size)[1]
        if len(points):
            return [
                f"Open edges face each other across a narrow gap near {place(points[0], size)}. It was left "
                "open and no current crosses it; merge the nodes if the faces are meant to be joined."
            ]
    return []


def _checked(mesh: Mesh) -> Mesh:
    if not len(mesh.faces):
        raise MeshError("The mesh has no faces. Give at least one triangle.")
    mesh = mesh.compacted()
    nodes = np.asarray(mesh.nodes, dtype=float)
    if not np.isfinite(nodes).all():
        raise MeshError("A face has a coordinate that is NaN or infinite. Export the mesh again.")
    largest = np.abs(nodes).max()
    if largest > 1e30 or 0 < largest < 1e-30:
        raise MeshError(f"Coordinates of size {largest:.1e} cannot be lengths. Export the mesh again.")
    return Mesh(nodes, mesh.faces.astype(np.int64), mesh.regions)

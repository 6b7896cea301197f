"""The repair steps in their order."""

import numpy as np

from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import weld
from qopt.geometry.repair.common import NEGLIGIBLE, counted, extent, label_groups, place, row_labels
from qopt.geometry.repair.findings import describe
from qopt.geometry.repair.meeting import MOST_TESTED, meets_itself
from qopt.geometry.repair.prune import drop_degenerate, drop_duplicates, has_three_corners
from qopt.geometry.repair.seams import close_seams, is_affordable
from qopt.geometry.repair.skin import oriented_with_skin
from qopt.geometry.repair.slivers import mend_slivers, without_area
from qopt.geometry.repair.union import unite_and_tell
from qopt.geometry.repair.zipping import zip_rims
from qopt.messages import progress
from qopt.messages.text import Opening, Routine

# Fractions of the extent. Narrow seams go first, so that a body is closed before its neighbours are in reach.
_ROUNDING = (1e-10, 3e-8)
_NOISE = 1e-6
_WIDEST_SEAM = 3e-5
_WIDEST_CRACK = 1e-3
_ROUNDS = [(gap, False) for gap in (*_ROUNDING, _NOISE, _WIDEST_SEAM)] + [(_NOISE, True), (_WIDEST_SEAM, True)]
"""The widest gap that each round closes, and whether it looks for T-joints."""
_LARGE = 300_000
"""Faces above which a round over the whole mesh takes seconds, so that only one is made."""


def repair(mesh: Mesh, *, uniting: bool = False, seam: float = 0.0) -> tuple[Mesh, list[str]]:
    """Weld seams, remove repeated and zero-area faces and wind each body outward.

    With `uniting`, solids that overlap or touch face to face become one. With a `seam`, rims that follow
    the same curve to within that distance are joined.
    Returns the mesh without unused nodes, and warnings for the user.
    """
    progress.report("Repairing")
    mesh = _checked(mesh)
    size = extent(mesh)
    given = zip_rims(weld.merge(mesh, weld.coincident_pairs(mesh)), seam).compacted() if seam else mesh
    mesh, notes = _joined(given, size)
    if uniting and (solids := _untangled(given, mesh)):
        mesh, notes = _joined(solids, size)
    notes += _gaps_left(mesh, size)

    mesh, apart = weld.share_edge_nodes(mesh)
    if len(apart):
        notes.append(
            f"Curved faces near {place(mesh.nodes[apart[0]], size)} share two corners but not the curve "
            "between them, and are treated as joined. Refine the mesh there."
        )
    oriented, skin = oriented_with_skin(mesh)
    turned = (oriented.corners != mesh.corners).any(axis=1)
    if turned.any():
        notes.append(Routine(f"Reversed the winding of {counted(turned.sum(), 'face')}."))
    united, told = unite_and_tell(oriented) if uniting else (oriented, [])
    if united is not oriented:
        united, skin = oriented_with_skin(united)
    return united.compacted(), notes + told + describe(united, skin)


def _joined(mesh: Mesh, size: float) -> tuple[Mesh, list[str]]:
    """The mesh with its seams closed, and without slivers and repeated faces."""
    loose = len(mesh.nodes) == mesh.faces.size  # separate triangles, as in STL: joining them is no repair
    pairs = weld.coincident_pairs(mesh)
    mesh = weld.merge(mesh, pairs)
    welded = np.flatnonzero(np.bincount(pairs[:, 1]))
    seams = [] if loose else [mesh.nodes[welded]]

    pruned = drop_degenerate(mesh, NEGLIGIBLE * size)
    _require_faces(pruned)
    dropped = len(mesh.faces) - len(pruned.faces)
    notes: list[str] = [Routine(f"Dropped {counted(dropped, 'zero-area face')}.")] if dropped else []

    # Dropping slivers leaves T-joints for the seams to close. Where that fails or is slow, they are mended in place.
    can_mend = dropped > 0 and mesh.degree == 1
    if not can_mend or len(mesh.faces) <= _LARGE:
        sewn, told = _sewn(weld.part_touching_bodies(pruned, welded), seams, size)
    if can_mend and (len(mesh.faces) > _LARGE or _is_torn(sewn, mesh)):
        bodies = weld.part_touching_bodies(mesh.select(has_three_corners(mesh)), welded)
        sewn, told = _sewn(mend_slivers(bodies, NEGLIGIBLE * size), seams, size)
    if sewn.degree == 1 and (dropped or told) and without_area(sewn).any():
        sewn = mend_slivers(sewn, NEGLIGIBLE * size)
    _require_faces(sewn)
    return sewn, notes + told


def _require_faces(mesh: Mesh) -> None:
    if not len(mesh.faces):
        raise MeshError("No face has an area: the corners of each lie on a line. Check the coordinates.")


def _untangled(given: Mesh, joined: Mesh) -> Mesh | None:
    """Separate triangles as the closed solids that their order shows, if joining them all made walls collide.

    That happens to solids that overlap and have corners in common.
    """
    loose = given.degree == 1 and len(given.nodes) == given.faces.size
    if not loose or len(joined.faces) > MOST_TESTED or joined.edges.valence.max() <= 2:
        return None
    merged = weld.merge(given, weld.coincident_pairs(given))
    merged = merged.select(has_three_corners(merged))
    solids = weld.shells_in_order(merged, np.arange(len(merged.faces)))
    return solids if (solids.edges.valence == 2).all() and meets_itself(joined) else None


def _is_torn(sewn: Mesh, original: Mesh) -> bool:
    """Whether dropping slivers has opened the surface, or given a closed one fins or junctions."""
    before, after = original.select(has_three_corners(original)).edges.valence, sewn.edges.valence
    if not (before == 1).any():
        return bool((after == 1).any() or (after > 2).sum() > (before > 2).sum())
    return bool((after == 1).sum() > (before == 1).sum() and _rim_loops(sewn) > _rim_loops(original))


def _rim_loops(mesh: Mesh) -> int:
    """The number of independent loops of open edges."""
    rim = mesh.edges.ends[mesh.edges.valence == 1]
    return int(len(rim) - len(mesh.nodes) + label_groups(len(mesh.nodes), rim).max() + 1)


def _sewn(mesh: Mesh, seams: list[np.ndarray], size: float) -> tuple[Mesh, list[str]]:
    """Close ever wider seams and drop repeated faces. `seams` holds the points that were welded before."""
    count, notes = len(mesh.faces), list[str]()
    mesh = drop_duplicates(mesh)
    repeats, widest = count - len(mesh.faces), 0.0
    rounds = _ROUNDS if len(mesh.faces) <= _LARGE else [(_NOISE, False)]
    skipped = rounds is not _ROUNDS
    for gap, t_joints in rounds:
        if not is_affordable(mesh, gap * size, t_joints=t_joints):
            skipped = True
            break
        mesh, points = close_seams(mesh, gap * size, _NOISE * size, t_joints=t_joints, slits=True)
        if len(points):
            seams = [*seams, points]
            count, widest = len(mesh.faces), max(widest, gap)
            mesh = drop_duplicates(mesh)
            repeats += count - len(mesh.faces)
    if repeats:
        notes.append(Routine(f"Dropped {counted(repeats, 'duplicate face')}."))
    if any(len(points) for points in seams):
        detail = f", closing gaps of up to {widest * size:.1g} such as near {place(seams[-1][0], size)}"
        spots = len(row_labels(np.concatenate(seams))[1])
        notes.append(Routine(f"Welded seams at {counted(spots, 'node')}{detail if widest >= _NOISE else ''}."))
    if skipped and (mesh.edges.valence == 1).any():
        notes.append(
            "The search for seams and T-joints among the open edges was cut short, since it would take too long. "
            "If the faces are meant to be joined, merge their nodes or export a coarser mesh."
        )
    return mesh, notes


def _gaps_left(mesh: Mesh, size: float) -> list[str]:
    """A warning about hairline slots between parts, and wider cracks that keep a body from closing."""
    for gap, noise in ((_WIDEST_SEAM, _WIDEST_SEAM), (_WIDEST_CRACK, _NOISE)):
        if len(mesh.faces) > _LARGE or not is_affordable(mesh, gap * size):
            break
        points = close_seams(mesh, gap * size, noise * size)[1]
        if len(points):
            return [
                Opening(
                    f"Open edges face each other across a narrow gap near {place(points[0], size)}. It was left "
                    "open and no current crosses it; merge the nodes if the faces are meant to be joined."
                )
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

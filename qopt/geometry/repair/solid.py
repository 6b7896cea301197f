"""A closed surface as the boundary of one material: without partitions, and wound away from that material."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_parts
from qopt.geometry.repair.nesting import nested_parts
from qopt.geometry.repair.skin import cavities, own_skins
from qopt.geometry.repair.steps import repair


def solid_of(mesh: Mesh, seam: float = 0.0) -> Mesh | None:
    """The repaired boundary of the solid that these faces enclose, or None if they are not closed.

    A shell inside another bounds a cavity, whatever its winding, and a shell inside that is material again.
    """
    try:
        mesh = repair(Mesh(mesh.nodes, mesh.faces), uniting=True, seam=seam)[0]
    except MeshError:
        return None
    if not own_skins(mesh, face_parts(mesh)).closed:
        return None
    shells = _without_partitions(mesh)
    part = face_parts(shells)
    side = own_skins(shells, part).side
    is_cavity = _depths(shells, part, side) % 2 == 1
    return shells.flipped((side < 0) != is_cavity).compacted()


def _without_partitions(mesh: Mesh) -> Mesh:
    """Without the walls between volumes that lie equally deep, counted in walls from the outside."""
    rooms = cavities(mesh)
    count = rooms.max() + 1
    walls = coo_array((np.ones(len(rooms)), tuple(rooms.T)), shape=(count, count))
    depth = dijkstra(walls.tocsr(), directed=False, indices=0, unweighted=True)
    return mesh.select(depth[rooms[:, 0]] != depth[rooms[:, 1]])


def _depths(shells: Mesh, part: np.ndarray, side: np.ndarray) -> np.ndarray:
    """(faces,) the number of other shells around that of each face."""
    depth, inner = np.zeros(len(part), dtype=int), np.arange(len(part))
    while len(inner):
        label = np.unique(part[inner], return_inverse=True)[1]
        inner = inner[nested_parts(shells.select(inner), label, side[inner])[label]]
        depth[inner] += 1
    return depth

"""The least that a mesh must satisfy before anything is integrated over it."""

from functools import lru_cache

import numpy as np

from qopt.errors import MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections
from qopt.geometry.repair.common import doubled_areas


def unsound_faces(mesh: Mesh) -> np.ndarray:
    """Mask of the faces that have no area or, if curved, fold over."""
    flat = mesh.degree == 1
    normals = doubled_areas(mesh.nodes[mesh.faces])[:, None] if flat else mesh.normals(element.lattice(4))
    mean = normals.mean(axis=1)
    return np.asarray(np.einsum("tpc,tc->tp", normals, mean).min(axis=1) <= (1e-10 * mesh.longest_sides**2) ** 2)


def require_sound(mesh: Mesh) -> None:
    if not np.isfinite(mesh.nodes[mesh.faces]).all():
        raise MeshError("Some node positions are NaN or infinite. Check how the nodes were computed.")
    unsound = np.flatnonzero(unsound_faces(mesh))
    if len(unsound):
        x, y, z = mesh.nodes[mesh.corners[unsound[0]]].mean(axis=0)
        raise MeshError(
            f"{len(unsound)} faces have no area or fold over themselves, the first (face {unsound[0]}) near "
            f"({x:.4g}, {y:.4g}, {z:.4g}). Remove them, or move their nodes less."
        )


@lru_cache(maxsize=4)
def require_apart(mesh: Mesh) -> None:
    """Refuse faces that cut through or lie on one another."""
    messages = find_intersections(mesh)
    if messages:
        more = f" There are {len(messages) - 2} more such places." if len(messages) > 2 else ""
        raise MeshError(" ".join(messages[:2]) + more)

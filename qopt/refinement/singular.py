"""Where on a mesh the currents are singular, and how strongly.

Where the normal turns by θ at an edge, charge and the current along the edge grow as distance^(α-1), with
α = π/(π+θ). In the hollow edges of a body they vanish instead.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry import element
from qopt.geometry.features import convex_edges, sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.sides import edges_between
from qopt.geometry.vectors import dot, norm, unit

_REACH = 0.4
"""A face feels the edges that lie within this part of its height."""


def singular_lines(mesh: Mesh) -> np.ndarray:
    """Mask of the sharp edges, but for those in the hollows of a body, and of those at which a free M or metal ends."""
    on_body = np.zeros(len(mesh.edges.ends), bool)
    on_body[mesh.edges.of_face[outer_skin(mesh).side > 0]] = True
    hollow = on_body & (mesh.edges.valence == 2) & ~convex_edges(mesh)
    ends = metal_border(mesh) | (antenna_border(mesh) & mesh.labels.free_m)
    return np.asarray((sharp_edges(mesh) & ~hollow) | ends)


def antenna_border(mesh: Mesh) -> np.ndarray:
    """Mask of the edges between passive and free faces. To the passive metal they are a rim."""
    return edges_between(mesh, mesh.labels.driven) & ~metal_border(mesh)


def metal_border(mesh: Mesh) -> np.ndarray:
    """Mask of the edges between bare faces and others. To the metal they are a rim."""
    return edges_between(mesh, mesh.labels.bare)


def has_rim(mesh: Mesh) -> bool:
    """Whether metal ends anywhere in an edge of no thickness."""
    return bool(((mesh.edges.valence == 1) | metal_border(mesh)).any())


def touching(mesh: Mesh, edges: np.ndarray) -> np.ndarray:
    """Mask of the faces that have a corner on one of the masked edges."""
    return np.asarray(np.isin(mesh.corners, mesh.edges.ends[edges]).any(axis=1))


def heights(mesh: Mesh) -> np.ndarray:
    """(faces,) the height of each face over its longest side."""
    return np.asarray(2 * mesh.areas / mesh.longest_sides)


class Turns(NamedTuple):
    """How far the surface has turned at points near the corners of faces. Each corner has several rows."""

    corner: np.ndarray
    """Numbered 3 * face + corner."""
    angle: np.ndarray
    nearness: np.ndarray
    """From 1 at the corner itself to 0 at the end of the face's reach."""

    @property
    def at_corner(self) -> np.ndarray:
        return self.nearness > 1 - 1e-6


@lru_cache(maxsize=8)
def turns_of(mesh: Mesh) -> Turns:
    """By this measure a thin wall is a rim to a large face, and a small fillet is a sharp edge."""
    steps = np.linspace(0, 1, 4, endpoint=False)[:, None, None]
    along_sides = (element.CORNERS + steps * (np.roll(element.CORNERS, -1, axis=0) - element.CORNERS)).reshape(-1, 2)
    points, normals = mesh.points(along_sides), unit(mesh.normals(along_sides))
    reach = np.repeat(_REACH * heights(mesh), 3)
    found = KDTree(points.reshape(-1, 3)).query_ball_point(points[:, :3].reshape(-1, 3), reach)
    corner = np.repeat(np.arange(len(found)), [len(near) for near in found])
    here, there = np.divmod(corner, 3), np.divmod(np.concatenate(found).astype(int), len(along_sides))

    # A sheet has two sides and no winding of its own. A body only counts where it bends away from the outside.
    side = outer_skin(mesh).side
    own, other = side[here[0]], side[there[0]]
    cosine = dot(normals[here], normals[there])
    cosine = np.where(own * other == 0, np.abs(cosine), own * other * cosine)
    rise = own * dot(points.mean(axis=1)[there[0]] - points[here], normals[here])
    angle = np.arccos(np.clip(cosine, -1, 1)) * (rise <= 0)
    on_rim = np.isin(mesh.corners, mesh.edges.ends[(mesh.edges.valence == 1) | metal_border(mesh)])
    if mesh.labels.free_m:  # To the magnetic current, the border of the antenna is a rim.
        on_rim |= np.isin(mesh.corners, mesh.edges.ends[antenna_border(mesh)]) & mesh.labels.driven[:, None]
    return Turns(corner, np.where(on_rim[here], np.pi, angle), 1 - norm(points[here] - points[there]) / reach[corner])

"""Join the separately tessellated faces of a CAD part into its solids."""

from dataclasses import dataclass

import numpy as np

from qopt.files.formats.cad_scene import Part
from qopt.files.polygons import clip_ears
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, face_areas, label_groups, members, row_labels
from qopt.geometry.repair.prune import has_three_corners
from qopt.geometry.repair.weld import shells_in_order
from qopt.geometry.sides import rim_sides
from qopt.geometry.vectors import dot

_MOST_CORNERS = 300
"""A hole with more corners is not patched."""


@dataclass(frozen=True, eq=False)
class Solids:
    """A part with the faces of each of its solids joined."""

    mesh: Mesh
    solid: np.ndarray
    """(triangles,) counted from 0 in the file's order. A sheet counts as a solid."""
    sizes: tuple[int, ...]
    """The number of the model's faces on the outside of each solid."""
    area: float
    missed: float
    """The volume between the triangles and the true surface."""
    patches: int
    """The number of holes that were closed."""


def solids_of(part: Part, widest_patch: float) -> Solids:
    """Holes up to `widest_patch` across are closed. OpenCASCADE leaves them where it fails on a face."""
    spot, first = row_labels(part.points)
    welded = Mesh(part.points[first], spot[part.triangles])
    proper = has_three_corners(welded)
    welded, face = welded.select(proper), part.face[proper]
    mesh = shells_in_order(welded, face)
    shell_of_node = label_groups(len(mesh.nodes), mesh.edges.ends)
    shell = shell_of_node[mesh.faces[:, 0]]
    areas, sizes = face_areas(mesh), np.bincount(shell[np.unique(face, return_index=True)[1]])

    patches = _patches(mesh, widest_patch)
    mesh = Mesh(mesh.nodes, np.concatenate([mesh.faces, *patches]))
    shell = shell_of_node[mesh.faces[:, 0]]
    outer = _outer_shells(mesh, shell)
    solid = (np.cumsum(outer) - 1)[shell]
    missed = areas @ _mean_sags(part)[proper]
    return Solids(mesh, solid, tuple(sizes[outer].tolist()), areas.sum(), missed, len(patches))


def _patches(mesh: Mesh, widest: float) -> list[np.ndarray]:
    """The triangles that close each small hole whose rim is one simple loop."""
    on_rim = rim_sides(mesh)
    rim = np.stack([np.roll(mesh.faces, -1, axis=1)[on_rim], mesh.faces[on_rim]], axis=1)
    if not widest or not len(rim):
        return []
    patches = []
    for sides in members(np.unique(label_groups(len(mesh.nodes), rim)[rim[:, 0]], return_inverse=True)[1]):
        following = dict(rim[sides].tolist())
        is_loop = len(following) == len(sides) and set(following) == set(following.values())
        width = np.linalg.norm(np.ptp(mesh.nodes[list(following)], axis=0))
        if is_loop and len(sides) <= _MOST_CORNERS and width <= widest:
            loop = [rim[sides[0], 0]]
            while len(loop) < len(sides):
                loop.append(following[loop[-1]])
            patches.append(np.array(loop)[clip_ears(mesh.nodes[loop][None])[0]])
    return patches


def _outer_shells(mesh: Mesh, shell: np.ndarray) -> np.ndarray:
    """(shells,) whether each starts a solid. A closed shell that faces inward is a cavity of the solid before it."""
    corners = mesh.nodes[mesh.faces]
    volume = np.bincount(shell, dot(corners[:, 0], doubled_areas(corners)))
    is_open = np.bincount(shell, rim_sides(mesh).any(axis=1)) > 0
    starts_a_solid = is_open | (volume > 0)
    starts_a_solid[:1] = True
    return np.asarray(starts_a_solid)


def _mean_sags(part: Part) -> np.ndarray:
    """(triangles,) the mean distance from the true surface.

    An arc lies (n₂ - n₁)·(p₂ - p₁)/8 from the middle of its chord, and the mean of a quadratic over a triangle
    is that of its values at the middles of the sides.
    """
    points, normals = part.points[part.triangles], part.normals[part.triangles]
    sags = dot(np.roll(normals, 1, axis=1) - normals, np.roll(points, 1, axis=1) - points) / 8
    return np.abs(sags).mean(axis=1)

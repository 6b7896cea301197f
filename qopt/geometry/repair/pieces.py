"""Meshes put side by side, and curved faces cut into flat ones."""

from collections.abc import Sequence

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent, face_parts, flat_pieces
from qopt.geometry.repair.weld import merge, nearby_pairs
from qopt.geometry.split import with_degree


def side_by_side(meshes: Sequence[Mesh]) -> Mesh:
    """One mesh with the faces and regions of all, in their order and at their highest degree. No node is shared."""
    degree = max(mesh.degree for mesh in meshes)
    meshes = [mesh if mesh.degree == degree else with_degree(mesh, degree) for mesh in meshes]
    starts = np.cumsum([0, *(len(mesh.nodes) for mesh in meshes[:-1])])
    faces = np.concatenate([mesh.faces + start for mesh, start in zip(meshes, starts, strict=True)])
    regions = {
        name: np.concatenate([mesh.regions.get(name, np.zeros(len(mesh.faces), bool)) for mesh in meshes])
        for name in dict.fromkeys(name for mesh in meshes for name in mesh.regions)
    }
    return Mesh(np.concatenate([mesh.nodes for mesh in meshes]), faces, regions)


def flattened(mesh: Mesh, cuts: int) -> tuple[Mesh, np.ndarray]:
    """Flat faces that follow the curved ones, with `cuts` along each side, and the face that each came from."""
    if mesh.degree == 1:
        return mesh, np.arange(len(mesh.faces))
    points = flat_pieces(mesh, cuts).reshape(-1, 3)
    source = np.repeat(np.arange(len(mesh.faces)), cuts**2)
    loose = Mesh(points, np.arange(len(points)).reshape(-1, 3), mesh.select(source).regions)
    gap, part = 1e-11 * extent(mesh), np.repeat(face_parts(mesh)[source], 3)
    pairs = nearby_pairs(loose, gap, gap)
    return merge(loose, pairs[part[pairs[:, 0]] == part[pairs[:, 1]]]).compacted(), source

"""The motion of a mesh with its bodies.

Each node first goes with a body as a whole. It is then pulled onto the faces, lines and corners on which it lies,
and back to any fixed coordinate. Last, all nodes slide in the directions that are left, so as to spread the strain.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qopt.geometry import element
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.morph.feet import feet_on, lines_on
from qopt.geometry.repair.common import doubled_areas, extent
from qopt.geometry.vectors import dot, norm, unit

Fixed = Sequence[tuple[np.ndarray, int]]
"""Nodes, as numbers or as a mask, and the axis along which they do not move."""

_SLACK = 1e-5
"""Of the extent: a node so near to a body is on it."""
_PARALLEL = 0.02
"""Directions within this angle of those that hold a node already do not hold it further."""
_NOISE = 1e-12


class _Ties(NamedTuple):
    """What the bodies and the fixed coordinates ask of the nodes."""

    feet: sparse.csr_array
    """The displacements of all nodes' feet on no body (those of the planes), then on the first, and so on."""
    at_ease: sparse.csr_array
    """The same for the motion that counts as no strain."""
    lies_on: np.ndarray
    """(1 + bodies, nodes)"""
    node: np.ndarray
    """For each tie, the most binding first."""
    body: np.ndarray
    """Counted from 1, and 0 for a fixed coordinate."""
    direction: np.ndarray
    """(ties, 3) along which the node moves like that body."""

    def rows(self, body: np.ndarray, node: np.ndarray) -> np.ndarray:
        """Those of `feet` and `at_ease` for these nodes, each on a body."""
        return _coordinates(body * self.lies_on.shape[1] + node)


def _coordinates(nodes: np.ndarray) -> np.ndarray:
    return (3 * nodes[..., None] + np.arange(3)).ravel()


def _diagonal(blocks: np.ndarray) -> sparse.csr_array:
    """The matrix with the blocks (n, rows, columns) along its diagonal."""
    count, rows, columns = blocks.shape
    layout = blocks, np.arange(count), np.arange(count + 1)
    return _cleaned(sparse.bsr_array(layout, shape=(count * rows, count * columns)))


def _cleaned(matrix: sparse.sparray | np.ndarray) -> sparse.csr_array:
    result = sparse.csr_array(matrix)
    result.data[np.abs(result.data) < _NOISE] = 0
    result.eliminate_zeros()
    return result


def nodes_on(mesh: Mesh, edges: np.ndarray) -> np.ndarray:
    """Mask of the nodes on the masked edges."""
    on_side = np.abs(element.shape_functions(1, element.lattice(mesh.degree)))[:, [2, 0, 1]].T < 1e-9
    return np.isin(np.arange(len(mesh.nodes)), mesh.faces[edges[mesh.edges.of_face] @ on_side])


def _of_planes(count: int, planes: Fixed) -> sparse.csr_array:
    """(coordinates of all nodes, planes) each coordinate moves with the first plane that holds it."""
    holder = np.full((count, 3), -1)
    for number, (nodes, axis) in reversed(list(enumerate(planes))):
        holder[np.asarray(nodes, int if not len(nodes) else None), axis] = number
    return sparse.csr_array(1.0 * (holder.reshape(-1, 1) == np.arange(len(planes))))


def _ties(mesh: Mesh, bodies: Sequence[Mesh], fixed: Fixed, planes: Fixed) -> _Ties:
    count, slack, heights = len(mesh.nodes), _SLACK * extent(mesh), mesh.nodes[mesh.faces, 2]
    is_above = min(body.nodes[body.faces, 2].min() for body in bodies) > -slack
    has_image = is_above and heights.min() < -slack and abs(heights.min() + heights.max()) < slack
    mirror = np.where(has_image & (mesh.nodes[:, 2:] < 0), [1, 1, -1], 1)
    fixed = [*fixed, (has_image & (np.abs(mesh.nodes[:, 2]) < slack), 2)]

    is_sharp, on_a_line = nodes_on(mesh, sharp_edges(mesh)), nodes_on(mesh, lines_on(mesh))
    feet = [feet_on(body, mesh.nodes * mirror, is_sharp, slack) for body in bodies]
    distances = np.array([foot.distance for foot in feet])
    # A node may be a little off a rounded body. If it is far nearer to another, it is on both only where they meet.
    lies_on = np.isfinite(distances) & (on_a_line | (distances <= slack + 4 * distances.min(axis=0)))

    held, in_planes = np.zeros((1 + len(bodies), count, 3, 3)), _of_planes(count, [*fixed, *planes])
    held[0] = in_planes.sum(axis=1).reshape(-1, 3, 1) * np.eye(3)
    held[1:] = np.array([foot.held for foot in feet]) * lies_on[:, :, None, None] * mirror[:, None]
    body, node, slot = np.nonzero(held.any(axis=3))
    order = np.lexsort((-body, distances[body - 1, node] > slack, body > 0))
    body, node, slot = body[order], node[order], slot[order]

    def stacked(weights: list[sparse.csr_array]) -> sparse.csr_array:
        by_coordinates = sparse.kron(sparse.block_diag([sparse.csr_array((count, 0)), *weights]), sparse.eye_array(3))
        return _cleaned(sparse.diags_array(np.tile(mirror.ravel(), len(held)) * 1.0) @ by_coordinates)

    by_planes = sparse.eye_array(3 * count * len(held), 3 * count) @ in_planes[:, len(fixed) :]

    at_feet = sparse.hstack([stacked([foot.weights for foot in feet]), by_planes], format="csr")
    at_ease = sparse.hstack([stacked([foot.at_ease for foot in feet]), 0 * by_planes], format="csr")
    return _Ties(at_feet, at_ease, np.vstack([np.ones(count, bool), lies_on]), node, body, held[body, node, slot])


def _last(lies_on: np.ndarray) -> np.ndarray:
    """The last body in each column. As in a scene, the later one holds."""
    return np.asarray(len(lies_on) - 1 - lies_on[::-1].argmax(axis=0))


def _obeying(ties: _Ties) -> tuple[sparse.csr_array, np.ndarray]:
    """Displacements that obey each node's first independent ties, and projections (nodes, 3, 3) on what is left."""
    count = ties.lies_on.shape[1]
    moved, free = ties.at_ease[ties.rows(_last(ties.lies_on), np.arange(count))], np.tile(np.eye(3), (count, 1, 1))
    for _ in range(3):
        fresh = np.einsum("txy,ty->tx", free[ties.node], ties.direction)
        binding = np.flatnonzero(norm(fresh) > _PARALLEL)
        node, first = np.unique(ties.node[binding], return_index=True)
        tie, body, pull = binding[first], np.zeros(count, int), np.zeros((count, 3, 3))
        body[node] = ties.body[tie]
        pull[node] = fresh[tie, :, None] * ties.direction[tie, None] / dot(fresh[tie], fresh[tie])[:, None, None]
        moved = moved + _diagonal(pull) @ _cleaned(ties.feet[ties.rows(body, np.arange(count))] - moved)
        free[node] -= unit(fresh[tie])[:, :, None] * unit(fresh[tie])[:, None]
    return _cleaned(moved), free


def _flat_faces(mesh: Mesh) -> np.ndarray:
    """(n, 3) flat triangles through all the nodes."""
    corners = element.subdivision(mesh.degree)[:, :, None]
    return mesh.faces[:, norm(corners - element.lattice(mesh.degree)).argmin(axis=2)].reshape(-1, 3)


def _strain(corners: np.ndarray) -> sparse.csr_array:
    """From the flattened displacements of the corners (faces, 3, 3) to their gradients.

    A face folds by its strain whatever its size, so these are not weighted by area: small and thin faces are stiff.
    """
    normals = doubled_areas(corners)
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    gradients = np.cross(normals[:, None], opposite) / dot(normals, normals)[:, None, None]
    gradients /= np.median(norm(gradients))
    return sparse.kron(_diagonal(gradients.swapaxes(1, 2)), sparse.eye_array(3), format="csr")


def motion_of(mesh: Mesh, bodies: Sequence[Mesh], fixed: Fixed = (), planes: Fixed = ()) -> sparse.csr_array:
    """The flattened displacements of the mesh's nodes, as a matrix on those of all the bodies' nodes in their order.

    The mesh is any conforming one of these bodies, perhaps with its image in z = 0. A node stays on the faces, the
    lines and the corners of all bodies on which it lies. That is exact while flat faces stay parallel to themselves,
    and holds to first order in how far it slides otherwise. Faces on no body, such as a bridge, are drawn along.

    `planes` hold coordinates as `fixed` does, but move along their axes. The matrix ends with a column for each.
    """
    ties, faces = _ties(mesh, bodies, fixed, planes), _flat_faces(mesh)
    moved, free = _obeying(ties)

    # Strain counts from the motion of a face's own body, so a stretch of the whole scene is followed exactly.
    own = ties.at_ease[ties.rows(_last(ties.lies_on[:, faces].min(axis=2))[:, None], faces)]
    spread = sparse.eye_array(mesh.nodes.size, format="csr")[_coordinates(faces)]
    excess, strain = _cleaned(spread @ moved - own), _strain(mesh.nodes[faces])

    lengths, directions = np.linalg.eigh(free)
    may_slide = (lengths > 0.5) & np.isin(np.arange(len(mesh.nodes)), faces)[:, None]
    slides = _diagonal(directions)[:, may_slide.ravel()]
    by_slides = strain @ spread @ slides
    forces = _cleaned(by_slides.T @ (strain @ excess))
    causes = np.unique(forces.indices)
    if not len(causes):
        return moved
    stiffness = sparse.csc_array(by_slides.T @ by_slides)
    stiffness.setdiag(stiffness.diagonal() * (1 + 1e-14))  # so that a part which nothing holds stays where it is
    factors = splu(stiffness, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    slid = _cleaned(factors.solve(forces[:, causes].toarray()))
    return sparse.csr_array(moved - slides @ slid @ sparse.eye_array(moved.shape[1], format="csr")[causes])


def misfit_of(mesh: Mesh, bodies: Sequence[Mesh], fixed: Fixed = (), planes: Fixed = ()) -> sparse.csr_array:
    """The matrix from the same displacements to the distances by which nodes leave their bodies.

    They are zero unless a move parts bodies that touch, pushes one into another, or takes one through a fixed plane.
    The mesh then follows the fixed coordinates first and the later body next, and is no longer that of the bodies.
    """
    ties = _ties(mesh, bodies, fixed, planes)
    apart = _obeying(ties)[0][_coordinates(ties.node)] - ties.feet[ties.rows(ties.body, ties.node)]
    misfit = _cleaned(_diagonal(ties.direction[:, None]) @ apart)
    return misfit[np.diff(misfit.indptr) > 0]

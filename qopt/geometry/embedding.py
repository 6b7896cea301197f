"""Meshes for an antenna in its surroundings: cut along a box, or mirrored in a ground plane."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qopt.errors import MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.sides import SIDES
from qopt.geometry.split import children_at, pieces_of, split_edges

_MIDDLE = np.array([[1 / 3, 1 / 3]])


def _extent(mesh: Mesh) -> float:
    return float(np.ptp(mesh.nodes[mesh.corners], axis=(0, 1)).max())


def _crossings(mesh: Mesh, axis: int, level: float, limits: np.ndarray) -> dict[int, tuple[float]]:
    """How far along it each edge crosses a plane, on the faces that reach into the box."""
    slack, points = 1e-4 * _extent(mesh), mesh.nodes[mesh.faces]
    near = ((points.max(axis=1) >= limits[:, 0] - slack) & (points.min(axis=1) <= limits[:, 1] + slack)).all(axis=1)
    heights = mesh.nodes[mesh.corners, axis] - level
    heights[np.abs(heights) < slack] = 0
    face, side = np.nonzero(near[:, None] & (heights * np.roll(heights, -1, axis=1) < 0))
    start, end = element.CORNERS[side], element.CORNERS[(side + 1) % 3]
    fraction, step = np.full(len(face), 0.5), 0.25
    while step > 1e-14:
        height = (
            element.shape_functions(mesh.degree, start + fraction[:, None] * (end - start)) * points[face, :, axis]
        ).sum(axis=1)
        fraction, step = fraction + step * np.sign((height - level) * heights[face, side]), step / 2
    fraction = np.where(mesh.edges.forward[face, side], fraction, 1 - fraction)
    return {int(edge): (t,) for edge, t in zip(mesh.edges.of_face[face, side], fraction, strict=True)}


def cut_along(mesh: Mesh, limits: np.ndarray) -> Mesh:
    """The same surface, with no face partly inside the box (3, 2)."""
    for axis, end in np.argwhere(np.isfinite(limits)):
        mesh = split_edges(mesh, _crossings(mesh, axis, limits[axis, end], limits))
    return mesh


def motion_of_cut(mesh: Mesh, boxes: Sequence[np.ndarray]) -> sparse.csr_array:
    """The derivative of the nodes that `cut_along` gives for these boxes by the mesh's own, both flattened."""
    motion = sparse.eye_array(mesh.nodes.size, format="csr")
    for limits in boxes:
        for axis, end in np.argwhere(np.isfinite(limits)):
            if cuts := _crossings(mesh, axis, limits[axis, end], limits):
                parent, corners, uv = pieces_of(mesh, cuts)
                pieces = children_at(mesh, parent, corners, uv, mesh.degree)
                motion = _motion_of_pieces(mesh, pieces, parent, uv, corners >= len(mesh.nodes), axis) @ motion
                mesh = pieces
    return motion


def _motion_of_pieces(
    mesh: Mesh, pieces: Mesh, parent: np.ndarray, uv: np.ndarray, is_cut: np.ndarray, axis: int
) -> sparse.csr_array:
    """A piece moves with its parent, and its cut corners slide along the parent's sides so as to stay in the plane."""
    blend = element.shape_functions(1, element.lattice(mesh.degree))
    weights = element.shape_functions(mesh.degree, blend @ uv)
    tangents = element.shape_gradients(mesh.degree, blend @ uv) @ mesh.nodes[mesh.faces[parent]][:, None]
    along = SIDES[(element.shape_functions(1, uv).argmin(axis=-1) + 1) % 3]
    rise = np.einsum("fca,fca->fc", along, tangents[:, :3, :, axis])
    slide = -weights[:, :3] * (is_cut / np.where(is_cut, rise, 1))[..., None]

    # Indices: piece, its node, the coordinate that moves, the parent's node, the coordinate that is moved.
    blocks = np.einsum("fnp,xy->fnxpy", weights, np.eye(3))
    blocks[..., axis] += np.einsum("nc,fca,fnax,fcp->fnxp", blend, along, tangents, slide, optimize=True)
    face, node = np.divmod(np.unique(pieces.faces, return_index=True)[1], pieces.faces.shape[1])
    rows = np.arange(pieces.nodes.size).reshape(-1, 3, 1, 1)
    columns = (3 * mesh.faces[parent[face], :, None] + np.arange(3))[:, None]
    places = tuple(index.ravel() for index in np.broadcast_arrays(rows, columns))
    return sparse.csr_array((blocks[face, node].ravel(), places), shape=(pieces.nodes.size, mesh.nodes.size))


def inside(mesh: Mesh, limits: np.ndarray) -> np.ndarray:
    """Mask of the faces whose middle lies in the box."""
    middles, slack = mesh.points(_MIDDLE)[:, 0], 1e-7 * _extent(mesh)
    return np.asarray(((middles >= limits[:, 0] - slack) & (middles <= limits[:, 1] + slack)).all(axis=1))


def with_images(box: Sequence[float], ground: bool) -> list[np.ndarray]:
    """The limits (3, 2) of a box, and of its image if there is a ground plane."""
    limits = np.reshape(box, (3, 2))
    if not ground:
        return [limits]
    heights = np.maximum(limits[2], 0)  # Below the ground plane lies only the image.
    return [np.vstack([limits[:2], heights]), np.vstack([limits[:2], -heights[::-1]])]


def with_image(mesh: Mesh) -> Mesh:
    """The mesh joined to its mirror image in z = 0, less the faces that lie in that plane."""
    slack, heights = 1e-6 * _extent(mesh), mesh.nodes[mesh.faces, 2]
    if heights.min() < -slack:
        raise MeshError(
            f"The ground plane is z = 0, but the surface reaches down to z = {heights.min():.4g}. Move it up."
        )
    above = heights.max(axis=1) > slack
    if not above.any():
        raise MeshError(
            "The whole surface lies in the ground plane z = 0, which shorts it. Raise it, or stand it upright."
        )
    mesh = mesh.select(above).compacted()
    count, on_ground = len(mesh.nodes), mesh.nodes[:, 2] <= slack
    nodes = np.where(on_ground[:, None], mesh.nodes * [1, 1, 0], mesh.nodes)
    image = (np.arange(count) + count * ~on_ground)[mesh.faces][:, element.mirrored_order(mesh.degree)]
    nodes, faces = np.concatenate([nodes, nodes * [1, 1, -1]]), np.concatenate([mesh.faces, image])
    return mesh.passed_on(nodes, faces, np.tile(np.arange(len(image)), 2)).compacted()

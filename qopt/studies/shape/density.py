"""From a gradient by the nodes to a density on the faces and a density along the rims.

The gradient is a force on each node: the integral of its shape function times a pressure along the normal,
and times a tension across the rim. Both are sought as linear on each face, continuous but at sharp edges.
The forces are first gathered on the corners, since those of mid-side nodes are no samples of anything.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qopt.geometry import element
from qopt.geometry.features import corner_nodes, sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import label_groups
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.sides import along_sides, rim_sides

_SWEEPS = 3
"""The first gives local means, and each further one takes out most of their blur. The limit, an exact
projection, would ring beside the singularity at a sharp edge."""

_ENDS = np.array([[0, 1], [1, 2], [2, 0]])


class Densities(NamedTuple):
    corners: np.ndarray
    """(faces, 3) the pressure at the corners of each face."""
    sides: np.ndarray
    """(faces, 3, 2) the tension at both ends of each side; zero off the rims."""
    total: float
    rim_total: float


def _gathered(mesh: Mesh, forces: np.ndarray) -> np.ndarray:
    """The forces against the linear shape functions of the corners."""
    shares = forces[mesh.faces] / np.bincount(mesh.faces.ravel())[mesh.faces, None]
    gathered = np.zeros_like(forces)
    np.add.at(gathered, mesh.corners, element.shape_functions(1, element.lattice(mesh.degree)).T @ shares)
    return gathered


def _fans(mesh: Mesh) -> np.ndarray:
    """(faces, 3) a number for each corner of each face, shared by those that no sharp edge parts."""
    edges = mesh.edges
    first, second = edges.neighbours.T
    smooth = ~sharp_edges(mesh)[edges.of_face.ravel()[first]]
    smooth &= edges.forward.ravel()[first] != edges.forward.ravel()[second]
    one, other = (3 * (side[smooth, None] // 3) + _ENDS[side[smooth] % 3] for side in (first, second))
    return label_groups(mesh.corners.size, np.c_[one.ravel(), other[:, ::-1].ravel()]).reshape(-1, 3)


def _rim_numbers(mesh: Mesh, ends: np.ndarray) -> np.ndarray:
    """A number for each of the ends (sides, 2) of rim sides, shared where the rim has no corner."""
    if not len(ends):
        return ends
    apart = np.isin(ends, corner_nodes(mesh, mesh.edges.valence == 1))
    keys = np.where(apart, -1 - np.arange(ends.size).reshape(ends.shape), ends)
    return np.unique(keys, return_inverse=True)[1].reshape(ends.shape)


def _carried(mesh: Mesh, edges: np.ndarray, held: np.ndarray, loose: np.ndarray) -> np.ndarray:
    """The loose forces of other nodes, passed along some edges to the held nodes, most to the nearest.

    The thin faces at a sharp edge move with it, so the forces that stretch them belong to that edge.
    """
    ends, carried = mesh.edges.ends[edges], np.zeros_like(loose)
    free = np.setdiff1d(ends, np.flatnonzero(held))
    if held.any() and len(free):
        stiffness = 1 / (np.diff(mesh.nodes[ends], axis=1)[:, 0] ** 2).sum(axis=1)
        links = sparse.csr_array((np.tile(stiffness, 2), (ends.T.ravel(), ends.T[::-1].ravel())), (len(held),) * 2)
        # The excess keeps this regular on parts that have no held node.
        springs = sparse.diags_array(links.sum(axis=1)[free] * (1 + 1e-10)) - links[free][:, free]
        carried[held] = (links[:, free] @ splu(springs.tocsc()).solve(loose[free]))[held]
    return carried


def densities(mesh: Mesh, gradient: np.ndarray, pinned: np.ndarray | None = None) -> Densities:
    """The pressure and the tension whose forces on the nodes are `gradient`.

    The `pinned` nodes do not slide when the surface is pushed, as on the border of an antenna region.
    """
    uv, weights = element.triangle_rule(6)
    steps, lengths = element.gauss(4)
    rims = rim_sides(mesh)
    normals = mesh.normals(uv) * np.where(outer_skin(mesh).side < 0, -1, 1)[:, None, None] * weights[:, None]
    outward = along_sides(mesh, steps)[1][rims] * lengths[:, None]
    fans, ends = _fans(mesh), mesh.corners[:, _ENDS][rims]
    on_rim = fans.max() + 1 + _rim_numbers(mesh, ends)
    parts = [
        (mesh.corners, fans, element.shape_functions(1, uv), normals),
        (ends, on_rim, np.stack([1 - steps, steps], axis=1), outward),
    ]

    count = max(fans.max(), on_rim.max(initial=0)) + 1
    home, spans = np.zeros(count, int), np.zeros((count, 3))
    for nodes, numbers, hats, vectors in parts:
        home[numbers] = nodes
        np.add.at(spans, numbers, hats.T @ vectors)
    sizes = np.linalg.norm(spans, axis=1)
    directions = spans / sizes[:, None]
    # At each node the force is split among the directions that meet there: one on a face, two on a sharp
    # edge, three at a corner. A part across them all only slides the node, and is loose.
    frames = np.zeros((len(mesh.nodes), 3, 3))
    np.add.at(frames, home, directions[:, :, None] * directions[:, None])
    inverses = np.linalg.pinv(frames, 0.01, hermitian=True)
    duals = (inverses[home] @ directions[..., None])[..., 0] / sizes[:, None]
    slides, sharp = np.eye(3) - inverses @ frames, sharp_edges(mesh)
    ranks = np.round(3 - np.trace(slides, axis1=1, axis2=2))
    if pinned is not None:
        ranks[pinned] = 3

    values, forces = np.zeros(count), _gathered(mesh, gradient)
    for _ in range(_SWEEPS):
        rest = forces.copy()
        for nodes, numbers, hats, vectors in parts:
            np.subtract.at(rest, nodes, hats.T @ ((values[numbers] @ hats.T)[..., None] * vectors))
        for edges, rank in ((np.ones_like(sharp), 1), (sharp, 2)):
            rest += _carried(mesh, edges, ranks > rank, (slides @ rest[..., None])[..., 0])
        values += (duals * rest[home]).sum(axis=1)

    sides = np.zeros((len(mesh.faces), 3, 2))
    sides[rims] = values[on_rim]
    total, rim_total = (
        float((values[numbers] @ hats.T * np.linalg.norm(vectors, axis=-1)).sum())
        for _, numbers, hats, vectors in parts
    )
    return Densities(values[fans], sides, total, rim_total)

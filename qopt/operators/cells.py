"""Adaptive subdivision of near pairs into cells of the 4-cube on which a small Gauss rule is accurate."""

from typing import Any, NamedTuple

import numpy as np

from qopt.errors import MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.operators import regions
from qopt.operators.pairs import Pieces
from qopt.tracing import Array

_ELLIPSE = 3.3
"""The least Bernstein ellipse along each axis of a whole pair: n points err by about its power -2n."""

MOST_CELLS = 4_000_000
_BATCH = 8192


class Cells(NamedTuple):
    faces: Array  # (n, 2)
    corners: Array  # (n, 2, 3, 2) the two triangles, in the reference coordinates of their faces
    region: Array  # (n,) row of the tables in `regions`
    low: Array  # (n, 4)
    size: Array  # (n, 4); zero in padding


def _corner_weights(u: np.ndarray) -> np.ndarray:
    """(n, 16, 5) multilinear weights at u (n, 4), followed by their derivatives along the four axes."""
    factors = np.repeat(np.stack([1 - u.T, u.T], axis=1)[:, :, None], 5, axis=2)
    for axis in range(4):
        factors[axis, :, axis + 1] = [[-1.0], [1.0]]
    a, b, c, d = factors
    return (
        ((a[:, None] * b).reshape(4, 1, 5, -1) * (c[:, None] * d).reshape(1, 4, 5, -1))
        .reshape(16, 5, -1)
        .transpose(2, 0, 1)
    )


def _separation(mesh: Mesh, pieces: Pieces, region: np.ndarray, u: np.ndarray) -> np.ndarray:
    """(n, 5, 3) the vector between the two points at u, and its derivatives along the four axes."""
    local = (regions.POINTS[region].reshape(-1, 4, 16) @ _corner_weights(u)).reshape(-1, 2, 2, 5)
    uv = local.swapaxes(2, 3) @ (pieces.corners[:, :, 1:] - pieces.corners[:, :, :1])
    at = uv[:, :, 0] + pieces.corners[:, :, 0]
    control = mesh.nodes[mesh.faces[pieces.faces]]
    moved = uv @ (element.shape_gradients(mesh.degree, at) @ control)
    moved[:, :, :1] = element.shape_functions(mesh.degree, at)[:, :, None] @ control
    return np.asarray(moved[:, 0] - moved[:, 1])


def _axes_to_halve(mesh: Mesh, pieces: Pieces, region: np.ndarray, low: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(n, 4) mask, from where a linear model of the distance puts the kernel's singularity."""
    u = low + size / 2
    vectors = _separation(mesh, pieces, region, u)
    d = vectors[:, :1]
    # The factor that the Jacobian cancels does no harm: follow the distance with it divided out.
    steps = (vectors[:, 1:] - d * (regions.DISTANCE[region] / u)[..., None]) * size[..., None] / 2
    distance = np.sqrt(np.einsum("nic,nic->ni", d, d)) + 1e-300
    reach = np.einsum("nic,nic->ni", steps, steps)
    toward = np.abs(np.einsum("nic,nc->ni", steps, d[:, 0])) / distance
    gap = np.maximum(distance - 0.55 * (toward.sum(axis=1, keepdims=True) - toward), 0)
    span = np.sqrt(gap**2 + reach + 2 * gap * toward) + np.sqrt(np.abs(gap**2 + reach - 2 * gap * toward))

    # A cell that holds a small share of its pair may be less accurate.
    powers = regions.JACOBIAN[region] + 1
    spokes = pieces.corners[:, :, 1:] - pieces.corners[:, :, :1]
    areas = np.abs(spokes[..., 0, 0] * spokes[..., 1, 1] - spokes[..., 0, 1] * spokes[..., 1, 0]).prod(axis=1)
    share = areas * ((low + size) ** powers - low**powers).prod(axis=1)
    ellipse = np.maximum(_ELLIPSE * share ** (1 / 16), 1.5)[:, None]
    failing = np.where((span < (ellipse + 1 / ellipse) * np.sqrt(reach)) & (share[:, None] > 1e-14), reach, 0)
    return np.asarray(failing > 0.31 * failing.max(axis=1, keepdims=True))


def subdivide(mesh: Mesh, pieces: Pieces) -> Cells:
    piece, region = np.nonzero(pieces.kind[:, None] == regions.KIND)
    queue: list[tuple[Any, ...]] = [(piece, region, np.zeros((len(piece), 4)), np.ones((len(piece), 4)))]
    finished, count = [], len(piece)
    while queue:
        columns = queue.pop()
        if len(columns[0]) > _BATCH:
            queue.append(tuple(column[_BATCH:] for column in columns))
        piece, region, low, size = (column[:_BATCH] for column in columns)
        halve = _axes_to_halve(mesh, pieces.take(piece), region, low, size)
        done = np.asarray(~halve.any(axis=1))
        finished.append((piece[done], region[done], low[done], size[done]))
        parent, child = np.nonzero(~done[:, None] & (halve[:, None] >= regions.CUBE_CORNERS).all(axis=-1))
        count += len(parent) - (~done).sum()
        if count > MOST_CELLS:
            where = mesh.nodes[mesh.corners[pieces.faces[np.bincount(piece).argmax(), 0]]].mean(axis=0)
            raise MeshError(
                f"Faces near ({where[0]:.4g}, {where[1]:.4g}, {where[2]:.4g}) are too thin, or too close to "
                "one another, to integrate accurately. Let qopt remesh the surface (leave out --as-meshed), "
                "join parts that touch, or model a very thin body as a single sheet."
            )
        if len(parent):
            smaller = np.where(halve, size / 2, size)[parent]
            queue.append((piece[parent], region[parent], low[parent] + regions.CUBE_CORNERS[child] * smaller, smaller))
    piece, region, low, size = map(np.concatenate, zip(*finished, strict=True))
    return Cells(pieces.faces[piece].astype(np.int32), pieces.corners[piece], region.astype(np.int32), low, size)

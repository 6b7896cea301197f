"""Adaptive subdivision of near pairs into cells of the 4-cube on which a small Gauss rule is accurate."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from qopt.errors import MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.vectors import dot, norm
from qopt.operators.quadrature import regions
from qopt.operators.quadrature.pairs import Pieces
from qopt.runtime.arrays import Array
from qopt.runtime.threads import in_threads

_ELLIPSE = 3.3
"""The least Bernstein ellipse along each axis of a whole pair: n points err by about its power -2n."""

_THIN = 3.9
"""A face is thin if it is this many times as long as high."""

MOST_CELLS = 4_000_000
_BATCH = 16384
_PART = 2048
"""Of a batch, for one thread."""


class Cells(NamedTuple):
    """Boxes in the 4-cube. A plan adds an axis of chunks before the others."""

    faces: Int[Array, "*cells 2"]
    corners: Float[Array, "*cells 2 3 2"]
    """The two triangles, in the reference coordinates of their faces."""
    region: Int[Array, "*cells"]
    """The row of the tables in `regions`."""
    low: Float[Array, "*cells 4"]
    size: Float[Array, "*cells 4"]
    """Zero in padding."""

    @property
    def used(self) -> Bool[Array, "*cells"]:
        """Which cells are not padding."""
        return self.size[..., 0] > 0


def _corner_weights(u: np.ndarray) -> np.ndarray:
    """(n, 16, 5) multilinear weights at u (n, 4), followed by their derivatives along the four axes."""
    factors = np.repeat(np.stack([1 - u.T, u.T], axis=1)[:, :, None], 5, axis=2)
    for axis in range(4):
        factors[axis, :, axis + 1] = [[-1.0], [1.0]]
    a, b, c, d = factors
    return (
        ((a[:, None] * b).reshape(4, 1, 5, len(u)) * (c[:, None] * d).reshape(1, 4, 5, len(u)))
        .reshape(16, 5, len(u))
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


def _line_model(
    mesh: Mesh, pieces: Pieces, region: np.ndarray, u: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The distance at u; and for half the cell along each axis, the squared step and the step toward the origin."""
    vectors = _separation(mesh, pieces, region, u)
    d = vectors[:, :1]
    # The factor that the Jacobian cancels does no harm: follow the distance with it divided out.
    steps = (vectors[:, 1:] - d * (regions.DISTANCE[region] / u)[..., None]) * size[..., None] / 2
    distance = norm(d) + 1e-300
    return distance, dot(steps, steps), dot(steps, d) / distance


def _too_near(square: np.ndarray, cross: np.ndarray, reach: np.ndarray, ellipse: np.ndarray) -> np.ndarray:
    """Whether the singularity of 1/|d + t s| is inside an ellipse about -1 < t < 1, from d², d · s and s²."""
    span = sum(np.sqrt(np.abs(square + reach + sign * 2 * cross)) for sign in (-1, 1))
    return np.asarray(span < (ellipse + 1 / ellipse) * np.sqrt(reach))


def _axes_to_halve(mesh: Mesh, pieces: Pieces, region: np.ndarray, low: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(n, 4) mask, from where a linear model of the distance puts the kernel's singularity."""
    # A cell that holds a small share of its pair may be less accurate.
    powers = regions.JACOBIAN[region] + 1
    spokes = pieces.corners[:, :, 1:] - pieces.corners[:, :, :1]
    areas = np.abs(spokes[..., 0, 0] * spokes[..., 1, 1] - spokes[..., 0, 1] * spokes[..., 1, 0]).prod(axis=1)
    share = areas * ((low + size) ** powers - low**powers).prod(axis=1)
    ellipse = np.maximum(_ELLIPSE * share ** (1 / 16), 1.5)[:, None]

    # From the middle, with the other axes moved part of the way toward the singularity.
    distance, reach, toward = _line_model(mesh, pieces, region, low + size / 2, size)
    gap = np.maximum(distance - 0.55 * (np.abs(toward).sum(axis=1, keepdims=True) - np.abs(toward)), 0)
    failing = np.reshape(_too_near(gap**2, gap * toward, reach, ellipse).any(axis=1), (-1, 1))
    halve = failing & (reach > 0.31 * reach.max(axis=1, keepdims=True))

    # Between thin faces that touch, the middle does not foretell the corners: look from those too.
    thin = (mesh.longest_sides**2 > _THIN * 2 * mesh.areas)[pieces.faces].any(axis=1)
    doubtful = np.repeat(np.flatnonzero(thin & (regions.KIND[region] != regions.APART) & ~failing[:, 0]), 8)
    offsets = np.tile(0.86 * (2 * regions.CUBE_CORNERS[:8] - 1) * [0, 1, 1, 1], (len(doubtful) // 8, 1))
    u = low[doubtful] + size[doubtful] * (1 + offsets) / 2
    distance, reach, toward = _line_model(mesh, pieces.take(doubtful), region[doubtful], u, size[doubtful])
    square, cross = (
        distance**2 - 2 * offsets * distance * toward + offsets**2 * reach,
        distance * toward - offsets * reach,
    )
    halve[doubtful[::8]] = _too_near(square, cross, reach, ellipse[doubtful] ** 0.75).reshape(-1, 8, 4).any(axis=1)
    return np.asarray(halve & (share[:, None] > 1e-14))


def subdivide(mesh: Mesh, pieces: Pieces) -> Cells:
    piece, region = np.nonzero(pieces.kind[:, None] == regions.KIND)
    queue: list[tuple[Any, ...]] = [(piece, region, np.zeros((len(piece), 4)), np.ones((len(piece), 4)))]
    finished, count = [], len(piece)
    while queue:
        columns = queue.pop()
        if len(columns[0]) > _BATCH:
            queue.append(tuple(column[_BATCH:] for column in columns))
        piece, region, low, size = batch = [column[:_BATCH] for column in columns]
        parts = ([column[start : start + _PART] for column in batch] for start in range(0, len(piece), _PART))
        halve = np.concatenate([*in_threads(lambda part: _axes_to_halve(mesh, pieces.take(part[0]), *part[1:]), parts)])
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

"""The static field of flat triangles that each carry a unit charge, spread evenly.

With h the height of a point over a triangle, and for each side its length l, the distances R₁ and R₂ to its ends and
the distance d of the point's foot inside it,

    Ω = the solid angle of the triangle, positive from behind
    ∫ dS/R = Σ d ln((R₁ + R₂ + l)/(R₁ + R₂ - l)) - |h Ω|

The flux of a unit charge at the point through the triangle is Ω/4π, so that a closed surface conserves charge exactly.
"""

from itertools import product

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.spatial import KDTree

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.operators.kernels import ONE_THREAD, add_up
from qopt.runtime.arrays import Array, Real
from qopt.runtime.programs import program
from qopt.runtime.threads import in_threads
from qopt.runtime.tracing import pad

_FACES, _TRIANGLES = 64, 128
"""Of one tile, so that a single program serves all sizes."""

_IN_PLANE = 1e-9
"""A point lies in the plane of a triangle if its height is below this part of its distance."""

_UV, _WEIGHTS = element.triangle_rule(4)
_FACTORS = element.shape_functions(1, _UV)
"""The rule over the faces that hold a charge, and the barycentric coordinates of its points."""

_LONGEST, _MOST_HALVINGS = 2.5, 6
"""A piece of a face is at most so many times as long as the nearest triangles are wide, or far."""

Vector = list[Array]


def _dot(a: Vector, b: Vector) -> Array:
    return add_up(x * y for x, y in zip(a, b, strict=True))


def _of_points(points: Float[Array, "*points 3"], corners: Float[Array, "triangles 3 3"], side: Real) -> list[Array]:
    """The potential and the flux, each (*points, triangles)."""
    sides = jnp.roll(corners, -1, axis=1) - corners
    normal = jnp.cross(sides[:, 0], sides[:, 1])
    double_area, lengths = jnp.linalg.norm(normal, axis=1), jnp.linalg.norm(sides, axis=2)
    normal = normal / double_area[:, None]
    outward = jnp.cross(sides, normal[:, None]) / lengths[..., None]

    to = [[corners[:, i, axis] - points[..., axis, None] for axis in range(3)] for i in range(3)]
    r = [jnp.sqrt(_dot(ray, ray)) for ray in to]
    depth = _dot(to[0], list(normal.T))

    # Van Oosterom and Strackee's tan(Ω/2).
    cosine = r[0] * r[1] * r[2] + add_up(_dot(to[i], to[i - 1]) * r[i - 2] for i in range(3))
    angle = 2 * jnp.arctan2(jnp.abs(depth) * double_area, cosine)
    sign = jnp.where(jnp.abs(depth) > _IN_PLANE * (r[0] + r[1] + r[2]), jnp.sign(depth), side)

    def of_side(i: int) -> Array:
        around = r[i] + r[(i + 1) % 3]
        spare = jnp.maximum(around - lengths[:, i], 1e-15 * around)
        return _dot(to[i], list(outward[:, i].T)) * jnp.log((around + lengths[:, i]) / spare)

    integral = add_up(map(of_side, range(3))) - jnp.abs(depth) * angle
    return [integral / (2 * np.pi * double_area), sign * angle / (4 * np.pi)]


@program(compiler_options=ONE_THREAD)
def _tile(
    points: Float[Array, "faces points 3"],
    corners: Float[Array, "triangles 3 3"],
    side: Real,
) -> Float[Array, "2 faces 3 triangles"]:
    return jnp.einsum("pc,kfpt->kfct", _WEIGHTS[:, None] * _FACTORS, jnp.stack(_of_points(points, corners, side)))


def _in_tiles(points: np.ndarray, corners: np.ndarray, side: float) -> np.ndarray:
    """(2, faces, 3, triangles) the energy with each triangle, and the flux through it, of each face's three charges.

    Those are its barycentric coordinates times du dv, and `points` (faces, points, 3) are those of the rule. A charge
    that lies in a triangle counts as in front of it for the `side` -1, and as half on each side for 0.
    """
    rows, columns = -(-len(points) // _FACES) * _FACES, -(-len(corners) // _TRIANGLES) * _TRIANGLES
    all_points, all_corners = pad(points, rows, points[0]), pad(corners, columns, corners[0])
    tiles = list(product(range(0, rows, _FACES), range(0, columns, _TRIANGLES)))

    def one(start: tuple[int, int]) -> np.ndarray:
        own = all_points[start[0] :][:_FACES], all_corners[start[1] :][:_TRIANGLES]
        return np.asarray(_tile(*own, np.float64(side)))

    found = np.empty((2, rows, 3, columns))
    for (row, column), tile in zip(tiles, in_threads(one, tiles), strict=True):
        found[:, row : row + _FACES, :, column : column + _TRIANGLES] = tile
    return found[:, : len(points), :, : len(corners)]


def among(corners: np.ndarray) -> np.ndarray:
    """(2, triangles, triangles) the energy of each charge with each, and its flux through each, just behind that."""
    return np.asarray(2 * _in_tiles(_FACTORS @ corners, corners, -1).sum(axis=2))


def _pieces(mesh: Mesh, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The faces, halved until the rule can follow the nearest triangles: each piece's face, and its corners in that."""
    sizes, middles = (
        np.sqrt(np.linalg.norm(np.cross(*np.diff(corners, axis=1).swapaxes(0, 1)), axis=1)),
        corners.mean(1),
    )
    tree, face, shares = KDTree(middles), np.arange(len(mesh.faces)), np.tile(np.eye(3), (len(mesh.faces), 1, 1))
    for _ in range(_MOST_HALVINGS):
        points = shares @ mesh.nodes[mesh.corners[face]]
        lengths = np.linalg.norm(np.roll(points, -1, axis=1) - points, axis=2)
        distance, nearest = tree.query(_FACTORS @ points)
        long = lengths.max(axis=1) > _LONGEST * np.maximum(distance, sizes[nearest]).min(axis=1)
        a, b, c = (shares[long, (lengths[long].argmax(axis=1) + i) % 3] for i in range(3))
        halves = [np.stack(own, axis=1) for own in ((a, (a + b) / 2, c), ((a + b) / 2, b, c))]
        face, shares = np.r_[face[~long], face[long], face[long]], np.concatenate([shares[~long], *halves])
    return face, shares


def of_charges(mesh: Mesh, order: int, corners: np.ndarray) -> list[np.ndarray]:
    """(charges, triangles) the energies and the fluxes of the charges in which a basis has its `divergence`."""
    face, shares = _pieces(mesh, corners)
    uv = (_FACTORS @ shares)[..., 1:]
    found = _in_tiles(element.shape_functions(mesh.degree, uv) @ mesh.nodes[mesh.faces[face]], corners, 0)
    factors = np.linalg.det(shares)[:, None, None] * (shares.swapaxes(1, 2) if order == 2 else np.ones((1, 1, 3)))
    width = factors.shape[1]
    rows, columns = np.broadcast_arrays(
        (width * face)[:, None, None] + np.arange(width)[:, None], np.arange(3 * len(face)).reshape(-1, 1, 3)
    )
    summed = sparse.csr_array((factors.ravel(), (rows.ravel(), columns.ravel())))
    return [summed @ each.reshape(-1, len(corners)) for each in found]

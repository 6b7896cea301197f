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

from qopt.operators.kernels import ONE_THREAD, add_up
from qopt.runtime.arrays import Array, Real
from qopt.runtime.programs import program
from qopt.runtime.threads import in_threads
from qopt.runtime.tracing import pad

_FACES, _TRIANGLES = 64, 128
"""Of one tile, so that a single program serves all sizes."""

_IN_PLANE = 1e-9
"""A point lies in the plane of a triangle if its height is below this part of its distance."""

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
    weights: Float[Array, "charges points"],
    corners: Float[Array, "triangles 3 3"],
    side: Real,
) -> Float[Array, "2 faces charges triangles"]:
    return jnp.einsum("cp,kfpt->kfct", weights, jnp.stack(_of_points(points, corners, side)))


def potentials_and_fluxes(points: np.ndarray, weights: np.ndarray, corners: np.ndarray, side: float) -> np.ndarray:
    """(2, faces × charges, triangles) the energy of each charge with each triangle's, and its flux through that.

    The charges are `weights` (charges, points) at the `points` (faces, points, 3) of each face. One that lies in a
    triangle counts as behind it for the `side` 1, as in front for -1, and as half of each for 0.
    """
    rows, columns = -(-len(points) // _FACES) * _FACES, -(-len(corners) // _TRIANGLES) * _TRIANGLES
    all_points, all_corners = pad(points, rows, points[0]), pad(corners, columns, corners[0])
    tiles = list(product(range(0, rows, _FACES), range(0, columns, _TRIANGLES)))

    def one(start: tuple[int, int]) -> np.ndarray:
        own = all_points[start[0] :][:_FACES], weights, all_corners[start[1] :][:_TRIANGLES]
        return np.asarray(_tile(*own, np.float64(side)))

    found = np.empty((2, rows, len(weights), columns))
    for (row, column), tile in zip(tiles, in_threads(one, tiles), strict=True):
        found[:, row : row + _FACES, :, column : column + _TRIANGLES] = tile
    return found[:, : len(points), :, : len(corners)].reshape(2, -1, len(corners))

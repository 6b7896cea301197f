"""The static field of flat triangles that each carry a unit charge, spread evenly.

With h the height of a point over a triangle, and for each side its length l, the distances R₁ and R₂ to its ends and
the distance d of the point's foot inside it,

    Ω = the solid angle of the triangle, positive from behind
    ∫ dS/R = Σ d L - |h Ω|,     L = ln((R₁ + R₂ + l)/(R₁ + R₂ - l))
    ∇ ∫ dS/R = n Ω - Σ m L,     with n the normal, and m that of the side within the plane

The flux of a unit charge at the point through the triangle is Ω/4π, so that a closed surface conserves charge exactly.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.spatial import KDTree

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas
from qopt.operators.kernels import ONE_THREAD, add_up
from qopt.runtime.arrays import Array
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


def _of_points(points: Array, ways: Array | None, corners: Float[Array, "triangles 3 3"]) -> list[Array]:
    """The potential and the flux, each (faces, points, triangles), of unit charges at the points.

    With the `ways` (faces, 3) of unit currents there, also the mean of their transverse vector potential along n.
    Those points belong to such triangles themselves, and count as in front of any that they lie in.
    """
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
    sign = jnp.where(jnp.abs(depth) > _IN_PLANE * (r[0] + r[1] + r[2]), jnp.sign(depth), -1.0 * (ways is not None))

    def logarithm(i: int) -> Array:
        around = r[i] + r[(i + 1) % 3]
        return jnp.log((around + lengths[:, i]) / jnp.maximum(around - lengths[:, i], 1e-15 * around))

    logarithms, per_area = list(map(logarithm, range(3))), 1 / (2 * np.pi * double_area)
    integral = add_up(_dot(to[i], list(outward[:, i].T)) * logarithms[i] for i in range(3)) - jnp.abs(depth) * angle
    found = [integral * per_area, sign * angle / (4 * np.pi)]
    if ways is None:
        return found
    along_normal, along_sides = (ways @ normal.T)[:, None], jnp.einsum("fx,tix->ift", ways, outward)[:, :, None]
    slope = along_normal * sign * angle - add_up(along_sides[i] * logarithms[i] for i in range(3))
    return [*found, (along_normal * integral + depth * slope) / 2 * per_area]


@program(compiler_options=ONE_THREAD)
def _tile(
    points: Float[Array, "faces points 3"], ways: Float[Array, "faces 3"] | None, corners: Float[Array, "triangles 3 3"]
) -> Float[Array, "_ faces _ triangles"]:
    """The moments against a face's barycentric coordinates or, with `ways`, the means over it."""
    weights = _WEIGHTS[:, None] * (_FACTORS if ways is None else 2)
    return jnp.einsum("pc,kfpt->kfct", weights, jnp.stack(_of_points(points, ways, corners)))


def _in_tiles(points: np.ndarray, ways: np.ndarray | None, corners: np.ndarray) -> np.ndarray:
    def tiled(array: np.ndarray, step: int) -> np.ndarray:
        return pad(array, -(-len(array) // step) * step, array[0]).reshape(-1, step, *array.shape[1:])

    rows, columns = tiled(points, _FACES), tiled(corners, _TRIANGLES)
    of_rows = [None] * len(rows) if ways is None else tiled(ways, _FACES)

    def one_row(row: int) -> np.ndarray:
        return np.concatenate([_tile(rows[row], of_rows[row], column) for column in columns], axis=-1)

    return np.concatenate(list(in_threads(one_row, range(len(rows)))), axis=1)[:, : len(points), :, : len(corners)]


def among(corners: np.ndarray) -> np.ndarray:
    """(3, triangles, triangles) those three, as means over each row's triangle. Its own flux is -1/2."""
    normals = doubled_areas(corners)
    return _in_tiles(_FACTORS @ corners, normals / np.linalg.norm(normals, axis=1, keepdims=True), corners)[:, :, 0]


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


def of_metal(mesh: Mesh, corners: np.ndarray) -> list[np.ndarray]:
    """(faces, 3, triangles) the potential and the flux, integrated against the barycentric coordinates times du dv.

    A charge that lies in a triangle counts as half on each side of it.
    """
    face, shares = _pieces(mesh, corners)
    uv = (_FACTORS @ shares)[..., 1:]
    found = _in_tiles(element.shape_functions(mesh.degree, uv) @ mesh.nodes[mesh.faces[face]], None, corners)
    factors = np.linalg.det(shares)[:, None, None] * shares
    summed = sparse.bsr_array((factors, face, np.arange(len(face) + 1))).tocsr().T
    return [(summed @ each.reshape(-1, len(corners))).reshape(len(mesh.faces), 3, -1) for each in found]

"""Ungraded meshes of the built-in shapes at unit size, wound outward."""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import with_degree
from qopt.geometry.vectors import unit


def _join(triangles: np.ndarray) -> Mesh:
    """A mesh from the node positions (faces, nodes, 3) of separate triangles."""
    points = triangles.reshape(-1, 3)
    keys = np.round(points * 1e7 + 0.137).astype(np.int64)
    _, first, faces = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return Mesh(points[first], faces.reshape(triangles.shape[:2]))


def _outward(triangles: np.ndarray) -> np.ndarray:
    """The triangles of a body that is convex about the origin, wound outward."""
    return np.where(np.linalg.det(triangles)[:, None, None] < 0, triangles[:, ::-1], triangles)


def _divided(triangles: np.ndarray, n: int) -> np.ndarray:
    """Each triangle cut into n * n alike."""
    weights = element.shape_functions(1, element.subdivision(n))
    return (weights[None] @ triangles[:, None]).reshape(-1, 3, 3)


def _grid(points: np.ndarray) -> np.ndarray:
    """Triangles over a grid of points (rows, columns, 3), with diagonals that run into its corners."""
    rows, columns = points.shape[0] - 1, points.shape[1] - 1
    triangles = []
    for i, j in product(range(rows), range(columns)):
        a, b, c, d = points[i, j], points[i + 1, j], points[i + 1, j + 1], points[i, j + 1]
        triangles += [[a, b, c], [a, c, d]] if (2 * i < rows) == (2 * j < columns) else [[a, b, d], [b, c, d]]
    return np.array(triangles)


def _mapped(flat: Mesh, degree: int, place: Callable[[np.ndarray], np.ndarray]) -> Mesh:
    mesh = with_degree(flat, degree)
    return Mesh(place(mesh.nodes), mesh.faces)


def _ring(n: int) -> np.ndarray:
    """The n + 1 points that go once round the unit circle in z = 0."""
    angles = np.linspace(0, 2 * np.pi, n + 1)
    return np.stack([np.cos(angles), np.sin(angles), np.zeros(n + 1)], axis=1)


def _hexagon(apex: np.ndarray) -> np.ndarray:
    """Six triangles from an apex to the sides of the unit hexagon."""
    ring = _ring(6)
    return np.stack([np.tile(apex, (6, 1)), ring[:-1], ring[1:]], axis=1)


def _rounded(points: np.ndarray) -> np.ndarray:
    """Bend the unit hexagon onto the unit circle, evenly in angle, leaving its middle as it is."""
    z = points[:, 0] + 1j * points[:, 1]
    sector = np.exp(1j * np.pi / 3 * (np.floor(np.angle(z) / (np.pi / 3)) + 0.5))
    gauge = (z / sector).real / np.cos(np.pi / 6)
    bent = gauge * sector * np.exp(1j * np.pi / 3 * (z / sector).imag / np.maximum(gauge, 1e-300))
    z = z + gauge**2 * (bent - z)
    return np.stack([z.real, z.imag, points[:, 2]], axis=1)


def _on_sphere(triangles: np.ndarray, uv: np.ndarray) -> np.ndarray:
    """(triangles, points, 3) reference points on spherical triangles, spaced evenly along each side.

    Central projection crowds them toward the corners, and that uneven Jacobian costs the basis accuracy.
    """
    flat = element.shape_functions(1, uv)
    half = np.arccos(np.clip(triangles @ triangles.swapaxes(1, 2), -1, 1))[:, None] / 2 + np.eye(3)
    along, blend = flat[:, :, None] - flat[:, None, :], flat[:, :, None] * flat[:, None, :]
    warp = 2 * blend * (np.tan(half * along) / np.tan(half) - along) / np.maximum(1 - along**2, 1e-12)
    return unit((flat + warp.sum(axis=-1)) @ triangles)


def _spherical(triangles: np.ndarray, n: int, degree: int) -> np.ndarray:
    """(faces, nodes, 3) the nodes of n² curved faces on each spherical triangle."""
    corners = _on_sphere(triangles, element.subdivision(n).reshape(-1, 2)).reshape(-1, 3, 3)
    return _on_sphere(corners, element.lattice(degree))


def sphere(n: int, degree: int) -> Mesh:
    """Radius 1, from an icosahedron with n divisions of each edge: 20 n² faces."""
    golden = (1 + 5**0.5) / 2
    tips = np.array([np.roll([0, a, b * golden], i) for a in (-1, 1) for b in (-1, 1) for i in range(3)])
    triples = tips[np.array(list(combinations(range(12), 3)))]
    sides = np.linalg.norm(triples - np.roll(triples, 1, axis=1), axis=-1)
    return _join(_spherical(unit(_outward(triples[sides.max(axis=1) < 2.1])), n, degree))


def hemisphere(n: int, degree: int) -> Mesh:
    """Radius 1, closed by a disc in z = 0."""
    dome, base = _spherical(_hexagon(np.array([0.0, 0.0, 1.0])), n, degree), disc(n, degree)
    return _join(np.concatenate([dome, base.nodes[base.faces[:, element.mirrored_order(degree)]]]))


def two_domes(n: int) -> Mesh:
    """A sphere of radius 1 on flat faces, whose halves are those of `hemisphere`."""
    dome = _spherical(_hexagon(np.array([0.0, 0.0, 1.0])), n, 1)
    return _join(np.concatenate([dome, dome[:, ::-1] * [1, 1, -1]]))


def disc(n: int, degree: int) -> Mesh:
    """Radius 1, with 6 n segments on the rim."""
    return _mapped(_join(_divided(_hexagon(np.zeros(3)), n)), degree, _rounded)


def cylinder(n: int, rows: int, degree: int) -> Mesh:
    """Radius 1, from z = -1 to 1, with 6 n segments around."""
    cap, up = _divided(_hexagon(np.zeros(3)), n), np.array([0.0, 0.0, 1.0])
    ring = _ring(6)
    rim = np.concatenate([np.linspace(ring[:-1], ring[1:], n, endpoint=False, axis=1).reshape(-1, 3), ring[:1]])
    wall = _grid(rim[:, None] + np.linspace(-up, up, rows + 1))
    return _mapped(_join(_outward(np.concatenate([cap + up, cap - up, wall]))), degree, _rounded)


def _rectangle(nx: int, ny: int) -> np.ndarray:
    x, y = np.meshgrid(np.linspace(-1, 1, nx + 1), np.linspace(-1, 1, ny + 1), indexing="ij")
    return _grid(np.stack([x, y, np.zeros_like(x)], axis=-1))


def plate(nx: int, ny: int) -> Mesh:
    """From -1 to 1 in x and y."""
    return _join(_rectangle(nx, ny))


def box(nx: int, ny: int, nz: int) -> Mesh:
    """From -1 to 1 along each axis."""
    counts = (nx, ny, nz)
    walls = [
        np.roll(_rectangle(counts[axis], counts[(axis + 1) % 3]) + np.array([0, 0, side]), axis, axis=-1)
        for axis in range(3)
        for side in (-1, 1)
    ]
    return _join(_outward(np.concatenate(walls)))


def torus_centres(points: np.ndarray) -> np.ndarray:
    """The nearest points on the unit circle in z = 0."""
    return unit(points * [1, 1, 0])


def torus(around: int, across: int, degree: int) -> Mesh:
    """Major radius 1 and minor radius 1/2."""
    grid = element.shape_functions(1, element.lattice(degree)) @ _rectangle(around, across)
    ring, tube = np.exp(1j * np.pi * grid[..., 0]), np.exp(1j * np.pi * grid[..., 1]) / 2
    return _join(np.stack([ring.real * (1 + tube.real), ring.imag * (1 + tube.real), tube.imag], axis=-1))

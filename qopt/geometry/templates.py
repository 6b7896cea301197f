"""Ungraded meshes of the built-in shapes at unit size, wound outward."""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import with_degree


def _join(triangles: np.ndarray) -> Mesh:
    """A mesh from the corner positions (faces, 3, 3) of separate triangles."""
    points = triangles.reshape(-1, 3)
    keys = np.round(points * 1e7 + 0.137).astype(np.int64)
    _, first, faces = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return Mesh(points[first], faces.reshape(-1, 3))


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


def _unit(points: np.ndarray) -> np.ndarray:
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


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
    angles = np.arccos(np.clip(triangles @ triangles.swapaxes(1, 2), -1, 1))[:, None] / np.pi
    bends = np.sinc(flat[:, :, None] * angles) / np.sinc(angles) - 1
    rest = np.maximum(1 - flat, 1e-12)
    return _unit((flat * (1 + (bends * flat[:, None, :]).sum(axis=-1) / rest)) @ triangles)


def sphere(n: int, degree: int) -> Mesh:
    """Radius 1, from an icosahedron with n divisions of each edge: 20 n² faces."""
    golden = (1 + 5**0.5) / 2
    tips = np.array([np.roll([0, a, b * golden], i) for a in (-1, 1) for b in (-1, 1) for i in range(3)])
    triples = tips[np.array(list(combinations(range(12), 3)))]
    sides = np.linalg.norm(triples - np.roll(triples, 1, axis=1), axis=-1)
    large = _unit(_outward(triples[sides.max(axis=1) < 2.1]))
    flat = _join(_on_sphere(large, element.subdivision(n).reshape(-1, 2)).reshape(-1, 3, 3))
    mesh = with_degree(flat, degree)
    mesh.nodes[mesh.faces] = _on_sphere(flat.nodes[flat.faces], element.lattice(degree))
    return mesh


def hemisphere(n: int, degree: int) -> Mesh:
    """Radius 1, closed by a disc in z = 0."""
    dome, base = _hexagon(np.array([0.0, 0.0, 1.0])), _hexagon(np.zeros(3))[:, ::-1]

    def place(points: np.ndarray) -> np.ndarray:
        height = points[:, 2]
        flat = _rounded(points / np.where(height < 1 - 1e-12, 1 - height, 1.0)[:, None] * [1, 1, 0])
        return flat * np.cos(np.pi / 2 * height)[:, None] + np.outer(np.sin(np.pi / 2 * height), [0, 0, 1])

    return _mapped(_join(_divided(np.concatenate([dome, base]), n)), degree, place)


def disc(n: int, degree: int) -> Mesh:
    """Radius 1, with 6 n segments on the rim."""
    return _mapped(_join(_divided(_hexagon(np.zeros(3)), n)), degree, _rounded)


def cylinder(n: int, rows: int, degree: int) -> Mesh:
    """Radius 1, from z = -1 to 1, with 6 n segments around."""
    cap, up = _divided(_hexagon(np.zeros(3)), n), np.array([0.0, 0.0, 1.0])
    ring = _ring(6)
    rim = np.concatenate(
        [np.linspace(ring[:-1], ring[1:], n, endpoint=False, axis=1).reshape(-1, 3), ring[:1]]
    )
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
    return _unit(points * [1, 1, 0])


def torus(around: int, across: int, degree: int) -> Mesh:
    """Major radius 1 and minor radius 1/2."""
    ring, tube = _ring(around)[:, None], _ring(across)[None] / 2
    flat = _join(_grid(ring * (1 + tube[..., :1]) + tube[..., 1:2] * [0, 0, 1]))
    return _mapped(flat, degree, lambda x: torus_centres(x) + _unit(x - torus_centres(x)) / 2)

"""The reference triangle (0,0), (1,0), (0,1): Lagrange shape functions and quadrature rules.

Nodes are ordered as in Gmsh and VTK: corners, then the edges 0-1, 1-2, 2-0, then the interior.
"""

from functools import cache

import numpy as np

DEGREE_OF_WIDTH = {3: 1, 6: 2, 15: 4}
"""Polynomial degree of a face, by its number of nodes."""

CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])


@cache
def lattice(degree: int) -> np.ndarray:
    """Reference coordinates of the nodes of an element, shape (nodes, 2)."""
    steps = np.arange(1, degree)[:, None] / degree
    edges = [CORNERS[i] + steps * (CORNERS[(i + 1) % 3] - CORNERS[i]) for i in range(3)]
    inner = [(1 + CORNERS) / 4] if degree == 4 else []
    return np.concatenate([CORNERS, *edges, *inner])


def exponents(degree: int) -> list[tuple[int, int]]:
    """The powers (i, j) of the monomials u^i v^j up to a total degree."""
    return [(n - j, j) for n in range(degree + 1) for j in range(n + 1)]


@cache
def to_monomials(degree: int) -> np.ndarray:
    """The matrix that turns nodal values into monomial coefficients."""
    u, v = lattice(degree).T
    return np.linalg.inv(np.stack([u**i * v**j for i, j in exponents(degree)], axis=-1))


def shape_functions(degree: int, uv: np.ndarray) -> np.ndarray:
    """Values of the shape functions at reference points (..., 2), shape (..., nodes)."""
    u, v = uv[..., 0], uv[..., 1]
    return np.stack([u**i * v**j for i, j in exponents(degree)], axis=-1) @ to_monomials(degree)


def shape_gradients(degree: int, uv: np.ndarray) -> np.ndarray:
    """Derivatives of the shape functions at reference points (..., 2), shape (..., 2, nodes)."""
    u, v = uv[..., 0], uv[..., 1]
    du = np.stack([i * u ** max(i - 1, 0) * v**j for i, j in exponents(degree)], axis=-1)
    dv = np.stack([j * u**i * v ** max(j - 1, 0) for i, j in exponents(degree)], axis=-1)
    return np.stack([du, dv], axis=-2) @ to_monomials(degree)


def mirrored_order(degree: int) -> np.ndarray:
    """The node permutation that reverses the winding of an element."""
    points = lattice(degree)
    return np.linalg.norm(points[:, None, ::-1] - points[None], axis=-1).argmin(axis=1)


def subdivision(n: int) -> np.ndarray:
    """(n², 3, 2) the corners of the n² alike triangles that fill the reference triangle."""
    up = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(n) for j in range(n - i)]
    down = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(n) for j in range(n - i - 1)]
    return np.array(up + down) / n


def gauss(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The n-point Gauss-Legendre rule on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(n)
    return (points + 1) / 2, weights / 2


# Dunavant's symmetric rules (Int. J. Numer. Methods Eng. 21, 1985) as orbits (weight, a, b).
_ORBITS = {
    4: [
        (0.223381589678011, 0.445948490915965, 0.445948490915965),
        (0.109951743655322, 0.091576213509771, 0.091576213509771),
    ],
    6: [
        (0.116786275726379, 0.249286745170910, 0.249286745170910),
        (0.050844906370207, 0.063089014491502, 0.063089014491502),
        (0.082851075618374, 0.053145049844817, 0.310352451033784),
    ],
}


@cache
def triangle_rule(exactness: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, 2) and weights (n,), summing to 1/2, that integrate polynomials of a degree exactly."""
    if exactness in _ORBITS:
        rows = []
        for weight, a, b in _ORBITS[exactness]:
            c = 1 - a - b
            orbit = [(a, b), (b, c), (c, a)] + ([(b, a), (c, b), (a, c)] if a != b else [])
            rows += [(*point, weight) for point in orbit]
        table = np.array(rows)
        return table[:, :2], table[:, 2] / (2 * table[:, 2].sum())
    x, w = gauss((exactness + 3) // 2)
    s, t = (grid.ravel() for grid in np.meshgrid(x, x, indexing="ij"))
    return np.stack([s * (1 - t), s * t], axis=-1), np.outer(w, w).ravel() * s

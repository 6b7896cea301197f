"""The smallest sphere that encloses a surface, differentiable in the nodes."""

from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qopt.geometry import element
from qopt.runtime.arrays import Array, Nodes, Point, Real
from qopt.runtime.tracing import is_traced, on_host

_SAMPLES_PER_SIDE = 24


def _circumcentre(
    points: Float[Array, "points 3"], used: Float[Array, " points"], xp: Any = np
) -> tuple[Point, Float[Array, " points-1"]]:
    """Centre of the smallest sphere through the used points, and its weights on all but the first."""
    spokes = (points[1:] - points[0]) * used[1:, None]
    gram = spokes @ spokes.T + xp.diag(1 - used[1:])
    weights = xp.linalg.solve(gram, (spokes**2).sum(axis=1) / 2)
    return points[0] + weights @ spokes, weights


def _support(points: np.ndarray) -> list[int]:
    """The two to four points that carry the smallest enclosing sphere, by pivoting on the farthest point."""
    points = points - points[0]
    points = points / np.abs(points).max()
    support, centre, radius = [0], points[0], 0.0
    while True:
        distances = np.linalg.norm(points - centre, axis=1)
        far = int(distances.argmax())
        if distances[far] <= radius + 1e-12:
            return support
        spheres = []
        for count in range(1, min(len(support), 3) + 1):
            for kept in combinations(support, count):
                chosen = [far, *kept]
                if np.linalg.matrix_rank(points[list(kept)] - points[far], tol=1e-7) < count:
                    continue
                middle, weights = _circumcentre(points[chosen], np.ones(count + 1))
                if weights.min() >= -1e-12 and weights.sum() <= 1 + 1e-12:
                    spheres.append((float(np.linalg.norm(points[far] - middle)), chosen, middle))
        # A sphere centred within its points is their smallest, so the largest such sphere holds them all.
        larger, chosen, middle = max(spheres, key=lambda sphere: sphere[0])
        if larger <= radius:
            return support
        radius, support, centre = larger, chosen, middle


def _support_weights(nodes: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The support as four rows of node numbers and interpolation weights; spare rows weigh nothing."""
    degree = element.DEGREE_OF_WIDTH[faces.shape[1]]
    n = 1 if degree == 1 else _SAMPLES_PER_SIDE if len(faces) < 5000 else 4
    uv = np.array([(i, j) for i in range(n + 1) for j in range(n + 1 - i)]) / n
    table = element.shape_functions(degree, uv)
    face, sample = np.divmod(_support((table @ nodes[faces]).reshape(-1, 3)), len(uv))
    numbers, weights = np.zeros((4, faces.shape[1]), np.int32), np.zeros((4, faces.shape[1]))
    numbers[: len(face)], weights[: len(face)] = faces[face], table[sample]
    return numbers, weights


def enclosing_sphere(nodes: Nodes, faces: np.ndarray) -> tuple[Point, Real]:
    """Centre and radius. Curved faces count with their bulge, and nodes that no face uses do not count."""
    xp = jnp if is_traced(nodes) else np
    shape = (4, faces.shape[1])
    like = jax.ShapeDtypeStruct(shape, np.int32), jax.ShapeDtypeStruct(shape, nodes.dtype)

    def find(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        numbers, weights = _support_weights(x.astype(float), faces)
        return numbers, weights.astype(x.dtype)

    numbers, weights = on_host(find, like, nodes)
    points = (weights[..., None] * xp.asarray(nodes)[numbers]).sum(axis=1)
    centre, _ = _circumcentre(points, xp.round(weights.sum(axis=1)), xp)
    return centre, xp.linalg.norm(points[0] - centre)

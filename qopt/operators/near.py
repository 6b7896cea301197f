"""Element matrices of a chunk of cells of near pairs, and the gradient of forms in them."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qopt.geometry import element
from qopt.operators import basis, regions
from qopt.operators.cells import Cells
from qopt.operators.kernels import Scheme, combine, green, stored
from qopt.tracing import Array

CELLS_PER_CHUNK = 1024
_CELLS_PER_STEP = 16
"""Few enough for their quadrature points to stay in the processor's cache."""


def _cell_rule(cells: Cells, n: int) -> tuple[Array, Array]:
    """Reference coordinates at the corners of each cell (cells, 2, 2, 16), and its weights (cells, 4, n)."""
    ends = cells.low[:, None] + regions.CUBE_CORNERS * cells.size[:, None]
    blend = jnp.where(regions.CUBE_CORNERS[:, None] == 1, ends[:, None], 1 - ends[:, None]).prod(axis=-1)
    local = jnp.einsum("zfak,zkj->zfaj", jnp.asarray(regions.POINTS)[cells.region], blend)
    spokes = cells.corners[:, :, 1:] - cells.corners[:, :, :1]
    uv = cells.corners[:, :, 0, :, None] + (spokes[..., None] * local[:, :, :, None]).sum(axis=2)
    areas = jnp.abs(spokes[..., 0, 0] * spokes[..., 1, 1] - spokes[..., 0, 1] * spokes[..., 1, 0]).prod(axis=1)
    nodes, weights = element.gauss(n)
    u = cells.low[..., None] + cells.size[..., None] * nodes
    powers = jnp.asarray(regions.JACOBIAN)[cells.region][..., None]
    jacobian = math.prod(jnp.where(powers > i, u, 1.0) for i in range(3))
    return uv, jacobian * weights * cells.size[..., None] * areas[:, None, None] ** 0.25


def _in_steps(function: Callable[..., Any], *arrays: Array) -> Any:
    steps = [array.reshape(-1, _CELLS_PER_STEP, *array.shape[1:]) for array in arrays]
    results = jax.lax.map(jax.checkpoint(lambda step: function(*step), prevent_cse=False), steps)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)


@cache
def _jet(degree: int) -> np.ndarray:
    """(3, monomials, nodes): from nodal values to the polynomials of position and of its two tangents."""
    points, inverse = element.lattice(degree), element.to_monomials(degree)
    return inverse @ np.stack([np.eye(len(points)), *element.shape_gradients(degree, points).swapaxes(0, 1)])


def _polynomials(control: Array, degree: int) -> Array:
    """(cells, 2 faces, 9, monomials), about a node of the pair so that short distances keep their digits."""
    return jnp.einsum("kmn,zfnc->zfkcm", _jet(degree), control - control[:, :1, :1]).reshape(len(control), 2, 9, -1)


def _points(scheme: Scheme, k: Array, degree: int, corners: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Reference coordinates (cells, 2, 2, points), their monomials (cells, 2, monomials, points), and weights."""
    nodes = element.gauss(scheme.quadrature)[0]
    line = np.stack([1 - nodes, nodes])
    uv = corners @ np.kron(np.kron(line, line), np.kron(line, line))
    powers = np.array(element.exponents(degree)).T[..., None]
    factors = (jnp.where(powers[a] > i, uv[:, :, a, None], 1.0) for a in range(2) for i in range(degree))
    halves = (weights[:, 0::2, :, None] * weights[:, 1::2, None]).reshape(len(uv), 2, -1)
    return uv, math.prod(factors), stored(k, halves[:, 0, :, None] * halves[:, 1, None]).reshape(len(uv), -1)


def _separation(k: Array, geometry: Array, real: Array) -> tuple[Array, Array]:
    r = stored(k, geometry[:, 0, :3] - geometry[:, 1, :3])
    return r, stored(k, jnp.where(real[:, None], r[:, 0] ** 2 + r[:, 1] ** 2 + r[:, 2] ** 2, 1.0))


def _cross(k: Array, a: list[Array], b: list[Array]) -> list[Array]:
    """Vectors are lists of three arrays here: XLA vectorises neither a short axis nor a concatenation."""
    return [stored(k, a[c - 2] * b[c - 1] - a[c - 1] * b[c - 2]) for c in range(3)]


def _moments(scheme: Scheme, k: Array, polynomials: Array, corners: Array, weights: Array, real: Array) -> list[Array]:
    """The arguments of `combine`, between the products of factors and w_m that `basis.expansion` combines."""
    uv, monomials, weight = _points(scheme, k, scheme.degree, corners, weights)
    geometry, count = polynomials @ monomials, len(uv)
    r, r2 = _separation(k, geometry, real)
    kernels = [kernel[:, None] for kernel in green(r2, k, weight)]
    if scheme.order == 2:
        slopes = basis.BARYCENTRIC_GRADIENTS[..., None]
        factors = stored(k, np.eye(3)[:, :1] + uv[:, :, :1] * slopes[:, 0] + uv[:, :, 1:] * slopes[:, 1])
        products = stored(k, factors[:, 0, :, None] * factors[:, 1, None]).reshape(count, 9, -1)
        kernels = [stored(k, kernel) * products for kernel in kernels]

    def sides(f: int) -> list[Array]:
        """The three w_m on the surface, as components (cells, 3, points)."""
        u, v = (uv[:, f, a, None] - basis.FACING[:, a, None] for a in range(2))
        return [stored(k, geometry[:, f, 3 + c, None] * u + geometry[:, f, 6 + c, None] * v) for c in range(3)]

    first, second = sides(0), sides(1)

    def integrals(vectors: list[Array], which: list[int]) -> list[Array]:
        pairs = jnp.reshape(sum(vectors[c][:, :, None] * second[c][:, None] for c in range(3)), (count, 9, -1))
        return [jnp.einsum("zip,zjp->zij", kernels[i], pairs) for i in which]

    moments = integrals(first, [0, 1]) + [kernel @ np.ones(r2.shape[-1]) for kernel in kernels[:2]]
    if scheme.coupled:
        moments += integrals(_cross(k, [r[:, c, None] for c in range(3)], first), [2, 3, 0])
    return moments


@partial(jax.jit, static_argnums=0)
def near_blocks(scheme: Scheme, control: Array, k: Array, cells: Cells) -> Array:
    """(cells, functions, functions, matrices) from the nodes (cells, 2, nodes, 3) of each cell's two faces."""
    inputs = _polynomials(control, scheme.degree), *_cell_rule(cells, scheme.quadrature), cells.size[:, 0] > 0
    moments = _in_steps(partial(_moments, scheme, k), *inputs)
    expansion, divergence = basis.expansion(scheme.order), basis.divergence(scheme.order)
    shape = (len(control), len(expansion), len(expansion))
    of_vectors = np.einsum("aim,bjn->ijmnab", expansion, expansion).reshape(-1, shape[1] ** 2)
    tables = [of_vectors] * 2 + [np.kron(divergence, divergence).T] * 2 + [of_vectors] * 3
    return combine(k, *((m.reshape(shape[0], -1) @ t).reshape(shape) for m, t in zip(moments, tables, strict=False)))


@cache
def _function_polynomials(order: int) -> np.ndarray:
    """(3, functions, monomials): the two components of each reference function, and its divergence."""
    values, divergences = basis.reference_values(order, element.lattice(order))
    return np.stack([values[..., 0].T, values[..., 1].T, divergences.T]) @ element.to_monomials(order).T


def _pulled_back(
    scheme: Scheme,
    k: Array,
    polynomials: Array,
    corners: Array,
    weights: Array,
    real: Array,
    vectors: Array,
    scalars: Array,
) -> Array:
    """The gradient by `polynomials`. Reverse mode would sum over short axes, at three times the cost.

    With tangents t and t' on the two faces, the integrand is Σ D_ab t_a · t'_b + T_ab (r × t_a) · t'_b and a
    charge term. `vectors` and `scalars` hold the factors of the kernels in those, as polynomials on both faces.
    """
    _, monomials, weight = _points(scheme, k, max(scheme.degree, scheme.order), corners, weights)
    count, terms, own = len(weight), scalars.shape[-1], monomials[:, :, : polynomials.shape[-1]]
    geometry = polynomials @ own
    r, r2 = _separation(k, geometry, real)
    values, slopes = jax.tree.map(
        partial(stored, k), jax.jvp(lambda x: green(x, k, weight), (r2,), (jnp.ones_like(r2),))
    )

    def at_points(factors: Array) -> Array:
        half = (factors.reshape(count, -1, terms) @ monomials[:, 1, :terms]).reshape(count, -1, terms, weight.shape[1])
        return stored(k, sum(half[:, :, i] * monomials[:, 0, i, None] for i in range(terms))).reshape(
            *factors.shape[:-2], -1
        )

    factors, charges = at_points(vectors), at_points(scalars)

    def weighted(kernels: list[Array], which: dict[int, int]) -> Array:
        return stored(k, sum(kernels[i][:, None, None] * factors[:, j] for j, i in which.items()))

    def times(matrix: Array, tangents: list[Array], transpose: bool = False) -> list[Array]:
        columns = [matrix[:, b] if transpose else matrix[:, :, b] for b in range(2)]
        return [stored(k, columns[0] * t[:, :1] + columns[1] * t[:, 1:]) for t in tangents]

    def dot(a: list[Array], b: list[Array]) -> Array:
        return sum(x[:, i] * y[:, i] for x, y in zip(a, b, strict=True) for i in range(2))

    first, second = ([stored(k, geometry[:, f, 3 + c :: 3]) for c in range(3)] for f in range(2))
    plain = weighted(values, {0: 0, 1: 1})
    by_first, by_second, by_r = times(plain, second), times(plain, first, True), [0.0] * 3
    by_r2 = (
        dot(first, times(weighted(slopes, {0: 0, 1: 1}), second))
        + slopes[0] * charges[:, 0]
        + slopes[1] * charges[:, 1]
    )
    if scheme.coupled:
        which, offset = {2: 2, 3: 3, 4: 0}, [r[:, c, None] for c in range(3)]
        twisted, turned = weighted(values, which), _cross(k, offset, first)
        summed = times(twisted, second)
        by_first = [a + b for a, b in zip(by_first, _cross(k, summed, offset), strict=True)]
        by_second = [a + b for a, b in zip(by_second, times(twisted, turned, True), strict=True)]
        by_r = [part[:, 0] + part[:, 1] for part in _cross(k, first, summed)]
        by_r2 += dot(turned, times(weighted(slopes, which), second))
    by_r = [(part + 2 * r[:, c] * stored(k, by_r2))[:, None] for c, part in enumerate(by_r)]

    def integrated(f: int, parts: list[Array]) -> Array:
        return jnp.stack([jnp.einsum("zap,zmp->zam", part, own[:, f]) for part in parts], axis=2)

    faces = [
        jnp.concatenate([sign * integrated(f, by_r), integrated(f, by)], axis=1)
        for f, sign, by in ((0, 1, by_first), (1, -1, by_second))
    ]
    return jnp.stack(faces, axis=1).reshape(polynomials.shape)


@partial(jax.jit, static_argnums=0)
def near_gradient(scheme: Scheme, control: Array, k: Array, cells: Cells, left: Array, right: Array) -> Array:
    """The gradient by `control` of the blocks between coefficients (cells, functions, matrices, terms)."""
    cotangent = jnp.einsum("zaij,zbij->zabi", left, right)
    like = [cotangent[..., 0]] * (cotangent.shape[-1] + 1)
    a, a_sine, phi, phi_sine, *coupling = jax.linear_transpose(partial(combine, k), *like)(cotangent)
    table = _function_polynomials(scheme.order)
    vectors = jnp.einsum("ozab,uam,vbn->zouvmn", jnp.stack([a, a_sine, *coupling]), table[:2], table[:2])
    scalars = jnp.einsum("ozab,am,bn->zomn", jnp.stack([phi, phi_sine]), table[2], table[2])
    polynomials, pull_back = jax.vjp(lambda nodes: _polynomials(nodes, scheme.degree), control)
    inputs = polynomials, *_cell_rule(cells, scheme.quadrature), cells.size[:, 0] > 0, vectors, scalars
    return pull_back(_in_steps(partial(_pulled_back, scheme, k), *inputs))[0]

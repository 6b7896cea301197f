"""Element matrices of a chunk of cells of pairs that touch, and the gradient of forms in them."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from qopt.geometry import element
from qopt.operators import basis
from qopt.operators.kernels import ONE_THREAD, Scheme, combine, green, in_steps, monomials, polynomials_of, stored
from qopt.operators.quadrature import regions
from qopt.operators.quadrature.cells import Cells
from qopt.programs import program
from qopt.tracing import Array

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


def _points(scheme: Scheme, k: Array, degree: int, corners: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Reference coordinates (cells, 2, 2, points), their monomials (cells, 2, monomials, points), and weights."""
    nodes = element.gauss(scheme.quadrature)[0]
    line = np.stack([1 - nodes, nodes])
    uv = corners @ np.kron(np.kron(line, line), np.kron(line, line))
    halves = (weights[:, 0::2, :, None] * weights[:, 1::2, None]).reshape(len(uv), 2, -1)
    return uv, monomials(degree, uv), stored(k, halves[:, 0, :, None] * halves[:, 1, None]).reshape(len(uv), -1)


def _separation(k: Array, geometry: Array, real: Array) -> tuple[Array, Array]:
    r = stored(k, geometry[:, 0, :3] - geometry[:, 1, :3])
    return r, stored(k, jnp.where(real[:, None], r[:, 0] ** 2 + r[:, 1] ** 2 + r[:, 2] ** 2, 1.0))


def _cross(k: Array, a: list[Array], b: list[Array]) -> list[Array]:
    """Vectors are lists of three arrays here: XLA vectorises neither a short axis nor a concatenation."""
    return [stored(k, a[c - 2] * b[c - 1] - a[c - 1] * b[c - 2]) for c in range(3)]


def _moments(scheme: Scheme, k: Array, polynomials: Array, corners: Array, weights: Array, real: Array) -> list[Array]:
    """The arguments of `combine`, between the products of factors and w_m that `basis.expansion` combines."""
    uv, powers, weight = _points(scheme, k, scheme.degree, corners, weights)
    geometry, count = polynomials @ powers, len(uv)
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


@program(static_argnums=0, compiler_options=ONE_THREAD)
def touching_blocks(scheme: Scheme, control: Array, k: Array, cells: Cells) -> Array:
    """(cells, functions, functions, matrices) from the nodes (cells, 2, nodes, 3) of each cell's two faces."""
    inputs = polynomials_of(control, scheme.degree), *_cell_rule(cells, scheme.quadrature), cells.real
    moments = in_steps(partial(_moments, scheme, k), _CELLS_PER_STEP, cells.real, *inputs)
    expansion, divergence = basis.expansion(scheme.order), basis.divergence(scheme.order)
    shape = (len(control), len(expansion), len(expansion))
    of_vectors = np.einsum("aim,bjn->ijmnab", expansion, expansion).reshape(-1, shape[1] ** 2)
    tables = [of_vectors] * 2 + [np.kron(divergence, divergence).T] * 2 + [of_vectors] * 3
    return combine(k, *((m.reshape(shape[0], -1) @ t).reshape(shape) for m, t in zip(moments, tables, strict=False)))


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
    _, powers, weight = _points(scheme, k, max(scheme.degree, scheme.order), corners, weights)
    count, terms, own = len(weight), scalars.shape[-1], powers[:, :, : polynomials.shape[-1]]
    geometry = polynomials @ own
    r, r2 = _separation(k, geometry, real)
    values, slopes = jax.tree.map(
        partial(stored, k), jax.jvp(lambda x: green(x, k, weight), (r2,), (jnp.ones_like(r2),))
    )

    def at_points(factors: Array) -> Array:
        half = (factors.reshape(count, -1, terms) @ powers[:, 1, :terms]).reshape(count, -1, terms, weight.shape[1])
        return stored(k, sum(half[:, :, i] * powers[:, 0, i, None] for i in range(terms))).reshape(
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


@program(static_argnums=0, compiler_options=ONE_THREAD)
def touching_gradient(scheme: Scheme, control: Array, k: Array, cells: Cells, left: Array, right: Array) -> Array:
    """The gradient by `control` of the blocks between coefficients (cells, functions, matrices, terms)."""
    cotangent = jnp.einsum("zaij,zbij->zabi", left, right)
    like = [cotangent[..., 0]] * (cotangent.shape[-1] + 1)
    a, a_sine, phi, phi_sine, *coupling = jax.linear_transpose(partial(combine, k), *like)(cotangent)
    table = basis.function_polynomials(scheme.order)
    vectors = jnp.einsum("ozab,uam,vbn->zouvmn", jnp.stack([a, a_sine, *coupling]), table[:2], table[:2])
    scalars = jnp.einsum("ozab,am,bn->zomn", jnp.stack([phi, phi_sine]), table[2], table[2])
    polynomials, pull_back = jax.vjp(lambda nodes: polynomials_of(nodes, scheme.degree), control)
    inputs = polynomials, *_cell_rule(cells, scheme.quadrature), cells.real, vectors, scalars
    return pull_back(in_steps(partial(_pulled_back, scheme, k), _CELLS_PER_STEP, cells.real, *inputs))[0]

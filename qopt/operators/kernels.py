"""Element matrices of the real kernels, for tiles of far pairs and for cells of near pairs.

With G = exp(-jkR)/(4πR), the last axis of a block holds

    k Re A,   Re Φ / k,   C,      and, if J and M are coupled,      K at k = 0,   Re K minus that,   Kc.

Every function here has fixed shapes, so it is compiled once for meshes of any size.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt.geometry import element
from qopt.operators import basis, regions
from qopt.operators.cells import Cells
from qopt.tracing import Array

LARGEST_KA = 5.0
"""The series below are good to 1e-12 for kR up to twice this."""

CELLS_PER_CHUNK = 1024
_CELLS_PER_STEP = 16


class Scheme(NamedTuple):
    """What a kernel is compiled for."""

    degree: int
    """Of the faces."""
    order: int
    """Of the basis."""
    quadrature: int
    """Gauss points along each axis of a cell."""
    coupled: bool
    """Whether K and Kc are wanted."""

    @property
    def far_rule(self) -> tuple[np.ndarray, np.ndarray]:
        return element.triangle_rule(2 * (self.order + self.quadrature - 3))

    @property
    def tile(self) -> int:
        """Faces along each side of a tile."""
        return 64 if len(self.far_rule[1]) <= 6 else 32


def _stored(k: Array, array: Array) -> Array:
    """The array itself, computed once.

    XLA inlines cheap arithmetic into every broadcast that reads it, which repeats the work up to tenfold, and
    on the CPU it ignores optimisation barriers. It never inlines a division, so divide by an opaque 1.
    """
    return array / (jnp.sign(k) + 0 * jax.lax.stop_gradient(array))


def _series(z: Array, first: int) -> Array:
    """The sum of (-z)^n / (2n + first)!, which costs a tenth of a sine."""
    total = 0.0
    for n in range(10, -1, -1):
        total = total * z + (-1) ** n / math.factorial(2 * n + first)
    return total


def _kernels(r2: Array, k: Array, weight: Array) -> list[Array]:
    """cos kR / R, sin kR, -1/R³ and (1 - cos kR - kR sin kR)/R³, free of cancellation, each times `weight`."""
    inverse = jax.lax.rsqrt(r2)
    z = r2 * (k * k / 16)
    quarter = _series(z, 1)
    half = quarter * _series(z, 0)  # sin(kR/2) / (kR/2)
    sinc, versine = _stored(k, half * (1 - 2 * z * quarter**2)), _stored(k, half**2 / 2)
    scaled = weight * inverse
    return [
        scaled * (1 - 16 * z * versine),
        scaled * k * r2 * sinc,
        -scaled * inverse**2,
        scaled * k * k * (versine - sinc),
    ]


def _combine(k: Array, a: Array, a_sine: Array, phi: Array, phi_sine: Array, *coupling: Array) -> Array:
    blocks = [k * a, phi / k, (phi_sine - k * k * a_sine) / 2]
    if coupling:
        blocks += [coupling[0], coupling[1], k * k * coupling[2]]
    return jnp.stack(blocks, axis=-1) / (4 * np.pi)


def weighted_functions(
    control: Array, degree: int, order: int, rule: tuple[np.ndarray, np.ndarray]
) -> tuple[Array, Array]:
    """Quadrature points (faces, 3, points), and f dS there (faces, functions, 3, points)."""
    uv, weights = rule
    table = np.einsum(
        "p,pba,pan->nbp", weights, basis.reference_values(order, uv)[0], element.shape_gradients(degree, uv)
    )
    points = jnp.einsum("tnc,pn->tcp", control, element.shape_functions(degree, uv))
    return points, jnp.einsum("tnc,nbp->tbcp", control - control[:, :1], table)


@partial(jax.jit, static_argnums=0)
def far_blocks(scheme: Scheme, control: Array, k: Array, far: Array) -> Array:
    """(tile, functions, functions, tile, matrices) from the nodes (2, tile, nodes, 3) of two sets of faces."""
    uv, weights = scheme.far_rule
    count, q = scheme.tile, len(weights)
    points, functions = weighted_functions(
        control.reshape(2 * count, -1, 3), scheme.degree, scheme.order, scheme.far_rule
    )
    charge = basis.reference_values(scheme.order, uv)[1].T * weights
    b = len(charge)

    # Axes: first face, its point, second point, its face. The last is long, so every loop vectorises.
    x, y = points[:count], _stored(k, points[count:].transpose(1, 2, 0))
    mask = _stored(k, far.astype(float))[:, None, None]
    r2 = _stored(k, sum((x[:, c, :, None, None] - y[c]) ** 2 for c in range(3)) + (1 - mask))
    cosine, sine, static, dynamic = _kernels(r2, k, mask)

    def vector(kernel: Array, first: Array, second: Array) -> Array:
        field = (first[:count].reshape(count, -1, q) @ kernel.reshape(count, q, -1)).reshape(
            count, b, -1, count
        )
        tests = _stored(k, second[count:].reshape(count, b, -1).transpose(1, 2, 0))
        return sum(field[:, :, None, j] * tests[:, j] for j in range(tests.shape[1]))

    def scalar(kernel: Array) -> Array:
        table = jnp.broadcast_to(np.kron(charge, charge), (count, b * b, q * q))
        return (table @ kernel.reshape(count, q * q, count)).reshape(count, b, b, count)

    blocks = [
        vector(cosine, functions, functions),
        vector(sine, functions, functions),
        scalar(cosine),
        scalar(sine),
    ]
    if scheme.coupled:
        # (f_m × f_n) · (x - y) = (x × f_m) · f_n + f_m · (y × f_n)
        moments = jnp.cross(points[:, None], functions, axis=2)
        first, second = jnp.concatenate([moments, functions], 2), jnp.concatenate([functions, moments], 2)
        blocks += [vector(kernel, first, second) for kernel in (static, dynamic, cosine)]
    return _combine(k, *blocks)


def _cell_rule(cells: Cells, n: int) -> tuple[Array, Array]:
    """Reference coordinates at the corners of each cell (cells, 2, 2, 16), and its weights (cells, 4, n)."""
    ends = cells.low[:, None] + regions.CUBE_CORNERS * cells.size[:, None]
    blend = jnp.where(regions.CUBE_CORNERS[:, None] == 1, ends[:, None], 1 - ends[:, None]).prod(axis=-1)
    local = jnp.einsum("zfak,zkj->zfaj", jnp.asarray(regions.POINTS)[cells.region], blend)
    spokes = cells.corners[:, :, 1:] - cells.corners[:, :, :1]
    uv = cells.corners[:, :, 0, :, None] + (spokes[..., None] * local[:, :, :, None]).sum(axis=2)
    areas = jnp.abs(spokes[..., 0, 0] * spokes[..., 1, 1] - spokes[..., 0, 1] * spokes[..., 1, 0]).prod(
        axis=1
    )
    nodes, weights = element.gauss(n)
    u = cells.low[..., None] + cells.size[..., None] * nodes
    powers = jnp.asarray(regions.JACOBIAN)[cells.region][..., None]
    jacobian = math.prod(jnp.where(powers > i, u, 1.0) for i in range(3))
    return uv, jacobian * weights * cells.size[..., None] * areas[:, None, None] ** 0.25


def _surface_at(k: Array, coefficients: Array, degree: int, uv: Array) -> tuple[Array, Array]:
    """Points (cells, 3, points) and the three w_m on the surface (cells, 3 sides, 3, points)."""
    u, v = uv[:, :1], uv[:, 1:]
    terms = [(coefficients[:, n, :, None], i, j) for n, (i, j) in enumerate(element.exponents(degree))]
    point = sum(c * u**i * v**j for c, i, j in terms)
    along_u = _stored(k, sum(c * i * u ** (i - 1) * v**j for c, i, j in terms if i))
    along_v = _stored(k, sum(c * j * u**i * v ** (j - 1) for c, i, j in terms if j))
    facing = basis.FACING[:, :, None, None]
    sides = along_u[:, None] * (u[:, None] - facing[:, 0]) + along_v[:, None] * (v[:, None] - facing[:, 1])
    return point, _stored(k, sides)


def _cell_moments(
    scheme: Scheme, k: Array, coefficients: Array, corners: Array, weights: Array, real: Array
) -> list[Array]:
    """The arguments of `_combine`, between the products of factors and w_m that `basis.expansion` combines."""
    count, nodes = len(corners), element.gauss(scheme.quadrature)[0]
    line = np.stack([1 - nodes, nodes])
    uv = corners @ np.kron(np.kron(line, line), np.kron(line, line))
    halves = (weights[:, 0::2, :, None] * weights[:, 1::2, None]).reshape(count, 2, -1)
    weight = _stored(k, halves[:, 0, :, None] * halves[:, 1, None]).reshape(count, -1)
    (x, first), (y, second) = (_surface_at(k, coefficients[:, f], scheme.degree, uv[:, f]) for f in range(2))
    r = _stored(k, x - y)
    r2 = _stored(k, jnp.where(real[:, None], r[:, 0] ** 2 + r[:, 1] ** 2 + r[:, 2] ** 2, 1.0))
    kernels = [kernel[:, None] for kernel in _kernels(r2, k, weight)]
    if scheme.order == 2:
        slopes = basis.BARYCENTRIC_GRADIENTS[..., None]
        factors = _stored(k, np.eye(3)[:, :1] + uv[:, :, :1] * slopes[:, 0] + uv[:, :, 1:] * slopes[:, 1])
        products = _stored(k, factors[:, 0, :, None] * factors[:, 1, None]).reshape(count, 9, -1)
        kernels = [_stored(k, kernel) * products for kernel in kernels]

    def integrals(components: list[Array], which: list[int]) -> list[Array]:
        pairs = sum(components[c][:, :, None] * second[:, None, :, c] for c in range(3)).reshape(count, 9, -1)
        return [jnp.einsum("zip,zjp->zij", kernels[i], pairs) for i in which]

    w = [first[:, :, c] for c in range(3)]
    moments = integrals(w, [0, 1]) + [kernel @ np.ones(r2.shape[-1]) for kernel in kernels[:2]]
    if scheme.coupled:
        crossed = [_stored(k, r[:, None, c - 2] * w[c - 1] - r[:, None, c - 1] * w[c - 2]) for c in range(3)]
        moments += integrals(crossed, [2, 3, 0])
    return moments


@partial(jax.jit, static_argnums=0)
def near_blocks(scheme: Scheme, control: Array, k: Array, cells: Cells) -> Array:
    """(cells, functions, functions, matrices) from the nodes (cells, 2, nodes, 3) of each cell's two faces."""
    coefficients = element.to_monomials(scheme.degree) @ (control - control[:, :1, :1])
    inputs = (coefficients, *_cell_rule(cells, scheme.quadrature), cells.size[:, 0] > 0)
    steps = [array.reshape(-1, _CELLS_PER_STEP, *array.shape[1:]) for array in inputs]
    moments = jax.lax.map(
        jax.checkpoint(lambda step: _cell_moments(scheme, k, *step), prevent_cse=False), steps
    )

    expansion, divergence = basis.expansion(scheme.order), basis.divergence(scheme.order)
    shape = (len(control), len(expansion), len(expansion))
    of_vectors = np.einsum("aim,bjn->ijmnab", expansion, expansion).reshape(-1, shape[1] ** 2)
    tables = [of_vectors] * 2 + [np.kron(divergence, divergence).T] * 2 + [of_vectors] * 3
    return _combine(
        k,
        *(
            (m.reshape(shape[0], -1) @ table).reshape(shape)
            for m, table in zip(moments, tables, strict=False)
        ),
    )


Kernel = Callable[[Scheme, Array, Array, Any], Array]

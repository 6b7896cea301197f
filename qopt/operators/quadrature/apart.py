"""Element matrices of cells of near pairs that do not touch, and the gradient of forms in them.

The points of such a cell are all pairs of one set on each face. So the faces are evaluated on those two sets alone,
and each integral is the matrix of the kernel between them, with the functions of one face on either side.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from qopt.geometry import element
from qopt.operators import basis
from qopt.operators.kernels import ONE_THREAD, Scheme, combine, green, in_steps, monomials, polynomials_of, stored
from qopt.operators.quadrature.cells import Cells
from qopt.programs import program
from qopt.tracing import Array

_CELLS_PER_STEP = 32


def _sampled(scheme: Scheme, k: Array, polynomials: Array, cells: Cells) -> tuple[Array, Array, Array]:
    """On both faces: points (cells, 2, 3, n), f dS (cells, 2, functions, 3, n), div f dS (cells, 2, functions, n)."""
    nodes, weights = element.gauss(scheme.quadrature)
    low, size = cells.low.reshape(-1, 2, 2, 1), cells.size.reshape(-1, 2, 2, 1)
    s = low[:, :, :1] + size[:, :, :1] * np.repeat(nodes, len(nodes))
    t = low[:, :, 1:] + size[:, :, 1:] * np.tile(nodes, len(nodes))
    a, b, c = (cells.corners[:, :, i, :, None] for i in range(3))
    uv = stored(k, a + s * (b - a + t * (c - b)))
    area = jnp.abs((b - a)[:, :, :1] * (c - a)[:, :, 1:] - (b - a)[:, :, 1:] * (c - a)[:, :, :1])
    weight = stored(k, area * size[:, :, :1] * size[:, :, 1:] * s * np.kron(weights, weights))

    powers, table = monomials(max(scheme.degree, scheme.order), uv), basis.function_polynomials(scheme.order)
    geometry = polynomials @ powers[:, :, : polynomials.shape[-1]]
    w_u, w_v, divergence = (
        stored(k, weight * sum(part[:, i, None] * powers[:, :, i, None] for i in range(part.shape[1])))
        for part in table
    )
    currents = w_u[:, :, :, None] * geometry[:, :, None, 3:6] + w_v[:, :, :, None] * geometry[:, :, None, 6:]
    return geometry[:, :, :3], stored(k, currents), divergence


def _blocks(scheme: Scheme, k: Array, polynomials: Array, cells: Cells) -> Array:
    points, currents, charges = _sampled(scheme, k, polynomials, cells)
    count, functions, n = charges[:, 0].shape
    r2 = sum((points[:, 0, c, :, None] - points[:, 1, c, None]) ** 2 for c in range(3))
    cosine, sine, static, dynamic = green(stored(k, jnp.where(cells.real[:, None, None], r2, 1.0)), k, 1.0)

    def field(sources: Array, kernel: Array) -> Array:
        return (sources.reshape(count, -1, n) @ kernel).reshape(count, functions, -1)

    def tested(field: Array, tests: Array) -> Array:
        return jnp.einsum("zap,zbp->zab", field, tests.reshape(count, functions, -1))

    blocks = [tested(field(f[:, 0], kernel), f[:, 1]) for f in (currents, charges) for kernel in (cosine, sine)]
    if scheme.coupled:
        # (f_m × f_n) · (x - y) = (x × f_m) · f_n + f_m · (y × f_n)
        x = points[:, :, None]
        turned = [
            x[..., c - 2, :] * currents[..., c - 1, :] - x[..., c - 1, :] * currents[..., c - 2, :] for c in range(3)
        ]
        moments = stored(k, jnp.stack(turned, axis=3))
        blocks += [
            tested(field(moments[:, 0], kernel), currents[:, 1]) + tested(field(currents[:, 0], kernel), moments[:, 1])
            for kernel in (static, dynamic, cosine)
        ]
    return combine(k, *blocks)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def apart_blocks(scheme: Scheme, control: Array, k: Array, cells: Cells) -> Array:
    """(cells, functions, functions, matrices) from the nodes (cells, 2, nodes, 3) of each cell's two faces."""
    polynomials = polynomials_of(control, scheme.degree)
    return in_steps(partial(_blocks, scheme, k), _CELLS_PER_STEP, cells.real, polynomials, cells)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def apart_gradient(scheme: Scheme, control: Array, k: Array, cells: Cells, left: Array, right: Array) -> Array:
    """The gradient by `control` of the blocks between coefficients (cells, functions, matrices, terms)."""
    pull_back = jax.vjp(lambda nodes: apart_blocks(scheme, nodes, k, cells), control)[1]
    return pull_back(jnp.einsum("zaij,zbij->zabi", left, right))[0]

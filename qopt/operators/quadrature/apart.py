"""Element matrices of cells of near pairs that do not touch, and the gradient of forms in them.

The points of such a cell are all pairs of one set on each face. So the faces are evaluated on those two sets alone,
and each integral is the matrix of the kernel between them, with the functions of one face on either side.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qopt.geometry import element
from qopt.operators import basis
from qopt.operators.blocks import (
    Blocks,
    Coefficients,
    Coupling,
    Integrals,
    PairNodes,
    combine,
    form_weights,
)
from qopt.operators.kernels import (
    ALONG_U,
    ALONG_V,
    ONE_THREAD,
    POSITION,
    Polynomials,
    Scheme,
    add_up,
    computed_once,
    green,
    in_steps,
    monomials,
    polynomials_of,
)
from qopt.operators.quadrature.cells import Cells
from qopt.runtime.arrays import Array, Real
from qopt.runtime.programs import program

_CELLS_PER_STEP = 32


class _Samples(NamedTuple):
    """Both faces of each cell at their quadrature points. The weights of the rule are in dS."""

    points: Float[Array, "cells 2 3 points"]
    currents: Float[Array, "cells 2 functions 3 points"]
    """f dS"""
    charges: Float[Array, "cells 2 functions points"]
    """div f dS"""


def _cell_rule(
    scheme: Scheme, k: Real, cells: Cells
) -> tuple[Float[Array, "cells 2 2 points"], Float[Array, "cells 2 1 points"]]:
    """The reference coordinates of the quadrature points on both faces, and their weights."""
    nodes, weights = element.gauss(scheme.quadrature)
    low, size = cells.low.reshape(-1, 2, 2, 1), cells.size.reshape(-1, 2, 2, 1)
    s = low[:, :, :1] + size[:, :, :1] * np.repeat(nodes, len(nodes))
    t = low[:, :, 1:] + size[:, :, 1:] * np.tile(nodes, len(nodes))

    # (u, v) = a + s (b - a) + s t (c - b),   du dv = |(b - a) × (c - a)| s ds dt
    a, b, c = (cells.corners[:, :, i, :, None] for i in range(3))
    uv = computed_once(k, a + s * (b - a + t * (c - b)))
    area = jnp.abs((b - a)[:, :, :1] * (c - a)[:, :, 1:] - (b - a)[:, :, 1:] * (c - a)[:, :, :1])
    return uv, computed_once(k, area * size[:, :, :1] * size[:, :, 1:] * s * np.kron(weights, weights))


def _sampled(scheme: Scheme, k: Real, polynomials: Polynomials, cells: Cells) -> _Samples:
    uv, weight = _cell_rule(scheme, k, cells)
    powers = monomials(max(scheme.degree, scheme.order), uv)
    geometry = polynomials @ powers[:, :, : polynomials.shape[-1]]

    def weighted(table: Float[Array, "functions terms"]) -> Float[Array, "cells 2 functions points"]:
        values = add_up(table[:, i, None] * powers[:, :, i, None] for i in range(table.shape[1]))
        return computed_once(k, weight * values)

    # f dS = (w_u ∂x/∂u + w_v ∂x/∂v) du dv,   div f dS = div w du dv
    w_u, w_v, divergence = map(weighted, basis.function_polynomials(scheme.order))
    currents = w_u[:, :, :, None] * geometry[:, :, None, ALONG_U] + w_v[:, :, :, None] * geometry[:, :, None, ALONG_V]
    return _Samples(geometry[:, :, POSITION], computed_once(k, currents), divergence)


def _moments(k: Real, samples: _Samples) -> Float[Array, "cells 2 functions 3 points"]:
    """x × f dS."""
    x, f = samples.points[:, :, None], samples.currents
    components = [x[..., c - 2, :] * f[..., c - 1, :] - x[..., c - 1, :] * f[..., c - 2, :] for c in range(3)]
    return computed_once(k, jnp.stack(components, axis=3))


def _blocks(scheme: Scheme, k: Real, polynomials: Polynomials, cells: Cells) -> Blocks:
    samples = points, currents, charges = _sampled(scheme, k, polynomials, cells)
    count, _, functions, n = charges.shape
    r2 = add_up((points[:, 0, c, :, None] - points[:, 1, c, None]) ** 2 for c in range(3))
    g = green(computed_once(k, jnp.where(cells.used[:, None, None], r2, 1.0)), k, 1.0)

    def integral(first: Array, kernel: Array, second: Array) -> Float[Array, "cells functions functions"]:
        """Σ first(x) kernel(x, y) second(y), over the points x of the first face and y of the second."""
        field = (first[:, 0].reshape(count, -1, n) @ kernel).reshape(count, functions, -1)
        return jnp.einsum("zap,zbp->zab", field, second[:, 1].reshape(count, functions, -1))

    integrals = Integrals(
        a_cosine=integral(currents, g.cosine, currents),
        a_sine=integral(currents, g.sine, currents),
        phi_cosine=integral(charges, g.cosine, charges),
        phi_sine=integral(charges, g.sine, charges),
    )
    if scheme.coupled:
        moments = _moments(k, samples)

        def crossed(kernel: Array) -> Array:
            """(f_m × f_n) · (x - y) = (x × f_m) · f_n + f_m · (y × f_n)"""
            return integral(moments, kernel, currents) + integral(currents, kernel, moments)

        coupling = Coupling(static=crossed(g.static), dynamic=crossed(g.dynamic), cosine=crossed(g.cosine))
        integrals = integrals._replace(coupling=coupling)
    return combine(k, integrals)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def apart_blocks(scheme: Scheme, control: PairNodes, k: Real, cells: Cells) -> Blocks:
    """The block of each cell, from the nodes of its two faces."""
    polynomials = polynomials_of(control, scheme.degree)
    return in_steps(partial(_blocks, scheme, k), _CELLS_PER_STEP, cells.used, polynomials, cells)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def apart_gradient(
    scheme: Scheme, control: PairNodes, k: Real, cells: Cells, left: Coefficients, right: Coefficients
) -> PairNodes:
    """The gradient by `control` of the sum of leftᵀ · block · right."""
    _, pull_back = jax.vjp(lambda nodes: apart_blocks(scheme, nodes, k, cells), control)
    (gradient,) = pull_back(form_weights(left, right))
    return gradient

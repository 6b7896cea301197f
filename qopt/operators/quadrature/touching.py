"""Element matrices of a chunk of cells of pairs that touch, and the gradient of forms in them.

A cell is a box in the 4-cube that `regions` maps onto a pair of triangles. Each of its Gauss points is a pair of
points x and y, one on each face, with r = x - y.
"""

import math
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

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
    Kernels,
    Polynomials,
    Scheme,
    add_up,
    computed_once,
    green,
    green_and_slopes,
    in_steps,
    monomials,
    polynomials_of,
)
from qopt.operators.quadrature import regions
from qopt.operators.quadrature.cells import Cells
from qopt.runtime.arrays import Array, Real
from qopt.runtime.programs import program

_CELLS_PER_STEP = 16
"""Few enough for their quadrature points to stay in the processor's cache."""

_Vector: TypeAlias = list[Array]
"""Three components. XLA vectorises a list of arrays, but neither a short axis nor a concatenation."""

_AtPoints: TypeAlias = Float[Array, "cells points"]
_Geometry: TypeAlias = Float[Array, "cells 2 9 points"]
"""`Polynomials` at the points."""


class _CellRule(NamedTuple):
    corners: Float[Array, "cells 2 2 16"]
    """The reference coordinates on both faces, at the corners of the cell."""
    weights: Float[Array, "cells 4 gauss"]
    """Along each axis of the cell, with the Jacobian."""
    used: Bool[Array, " cells"]


class _Points(NamedTuple):
    uv: Float[Array, "cells 2 2 points"]
    powers: Float[Array, "cells 2 monomials points"]
    """The monomials of u and v."""
    weight: _AtPoints


def _cell_rule(cells: Cells, n: int) -> _CellRule:
    # The map of a region is multilinear, so it blends its values at the corners of the whole cube.
    ends = cells.low[:, None] + regions.CUBE_CORNERS * cells.size[:, None]
    blend = jnp.where(regions.CUBE_CORNERS[:, None] == 1, ends[:, None], 1 - ends[:, None]).prod(axis=-1)
    local = jnp.einsum("zfak,zkj->zfaj", jnp.asarray(regions.POINTS)[cells.region], blend)
    spokes = cells.corners[:, :, 1:] - cells.corners[:, :, :1]
    uv = cells.corners[:, :, 0, :, None] + (spokes[..., None] * local[:, :, :, None]).sum(axis=2)

    # Its Jacobian is a power of each coordinate, times the areas of both triangles, which the four axes share.
    areas = jnp.abs(spokes[..., 0, 0] * spokes[..., 1, 1] - spokes[..., 0, 1] * spokes[..., 1, 0]).prod(axis=1)
    nodes, weights = element.gauss(n)
    coordinates = cells.low[..., None] + cells.size[..., None] * nodes
    powers = jnp.asarray(regions.JACOBIAN)[cells.region][..., None]
    jacobian = math.prod(jnp.where(powers > i, coordinates, 1.0) for i in range(3))
    return _CellRule(uv, jacobian * weights * cells.size[..., None] * areas[:, None, None] ** 0.25, cells.used)


def _points(scheme: Scheme, k: Real, highest_power: int, rule: _CellRule) -> _Points:
    """The product of the Gauss rules along the four axes."""
    nodes = element.gauss(scheme.quadrature)[0]
    line = np.stack([1 - nodes, nodes])
    uv = rule.corners @ np.kron(np.kron(line, line), np.kron(line, line))
    halves = (rule.weights[:, 0::2, :, None] * rule.weights[:, 1::2, None]).reshape(len(uv), 2, -1)
    powers = monomials(highest_power, uv)
    return _Points(uv, powers, computed_once(k, halves[:, 0, :, None] * halves[:, 1, None]).reshape(len(uv), -1))


def _separation(
    k: Real, geometry: _Geometry, used: Bool[Array, " cells"]
) -> tuple[Float[Array, "cells 3 points"], _AtPoints]:
    """r = x - y and R², which is 1 in padding."""
    r = computed_once(k, geometry[:, 0, POSITION] - geometry[:, 1, POSITION])
    return r, computed_once(k, jnp.where(used[:, None], r[:, 0] ** 2 + r[:, 1] ** 2 + r[:, 2] ** 2, 1.0))


def _cross(k: Real, a: _Vector, b: _Vector) -> _Vector:
    return [computed_once(k, a[c - 2] * b[c - 1] - a[c - 1] * b[c - 2]) for c in range(3)]


def _moments(scheme: Scheme, k: Real, polynomials: Polynomials, rule: _CellRule) -> Integrals:
    """The integrals between the products of a factor and a w_m, of which `basis.expansion` makes the functions."""
    uv, powers, weight = _points(scheme, k, scheme.degree, rule)
    geometry, count = polynomials @ powers, len(uv)
    r, r2 = _separation(k, geometry, rule.used)
    g = Kernels(*(kernel[:, None] for kernel in green(r2, k, weight)))
    if scheme.order == 2:
        # The factors are the barycentric coordinates. Each kernel takes the nine products of those of both faces.
        slopes = basis.BARYCENTRIC_GRADIENTS[..., None]
        factors = computed_once(k, np.eye(3)[:, :1] + uv[:, :, :1] * slopes[:, 0] + uv[:, :, 1:] * slopes[:, 1])
        products = computed_once(k, factors[:, 0, :, None] * factors[:, 1, None]).reshape(count, 9, -1)
        g = Kernels(*(computed_once(k, kernel) * products for kernel in g))

    def on_surface(face: int) -> _Vector:
        """The three w_m of a face, carried onto it: (u - u_m) ∂x/∂u + (v - v_m) ∂x/∂v."""
        u, v = (uv[:, face, a, None] - basis.FACING[:, a, None] for a in range(2))
        rows = zip(range(9)[ALONG_U], range(9)[ALONG_V], strict=True)
        return [computed_once(k, geometry[:, face, i, None] * u + geometry[:, face, j, None] * v) for i, j in rows]

    first, second = on_surface(0), on_surface(1)

    def dotted_with_second(vectors: _Vector) -> Float[Array, "cells 9 points"]:
        return jnp.reshape(add_up(vectors[c][:, :, None] * second[c][:, None] for c in range(3)), (count, 9, -1))

    def integral(kernel: Array, products: Array) -> Float[Array, "cells factors 9"]:
        return jnp.einsum("zip,zjp->zij", kernel, products)

    dots, ones = dotted_with_second(first), np.ones(r2.shape[-1])
    moments = Integrals(
        a_cosine=integral(g.cosine, dots),
        a_sine=integral(g.sine, dots),
        phi_cosine=g.cosine @ ones,
        phi_sine=g.sine @ ones,
    )
    if not scheme.coupled:
        return moments

    # (w_m × w_n) · r = (r × w_m) · w_n
    triples = dotted_with_second(_cross(k, [r[:, c, None] for c in range(3)], first))
    coupling = Coupling(
        static=integral(g.static, triples), dynamic=integral(g.dynamic, triples), cosine=integral(g.cosine, triples)
    )
    return moments._replace(coupling=coupling)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def touching_blocks(scheme: Scheme, control: PairNodes, k: Real, cells: Cells) -> Blocks:
    """The block of each cell, from the nodes of its two faces."""
    polynomials, rule = polynomials_of(control, scheme.degree), _cell_rule(cells, scheme.quadrature)
    moments: Integrals = in_steps(partial(_moments, scheme, k), _CELLS_PER_STEP, cells.used, polynomials, rule)

    expansion, divergence = basis.expansion(scheme.order), basis.divergence(scheme.order)
    count, functions = len(control), len(expansion)
    for_currents = np.einsum("aim,bjn->ijmnab", expansion, expansion).reshape(-1, functions**2)
    for_charges = np.kron(divergence, divergence).T

    def in_basis(table: np.ndarray, moment: Array) -> Float[Array, "cells functions functions"]:
        return (moment.reshape(count, -1) @ table).reshape(count, functions, functions)

    return combine(k, moments.map(partial(in_basis, for_currents), partial(in_basis, for_charges)))


class _Factors(NamedTuple):
    """What multiplies each kernel in a sum of forms, as polynomials on both faces. Stacks make fewer loops."""

    of_currents: Float[Array, "cells integrals 2 2 monomials monomials"]
    """For each pair of tangents, and each of `Integrals.of_currents`."""
    of_charges: Float[Array, "cells 2 monomials monomials"]
    """For each of `Integrals.of_charges`."""


def _factors(scheme: Scheme, k: Real, left: Coefficients, right: Coefficients) -> _Factors:
    by_blocks = form_weights(left, right)
    like = by_blocks[..., 0]
    likes = Integrals(like, like, like, like, Coupling(like, like, like) if scheme.coupled else None)
    (by_integrals,) = jax.linear_transpose(partial(combine, k), likes)(by_blocks)
    table = basis.function_polynomials(scheme.order)
    components, divergence = table[:2], table[2]
    return _Factors(
        jnp.einsum("ozab,uam,vbn->zouvmn", jnp.stack(by_integrals.of_currents()), components, components),
        jnp.einsum("ozab,am,bn->zomn", jnp.stack(by_integrals.of_charges()), divergence, divergence),
    )


def _at_points(k: Real, factors: _Factors, powers: Float[Array, "cells 2 monomials points"]) -> Integrals:
    """The values of the factors: for currents (cells, 2, 2, points), and for charges (cells, points)."""

    def evaluated(stack: Array) -> list[Array]:
        count, terms = len(stack), stack.shape[-1]
        half = (stack.reshape(count, -1, terms) @ powers[:, 1, :terms]).reshape(count, -1, terms, powers.shape[-1])
        whole = computed_once(k, add_up(half[:, :, i] * powers[:, 0, i, None] for i in range(terms)))
        values = whole.reshape(*stack.shape[:-2], -1)
        return [values[:, i] for i in range(stack.shape[1])]

    return Integrals.from_lists(evaluated(factors.of_currents), evaluated(factors.of_charges))


def _pulled_back(scheme: Scheme, k: Real, polynomials: Polynomials, rule: _CellRule, factors: _Factors) -> Polynomials:
    """The gradient by `polynomials`, by hand. Reverse mode would sum over short axes, at three times the cost.

    With the tangents t_a on the first face and t'_b on the second, the integrand is

        F = Σ D_ab t_a · t'_b  +  Σ T_ab (r × t_a) · t'_b  +  a charge term

    where D, T and the charge term are sums of the kernels times their factors.
    """
    once = partial(computed_once, k)
    _, powers, weight = _points(scheme, k, max(scheme.degree, scheme.order), rule)
    face_powers = powers[:, :, : polynomials.shape[-1]]
    geometry = polynomials @ face_powers
    r, r2 = _separation(k, geometry, rule.used)
    g, slopes = jax.tree.map(once, green_and_slopes(r2, k, weight))
    of = _at_points(k, factors, powers)

    def weighted(*terms: tuple[_AtPoints, Array]) -> Float[Array, "cells 2 2 points"]:
        return once(add_up(kernel[:, None, None] * factor for kernel, factor in terms))

    def d_matrix(g: Kernels) -> Array:
        return weighted((g.cosine, of.a_cosine), (g.sine, of.a_sine))

    def t_matrix(g: Kernels, of: Coupling) -> Array:
        return weighted((g.static, of.static), (g.dynamic, of.dynamic), (g.cosine, of.cosine))

    def times(matrix: Array, tangents: _Vector, transpose: bool = False) -> _Vector:
        columns = [matrix[:, b] if transpose else matrix[:, :, b] for b in range(2)]
        return [once(columns[0] * t[:, :1] + columns[1] * t[:, 1:]) for t in tangents]

    def dot(a: _Vector, b: _Vector) -> _AtPoints:
        return add_up(x[:, i] * y[:, i] for x, y in zip(a, b, strict=True) for i in range(2))

    # ∂F/∂t = D t',   ∂F/∂t' = Dᵀ t,   and ∂F/∂R² is F with the kernels' slopes in their place.
    first, second = ([once(geometry[:, face, ALONG_U.start + c :: 3]) for c in range(3)] for face in range(2))
    d = d_matrix(g)
    by_first, by_second = times(d, second), times(d, first, transpose=True)
    by_r2 = dot(first, times(d_matrix(slopes), second)) + slopes.cosine * of.phi_cosine + slopes.sine * of.phi_sine
    by_r: list[Any] = [0.0] * 3
    if of.coupling is not None:
        # ∂F/∂t gains (T t') × r,   ∂F/∂t' gains Tᵀ (r × t),   and ∂F/∂r = Σ t × (T t').
        offset = [r[:, c, None] for c in range(3)]
        t, r_cross_first = t_matrix(g, of.coupling), _cross(k, offset, first)
        t_second = times(t, second)
        by_first = [a + b for a, b in zip(by_first, _cross(k, t_second, offset), strict=True)]
        by_second = [a + b for a, b in zip(by_second, times(t, r_cross_first, transpose=True), strict=True)]
        by_r = [part[:, 0] + part[:, 1] for part in _cross(k, first, t_second)]
        by_r2 += dot(r_cross_first, times(t_matrix(slopes, of.coupling), second))
    by_r = [(part + 2 * r[:, c] * once(by_r2))[:, None] for c, part in enumerate(by_r)]

    def by_monomials(face: int, vector: _Vector) -> Array:
        return jnp.stack([jnp.einsum("zap,zmp->zam", part, face_powers[:, face]) for part in vector], axis=2)

    # r = x - y, so the positions take ∂F/∂r with opposite signs.
    faces = [
        jnp.concatenate([sign * by_monomials(face, by_r), by_monomials(face, by_tangents)], axis=1)
        for face, sign, by_tangents in ((0, 1, by_first), (1, -1, by_second))
    ]
    return jnp.stack(faces, axis=1).reshape(polynomials.shape)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def touching_gradient(
    scheme: Scheme, control: PairNodes, k: Real, cells: Cells, left: Coefficients, right: Coefficients
) -> PairNodes:
    """The gradient by `control` of the sum of leftᵀ · block · right."""
    factors = _factors(scheme, k, left, right)
    polynomials, pull_back = jax.vjp(lambda nodes: polynomials_of(nodes, scheme.degree), control)
    rule = _cell_rule(cells, scheme.quadrature)
    by_polynomials = in_steps(partial(_pulled_back, scheme, k), _CELLS_PER_STEP, cells.used, polynomials, rule, factors)
    (gradient,) = pull_back(by_polynomials)
    return gradient

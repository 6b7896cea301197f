"""Element matrices of near pairs of flat faces, with the inner integral in closed form.

Every kernel is a series in R. Its first terms, which are not smooth, are integrated over the source face by
`potentials` and over the outer face by the rule of `patches`. The rest go by one product rule. All are first reduced to
*moments*, their integrals against the monomials of both faces, and the basis functions enter once for each pair.

If the faces share a corner, a moment of total degree p of R^n is homogeneous about it, and Euler's theorem gives

    ∫_T ∫_T' = (∫_side ∫_T' + ∫_T ∫_side') / (p + n + 4)

with the sides that face the corner. The two terms are listed as two pairs; the second comes out transposed, which
makes no difference once a matrix is symmetrised.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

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
    ONE_THREAD,
    Scheme,
    add_up,
    computed_once,
    horner,
    in_steps,
)
from qopt.operators.quadrature.contraction import contracted
from qopt.operators.quadrature.patches import LINE, FlatPairs, Patches, shapes
from qopt.operators.quadrature.potentials import DEGREES, FIELD, OF_DISTANCE, OF_INVERSE, POWERS, potentials
from qopt.runtime.arrays import Array, Real
from qopt.runtime.programs import program

PATCHES_PER_CHUNK = 2048
_PATCHES_PER_STEP = 64
_PAIRS_PER_STEP = 64

_TERMS = 20
"""Of each kernel's series: enough for 1e-12 at the largest ka."""

_MONOMIAL_DEGREES = np.array([sum(powers) for powers in element.exponents(2)])
_INNER_DEGREES = DEGREES + np.r_[np.tile(_MONOMIAL_DEGREES, len(POWERS)), np.tile(_MONOMIAL_DEGREES[:3], 3)]
"""The total degree of each integrand of `potentials`."""

_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))

_Corners: TypeAlias = Float[Array, "pairs 2 3 3"]
"""Of the outer face and of the source, each counted from its apex."""

_Singular: TypeAlias = Float[Array, "pairs integrals 6"]
"""The integrals of `potentials` against the six monomials of the outer face."""

_Moments: TypeAlias = Float[Array, "6 6 pairs"]
"""Of one kernel, against the monomials of both faces."""


class Flat(NamedTuple):
    """Pairs, and patches that belong to them."""

    pairs: FlatPairs
    patches: Patches

    @property
    def faces(self) -> Int[Array, "*pairs 2"]:
        return self.pairs.faces

    @property
    def used(self) -> Bool[Array, "*pairs"]:
        """Which pairs are not padding."""
        return self.pairs.used


class _Series(NamedTuple):
    """A kernel as k^power Σ c_j (kR)^2j / R."""

    power: int
    coefficients: tuple[float, ...]


_EVEN = [(-1) ** j / math.factorial(2 * j) for j in range(_TERMS + 1)]
_COSINE = _Series(0, tuple(_EVEN[:_TERMS]))
_SINE = _Series(-1, tuple(-2 * j * _EVEN[j] for j in range(_TERMS)))
_DYNAMIC = _Series(2, tuple((2 * j + 1) * _EVEN[j + 1] for j in range(_TERMS)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _polynomial(coefficients: tuple[float, ...], z: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The sum of c_j z^j. Its derivative is another polynomial, so reverse mode keeps no partial sums."""
    return horner(coefficients, z)


@_polynomial.defjvp
def _polynomial_jvp(
    coefficients: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    slope = tuple(j * coefficient for j, coefficient in enumerate(coefficients))[1:]
    return _polynomial(coefficients, *primals), _polynomial(slope, *primals) * tangents[0]


def _in_source_frame(control: _Corners, pairs: FlatPairs) -> _Corners:
    """The corners from each apex on, in axes that put the source in z = 0 from the origin."""
    order = (pairs.apex[..., None] + np.arange(3)) % 3
    corners = jnp.take_along_axis(control, order[..., None], axis=2, mode="promise_in_bounds")
    corners = corners - corners[:, 1:, :1]
    along, normal = corners[:, 1, 1], jnp.cross(corners[:, 1, 1], corners[:, 1, 2])
    axes = jnp.stack([along, jnp.cross(normal, along), normal], axis=1)
    axes = axes / jnp.linalg.norm(axes, axis=-1, keepdims=True)
    return (corners.reshape(-1, 6, 3) @ axes.swapaxes(1, 2)).reshape(-1, 2, 3, 3)


@cache
def _patch_rules(quadrature: int) -> np.ndarray:
    """(3, shapes, points) s, t and the weight on the unit square."""
    counts = shapes(quadrature)
    table = np.tile(np.array([0.5, 0.5, 0.0])[:, None, None], (len(counts), counts.prod(axis=1).max()))
    for shape, ((s, by_s), (t, by_t)) in enumerate(map(element.gauss, count) for count in counts):
        table[:, shape, : len(s) * len(t)] = np.repeat(s, len(t)), np.tile(t, len(s)), np.kron(by_s, by_t)
    return table


def _patch_moments(
    scheme: Scheme, k: Real, corners: _Corners, own: Bool[Array, " pairs"], patches: Patches
) -> Float[Array, "1 integrals 6 pairs"]:
    """The part of each patch in the singular integrals of its pair. `own` marks a face that is paired with itself."""
    once = partial(computed_once, k)
    corners, (a, b, c) = once(corners.transpose(1, 2, 3, 0)), once(patches.corners.transpose(1, 2, 0))
    chosen = (patches.shape == np.arange(LINE + 1)[:, None]).astype(float)
    s, t, weight = (table.T @ chosen for table in _patch_rules(scheme.quadrature))

    # (u, v) = a + s (b - a) + s t (c - b),   du dv = measure · s ds dt
    s, t = (once(patches.low[:, i]) + once(patches.size[:, i]) * part for i, part in enumerate((s, t)))
    u, v = (once(a[i] + s * (b[i] - a[i] + t * (c[i] - b[i]))) for i in range(2))
    weight = once(weight * s * patches.measure)
    tests = jnp.stack([once(weight * u**i * v**j) for i, j in element.exponents(2)])

    barycentric = jnp.stack([1 - u - v, u, v])
    x = once(contracted("ac,ap->cp", corners[0], barycentric))
    inner = potentials(scheme.coupled, k, own, corners[1, :, :2], x)
    return once(contracted("ip,mp->im", inner, tests))[None]


@jax.custom_jvp
def _squared_distances(
    x: Float[Array, "points 3 pairs"], y: Float[Array, "points 3 pairs"]
) -> Float[Array, "points points pairs"]:
    return add_up((x[:, None, c] - y[:, c]) ** 2 for c in range(3))


@_squared_distances.defjvp
def _squared_distances_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (x, y), (by_x, by_y) = primals, tangents
    r = x[:, None] - y
    return _squared_distances(x, y), 2 * (contracted("pqc,pc->pq", r, by_x) - contracted("pqc,qc->pq", r, by_y))


def _kernel_moments(
    scheme: Scheme,
    k: Real,
    corners: Float[Array, "2 3 3 pairs"],
    weight: Float[Array, " pairs"],
    singular: Float[Array, "6 integrals pairs"],
) -> Callable[[_Series], _Moments]:
    """The moments of a kernel, as a function of its series. With z = (kR)², the kernel is k^power times

        c_0 / R  +  c_1 k² R  +  k z^(3/2) (c_2 + c_3 z + ...)

    The first two terms are among the singular integrals, and the rest is smooth enough for a product rule.
    """
    # The far rule of order 1 is too coarse for R³ on faces as large as the body.
    uv, weights = scheme._replace(order=2).far_rule
    x, y = (jnp.tensordot(element.shape_functions(1, uv), face, 1) for face in corners)
    z = computed_once(k, k * k * _squared_distances(x, y) + 1e-200)
    cube = z * jnp.sqrt(z)
    tests = np.stack([weights * uv[:, 0] ** i * uv[:, 1] ** j for i, j in element.exponents(2)])

    def moments(series: _Series) -> _Moments:
        c = series.coefficients
        rest = np.kron(tests, tests) @ (cube * _polynomial(c[2:], z)).reshape(len(uv) ** 2, -1)
        first_terms = c[0] * singular[:, OF_INVERSE] + c[1] * k * k * singular[:, OF_DISTANCE]
        return computed_once(k, k**series.power * (first_terms + k * weight * rest.reshape(6, 6, -1)))

    return moments


@cache
def _products(order: int) -> np.ndarray:
    """(factors × 3, 6) each factor of the basis times each barycentric coordinate, in monomials."""
    barycentric = element.shape_functions(1, element.lattice(2))
    factors = barycentric if order == 2 else np.ones((6, 1))
    return (element.to_monomials(2) @ (factors[:, :, None] * barycentric[:, None]).reshape(6, -1)).T.round(12)


@cache
def _turned_tables(order: int) -> tuple[np.ndarray, np.ndarray]:
    """For each apex, `basis.expansion` and `basis.divergence` with the corners counted from it."""
    tables = basis.expansion(order), basis.divergence(order)
    expansion, divergence = (
        np.stack([np.roll(table, -apex, axis=tuple(range(1, table.ndim))) for apex in range(3)]) for table in tables
    )
    return expansion.reshape(3, len(tables[0]), -1), divergence


def _expanded(moments: Array, first: np.ndarray, second: np.ndarray) -> Float[Array, "products pairs"]:
    """Moments of monomials as those of the polynomials in two tables, one for each face."""
    return np.kron(first, second) @ moments.reshape(-1, moments.shape[-1])


def _between_currents(moments: Float[Array, "products pairs"], geometry: Float[Array, "3 3 3 3 pairs"]) -> Array:
    """Integrals between factor i times w_m and factor j times w_n: Σ_ab moments[i, a, j, b] geometry[a, m, b, n]."""
    factors, count = math.isqrt(len(moments)) // 3, moments.shape[-1]
    integrals = contracted("iajb,ambn->imjn", moments.reshape(factors, 3, factors, 3, count), geometry)
    return integrals.reshape(3 * factors, 3 * factors, count)


def _pair_integrals(
    scheme: Scheme,
    k: Real,
    corners: Float[Array, "2 3 3 pairs"],
    pairs: FlatPairs,
    singular: Float[Array, "6 integrals pairs"],
) -> Integrals:
    """The integrals between the products of a factor and a w_m, of which `basis.expansion` makes the functions."""
    once, moments_of = partial(computed_once, k), _kernel_moments(scheme, k, corners, pairs.weight, singular)
    cosine, sine = moments_of(_COSINE), moments_of(_SINE)
    products = _products(scheme.order)
    factors = products.reshape(-1, 3, 6).sum(axis=1)

    # With barycentric coordinates λ and corners P, w_m = x - p_m = Σ λ_a (P_a - p_m), where p_m faces side m.
    # On the source, likewise, w_n = y - q_n.
    outer, source = corners
    p, q = jnp.roll(outer, 1, axis=0), jnp.roll(source, 1, axis=0)
    arms, source_arms = once(outer[:, None] - p), once(source[:, None] - q)
    dots = once(contracted("amc,bnc->ambn", arms, source_arms))
    of_cosine = _expanded(cosine, products, products)
    integrals = Integrals(
        a_cosine=_between_currents(of_cosine, dots),
        a_sine=_between_currents(_expanded(sine, products, products), dots),
        phi_cosine=_expanded(cosine, factors, factors).reshape(len(factors), len(factors), -1),
        phi_sine=_expanded(sine, factors, factors).reshape(len(factors), len(factors), -1),
    )
    if not scheme.coupled:
        return integrals

    # ((x - p) × (y - q)) · (x - y) = ((p - q) × (x - p)) · (y - q) = -((p - q) × (x - p)) · (x - y)
    crossing = once(jnp.einsum("cde,mndz->mncez", _LEVI_CIVITA, once(p[:, None] - q)))
    levers = once(contracted("mnce,ame->amcn", crossing, arms))
    triples = once(contracted("amcn,bnc->ambn", levers, source_arms))

    # The static kernel takes the last form, with the field ∇(1/R) of the source. On a face with itself it vanishes.
    field = jnp.where(pairs.shared == 3, 0.0, -singular[:, FIELD])
    field_factors = np.einsum("jq,cd->jcdq", factors[:, :3], np.eye(3)).reshape(-1, 9)
    coupling = Coupling(
        static=_between_currents(_expanded(field, products, field_factors), levers),
        dynamic=_between_currents(_expanded(moments_of(_DYNAMIC), products, products), triples),
        cosine=_between_currents(of_cosine, triples),
    )
    return integrals._replace(coupling=coupling)


def _pair_blocks(scheme: Scheme, k: Real, corners: _Corners, pairs: FlatPairs, singular: _Singular) -> Blocks:
    """Blocks from the sums of `_patch_moments`. Within, the axis of pairs is the last, so that each loop vectorises."""
    once = partial(computed_once, k)
    corners, singular = once(corners.transpose(1, 2, 3, 0)), once(singular.transpose(2, 1, 0))

    # Euler's theorem, for the pairs that touch.
    degrees = _MONOMIAL_DEGREES[:, None] + _INNER_DEGREES[: singular.shape[1]]
    singular = singular * jnp.where(pairs.shared > 0, 1 / (degrees[..., None] + 4), 1.0)
    integrals = _pair_integrals(scheme, k, corners, pairs, singular)

    def in_basis(table: np.ndarray) -> Callable[[Array], Array]:
        """Takes integrals to those between the local functions, by the table for the apex of each face."""
        first, second = (once(jnp.asarray(table)[pairs.apex[:, face]].transpose(1, 2, 0)) for face in range(2))
        return lambda part: once(contracted("aj,bj->ab", once(contracted("ai,ij->aj", first, once(part))), second))

    expansion, divergence = _turned_tables(scheme.order)
    return combine(k, integrals.map(in_basis(expansion), in_basis(divergence))).transpose(2, 0, 1, 3)


def flat_blocks(scheme: Scheme, control: PairNodes, k: Real, flat: Flat) -> Blocks:
    """The block of each pair, from the nodes of its two faces."""
    return _flat_blocks(scheme._replace(degree=1), control[:, :, :3], k, flat)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def _flat_blocks(scheme: Scheme, control: _Corners, k: Real, flat: Flat) -> Blocks:
    """From the corners alone, so that meshes of every degree share one program."""
    pairs, patches = flat
    corners = _in_source_frame(control, pairs)
    inputs = corners[patches.pair], pairs.shared[patches.pair] == 3, patches
    moments = in_steps(partial(_patch_moments, scheme, k), _PATCHES_PER_STEP, patches.measure > 0, *inputs)
    moments = moments.transpose(0, 3, 1, 2).reshape(-1, *moments.shape[1:3])
    singular = jax.ops.segment_sum(moments, patches.pair, len(corners), mode="promise_in_bounds")
    return in_steps(partial(_pair_blocks, scheme, k), _PAIRS_PER_STEP, flat.used, corners, pairs, singular)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def flat_gradient(
    scheme: Scheme, control: PairNodes, k: Real, flat: Flat, left: Coefficients, right: Coefficients
) -> PairNodes:
    """The gradient by `control` of the sum of leftᵀ · block · right."""
    _, pull_back = jax.vjp(lambda nodes: flat_blocks(scheme, nodes, k, flat), control)
    (gradient,) = pull_back(form_weights(left, right))
    return gradient

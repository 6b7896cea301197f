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
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt.geometry import element
from qopt.operators import basis
from qopt.operators.kernels import ONE_THREAD, Scheme, combine, in_steps, stored
from qopt.operators.quadrature.contraction import contracted
from qopt.operators.quadrature.patches import LINE, FlatPairs, Patches, shapes
from qopt.operators.quadrature.potentials import DEGREES, POWERS, potentials
from qopt.programs import program
from qopt.tracing import Array

PATCHES_PER_CHUNK = 2048
_PATCHES_PER_STEP = 64
_PAIRS_PER_STEP = 64

_TERMS = 20
"""Of each kernel's series: enough for 1e-12 at the largest ka."""

_MONOMIAL_DEGREES = np.array([sum(powers) for powers in element.exponents(2)])
_INNER_DEGREES = DEGREES + np.r_[np.tile(_MONOMIAL_DEGREES, len(POWERS)), np.tile(_MONOMIAL_DEGREES[:3], 3)]
"""The total degree of each integrand of `potentials`."""

_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))


class Flat(NamedTuple):
    """Pairs, and patches that belong to them."""

    pairs: FlatPairs
    patches: Patches

    @property
    def faces(self) -> Array:
        return self.pairs.faces

    @property
    def real(self) -> Array:
        """Which pairs are not padding."""
        return self.pairs.real


_EVEN = [(-1) ** j / math.factorial(2 * j) for j in range(_TERMS + 1)]
_SERIES = (
    (0, tuple(_EVEN[:_TERMS])),
    (-1, tuple(-2 * j * _EVEN[j] for j in range(_TERMS))),
    (2, tuple((2 * j + 1) * _EVEN[j + 1] for j in range(_TERMS))),
)
"""cos kR / R, sin kR and (1 - cos kR - kR sin kR)/R³ as a power p and coefficients c in k^p Σ c_j (kR)^2j / R."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _polynomial(coefficients: tuple[float, ...], z: Array) -> Array:
    """The sum of c_j z^j. Its derivative is another polynomial, so reverse mode keeps no partial sums."""
    total = 0.0
    for coefficient in coefficients[::-1]:
        total = total * z + coefficient
    return total


@_polynomial.defjvp
def _polynomial_jvp(
    coefficients: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    slope = tuple(j * coefficient for j, coefficient in enumerate(coefficients))[1:]
    return _polynomial(coefficients, *primals), _polynomial(slope, *primals) * tangents[0]


def _in_source_frame(control: Array, pairs: FlatPairs) -> Array:
    """(pairs, 2, 3, 3) the corners from each apex on, in axes that put the source in z = 0 from the origin."""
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


def _patch_moments(scheme: Scheme, k: Array, corners: Array, own: Array, patches: Patches) -> Array:
    """(patches, integrals, 6) the integrals of `potentials` against the monomials of the outer face."""
    keep = partial(stored, k)
    corners, (a, b, c) = keep(corners.transpose(1, 2, 3, 0)), keep(patches.corners.transpose(1, 2, 0))
    chosen = (patches.shape == np.arange(LINE + 1)[:, None]).astype(float)
    s, t, weight = (table.T @ chosen for table in _patch_rules(scheme.quadrature))
    s, t = (keep(patches.low[:, i]) + keep(patches.size[:, i]) * part for i, part in enumerate((s, t)))
    u, v = (keep(a[i] + s * (b[i] - a[i] + t * (c[i] - b[i]))) for i in range(2))
    weight = keep(weight * s * patches.measure)
    tests = jnp.stack([keep(weight * u**i * v**j) for i, j in element.exponents(2)])

    barycentric = jnp.stack([1 - u - v, u, v])
    x = keep(contracted("ac,ap->cp", corners[0], barycentric))
    inner = potentials(scheme.coupled, k, own, corners[1, :, :2], x)
    return keep(contracted("ip,mp->im", inner, tests)).transpose(2, 0, 1)


@jax.custom_jvp
def _squared_distances(x: Array, y: Array) -> Array:
    """(points, points, pairs) between two sets (points, 3, pairs)."""
    return sum((x[:, None, c] - y[:, c]) ** 2 for c in range(3))


@_squared_distances.defjvp
def _squared_distances_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (x, y), (by_x, by_y) = primals, tangents
    r = x[:, None] - y
    return _squared_distances(x, y), 2 * (contracted("pqc,pc->pq", r, by_x) - contracted("pqc,qc->pq", r, by_y))


def _kernel_moments(scheme: Scheme, k: Array, corners: Array, weight: Array, singular: Array) -> list[Array]:
    """(6, 6, pairs) the moments of each of `_SERIES`, from those of `POWERS` and the corners (2, 3, 3, pairs)."""
    # The far rule of order 1 is too coarse for R³ on faces as large as the body.
    uv, weights = scheme._replace(order=2).far_rule
    x, y = (jnp.tensordot(element.shape_functions(1, uv), face, 1) for face in corners)
    z = stored(k, k * k * _squared_distances(x, y) + 1e-200)
    cube = z * jnp.sqrt(z)
    tests = np.stack([weights * uv[:, 0] ** i * uv[:, 1] ** j for i, j in element.exponents(2)])
    moments = []
    for power, terms in _SERIES[: 2 + scheme.coupled]:
        rest = np.kron(tests, tests) @ (cube * _polynomial(terms[2:], z)).reshape(len(uv) ** 2, -1)
        total = terms[0] * singular[:, :6] + terms[1] * k * k * singular[:, 6:12] + k * weight * rest.reshape(6, 6, -1)
        moments.append(stored(k, k**power * total))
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


def _pair_blocks(scheme: Scheme, k: Array, corners: Array, pairs: FlatPairs, singular: Array) -> Array:
    """Blocks from the sums (pairs, integrals, 6) of `_patch_moments`. Within, the axis of pairs is the last."""
    keep, count = partial(stored, k), len(corners)
    corners, singular = keep(corners.transpose(1, 2, 3, 0)), keep(singular.transpose(2, 1, 0))

    # Euler's theorem, for the pairs that touch.
    degrees = _MONOMIAL_DEGREES[:, None] + _INNER_DEGREES[: singular.shape[1]]
    singular = singular * jnp.where(pairs.shared > 0, 1 / (degrees[..., None] + 4), 1.0)
    cosine, sine, *dynamic = _kernel_moments(scheme, k, corners, pairs.weight, singular)

    # With barycentric coordinates λ and corners P, a function is a factor times x - p_m = Σ λ_a (P_a - p_m).
    products = _products(scheme.order)
    n = len(products) // 3
    factors = products.reshape(n, 3, 6).sum(axis=1)
    p, q = (jnp.roll(face, 1, axis=0) for face in corners)
    arms, source_arms, offsets = keep(corners[0][:, None] - p), keep(corners[1][:, None] - q), keep(p[:, None] - q)

    def expanded(moments: Array, first: np.ndarray, second: np.ndarray) -> Array:
        """Moments of monomials as those of the polynomials in two tables, one for each face."""
        return np.kron(first, second) @ moments.reshape(-1, count)

    def summed(moments: Array, geometry: Array) -> Array:
        """Integrals between factor i times w_m and factor j times w_n."""
        integrals = contracted("iajb,ambn->imjn", moments.reshape(n, 3, n, 3, count), geometry)
        return integrals.reshape(3 * n, 3 * n, count)

    dots = keep(contracted("amc,bnc->ambn", arms, source_arms))
    of_cosine, of_sine = (expanded(moments, products, products) for moments in (cosine, sine))
    vectors = [summed(of_cosine, dots), summed(of_sine, dots)]
    if scheme.coupled:
        # ((x - p) × (y - q)) · (x - y) = ((p - q) × (x - p)) · (y - q) = -((p - q) × (x - p)) · (x - y)
        crossing = keep(jnp.einsum("cde,mndz->mncez", _LEVI_CIVITA, offsets))
        levers = keep(contracted("mnce,ame->amcn", crossing, arms))
        triples = keep(contracted("amcn,bnc->ambn", levers, source_arms))
        field = jnp.where(pairs.shared == 3, 0.0, -singular[:, -9:])
        of_field = np.einsum("jq,cd->jcdq", factors[:, :3], np.eye(3)).reshape(-1, 9)
        vectors += [
            summed(expanded(field, products, of_field), levers),
            summed(expanded(dynamic[0], products, products), triples),
            summed(of_cosine, triples),
        ]
    scalars = [expanded(moments, factors, factors).reshape(n, n, count) for moments in (cosine, sine)]

    def in_basis(table: np.ndarray, integrals: list[Array]) -> list[Array]:
        """Integrals between the local functions, by the table for the apex of each face."""
        first, second = (keep(jnp.asarray(table)[pairs.apex[:, f]].transpose(1, 2, 0)) for f in range(2))
        halves = [keep(contracted("ai,ij->aj", first, keep(part))) for part in integrals]
        return [keep(contracted("aj,bj->ab", half, second)) for half in halves]

    expansion, divergence = _turned_tables(scheme.order)
    a, a_sine, *coupling = in_basis(expansion, vectors)
    return combine(k, a, a_sine, *in_basis(divergence, scalars), *coupling).transpose(2, 0, 1, 3)


def flat_blocks(scheme: Scheme, control: Array, k: Array, flat: Flat) -> Array:
    """(pairs, functions, functions, matrices) from the nodes (pairs, 2, nodes, 3) of each pair's faces."""
    return _flat_blocks(scheme._replace(degree=1), control[:, :, :3], k, flat)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def _flat_blocks(scheme: Scheme, control: Array, k: Array, flat: Flat) -> Array:
    """From the corners alone, so that meshes of every degree share one program."""
    pairs, patches = flat
    corners = _in_source_frame(control, pairs)
    inputs = corners[patches.pair], pairs.shared[patches.pair] == 3, patches
    moments = in_steps(partial(_patch_moments, scheme, k), _PATCHES_PER_STEP, patches.measure > 0, *inputs)
    singular = jax.ops.segment_sum(moments, patches.pair, len(corners), mode="promise_in_bounds")
    return in_steps(partial(_pair_blocks, scheme, k), _PAIRS_PER_STEP, flat.real, corners, pairs, singular)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def flat_gradient(scheme: Scheme, control: Array, k: Array, flat: Flat, left: Array, right: Array) -> Array:
    """The gradient by `control` of the blocks between coefficients (pairs, functions, matrices, terms)."""
    pull_back = jax.vjp(lambda nodes: flat_blocks(scheme, nodes, k, flat), control)[1]
    return pull_back(jnp.einsum("zaij,zbij->zabi", left, right))[0]

"""Closed forms for the integrals of R^n times polynomials over a flat triangle, for odd n.

The triangle lies in the plane z = 0 and the point x at a height h above it. With ρ the vector in that plane from the
foot of x to the source point, R² = ρ² + h². Each side has a tangent t, an outward normal m, and a distance d = m · ρ;
l = t · ρ runs along it. Gauss's theorem in the plane turns each integral into a sum over the sides:

    E_n = ∫ R^n dl                = ([l R^n] + n (d² + h²) E_(n-2)) / (n + 1)
    I_n = ∫ R^n dS                = (Σ d E_n + n h² I_(n-2)) / (n + 2)
    ∫ (a · ρ) R^n dS              = Σ (a · m) E_(n+2) / (n + 2)
    ∫ (a · ρ)(b · ρ) R^n dS       = (Σ (a · m) ∫ (b · ρ) R^(n+2) dl - (a · b) I_(n+2)) / (n + 2)

Square brackets are differences between the ends of a side. The recurrences start from E_(-1), which is a logarithm,
and from h I_(-3), which is the solid angle. The same theorem gives the derivatives by the corners.
"""

from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Bool, Float

from qopt.geometry import element
from qopt.operators.kernels import add_up, computed_once
from qopt.operators.quadrature.contraction import contracted
from qopt.operators.quadrature.elementary import arctan2, log1p
from qopt.runtime.arrays import Array, Real

POWERS = (-1, 1)
"""The powers of R whose integrals are returned."""

DEGREES = np.array([*np.repeat(POWERS, 6), *[-2] * 9])
"""The degree in R of the kernel in each integral of `potentials`."""

OF_INVERSE, OF_DISTANCE, FIELD = slice(0, 6), slice(6, 12), slice(12, 21)
"""Where the integrals of 1/R, of R and of ∇(1/R) are among those of `potentials`."""

_Corners: TypeAlias = Float[Array, "3 2 triangles"]
_Points: TypeAlias = Float[Array, "3 points triangles"]
_Own: TypeAlias = Bool[Array, " triangles"]
_Integrals: TypeAlias = Float[Array, "integrals points triangles"]

Vector: TypeAlias = Sequence[Any]
"""Two components in the plane. XLA vectorises a list of arrays better than a short axis."""


class _View(NamedTuple):
    """A triangle as seen from some points. The first axis of what belongs to a side runs over the three."""

    k: Real
    h: Array
    jacobian: Array
    slopes: list[Vector]
    foot: Vector
    """The source point has the reference coordinates foot + slopes · ρ."""
    length: Array
    t: Vector
    m: Vector
    d: Array
    before: Array
    """l at the start of each side."""
    e: dict[int, Array]
    """E_n, by n."""
    rise: dict[int, Array]
    """[R^n] / n, by n."""
    plain: dict[int, Array]
    """I_n, by n."""
    solid_angle: Array


def _dot(a: Vector | Array, b: Vector | Array) -> Any:
    return a[0] * b[0] + a[1] * b[1]


def _over_sides(terms: Array) -> Array:
    return terms[0] + terms[1] + terms[2]


def _view(k: Real, own: _Own, corners: _Corners, x: _Points) -> _View:
    """The integrals along the sides take no difference of large terms, however far away x is."""
    once, h = partial(computed_once, k), x[2]

    # The frame of each side, and the distances R to its start and its end.
    starts, ends = once(corners[:, :, None]), once(jnp.roll(corners, -1, axis=0)[:, :, None])
    edge = [ends[:, c] - starts[:, c] for c in range(2)]
    length = jnp.sqrt(_dot(edge, edge))
    t = [part / length for part in edge]
    m = [t[1], -t[0]]
    rho, to_end = ([corner[:, c] - x[c] for c in range(2)] for corner in (starts, ends))
    start, end = (once(jnp.sqrt(_dot(to, to) + h * h)) for to in (rho, to_end))
    d, before = once(_dot(m, rho)), once(_dot(t, rho))
    # On a side itself E_(-1) is infinite, but only ever multiplied by zero.
    across = d * d + h * h + (1e-15 * length) ** 2

    def plus(r: Array, along: Array) -> Array:
        """R + l, which is (d² + h²) / (R - l)."""
        return jnp.where(along > 0, r + along, across / (r + jnp.abs(along)))

    # E_(-1) = log(1 + 2 length / gap), and E_n follows by the recurrence.
    gap = once(plus(start, before) + plus(end, -before - length))  # the two distances less the length
    middle = before + length / 2
    difference = once(2 * length * middle / (start + end))
    e: dict[int, Array] = {-1: once(log1p(2 * length / gap))}
    e[-3] = 2 * length * (start + end) / (start * end * gap * (gap + 2 * length))
    rise = {-1: difference / (start * end), 1: difference}
    for n in (1, 3):
        bracket = length * (start**n + end**n) / 2 + middle * difference
        e[n] = once((bracket + n * across * e[n - 2]) / (n + 1))
        difference = difference * end**2 + start**n * 2 * length * middle
        rise[n + 2] = once(difference / (n + 2))

    # The solid angle, by the formula of Van Oosterom and Strackee.
    (a, _), (b, c) = corners[1], corners[2]
    products = _dot(rho, to_end) + h * h
    below = start[0] * start[1] * start[2] + add_up(products[i] * start[i - 1] for i in range(3))
    solid_angle = once(2 * arctan2(a * c * h, once(jnp.where(own, 1.0, below))))

    # I_n by its recurrence, from h I_(-3).
    plain, lower = {}, h * solid_angle
    for n in (-1, 1, 3):
        plain[n] = once((_over_sides(d * e[n]) + n * lower) / (n + 2))
        lower = h * h * plain[n]

    slopes: list[Vector] = [[1 / a, -b / (a * c)], [0 * c, 1 / c]]
    foot = [_dot(slope, x) for slope in slopes]
    return _View(k, h, a * c, slopes, foot, length, t, m, d, before, e, rise, plain, solid_angle)


def _linear(view: _View, n: int, a: Vector) -> Array:
    """∫ (a · ρ) R^n dS."""
    return computed_once(view.k, _over_sides(_dot(a, view.m) * view.e[n + 2]) / (n + 2))


def _quadratic(view: _View, n: int, a: Vector, b: Vector) -> Array:
    """∫ (a · ρ)(b · ρ) R^n dS."""
    along = _dot(b, view.m) * view.d * view.e[n + 2] + _dot(b, view.t) * view.rise[n + 4]
    return (_over_sides(_dot(a, view.m) * along) - _dot(a, b) * view.plain[n + 2]) / (n + 2)


def _of_monomials(view: _View, n: int, plain: Array, factor: Array | float = 1.0) -> list[Array]:
    """∫ factor R^n du dv times 1, u, v, u², uv and v², from the first of these over dS."""
    foot, slopes = view.foot, view.slopes
    shifted = [factor * _linear(view, n, slope) for slope in slopes]
    first = [foot[a] * plain + shifted[a] for a in range(2)]
    second = [
        foot[a] * first[b] + foot[b] * shifted[a] + factor * _quadratic(view, n, slopes[a], slopes[b])
        for a, b in ((0, 0), (0, 1), (1, 1))
    ]
    return [part / view.jacobian for part in (plain, *first, *second)]


def _field(view: _View) -> list[Array]:
    """∫ ∇(1/R) du dv times 1, u and v, for one component after another. ∇(1/R) is (ρ, -h) / R³."""
    integrals = []
    for axis in ([1.0, 0.0], [0.0, 1.0]):
        plain = _linear(view, -3, axis)
        first = [
            at * plain + _quadratic(view, -3, slope, axis) for at, slope in zip(view.foot, view.slopes, strict=True)
        ]
        integrals += [part / view.jacobian for part in (plain, *first)]
    return integrals + _of_monomials(view, -3, -view.solid_angle, -view.h)[:3]


def _integrals(view: _View, gradient: bool) -> _Integrals:
    integrals = [part for n in POWERS for part in _of_monomials(view, n, view.plain[n])]
    return jnp.stack(integrals + (_field(view) if gradient else []))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def potentials(gradient: bool, k: Real, own: _Own, corners: _Corners, x: _Points) -> _Integrals:
    """The integrals du dv over each triangle, at its points x.

    The corners are (0, 0), (a, 0) and (b, c), with a, c > 0. For each of `POWERS` there are six integrals,
    of R^n times 1, u, v, u², uv and v². With `gradient` nine follow, of each component of ∇(1/R) times 1, u and v.
    These mean nothing where `own` says that x is on the triangle itself.
    """
    return _integrals(_view(k, own, corners, x), gradient)


def _along_sides(view: _View, n: int) -> list[list[Array]]:
    """[p][q] is ∫ τ^p l^q R^n dτ for p + q < 4, where τ runs from 0 to 1 along each side."""
    across = view.d**2 + view.h**2
    even, odd = view.e[n], view.rise[n + 2]
    powers = even, odd, view.e[n + 2] - across * even, view.rise[n + 4] - across * odd
    table = [[part / view.length for part in powers]]
    while len(table) < 4:
        table.append([(higher - view.before * lower) / view.length for lower, higher in pairwise(table[-1])])
    return table


@cache
def _by_parts(degree: int) -> np.ndarray:
    """Gauss's theorem for ∫ q λ_j ∂g/∂u_a du dv, with q a monomial up to a degree and λ a barycentric coordinate.

    Rows run over (q, j, a). The columns take ∫ τ^p g dτ over (p, side), and then ∫ q g du dv.
    """

    def monomials(uv: np.ndarray) -> np.ndarray:
        return np.stack([uv[:, 0] ** i * uv[:, 1] ** j for i, j in element.exponents(degree)], axis=1)

    def products(uv: np.ndarray) -> np.ndarray:
        return (monomials(uv)[:, :, None] * element.shape_functions(1, uv)[:, None]).reshape(len(uv), -1)

    tau, edges = np.linspace(0, 1, degree + 2), np.roll(element.CORNERS, -1, axis=0) - element.CORNERS
    on_sides = [products(start + tau[:, None] * edge) for start, edge in zip(element.CORNERS, edges, strict=True)]
    in_tau = np.linalg.solve(np.vander(tau, increasing=True), np.stack(on_sides))
    rim = np.einsum("spr,sa->raps", in_tau, edges[:, ::-1] * [1, -1]).reshape(6 * len(element.exponents(degree)), -1)
    # A complex step differentiates exactly.
    uv = element.lattice(degree)
    slopes = np.stack([products(uv + 1e-30j * axis).imag / 1e-30 for axis in np.eye(2)], axis=-1)
    return np.hstack([rim, -np.linalg.solve(monomials(uv), slopes.reshape(len(uv), -1)).T]).round(10)


@partial(potentials.defjvp, symbolic_zeros=True)
def _potentials_jvp(gradient: bool, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[_Integrals, Any]:
    """Automatic derivatives of the closed forms are ten times slower than these, to compile and to run."""
    if all(isinstance(tangent, SymbolicZero) for tangent in tangents[2:]):
        values = potentials(gradient, *primals)
        return values, SymbolicZero(jax.typeof(values))
    by_corners, by_x = (jnp.zeros(t.shape) if isinstance(t, SymbolicZero) else t for t in tangents[2:])
    view, once = _view(*primals), partial(computed_once, primals[0])
    values, shape = _integrals(view, gradient), by_x.shape[1:]

    def by_parts(degree: int, sides: list[Array], inside: Array) -> Array:
        parts = jnp.concatenate([*map(once, sides), inside])
        return (_by_parts(degree) @ parts.reshape(len(parts), -1)).reshape(-1, 3, 2, *shape)

    # Moving corner j against x moves the source point by λ_j times as much; `steps` is that in reference coordinates.
    slopes = jnp.array(view.slopes)
    moves = jnp.stack([corner[:, None] - by_x[:2] for corner in jnp.unstack(by_corners)])
    steps = contracted("ac,jcp->jap", slopes, moves)

    # `rates` are the derivatives of the integrals by those steps, and `upward` their derivatives by h.
    rates = [
        by_parts(2, [row[0] for row in _along_sides(view, n)], values[rows])
        for n, rows in zip(POWERS, (OF_INVERSE, OF_DISTANCE), strict=True)
    ]
    upward = [jnp.stack(_of_monomials(view, -3, -view.solid_angle, -view.h)), view.h * values[OF_INVERSE]]
    if gradient:
        table = _along_sides(view, -3)[:3]
        sides = [[view.d * m * row[0] + t * row[1] for row in table] for t, m in zip(view.t, view.m, strict=True)]
        sides.append([-view.h * row[0] for row in table])
        of_field = [by_parts(1, part, inside) for part, inside in zip(sides, jnp.split(values[FIELD], 3), strict=True)]
        rates += of_field
        # The field has neither curl nor divergence, so its derivatives by h follow from those along the plane.
        f_x, f_y, f_z = (contracted("ac,qap->cqp", -slopes, _over_sides(rate.swapaxes(0, 1))) for rate in of_field)
        upward += [f_z[0], f_z[1], -f_x[0] - f_y[1]]
    changes = [
        contracted("qjap,jap->qp", rate, once(steps, like=rate[0])) + contracted("qp,p->qp", once(lift), by_x[2])
        for rate, lift in zip(rates, upward, strict=True)
    ]
    return values, jnp.concatenate(changes)

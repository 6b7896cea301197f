"""Closed forms for the integrals of R^n times polynomials over a flat triangle, for odd n.

The triangle lies in the plane z = 0 and the point x at a height h above it. With ρ the vector in that plane from the
foot of x to the source point, R² = ρ² + h². Each side has a tangent t, an outward normal m, and a distance d = m · ρ;
l = t · ρ runs along it. Gauss's theorem in the plane turns each integral into a sum over the sides:

    E_n = ∫ R^n dl                = ([l R^n] + n (d² + h²) E_(n-2)) / (n + 1)
    I_n = ∫ R^n dS                = (Σ d E_n + n h² I_(n-2)) / (n + 2)
    ∫ (a · ρ) R^n dS              = Σ (a · m) E_(n+2) / (n + 2)
    ∫ (a · ρ)(b · ρ) R^n dS       = (Σ (a · m) ∫ (b · ρ) R^(n+2) dl - (a · b) I_(n+2)) / (n + 2)

Square brackets are differences between the ends of a side. The recurrences start from E_(-1), which is a logarithm,
and from h I_(-3), which is the solid angle. Vectors are lists of arrays, which XLA vectorises best.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from qopt.operators.kernels import stored
from qopt.tracing import Array

POWERS = (-1, 1)
"""The powers of R whose integrals are returned."""

Vector = list[Array]


class Side(NamedTuple):
    """One side of the triangle, as seen from the points."""

    t: Vector
    m: Vector
    d: Array
    e: dict[int, Array]
    """E_n, by n."""
    rise: dict[int, Array]
    """[R^n] / n, by n."""


def _dot(a: Vector, b: Vector) -> Array:
    return a[0] * b[0] + a[1] * b[1]


def _side(keep: Callable[[Array], Array], edge: Vector, rho: Vector, h: Array, start: Array, end: Array) -> Side:
    """From the side as a vector, ρ at its start, and R at both ends. No difference of large terms is taken."""
    length = jnp.sqrt(_dot(edge, edge))
    t = [edge[0] / length, edge[1] / length]
    m = [t[1], -t[0]]
    d, before = keep(_dot(m, rho)), keep(_dot(t, rho))
    after = before + length
    # On the side itself E_(-1) is infinite, but only ever multiplied by zero.
    across = keep(d * d + h * h + (1e-15 * length) ** 2)

    def plus(r: Array, along: Array) -> Array:
        """R + l, which is (d² + h²) / (R - l)."""
        return jnp.where(along > 0, r + along, across / (r + jnp.abs(along)))

    e = {-1: keep(jnp.log1p(2 * length / (plus(start, before) + plus(end, -after))))}
    middle = before + length / 2
    step = keep(2 * length * middle / (start + end))
    difference, rise = step, {1: step}
    for n in (power + 2 for power in POWERS):
        ends = length * (start**n + end**n) / 2 + middle * difference
        e[n] = keep((ends + n * across * e[n - 2]) / (n + 1))
        difference = difference * end**2 + start**n * 2 * length * middle
        rise[n + 2] = keep(difference / (n + 2))
    return Side(t, m, d, e, rise)


def potentials(k: Array, triangle: Array, x: Sequence[Array], own: Array, gradient: bool) -> list[Array]:
    """The integrals du dv over a triangle (3, 3, ...) with the corners (0, 0), (a, 0) and (b, c), where a, c > 0.

    For each of `POWERS` there are six, of R^n times 1, u, v, u², uv and v². With `gradient` nine follow, of the three
    components of ∇(1/R) times 1, then u, then v. These mean nothing where `own` says that x is on the triangle.
    """
    keep, h = partial(stored, k), x[2]
    a, b, c = (triangle[i, j] for i, j in ((1, 0), (2, 0), (2, 1)))
    corners, jacobian = [[0.0, 0.0], [a, 0.0], [b, c]], a * c
    rho = [[corner[c] - x[c] for c in range(2)] for corner in corners]
    r = [keep(jnp.sqrt(_dot(to, to) + h * h)) for to in rho]
    edges = [[corners[i - 2][c] - corners[i][c] for c in range(2)] for i in range(3)]
    sides = [_side(keep, edges[i], rho[i], h, r[i], r[i - 2]) for i in range(3)]

    # The solid angle, by the formula of Van Oosterom and Strackee.
    below = r[0] * r[1] * r[2] + sum((_dot(rho[i - 1], rho[i - 2]) + h * h) * r[i] for i in range(3))
    solid_angle = keep(2 * jnp.arctan2(jacobian * h, jnp.where(own, 1.0, below)))
    plain, lower = {}, h * solid_angle
    for n in (*POWERS, POWERS[-1] + 2):
        plain[n] = keep((sum(side.d * side.e[n] for side in sides) + n * lower) / (n + 2))
        lower = h * h * plain[n]

    def linear(n: int, a: Vector) -> Array:
        return sum(_dot(a, side.m) / (n + 2) * side.e[n + 2] for side in sides)

    def quadratic(n: int, a: Vector, b: Vector) -> Array:
        along = (_dot(b, side.m) * side.d * side.e[n + 2] + _dot(b, side.t) * side.rise[n + 4] for side in sides)
        rim = sum(_dot(a, side.m) * part for side, part in zip(sides, along, strict=True))
        return (rim - _dot(a, b) * plain[n + 2]) / (n + 2)

    # The source point has the reference coordinates foot + slope · ρ.
    slopes = [[1 / a, -b / jacobian], [0.0, 1 / c]]
    foot = [keep(_dot(slope, x)) for slope in slopes]
    integrals = []
    for n in POWERS:
        shifted = [keep(linear(n, slope)) for slope in slopes]
        first = [foot[a] * plain[n] + shifted[a] for a in range(2)]
        second = [
            foot[a] * first[b] + foot[b] * shifted[a] + quadratic(n, slopes[a], slopes[b])
            for a, b in ((0, 0), (0, 1), (1, 1))
        ]
        integrals += [plain[n], *first, *second]

    if not gradient:
        return [integral / jacobian for integral in integrals]

    # ∇(1/R) = (ρ, -h) / R³
    axes = [[1.0, 0.0], [0.0, 1.0]]
    field = [*(linear(-3, axis) for axis in axes), -solid_angle]
    integrals += field
    for at, slope in zip(foot, slopes, strict=True):
        moments = [*(quadratic(-3, slope, axis) for axis in axes), -h * linear(-3, slope)]
        integrals += [at * part + moment for part, moment in zip(field, moments, strict=True)]
    return [integral / jacobian for integral in integrals]

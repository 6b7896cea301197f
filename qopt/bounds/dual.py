"""The dual of min max(W^e, W^m)/P on a small subspace.

For each weight ν, the least value of (ν W^e + (1-ν) W^m)/P is an eigenvalue, a lower bound, and concave in ν.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from qopt.tracing import Array

_NULL = 1e-8
"""Directions of a normalised Gram matrix below this are rounding noise."""


class Goal(NamedTuple):
    """What is asked of the radiated waves a."""

    counted: Array
    """The denominator is |counted a|²."""
    forbidden: Array
    """Six rows, some of them zero: forbidden a = 0."""
    beam: Array | None = None
    """If given, |beam a|² ≥ |counted a|² is required."""

    def weight(self, price: Array) -> Array:
        """The denominator's matrix, with the requirement on the beam added at a price."""
        total = self.counted.conj().T @ self.counted
        return total if self.beam is None else (1 - price) * total + price * self.beam.conj().T @ self.beam


class Small(NamedTuple):
    """A subspace in coordinates x for which 4ωW^e = Σ share |x|² and 4ωW^m = Σ (1 - share) |x|²."""

    basis: Array
    share: Array
    waves: Array
    negative: Array
    """Whether some current in it has W^e + W^m < 0."""

    def diagonal(self, nu: Array) -> Array:
        return nu * self.share + (1 - nu) * (1 - self.share)


def whitening(gram: Array) -> tuple[Array, Array]:
    """Columns that make a Gram matrix the identity, or zero where it is null, and whether it is indefinite."""
    norms = jnp.sqrt(jnp.abs(jnp.diag(gram)))
    scale = jnp.where(norms > 0, 1 / jnp.where(norms > 0, norms, 1), 0)
    values, vectors = jnp.linalg.eigh(gram * scale[:, None] * scale)
    kept = values > _NULL
    return scale[:, None] * vectors * kept * jax.lax.rsqrt(jnp.where(kept, values, 1)), values[0] < -1e-6


@jax.jit
def diagonalise(electric: Array, magnetic: Array, waves: Array) -> Small:
    basis, negative = whitening(electric + magnetic)
    # Null columns get a share far from all others, so that they do not mix, and then a harmless one.
    null = ~jnp.any(basis != 0, axis=0)
    share, turn = jnp.linalg.eigh(basis.conj().T @ electric @ basis + jnp.diag(-10.0 * null))
    dropped = jnp.abs(share + 10) < 1e-9
    basis = basis @ turn * ~dropped
    return Small(basis, jnp.where(dropped, 0.5, share), waves @ basis, negative)


class Tangent(NamedTuple):
    """A concave function at one point, and the vector whose straight line touches it there."""

    at: Array
    value: Array
    slope: Array
    vector: Array
    nu: Array


def _choose(condition: Array, yes: Tangent, no: Tangent) -> Tangent:
    return Tangent(*(jnp.where(condition, a, b) for a, b in zip(yes, no, strict=True)))


def _peak(
    tangent: Callable[[Array], Tangent], low: Array, high: Array, size: int, tolerance: Array
) -> tuple[Tangent, Tangent]:
    """Tangents on both sides of a concave function's maximum.

    Steps alternate between where the two tangents cross, which finds a kink at once, and where the slope
    interpolates to zero, which finds a smooth peak quickly.
    """

    def crossing(left: Tangent, right: Tangent) -> Array:
        return (right.value - left.value - right.slope * (right.at - left.at)) / (left.slope - right.slope)

    def going(state: tuple[Array, Tangent, Tangent]) -> Array:
        count, left, right = state
        best = jnp.maximum(left.value, right.value)
        room = left.value + left.slope * crossing(left, right) - best
        return (count < 2) | ((count < 100) & (left.slope > 0) & (right.slope < 0) & (room > tolerance * jnp.abs(best)))

    def step(state: tuple[Array, Tangent, Tangent]) -> tuple[Array, Tangent, Tangent]:
        count, left, right = state
        width = right.at - left.at
        ahead = jnp.where(count % 2, width * left.slope / (left.slope - right.slope), crossing(left, right))
        new = tangent(jnp.select([count == 0, count == 1], [low, high], left.at + jnp.clip(ahead, 0, width)))
        is_left = jnp.where(count < 2, count == 0, new.slope > 0)
        return count + 1, _choose(is_left, new, left), _choose(is_left, right, new)

    zero = jnp.zeros(())
    blank = Tangent(zero, zero, zero, jnp.zeros(size, complex), zero)
    _, left, right = jax.lax.while_loop(going, step, (0, blank, blank))
    return _choose(right.slope >= 0, right, left), _choose(left.slope <= 0, left, right)


def _balanced(left: Array, right: Array, excess: Array) -> Array:
    """The mix of two vectors on which a diagonal form vanishes, if it has opposite signs on them."""
    right = right * jnp.exp(-1j * jnp.angle(jnp.vdot(left, right)))
    a, b, c = (jnp.vdot(x, excess * y).real for x, y in ((left, left), (left, right), (right, right)))
    root = jnp.sqrt(jnp.abs(b * b - a * c))
    mix = jnp.where(b < 0, (root - b) * left + a * right, -c * left + (root + b) * right)
    return jnp.where((a > 0) & (c < 0), mix, jnp.where(a > 0, right, left))


class Dual(NamedTuple):
    value: Array
    nu: Array
    price: Array
    vector: Array
    """A minimiser, to the accuracy of the dual, if no beam is required."""
    leading: Array
    """The best third of the eigenvectors at the optimum."""


HIGHEST_PRICE = 1e3


@jax.jit
def maximise(small: Small, goal: Goal, margin: Array, tolerance: Array) -> Dual:
    """The best lower bound, over ν in [margin, 1 - margin] and the price of the beam."""
    size, excess = len(small.share), 2 * small.share - 1
    # Where one energy can be negative, stay where the weighted sum is positive.
    edge = (small.share - 1) / jnp.where(excess == 0, 1, excess)
    low = jnp.max(jnp.where(small.share > 1, edge, 0)) + margin
    high = jnp.min(jnp.where(small.share < 0, edge, 1)) - margin

    def spectrum(power: Array, nu: Array) -> tuple[Array, Array]:
        scale = jax.lax.rsqrt(small.diagonal(nu))
        values, vectors = jnp.linalg.eigh(power * scale[:, None] * scale)
        return values[-1], scale[:, None] * vectors[:, ::-1]

    def power_at(price: Array) -> Array:
        return small.waves.conj().T @ goal.weight(price) @ small.waves

    def over_nu(price: Array) -> Tangent:
        power = power_at(price)

        def tangent(nu: Array) -> Tangent:
            top, vectors = spectrum(power, nu)
            x, top = vectors[:, 0], jnp.maximum(top, 1e-100)
            return Tangent(nu, 1 / top, jnp.vdot(x, excess * x).real / top, x, nu)

        left, right = _peak(tangent, low, high, size, tolerance)
        best = _choose(left.value > right.value, left, right)
        x = _balanced(left.vector, right.vector, excess)
        return best._replace(vector=x / jnp.sqrt(jnp.vdot(x, small.diagonal(best.nu) * x).real))

    def over_price(price: Array) -> Tangent:
        inner = over_nu(price)
        surplus = jnp.vdot(inner.vector, (power_at(1.0) - power_at(0.0)) @ inner.vector).real
        return Tangent(price, -1 / inner.value, -surplus, inner.vector, inner.nu)

    if goal.beam is None:
        price, best = jnp.zeros(()), over_nu(0.0)
        value = best.value
    else:
        left, right = _peak(over_price, jnp.zeros(()), jnp.asarray(HIGHEST_PRICE), size, tolerance)
        best = _choose(left.value > right.value, left, right)
        price, value = best.at, -1 / best.value
    return Dual(value, best.nu, price, best.vector, spectrum(power_at(price), best.nu)[1][:, : size // 3])

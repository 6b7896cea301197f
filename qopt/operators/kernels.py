"""The real kernels, and the layout of the element matrices that `far` and `near` make of them.

With G = exp(-jkR)/(4πR), the last axis of a block holds

    k Re A,   Re Φ / k,   C,      and, if J and M are coupled,      K at k = 0,   Re K minus that,   Kc.

Those work on fixed shapes, so they are compiled once for meshes of any size.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from qopt.geometry import element
from qopt.tracing import Array

LARGEST_KA = 5.0
"""The series below are good to 1e-12 for kR up to twice this."""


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


def stored(k: Array, array: Array) -> Array:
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


@jax.custom_jvp
def green(r2: Array, k: Array, weight: Array) -> list[Array]:
    """cos kR / R, sin kR, -1/R³ and (1 - cos kR - kR sin kR)/R³, free of cancellation, each times `weight`."""
    inverse = jax.lax.rsqrt(r2)
    z = r2 * (k * k / 16)
    quarter = _series(z, 1)
    half = stored(k, quarter * _series(z, 0))  # sin(kR/2) / (kR/2)
    sinc, versine = stored(k, half * (1 - 2 * z * quarter**2)), half**2 / 2
    scaled = weight * inverse
    return [
        scaled * (1 - 16 * z * versine),
        scaled * k * r2 * sinc,
        -scaled * inverse**2,
        scaled * k * k * (versine - sinc),
    ]


@partial(green.defjvp, symbolic_zeros=True)
def _green_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[list[Array], list[Array]]:
    """The kernels' derivatives are sums of one another. The weights belong to the rule and have none."""
    (r2, k, _), (by_r2, by_k, _) = primals, tangents
    values = cosine, sine, static, dynamic = green(*primals)
    terms = []
    if not isinstance(by_r2, SymbolicZero):
        slopes = (static + dynamic) / 2, k * cosine / 2, -1.5 * static / r2, -(k * k * cosine + 3 * dynamic) / (2 * r2)
        terms.append([slope * by_r2 for slope in slopes])
    if not isinstance(by_k, SymbolicZero):
        terms.append([slope * by_k for slope in (-sine, r2 * cosine, 0 * static, -k * cosine)])
    return values, [sum(parts) for parts in zip(*terms, strict=True)]


def combine(k: Array, a: Array, a_sine: Array, phi: Array, phi_sine: Array, *coupling: Array) -> Array:
    """The matrices of a block, from the integrals of the kernels of `green`."""
    blocks = [k * a, phi / k, (phi_sine - k * k * a_sine) / 2]
    if coupling:
        blocks += [coupling[0], coupling[1], k * k * coupling[2]]
    return jnp.stack(blocks, axis=-1) / (4 * np.pi)

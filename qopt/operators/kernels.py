"""The real kernels, and the layout of the element matrices that `far`, `flat`, `apart` and `touching` make of them.

With G = exp(-jkR)/(4πR), the last axis of a block holds

    k Re A,   Re Φ / k,   C,      and, if J and M are coupled,      K at k = 0,   Re K minus that,   Kc.

Those work on fixed shapes, so they are compiled once for meshes of any size.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from qopt.geometry import element
from qopt.tracing import Array

LARGEST_KA = 5.0
"""The series below are good to 1e-12 for kR up to twice this."""

ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""Options for XLA on the CPU. Handing half of a short loop to another thread costs more than the whole loop."""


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


def stored(k: Array, array: Array, like: Array = None) -> Array:
    """The array itself, computed once.

    XLA inlines cheap arithmetic into every broadcast that reads it, which repeats the work up to tenfold, and
    on the CPU it ignores optimisation barriers. It never inlines a division, so divide by an opaque 1.
    A tangent must stay linear, so it takes that 1 from another array `like` it.
    """
    return array / (jnp.sign(k) + 0 * jax.lax.stop_gradient(array if like is None else like))


def in_steps(function: Callable[..., Any], step: int, real: Array, *arrays: Any) -> Any:
    """A function of rows, on few enough at a time to stay in the processor's cache. Steps of padding give zeros."""
    function = jax.jit(function)

    def one(rows: tuple[Array, ...]) -> Any:
        work = partial(function, *rows[1:])
        like = function.eval_shape(*rows[1:])
        return jax.lax.cond(rows[0][0], work, lambda: jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), like))

    steps = jax.tree.map(lambda array: array.reshape(-1, step, *array.shape[1:]), (real, *arrays))
    results = jax.lax.map(jax.checkpoint(one, prevent_cse=False), steps)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)


@cache
def _jet(degree: int) -> np.ndarray:
    """(3, monomials, nodes): from nodal values to the polynomials of position and of its two tangents."""
    points, inverse = element.lattice(degree), element.to_monomials(degree)
    return inverse @ np.stack([np.eye(len(points)), *element.shape_gradients(degree, points).swapaxes(0, 1)])


def polynomials_of(control: Array, degree: int) -> Array:
    """(cells, 2 faces, 9, monomials), about a node of the pair so that short distances keep their digits."""
    return jnp.einsum("kmn,zfnc->zfkcm", _jet(degree), control - control[:, :1, :1]).reshape(len(control), 2, 9, -1)


def monomials(degree: int, uv: Array) -> Array:
    """(..., monomials, points) at reference coordinates (..., 2, points)."""
    powers = np.array(element.exponents(degree)).T[..., None]
    return math.prod(jnp.where(powers[a] > i, uv[..., a, None, :], 1.0) for a in range(2) for i in range(degree))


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

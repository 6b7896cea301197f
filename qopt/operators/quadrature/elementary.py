"""The logarithm and the arctangent, from their series.

On the CPU, XLA takes these from the C library one number at a time. These vectorise, and are good to a few roundings.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qopt.operators.kernels import horner
from qopt.runtime.arrays import Array


def log1p(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """ln(1 + x) = n ln 2 + 2 artanh s for x ≥ 0, where 1 + x = 2ⁿ (1 + s) / (1 - s) and |s| < 0.172."""
    mantissa, exponent = jnp.frexp((1 + x) * np.sqrt(0.5))
    rise = jnp.where(exponent == 0, x, mantissa * np.sqrt(2) - 1)
    s = rise / (2 + rise)
    return jnp.asarray(exponent * np.log(2) + 2 * s * horner((1 / (2 * n + 1) for n in range(11)), s * s))


def arctan2(y: Float[Array, "*shape"], x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The angle of the point (x, y), as a multiple of 45° and a rest, whose tangent is t."""
    sign_x, sign_y = (jnp.where(jnp.signbit(part), -1.0, 1.0) for part in (x, y))
    x, y = sign_x * x, sign_y * y
    level, steep = y <= np.tan(np.pi / 8) * x, x < np.tan(np.pi / 8) * y
    above = jnp.where(level, y, jnp.where(steep, -x, y - x))
    below = jnp.where(level, x, jnp.where(steep, y, y + x))
    t = above / jnp.where(below == 0, 1.0, below)
    rest = t * horner(((-1) ** n / (2 * n + 1) for n in range(20)), t * t)
    angle = jnp.where(level, 0.0, jnp.where(steep, np.pi / 2, np.pi / 4)) + rest
    return sign_y * jnp.where(sign_x < 0, np.pi - angle, angle)

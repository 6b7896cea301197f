"""The rule of `far` for first-order functions on flat faces, in little more than half the time.

Such a function is w_m = x - p_m = Σ λ_a (P_a - p_m), with the barycentric coordinates λ, the corners P, and the corner
p_m that faces side m. So each kernel is integrated only against the products λ_a λ'_b, by a table that all pairs share.
The geometry of a pair enters afterwards:

    ∫∫ w_m · w_n g         = Σ_ab moments_ab (P_a - p_m) · (Q_b - q_n)
    ∫∫ (w_m × w_n) · r g   = Σ_ab moments_ab (P_a - p_m) × (Q_b - q_n) · (p_m - q_n)
"""

from functools import partial
from itertools import product
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from qopt.geometry import element
from qopt.operators.blocks import Blocks, Coupling, Integrals, combine
from qopt.operators.kernels import ONE_THREAD, Scheme, add_up, computed_once, green, in_steps
from qopt.runtime.arrays import Array, Real
from qopt.runtime.programs import program

_ENDS = np.array([[0, 1, 2], [1, 2, 0]])
"""The corners at the start and at the end of each side. Only they count in its function."""

_Moments: TypeAlias = Float[Array, "17 tile"]


def _arms(corners: Float[Array, "faces 3 3"]) -> tuple[Float[Array, "faces 2 3 3"], Float[Array, "faces 2 3 3"]]:
    """P_a - p_m for both ends of each side m, and p_m × (P_a - p_m)."""
    facing = jnp.roll(corners, 1, axis=1)[:, None]
    arms = corners[:, _ENDS] - facing
    return arms, jnp.cross(facing, arms)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def far_rwg_blocks(
    scheme: Scheme, corners: Float[Array, "2 tile 3 3"], k: Real, far: Bool[Array, "tile tile"]
) -> Blocks:
    """The block of every first face with every second face. It is zero where the pair is not far."""
    once, (uv, weights), tile = partial(computed_once, k), scheme.far_rule, scheme.tile
    barycentric = element.shape_functions(1, uv)

    # The table repeats the first corner after the last, so that the ends of all sides are slices of the moments.
    # Its last row is for the charges: every function has the divergence 2.
    tests = (barycentric.T * weights)[[0, 1, 2, 0]]
    table = np.vstack([np.kron(tests, tests), 4 * np.kron(weights, weights)])

    # The second faces are the last axis of every array, so that each loop vectorises.
    first_points, y = barycentric @ corners[0], once(jnp.einsum("pn,tnc->cpt", barycentric, corners[1]))
    second = once(jnp.concatenate(_arms(corners[1]), axis=-1).transpose(3, 1, 2, 0)).reshape(6, -1)

    def currents(moments: _Moments, geometry: Float[Array, "6 _"]) -> Float[Array, "3 3 tile"]:
        by_corners, by_ends = moments[:-1].reshape(4, 4, tile), geometry.reshape(2, 3, 2, 3, tile)
        terms = (by_corners[a : a + 3, b : b + 3] * by_ends[a, :, b] for a, b in product((0, 1), (0, 1)))
        return once(add_up(terms))

    def charges(moments: _Moments) -> Float[Array, "3 3 tile"]:
        return jnp.broadcast_to(moments[-1], (3, 3, tile))

    def row(x: Array, arms: Array, levers: Array, mask: Array) -> Float[Array, "1 matrices 3 3 tile"]:
        """The blocks of one first face."""
        r2 = once(add_up((x[0, :, c, None, None] - y[c]) ** 2 for c in range(3)) + (1 - mask))
        cosine, sine, static, dynamic = (table @ kernel.reshape(-1, tile) for kernel in green(r2, k, mask))
        dots = arms.reshape(6, 3) @ second[:3]
        integrals = Integrals(currents(cosine, dots), currents(sine, dots), charges(cosine), charges(sine))
        if scheme.coupled:
            # (a × b) · (p - q) = (p × a) · b + a · (q × b)
            triples = jnp.concatenate([levers, arms], axis=-1).reshape(6, 6) @ second
            coupling = Coupling(*(currents(moments, triples) for moments in (static, dynamic, cosine)))
            integrals = integrals._replace(coupling=coupling)
        return combine(k, integrals, axis=0)[None]

    rows = in_steps(row, 1, jnp.any(far, axis=1), first_points, *_arms(corners[0]), far.astype(float))
    return rows.transpose(0, 4, 2, 3, 1).reshape(tile**2, 3, 3, -1)

"""Checks and choices that depend on the nodes and on k, and that also work when those are traced."""

import jax
import jax.numpy as jnp
import numpy as np

from qopt.errors import InputError, NoBoundError
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.inputs.checks import positive
from qopt.operators import waves
from qopt.operators.kernels import LARGEST_KA
from qopt.runtime.arrays import Nodes, Real
from qopt.runtime.tracing import checked, is_traced, known, on_host

SMALLEST_KA = 1e-8


def require_in_range(ka: float, advice: str = "Check the size and its unit.") -> None:
    if ka > LARGEST_KA:
        raise NoBoundError(
            f"ka = {ka:.4g} is too large: stored energy turns negative from about ka = 1.4, so that no positive "
            f"bound exists, and qopt stops at ka = {LARGEST_KA:g}. {advice}"
        )
    if ka < SMALLEST_KA:
        raise InputError(f"ka = {ka:.4g} is below {SMALLEST_KA:g}, where rounding would spoil the result. {advice}")


def l_max_of(k: Real, radius: Real) -> int:
    """The highest degree of the spherical waves to keep. A traced size gets that of small antennas."""
    if np.ndim(k):
        raise InputError(f"k must be one number, not an array of shape {np.shape(k)}. Use jax.vmap or qopt.sweep.")
    k, radius = known((k, radius))
    return waves.l_max_for(0.0 if is_traced(k, radius) else positive("k", k) * float(radius))


def checked_k(k: Real, radius: Real, l_max: int) -> Real:
    """k in double precision, once ka is known to be in range."""

    def check(value: np.ndarray, radius: np.ndarray) -> None:
        ka = positive("k", value) * positive("The enclosing radius", radius)
        require_in_range(ka)
        if waves.l_max_for(ka) > l_max:
            raise InputError(f"Under jit or vmap, ka can be {waves.SMALL_KA:g} at most, not {ka:.4g}.")

    return checked(jnp.asarray(k, float) if is_traced(k) else np.float64(k), check, k, radius)


def handedness(mesh: Mesh, nodes: Nodes) -> Real:
    """1 if the mesh's outward winding is still outward on these nodes, and -1 if they mirror it."""
    walls = mesh.corners[outer_skin(mesh).side > 0]
    if not len(walls):
        return 1.0

    def sign(x: np.ndarray) -> np.ndarray:
        corners = x[walls]
        return np.array(1.0 if np.linalg.det(corners - corners[0, 0]).sum() > -1e-12 * np.ptp(corners) ** 3 else -1.0)

    return on_host(sign, jax.ShapeDtypeStruct((), np.float64), nodes)

"""Energies and waves as functions of the free coefficients, without forming the reduced matrices.

The other currents follow by a linear solve: M by eq. 17, or the current on passive metal by E_tan = 0.
Vectors are the columns of complex blocks; the large matrices are real and stay so.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from qopt.energy.system import System
from qopt.operators.waves import swapped
from qopt.tracing import Array


def on_parts(real_map: Callable[[Array], Array], block: Array) -> Array:
    """Apply a real linear map to a complex block at the cost of real arithmetic."""
    count = block.shape[1]
    mapped = real_map(jnp.concatenate([block.real, block.imag], axis=1))
    return jax.lax.complex(mapped[:, :count], mapped[:, count:])


def times(matrix: Array, block: Array) -> Array:
    return on_parts(lambda parts: matrix @ parts, block)


def transpose_times(matrix: Array, block: Array) -> Array:
    return on_parts(lambda parts: (parts.T @ matrix).T, block)


class Impedance(NamedTuple):
    """Z = jX + SᵀS on the masked coefficients, as a real LU factorisation and a correction of low rank."""

    factors: Array
    """Transposed, which is how LAPACK reads it without a copy."""
    order: Array
    scale: Array
    response: Array
    """X⁻¹ Sᵀ."""
    modal: Array
    """S X⁻¹ Sᵀ, whose eigenvalues are the reciprocals of the characteristic numbers."""
    correction: Array

    def reactance_solve(self, parts: Array) -> Array:
        scaled = (parts * self.scale[:, None])[self.order]
        half = solve_triangular(self.factors.T, scaled, lower=True, unit_diagonal=True)
        return solve_triangular(self.factors.T, half) * self.scale[:, None]

    def solve(self, block: Array) -> Array:
        radiative = times(self.response, self.correction @ transpose_times(self.response, block))
        return -1j * (on_parts(self.reactance_solve, block) - radiative)

    def adjoint_solve(self, block: Array) -> Array:
        return self.solve(block.conj()).conj()


@jax.jit
def factorise(xe: Array, xm: Array, s: Array, mask: Array) -> Impedance:
    scale = mask * jax.lax.rsqrt(jnp.abs(jnp.diag(xe)) + jnp.abs(jnp.diag(xm)))
    factors, _, order = jax.lax.linalg.lu(((xm - xe) * scale[:, None] * scale + jnp.diag(1 - mask)).T)
    impedance = Impedance(factors.T, order, scale, None, None, None)
    response = impedance.reactance_solve(s.T)
    modal = s @ response
    return impedance._replace(response=response, modal=modal, correction=jnp.linalg.inv(1j * jnp.eye(len(s)) + modal))


def times_ki(system: System, block: Array) -> Array:
    """Im K times a block."""
    return -transpose_times(system.s, swapped(times(system.s, block)))


def _times_z(system: System, block: Array) -> Array:
    reactive = times(system.xm, block) - times(system.xe, block)
    return 1j * reactive + transpose_times(system.s, times(system.s, block))


class State(NamedTuple):
    """Currents, their waves, and half the derivatives of 4ωW^e and 4ωW^m by the conjugate currents."""

    electric: Array
    magnetic: Array | None
    waves: Array
    by_electric: Array
    """The columns for W^e, then those for W^m."""
    by_magnetic: Array | None


def expand(system: System, impedance: Impedance | None, block: Array) -> State:
    """Everything that follows from a block of free coefficients."""
    if system.w is None:
        if system.passive is not None and impedance is not None:
            block = block - impedance.solve(_times_z(system, block))
        forms = jnp.concatenate([times(system.xe, block), times(system.xm, block)], axis=1)
        return State(block, None, times(system.s, block), forms, None)
    assert impedance is not None
    magnetic = impedance.solve(times(system.w, block) - 1j * times_ki(system, block))
    both = jnp.concatenate([block, magnetic], axis=1)
    (xe_i, xe_m), (xm_i, xm_m), (kc_i, kc_m), (ki_i, ki_m), (s_i, s_m) = (
        jnp.split(product, 2, axis=1)
        for product in (
            *(times(x, both) for x in (system.xe, system.xm, system.kc)),
            times_ki(system, both),
            times(system.s, both),
        )
    )
    by_electric = jnp.concatenate([xe_i + (ki_m - 1j * kc_m) / 2, xm_i - (ki_m + 1j * kc_m) / 2], axis=1)
    by_magnetic = jnp.concatenate([xm_m + (ki_i + 1j * kc_i) / 2, xe_m - (ki_i - 1j * kc_i) / 2], axis=1)
    return State(block, magnetic, s_i + 1j * swapped(s_m), by_electric, by_magnetic)


def pull_back(system: System, impedance: Impedance | None, by_electric: Array, by_magnetic: Array | None) -> Array:
    """The adjoint of the map from free coefficients to currents."""
    if impedance is not None and system.w is not None:
        adjoint = impedance.adjoint_solve(by_magnetic)
        by_electric = by_electric + transpose_times(system.w, adjoint) + 1j * times_ki(system, adjoint)
    elif impedance is not None and system.passive is not None:
        by_electric = by_electric - _times_z(system, impedance.solve(by_electric.conj())).conj()
    return by_electric * system.free[:, None]


@jax.jit
def sources(system: System, impedance: Impedance | None) -> Array:
    """The conjugate transpose of the map from free coefficients to waves."""
    return pull_back(system, impedance, system.s.T.astype(complex), -1j * swapped(system.s).T)


@jax.jit
def apply_forms(system: System, impedance: Impedance | None, block: Array) -> Array:
    """The reduced forms of 4ωW^e and of 4ωW^m times a block, side by side."""
    state = expand(system, impedance, block)
    return pull_back(system, impedance, state.by_electric, state.by_magnetic)


@jax.jit
def evaluate(system: System, impedance: Impedance | None, free: Array) -> tuple[State, Array]:
    """The currents that follow from one vector, and their 4ωW^e, 4ωW^m and 2P from the full matrices."""
    state = expand(system, impedance, free[:, None])
    stored = state.electric.conj().T @ state.by_electric
    if state.magnetic is not None:
        stored += state.magnetic.conj().T @ state.by_magnetic
    return state, jnp.append(stored[0].real, jnp.vdot(state.waves, state.waves).real)

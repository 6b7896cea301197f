"""Energies and waves as functions of the free coefficients, without forming the reduced matrices.

The other currents follow by a linear solve: M by eq. 17, or the current on passive metal by E_tan = 0.
Vectors are the columns of complex blocks; the large matrices are real and stay so.
"""

from typing import NamedTuple

import numpy as np

from qopt.energy.dense import lu_solve, reactance_lu, thin_times, times, transpose_times
from qopt.energy.system import System
from qopt.tracing import Array, namespace


def exchanged(waves: Array) -> Array:
    """Rows with their TM and TE halves exchanged, which turns S into Ŝ."""
    return namespace(waves).roll(waves, len(waves) // 2, axis=0)


def _radiation(system: System) -> Array:
    return namespace(system.s).asarray(system.s)


class Impedance(NamedTuple):
    """Z = jX + SᵀS on the masked coefficients, as a real LU factorisation and a correction of low rank.

    Z⁻¹ = -j (X⁻¹ - response · correction · responseᵀ)   and   Z⁻¹ Sᵀ = response · correction
    """

    factors: Array
    order: Array
    scale: Array
    response: Array
    """X⁻¹ Sᵀ."""
    modal: Array
    """S X⁻¹ Sᵀ, whose eigenvalues are the reciprocals of the characteristic numbers."""
    correction: Array
    """(j + modal)⁻¹."""

    def reactance_solve(self, block: Array) -> Array:
        scale = self.scale[:, None]
        return scale * lu_solve(self.factors, (scale * block)[self.order])

    def solve(self, block: Array) -> Array:
        radiative = thin_times(self.response, self.correction @ thin_times(self.response.T, block))
        return -1j * (self.reactance_solve(block) - radiative)

    def adjoint_solve(self, block: Array) -> Array:
        return self.solve(block.conj()).conj()


def factorise(xe: Array, xm: Array, s: Array, mask: Array) -> Impedance:
    xp = namespace(xe, xm, s, mask)
    s = xp.asarray(s)
    factors, order, scale = reactance_lu(xe, xm, mask)
    reactance = Impedance(factors, xp.asarray(order), xp.asarray(scale), None, None, None)
    response = reactance.reactance_solve(s.T)
    modal = s @ response
    return reactance._replace(response=response, modal=modal, correction=xp.linalg.inv(1j * np.eye(len(s)) + modal))


def times_ki(system: System, block: Array) -> Array:
    """Ki = Im K = -SᵀŜ times a block."""
    s = _radiation(system)
    return -thin_times(s.T, exchanged(thin_times(s, block)))


def _times_z(system: System, block: Array) -> Array:
    s = _radiation(system)
    return 1j * (times(system.xm, block) - times(system.xe, block)) + thin_times(s.T, thin_times(s, block))


class State(NamedTuple):
    """Currents, their waves, and half the derivatives of 4ωW^e and 4ωW^m by the conjugate currents."""

    electric: Array
    magnetic: Array | None
    waves: Array
    by_electric: Array
    """The columns for W^e, then those for W^m."""
    by_magnetic: Array | None


def expand(system: System, impedance: Impedance | None, block: Array) -> State:
    """Everything that follows from a block of free coefficients.

    Z m = (N/2 - K) I                                      (eq. 17)
    4ωW^e = IᴴXe I + mᴴXm m + Im(IᴴKc m) + Re(IᴴKi m)
    4ωW^m = IᴴXm I + mᴴXe m + Im(IᴴKc m) - Re(IᴴKi m)
    waves = S I + j Ŝ m
    """
    xp = namespace(system, block)
    i = xp.asarray(block)
    if system.w is None:
        if system.passive is not None and impedance is not None:
            i = i - impedance.solve(_times_z(system, i))
        return State(i, None, thin_times(system.s, i), xp.hstack([times(system.xe, i), times(system.xm, i)]), None)
    assert impedance is not None
    ki_i = times_ki(system, i)
    m = impedance.solve(times(system.w, i) - 1j * ki_i)
    ki_m = times_ki(system, m)
    both = xp.hstack([i, m])
    xe_i, xe_m = xp.hsplit(times(system.xe, both), 2)
    xm_i, xm_m = xp.hsplit(times(system.xm, both), 2)
    kc_i, kc_m = xp.hsplit(times(system.kc, both), 2)
    s_i, s_m = xp.hsplit(thin_times(system.s, both), 2)
    by_electric = xp.hstack([xe_i + (ki_m - 1j * kc_m) / 2, xm_i - (ki_m + 1j * kc_m) / 2])
    by_magnetic = xp.hstack([xm_m + (ki_i + 1j * kc_i) / 2, xe_m - (ki_i - 1j * kc_i) / 2])
    return State(i, m, s_i + 1j * exchanged(s_m), by_electric, by_magnetic)


def _drive_adjoint(system: System, block: Array) -> Array:
    """(N/2 - K)ᴴ times a block."""
    return transpose_times(system.w, block) + 1j * times_ki(system, block)


def apply_forms(system: System, impedance: Impedance | None, block: Array) -> Array:
    """The reduced forms of 4ωW^e and of 4ωW^m times a block, side by side."""
    state = expand(system, impedance, block)
    images = state.by_electric
    if impedance is not None and system.w is not None:
        images = images + _drive_adjoint(system, impedance.adjoint_solve(state.by_magnetic))
    elif impedance is not None:
        images = images - _times_z(system, impedance.solve(images.conj())).conj()
    return images * system.free[:, None]


def sources(system: System, impedance: Impedance | None) -> Array:
    """Bᴴ, where B takes the free coefficients to the waves. Z⁻¹ Sᵀ is known, so this needs no solve."""
    adjoint = _radiation(system).T
    if impedance is not None and system.w is not None:
        adjoint = adjoint - 1j * _drive_adjoint(system, impedance.response) @ exchanged(impedance.correction.conj().T).T
    elif impedance is not None:
        adjoint = adjoint - (_times_z(system, impedance.response) @ impedance.correction).conj()
    return adjoint * system.free[:, None]


def evaluate(system: System, impedance: Impedance | None, free: Array) -> tuple[State, Array]:
    """The currents that follow from one vector, and their 4ωW^e, 4ωW^m and 2P from the full matrices."""
    xp = namespace(system, free)
    state = expand(system, impedance, free[:, None])
    stored = state.electric.conj().T @ state.by_electric
    if state.magnetic is not None:
        stored = stored + state.magnetic.conj().T @ state.by_magnetic
    return state, xp.append(stored[0].real, xp.vdot(state.waves, state.waves).real)

"""Solving with the impedance matrix Z = R + jX, in real arithmetic.

R = SᵀS has low rank, so only the real X = Xm - Xe is factorised. By the Woodbury identity,

    Z⁻¹ = -j (X⁻¹ - X⁻¹Sᵀ (j + S X⁻¹Sᵀ)⁻¹ S X⁻¹)
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from qopt.arrays import Array, Block, Mask, Matrix
from qopt.energy.dense import lu_solve, reactance_lu, thin_times
from qopt.energy.system import System
from qopt.tracing import namespace


class InverseX(NamedTuple):
    """The LU factors of X on some of the coefficients, scaled to a diagonal near 1."""

    factors: Matrix
    row_order: Int[Array, " unknowns"]
    scale: Float[Array, " unknowns"]

    def times(self, block: Block) -> Block:
        scale = self.scale[:, None]
        return scale * lu_solve(self.factors, (scale * block)[self.row_order])


class InverseZ(NamedTuple):
    """Z⁻¹ on some of the coefficients, and zero on the others."""

    inverse_x: InverseX
    response: Float[Array, "unknowns waves"]
    """X⁻¹ Sᵀ."""
    modal: Float[Array, "waves waves"]
    """S X⁻¹ Sᵀ, whose eigenvalues are the reciprocals of the characteristic numbers."""
    correction: Complex[Array, "waves waves"]
    """(j + S X⁻¹ Sᵀ)⁻¹, so that Z⁻¹ Sᵀ = response · correction."""

    def times(self, block: Block) -> Block:
        radiative = thin_times(self.response, self.correction @ thin_times(self.response.T, block))
        return -1j * (self.inverse_x.times(block) - radiative)

    def adjoint_times(self, block: Block) -> Block:
        """Z⁻ᴴ times a block. Z is symmetric, so that is the conjugate of Z⁻¹."""
        return self.times(block.conj()).conj()


def invert_z(system: System, mask: Mask) -> InverseZ:
    """Factorise Z on the masked coefficients. This is the work that grows as N³."""
    xp = namespace(system, mask)
    s = xp.asarray(system.s)
    factors, row_order, scale = reactance_lu(system.xe, system.xm, mask)
    inverse_x = InverseX(factors, xp.asarray(row_order), xp.asarray(scale))
    response = inverse_x.times(s.T)
    modal = s @ response
    return InverseZ(inverse_x, response, modal, xp.linalg.inv(1j * np.eye(len(s)) + modal))

"""Characteristic modes, which seed the optimiser.

    eq. 18:   X I = λ R I

R = SᵀS is never inverted: the 1/λ are the eigenvalues of S X⁻¹ Sᵀ, and its eigenvectors are the waves of the modes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from qopt.model.impedance import InverseZ, invert_z
from qopt.model.system import System
from qopt.model.unknowns import Subset, Unknowns
from qopt.solver.problem import Problem, in_floor


class Spectrum(NamedTuple):
    """The modes that can be told from rounding, nearest to resonance first."""

    numbers: Float[np.ndarray, " modes"]
    """λ, which by eq. 19 is Q_m - Q_e."""
    waves: Float[np.ndarray, "waves modes"]
    """Of unit length."""

    def currents(self, inverse_z: InverseZ) -> Float[np.ndarray, "unknowns modes"]:
        """I = λ X⁻¹ Sᵀ a, so that IᵀR I = 1."""
        return np.asarray(inverse_z.response) @ self.waves * self.numbers


def spectrum_of(inverse_z: InverseZ, floor: float = 1e-10) -> Spectrum:
    """Modes whose 1/λ is below a `floor`, relative to the first, are left out."""
    modal = np.asarray(inverse_z.modal)
    reciprocals, waves = np.linalg.eigh((modal + modal.T) / 2)
    ranked = np.argsort(-np.abs(reciprocals))
    ranked = ranked[np.abs(reciprocals[ranked]) > floor * np.abs(reciprocals).max()]
    return Spectrum(1 / reciprocals[ranked], waves[:, ranked])


def seed_modes(problem: Problem, count: int, leading: System | None = None) -> Float[np.ndarray, "unknowns count"]:
    """The free coefficients of the modes of the whole structure that are nearest to resonance, or zeros.

    Unless eq. 17 has factorised Z already, they are the modes of the floor, or of a `leading` block in air.
    """
    inverse_z, system = problem.inverse_z, leading or problem.system
    if inverse_z is None or problem.floor.w is None:
        everything = Unknowns(Subset(in_floor(system)))
        inverse_z = invert_z(System((problem.floor if leading is None else leading.air,), everything), everything)
    modes = spectrum_of(inverse_z, 1e-60).currents(inverse_z)[:, :count] * np.asarray(system.free.mask)[:, None]
    return np.pad(modes, ((0, len(problem.sources) - len(modes)), (0, count - modes.shape[1])))

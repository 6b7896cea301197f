"""What a fed antenna does at one frequency, on one mesh.

    Z x = v,     Y = vᵀx,     k dY/dk = -xᵀ (k ∂Z/∂k) x

The last follows from the symmetry of Z, since v does not depend on frequency.
"""

from typing import NamedTuple

import numpy as np

from qopt.materials.structure import Structure
from qopt.units import ETA0


class Response(NamedTuple):
    impedance: complex
    """In ohms, like the next."""
    slope: complex
    """ω dZ/dω."""
    q_e: float
    q_m: float
    """2ωW^e and 2ωW^m over the accepted power."""
    efficiency: float
    imbalance: float
    """By how much the power that the feed gives exceeds that which is radiated or lost, relative to that."""
    x: np.ndarray
    """The coefficients in A, when 1 W is radiated."""

    @property
    def q(self) -> float:
        return max(self.q_e, self.q_m)

    @property
    def q_z(self) -> float:
        """Yaghjian and Best's Q of the antenna with a series inductor or capacitor: |ω dZ/dω + j|X|| / (2R)."""
        return abs(self.slope + 1j * abs(self.impedance.imag)) / (2 * self.impedance.real)


def response_of(structure: Structure, excitation: np.ndarray, resistance: float, ground: bool) -> Response:
    """From ∫ f · E of the plain functions at 1 V, and the metal's surface resistance in ohms."""
    v, s = structure.metal.T @ excitation, structure.s
    # Z = SᵀS + jX, and S has few rows: so x = -j X⁻¹ (v - Sᵀ a), with the waves a = S x.
    solved = structure.solved(structure.reactance(resistance, lossy=True), np.column_stack([v, s.T]))
    of_v, of_waves = solved[:, 0], solved[:, 1:]
    waves = np.linalg.solve(1j * np.eye(len(s)) + s @ of_waves, s @ of_v)
    x = -1j * (of_v - of_waves @ waves)

    # Each power is doubled, and in units of 1/η0. Over a ground plane the image has as much again.
    radiated = np.linalg.norm(waves[: len(structure.media[0].s)]) ** 2
    energies, in_bodies = structure.energy_forms(x[:, None])
    in_metal = resistance / ETA0 * np.vdot(x, structure.ohmic @ x).real if resistance else 0.0
    accepted = radiated + in_metal + in_bodies.real.item()

    # The conductance is taken from the powers, since at small ka it is far below the rounding of the susceptance.
    scale = ETA0 * (1 + ground)
    admittance = (accepted + 1j * (v @ x).imag) / scale
    # A skin's resistance grows as the root of frequency.
    of_metal = resistance / ETA0 / 2 * (x @ (structure.ohmic @ x)) if resistance else 0.0
    by_frequency = -(structure.impedance_slope(x) + of_metal) / scale
    q_e, q_m = energies.real.ravel() / accepted

    coefficients = np.zeros(len(structure.kept), complex)
    coefficients[structure.kept] = x * np.sqrt(2 * (1 + ground) / ETA0 / radiated)
    return Response(
        impedance=complex(1 / admittance),
        slope=complex(-by_frequency / admittance**2),
        q_e=float(q_e),
        q_m=float(q_m),
        efficiency=float(radiated / accepted),
        imbalance=float((v @ x).real / accepted - 1),
        x=coefficients,
    )


def distance(one: Response, other: Response) -> float:
    """The relative difference of two responses: in Q, in frequency, or in resistance beyond what that explains.

    Near one resonance Z is a ratio of linear functions of ω. If two such differ by a relative shift s of ω, then

        s = (Z₁ - Z₂) / √(ωZ₁' ωZ₂')

    exactly. Its real part detunes the antenna, and its imaginary part changes the power by 2Q times as much.
    """
    shift = (one.impedance - other.impedance) / np.sqrt(one.slope * other.slope)
    of_power = abs(shift.imag) * np.sqrt(abs(one.slope * other.slope) / (one.impedance.real * other.impedance.real))
    return float(max(abs(shift.real), of_power, abs(one.q / other.q - 1), abs(one.q_z / other.q_z - 1)))

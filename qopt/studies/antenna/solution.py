"""What the ports of a fed antenna see at one frequency, once the lumped parts and the loads close its gaps."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from qopt.inputs.units import ETA0
from qopt.model.circuit import Load, at_port, impedance_slope, in_siemens, scattering
from qopt.model.dense import thin_times
from qopt.model.driven import GapForms
from qopt.model.layout import Layout
from qopt.model.projection import Projected, Projection
from qopt.model.table_one import Pair
from qopt.refinement.systems import to_one_watt
from qopt.scene.scene import Scene
from qopt.studies.measured.network import REFERENCE


class Solution(NamedTuple):
    """At the first port, on one mesh and at one frequency."""

    impedance: complex
    """In ohms, like the next."""
    slope: complex
    """ω dZ/dω."""
    q_e: float
    q_m: float
    """2ωW^e and 2ωW^m over the accepted power."""
    efficiency: float
    losses: dict[str, float]
    """The shares of the accepted power that go to "metal", "dielectric", "parts" and the 50 Ω of the other "ports"."""
    scattering: np.ndarray
    """(ports, ports) at 50 Ω, with the lumped parts in place."""
    imbalance: float
    """By how much the power that the gaps give exceeds that which is radiated or lost, relative to that."""
    layout: Layout
    amperes: Pair
    """One column of coefficients, when 1 W is radiated."""

    @property
    def q(self) -> float:
        return max(self.q_e, self.q_m)

    @property
    def q_z(self) -> float:
        """Yaghjian and Best's Q of the antenna with a series inductor or capacitor: |ω dZ/dω + j|X|| / (2R)."""
        return abs(self.slope + 1j * abs(self.impedance.imag)) / (2 * self.impedance.real)


def distance(one: Solution, other: Solution) -> float:
    """The relative difference of two solutions: in Q, in frequency, or in resistance beyond what that explains.

    Near one resonance Z is a ratio of linear functions of ω. If two such differ by a relative shift s of ω, then

        s = (Z₁ - Z₂) / √(ωZ₁' ωZ₂')

    exactly. Its real part detunes the antenna, and its imaginary part changes the power by 2Q times as much.
    """
    shift = (one.impedance - other.impedance) / np.sqrt(one.slope * other.slope)
    of_power = abs(shift.imag) * np.sqrt(abs(one.slope * other.slope) / (one.impedance.real * other.impedance.real))
    return float(max(abs(shift.real), of_power, abs(one.q / other.q - 1), abs(one.q_z / other.q_z - 1)))


def solutions_of(
    projection: Projection, found: Projected, scene: Scene, loads: list[list[Load | None]]
) -> list[Solution]:
    """One for each frequency. `loads` are those of `loads_of` with the first port driven."""
    ports, layout, siemens = len(scene.ports), projection.top.model.layout, 1 / (ETA0 * (1 + scene.ground))
    ground, solutions, coordinates = scene.ground, [], []
    for i, closing in enumerate(loads):
        raw = GapForms(*(form[i] for form in found.forms))
        forms = in_siemens(raw, ground)
        port = at_port(forms, closing)
        given, radiated, lost, in_metal, in_dielectric = (
            np.vdot(port.volts, form @ port.volts).real
            for form in (raw.admittance.real, raw.radiated, raw.lost, found.in_metal[i], found.in_dielectric[i])
        )
        resistances = [0.0 if load is None else load.impedance.real for load in closing]
        in_loads = np.abs(forms.admittance @ port.volts) ** 2 * resistances
        powers = {
            "metal": in_metal * siemens,
            "dielectric": in_dielectric * siemens,
            "parts": in_loads[ports:].sum(),
            "ports": in_loads[:ports].sum(),
        }
        solutions.append(
            Solution(
                impedance=complex(port.impedance),
                slope=impedance_slope(forms, found.slope[i] * siemens, closing, port),
                q_e=float(port.q_e),
                q_m=float(port.q_m),
                efficiency=float(port.efficiency),
                losses={name: float(power / (1 / port.impedance).real) for name, power in powers.items()},
                scattering=scattering(forms.admittance, [None] * ports + closing[ports:], REFERENCE),
                imbalance=float(given / (radiated + lost) - 1),
                layout=layout,
                amperes=Pair(),
            )
        )
        coordinates.append(found.coordinates[i] @ port.volts * to_one_watt(np.sqrt([radiated]), ground))
    amperes = projection.unknowns.currents(thin_times(projection.vectors, np.column_stack(coordinates)))
    return [own._replace(amperes=amperes.map(itemgetter(np.s_[:, i : i + 1]))) for i, own in enumerate(solutions)]

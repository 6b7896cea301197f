"""What the ports of a fed antenna see at one frequency, once the lumped parts and the loads close its gaps."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from qopt.inputs.units import ETA0
from qopt.model.circuit import at_port, impedance_slope, in_siemens, lost_in_loads, scattering, value_of
from qopt.model.dense import thin_times
from qopt.model.layout import Layout
from qopt.model.projection import Projected, Projection
from qopt.model.table_one import Pair
from qopt.refinement.systems import to_one_watt
from qopt.scene.scene import Scene
from qopt.studies.antenna.circuit import loads_of
from qopt.studies.matching.reflection import REFERENCE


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


def solutions_of(projection: Projection, found: Projected, scene: Scene, frequencies: np.ndarray) -> list[Solution]:
    ports, siemens = len(scene.ports), 1 / (ETA0 * (1 + scene.ground))
    forms, loads = in_siemens(found.forms, scene.ground), loads_of(scene, frequencies, 0)
    port = at_port(forms, loads)
    slope = impedance_slope(forms, found.slope * siemens, loads, port)
    matrices = scattering(forms.admittance, loads_of(scene, frequencies, None), REFERENCE)

    given, radiated, lost, in_metal, in_dielectric = (
        value_of(form, port.volts)
        for form in (found.forms.admittance.real, *found.forms[1:3], found.in_metal, found.in_dielectric)
    )
    in_loads = np.array(lost_in_loads(forms, loads, port))
    powers = in_metal * siemens, in_dielectric * siemens, in_loads[ports:].sum(axis=0), in_loads[:ports].sum(axis=0)
    shares = np.array(powers) / (1 / port.impedance).real

    volts = port.volts * to_one_watt(np.ones(1), scene.ground) / np.sqrt(radiated)[:, None]
    coordinates = (found.coordinates @ volts[..., None])[..., 0].T
    amperes = projection.unknowns.currents(thin_times(projection.vectors, coordinates))
    return [
        Solution(
            impedance=complex(port.impedance[i]),
            slope=complex(slope[i]),
            q_e=float(port.q_e[i]),
            q_m=float(port.q_m[i]),
            efficiency=float(port.efficiency[i]),
            losses=dict(zip(("metal", "dielectric", "parts", "ports"), shares[:, i].tolist(), strict=True)),
            scattering=matrices[i],
            imbalance=float(given[i] / (radiated[i] + lost[i]) - 1),
            layout=projection.top.model.layout,
            amperes=amperes.map(itemgetter(np.s_[:, i : i + 1])),
        )
        for i in range(len(frequencies))
    ]

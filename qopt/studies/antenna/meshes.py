"""A fed antenna on the meshes of a refinement, at any frequency.

Errors have either sign here, so nothing is extrapolated. The second order is compared with the first on the same
mesh, and each mesh with the one before.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qopt.geometry.grid import GRID, with_cells_of
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import refine
from qopt.inputs.options import Question
from qopt.inputs.units import ETA0, SPEED_OF_LIGHT
from qopt.model.ambiguity import ambiguity
from qopt.model.building import Model
from qopt.model.circuit import at_port, impedance_slope, in_siemens, scattering
from qopt.model.driven import admittance_slope, driven
from qopt.model.layout import Layout
from qopt.model.system import waves_in
from qopt.model.table_one import Pair
from qopt.refinement.base import exact_base
from qopt.refinement.domain import Domain
from qopt.refinement.estimate import second_order_shares, unseen_in
from qopt.refinement.refine import Solved, quadrature_for
from qopt.refinement.rounds import Round, first_round
from qopt.refinement.systems import assemble_model, materials_of, ohmic_of, to_one_watt, too_long
from qopt.runtime.threads import threads_for
from qopt.studies.antenna.circuit import gap_vectors, gaps_on, loads_of
from qopt.studies.measured.network import REFERENCE

_LONGEST = 1.7
"""The longest side of a face in the first round, in radians of the wave."""
_OF_ORDERS = 0.65
"""The second order still misses 0.56 of its gain over the first at a rim, and less elsewhere."""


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


@dataclass(frozen=True)
class Fed:
    """A fed antenna, but for its mesh."""

    domain: Domain
    question: Question
    metres_per_unit: float

    def k(self, frequency: float) -> float:
        return 2 * math.pi * frequency * self.metres_per_unit / SPEED_OF_LIGHT

    def _solution(self, model: Model, radiation_slopes: list[np.ndarray], frequency: float) -> Solution:
        scene, layout = self.domain.scene, model.layout
        system = model.system._replace(ohmic=ohmic_of(scene, layout, frequency))
        found = driven(system, layout.all_unknowns, gap_vectors(layout, gaps_on(layout.mesh, scene), layout.mesh.nodes))
        forms, loads = in_siemens(found.forms, scene.ground), loads_of(scene, frequency, 0)
        port = at_port(forms, loads)
        slopes = [s[:, : own.size] for s, own in zip(radiation_slopes, layout.boundaries, strict=True)]
        by_frequency = admittance_slope(system, found, slopes) / (ETA0 * (1 + scene.ground))
        given, taken = (
            np.vdot(port.volts, form @ port.volts).real
            for form in (found.forms.admittance.real, found.forms.radiated + found.forms.lost)
        )
        currents = found.currents.electric @ port.volts[:, None]
        in_metal = 0.0 if system.ohmic is None else np.vdot(currents, system.ohmic.times(currents)).real
        in_metal /= ETA0 * (1 + scene.ground)
        in_structure = np.vdot(port.volts, forms.lost @ port.volts).real
        in_loads = np.abs(forms.admittance @ port.volts) ** 2 * [0 if z is None else z.impedance.real for z in loads]
        lost = {
            "metal": in_metal,
            "dielectric": in_structure - in_metal if in_structure > in_metal * (1 + 1e-9) else 0.0,
            "parts": in_loads[len(scene.ports) :].sum(),
            "ports": in_loads[: len(scene.ports)].sum(),
        }
        volts = port.volts[:, None] * to_one_watt(waves_in(found.media) @ port.volts, scene.ground)
        return Solution(
            impedance=complex(port.impedance),
            slope=impedance_slope(forms, by_frequency, loads, port),
            q_e=float(port.q_e),
            q_m=float(port.q_m),
            efficiency=float(port.efficiency),
            losses={name: float(power / (1 / port.impedance).real) for name, power in lost.items()},
            scattering=scattering(forms.admittance, loads_of(scene, frequency, None), REFERENCE),
            imbalance=float(given / taken - 1),
            layout=layout,
            amperes=found.currents.map(lambda block: block @ volts),
        )

    def solved(self, frequency: float, mesh: Mesh, before: Solved[Solution] | None = None) -> Solved[Solution]:
        """With the error of each face, unless the mesh is used as it is."""
        question, k = self.question, self.k(frequency)
        gaps_on(mesh, self.domain.scene)  # Raises before anything is assembled.
        order = (question.order or 1) if question.as_meshed else 2
        quadrature = question.quadrature if question.as_meshed else quadrature_for(question.tol, question.quadrature)
        model = assemble_model(self.domain, mesh, order, quadrature, k)
        slopes = list(map(np.asarray, model.radiation_slopes()))
        with threads_for(model.layout.count):
            best = self._solution(model, slopes, frequency)
            if question.as_meshed:
                return Solved(best, best.q, best.q, np.zeros(0))
            first = self._solution(model.first_order(), slopes, frequency)
            of_orders = _OF_ORDERS * distance(first, best) * second_order_shares(model, best.amperes, 0.5)
        tangents = model.setting.materials.loss_tangent
        return Solved(
            best,
            on_mesh=best.q,
            value=best.q,
            face_errors=of_orders + unseen_in(model, best.amperes, 0.5),
            change=None if before is None else distance(before.detail, best),
            least=abs(best.imbalance),
            fixed=0.0 if tangents is None else float(tangents.max()) ** 2,  # Dielectric loss is of the first order.
            ambiguity=ambiguity(model, best.amperes, k * self.domain.radius),
        )

    def start(self, frequency: float) -> Round:
        """The first round, with faces that can follow the wave."""
        tol, k = self.question.tolerance, self.k(frequency)
        # The field at the ends of a feed is far less singular than at a rim, so a few layers are enough there.
        now = replace(first_round(self.domain, tol), tol=min(20 * tol, 0.1))
        materials = materials_of(self.domain.scene, now.base.mesh.labels)
        if GRID in now.base.mesh.regions:
            return now.on(
                with_cells_of(now.base.mesh, _LONGEST / (k * float(materials.refraction.max()) * math.sqrt(2)))
            )
        while (marked := too_long(now.base.mesh, materials, k, _LONGEST)).any():
            if now.level is None:
                now = now.on(refine(now.base.mesh, marked))
            else:
                now = replace(now, base=exact_base(self.domain, now.level + 1), level=now.level + 1)
        return now

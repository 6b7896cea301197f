"""Polarizability tensors, and the small-size limit of the bounds that follows from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qopt.bounds.base import own_mesh
from qopt.bounds.envelope import envelope_warnings, working_domain
from qopt.bounds.estimate import Measured
from qopt.bounds.question import Question
from qopt.bounds.refinement import quadrature_for, refined
from qopt.bounds.solve import assemble_system
from qopt.checks import positive
from qopt.energy.reduced import factorise
from qopt.energy.system import System
from qopt.errors import ConvergenceError, MeshError, NoBoundError
from qopt.geometry.surface import Surface
from qopt.tracing import float64

_STATIC_KA = 1e-5
"""Finite size changes the tensors by about its square."""


@dataclass(frozen=True, eq=False)
class Polarizability:
    """The tensors of a perfect conductor, both taken positive, in the mesh's unit cubed.

    A sphere has 4πa³ and 2πa³.
    """

    electric: np.ndarray
    magnetic: np.ndarray
    radius: float
    closed: bool
    error_estimate: float | None
    """Relative to the largest entry of either tensor; None as meshed."""
    warnings: list[str]


@float64()
def polarizability(
    surface: Surface,
    *,
    tol: float | None = None,
    as_meshed: bool = False,
    order: int | None = None,
    quadrature: int = 4,
    envelope: str = "auto",
) -> Polarizability:
    """The electric and magnetic polarizability of a conductor of this shape. Options as for `minimum_q`."""
    question = Question("electric", tol=tol, as_meshed=as_meshed, order=order, quadrature=quadrature, envelope=envelope)
    domain = working_domain(surface, question)
    k = _STATIC_KA / domain.radius

    def measure(system: System, precision: float = 0.0, nu: float = 0.5) -> Measured[None]:
        impedance, half = factorise(system.xe, system.xm, system.s, system.free), len(system.s) // 2
        modal = 6 * np.pi / k**3 * np.asarray(impedance.modal)
        tensors = np.stack([-modal[:3, :3], modal[half : half + 3, half : half + 3]])
        if not np.isfinite(tensors).all():
            raise ConvergenceError("The static problem is singular. Look for faces that coincide, with qopt inspect.")
        return Measured(tensors, np.asarray(impedance.response)[:, np.r_[:3, half : half + 3]], None)

    if as_meshed:
        tensors, error, warnings = (
            measure(assemble_system(domain, own_mesh(domain), order or 1, quadrature, k)).value,
            None,
            [],
        )
    else:
        quadrature = quadrature_for(question.tol, quadrature)
        found = refined(
            domain,
            k,
            question.tol,
            quadrature,
            lambda mesh: assemble_system(domain, mesh, 2, quadrature, k),
            measure,
        )
        tensors, error, warnings = found.value, found.error, found.warnings
    electric, magnetic = (tensors + tensors.swapaxes(1, 2)) / 2
    warnings = envelope_warnings(domain, "tensors") + warnings
    return Polarizability(electric, magnetic, domain.radius, domain.surface.closed, error, warnings)


def quasi_static_q(
    body: Surface | Polarizability,
    ka: float,
    *,
    currents: str = "auto",
    radiation: str = "any",
    axis: Any = None,
) -> float:
    """The limit of `minimum_q` for small ka, which goes as 1/(ka)³. It is no bound at a finite size.

    Pass a `Polarizability` to reuse it or to choose its accuracy. With the largest eigenvalue γ of a tensor, one
    dipole has Q k³ = 6π/γ, and two have 6π over the sum of their γ. The tensor is the electric one for an
    electric dipole of J, the magnetic one for a magnetic dipole of J, and their sum for equivalent currents.
    """
    question, ka = Question(currents, radiation, axis), positive("ka", ka)
    tensors = body if isinstance(body, Polarizability) else polarizability(body)
    if currents == "equivalent" and not tensors.closed:
        raise MeshError("Equivalent currents need a closed surface, and this one is open. Use electric currents.")
    pair = [tensors.electric, tensors.magnetic][:: -1 if currents == "magnetic" else 1]
    if currents == "equivalent" or (currents == "auto" and tensors.closed):
        pair = [tensors.electric + tensors.magnetic] * 2
    floor = 1e-12 * np.trace(tensors.electric)

    def strength(tensor: np.ndarray) -> float:
        if question.axis is None:
            return float(np.linalg.eigvalsh(tensor)[-1])
        # The moment must point along the axis, which on a principal axis leaves u · γ u.
        return float(1 / (np.array(question.axis) @ np.linalg.solve(tensor + floor * np.eye(3), question.axis)))

    total = sum(
        strength(tensor)
        for tensor, kind in zip(pair, ("electric-dipole", "magnetic-dipole"), strict=True)
        if radiation in ("any", kind)
    )
    if total < 1e3 * floor:
        raise NoBoundError(
            "This shape cannot radiate the dipole that was asked for. Choose another axis or kind of radiation."
        )
    return float(6 * np.pi * (tensors.radius / ka) ** 3 / total)

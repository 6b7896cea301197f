"""The bounds on Q and on G/Q of a shape."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qopt.bounds.base import own_mesh
from qopt.bounds.cost import announce_if_long, seconds_to_solve
from qopt.bounds.domain import Domain
from qopt.bounds.dual import Goal
from qopt.bounds.envelope import checked_radius, looser_domain, working_domain
from qopt.bounds.estimate import Measured
from qopt.bounds.looseness import envelope_effect
from qopt.bounds.question import (
    DEFAULT_TOL,
    RADIATION,
    Question,
    Size,
    beam_rows,
    counted_waves,
    dipole_rows,
    goal_of,
    size_of,
)
from qopt.bounds.refinement import quadrature_for, refined
from qopt.bounds.results import GainResult, Result, chu_q, dual_mode_q, fractional_bandwidth
from qopt.bounds.search import Start
from qopt.bounds.solve import Certified, Optimum, assemble_system, certify, currents_of, optimise
from qopt.energy.currents import Currents
from qopt.energy.system import System
from qopt.errors import ConvergenceError, InputError, MeshError, NoBoundError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of, wrap
from qopt.operators import waves
from qopt.operators.basis import count_unknowns, gram
from qopt.text import NOTE
from qopt.tracing import float64

_CLOSE_ENVELOPE = 0.01
"""An envelope that changes Q by no more than this stands for its part, and the change counts as error."""

Assembler = Callable[[Domain, Mesh, int, int, float], System]
"""Gives the system of a mesh at an order of the basis, an order of quadrature, and k."""


@dataclass(frozen=True)
class Settled:
    """A question, solved on the last mesh that it needs."""

    domain: Domain
    size: Size
    mesh: Mesh
    order: int
    quadrature: int
    certified: Certified
    estimate: float | None
    error: float | None
    rounds: list[dict[str, float]]
    warnings: list[str]


def _measured(goal: Goal, ka: float, system: System, precision: float, nu: float) -> Measured[Certified]:
    certified = certify(system, goal, ka, precision, Start(nu))
    state = certified.state()
    currents = np.hstack([x for x in (state.electric, state.magnetic) if x is not None])
    # M stores the energies of J the other way round, so together they weigh both alike.
    return Measured(certified.value, currents, certified, certified.start.nu if state.magnetic is None else 0.5)


def settle(
    surface: Surface,
    question: Question,
    ka: Any,
    frequency: Any,
    unit: str | None,
    gain: bool = False,
    assembler: Assembler = assemble_system,
) -> Settled:
    size = size_of(surface, checked_radius(surface, question), ka, frequency, unit)
    question.resistance(size)
    domain = working_domain(surface, question)
    try:
        return _settled_on(domain, question, size, gain, assembler)
    except (ConvergenceError, MeshError) as error:
        looser = looser_domain(surface, question, domain, error)
        if looser is None:
            raise
    return _settled_on(looser, question, size, gain, assembler)


def _settled_on(domain: Domain, question: Question, size: Size, gain: bool, assembler: Assembler) -> Settled:
    goal = goal_of(question, waves.highest_degree(size.ka), gain)
    warnings = [*domain.surface.warnings, *size.warnings]
    quadrature = question.quadrature if question.as_meshed else quadrature_for(question.tol, question.quadrature)

    def assemble(mesh: Mesh, order: int = 2) -> System:
        return assembler(domain, mesh, order, quadrature, size.k)

    try:
        if question.as_meshed:
            mesh, order = own_mesh(domain), question.order or 1
            unknowns = count_unknowns(mesh, order)
            seconds = seconds_to_solve(unknowns, domain.coupled)
            announce_if_long(f"A mesh of {unknowns:,} unknowns", seconds, "Without --as-meshed it would be coarsened.")
            certified = certify(assemble(mesh, order), goal, size.ka)
            return Settled(domain, size, mesh, order, quadrature, certified, None, None, [], warnings)
        found = refined(domain, size.k, question.tol, quadrature, assemble, partial(_measured, goal, size.ka))
    except NoBoundError as error:
        raise NoBoundError(" ".join([str(error), *size.warnings])) from None
    if not found.value > 0:
        raise NoBoundError(f"At ka = {size.ka:.4g} the bound extrapolates to zero or below. Choose a lower frequency.")
    return Settled(
        domain,
        size,
        found.mesh,
        2,
        quadrature,
        found.detail,
        float(found.value),
        found.error,
        found.rounds,
        warnings + found.warnings,
    )


def efficiency_of(currents: Currents, resistance: float) -> float:
    """Radiated over accepted power of an electric current that radiates 1 W, on metal of a surface resistance."""
    squared = np.vdot(currents.electric, gram(mesh_of(currents.surface), currents.order) @ currents.electric).real
    return float(1 / (1 + resistance * squared / 2 / (1 + currents.ground)))


def _beam(question: Question, radiated: np.ndarray, degree: int) -> tuple[list[float], float]:
    """The direction that was asked about, or else the strongest, and the directivity there."""
    if question.direction is not None:
        return list(question.direction), float(np.linalg.norm(beam_rows(question, degree) @ radiated) ** 2)
    directions, table = waves.survey(degree)
    strengths = 4 * np.pi * (1 + question.ground) * (np.abs(table @ radiated) ** 2).sum(axis=1)
    best = np.argmax(strengths * (directions[:, 2] >= (0 if question.ground else -2)))
    return directions[best].tolist(), float(strengths[best])


def _errors(settled: Settled, question: Question, currents: Currents) -> dict[str, Any]:
    """The error of an answer, and what its envelope has to do with that."""
    envelope, error, effect = settled.domain.envelope, settled.error, None
    # On passive metal, and toward a direction, the effect of an envelope does not follow from the stored energy.
    if envelope is not None and question.antenna is None and question.direction is None:
        effect = envelope_effect(envelope, currents)
    in_error = error is not None and effect is not None and effect <= _CLOSE_ENVELOPE
    if error is not None and effect is not None and in_error:
        error += effect
    return {
        "error_estimate": error,
        "tolerance_met": None if error is None else error <= (question.tol or DEFAULT_TOL),
        "envelope": "none" if envelope is None else envelope.kind,
        "envelope_effect": effect,
        "envelope_in_error": in_error,
        "part": None if envelope is None else wrap(envelope.part),
    }


def _shared(settled: Settled, question: Question, optimum: Optimum) -> dict[str, Any]:
    """The attributes of an `Answer`."""
    domain, size = settled.domain, settled.size
    degree, warnings = waves.highest_degree(size.ka), settled.warnings + optimum.warnings
    radiated = optimum.waves * counted_waves(question, degree)
    q_e, q_m = (float(x) for x in optimum.stored / np.linalg.norm(radiated) ** 2)
    radiated = radiated / np.linalg.norm(radiated)
    shares = {
        kind.replace("-", "_"): float(np.linalg.norm(dipole_rows(kind, degree) @ radiated) ** 2)
        for kind in RADIATION[1:]
    }
    dipoles = sum(shares.values())
    if dipoles < 0.5 and question.direction is None:
        if dipoles < 1e-6 and question.limits_dipoles:
            raise NoBoundError(
                "This shape cannot radiate the dipole that was asked for, or does so with a higher Q than a higher "
                "multipole. Choose another axis or kind of radiation."
            )
        found = f"Only {dipoles:.0%} of the power is in dipole modes: higher multipoles have a lower Q here"
        warnings.append(f"{found} than the dipole asked for." if question.limits_dipoles else f"{NOTE}{found}.")
    if max(q_e, q_m) < 10 * size.ka:
        warnings.append(f"Q is below 10 ka = {10 * size.ka:.3g}, where 1/Q is only a rough guide to the bandwidth.")
    currents = currents_of(domain, settled.mesh, settled.order, size.k, size.metres_per_unit, optimum.state)
    resistance = question.resistance(size)
    if resistance is not None and (settled.mesh.edges.valence == 1).any():
        warnings.append(
            "The loss at the rim of a sheet of no thickness grows slowly without limit as the mesh is refined, "
            "so the efficiency holds for this mesh only."
        )
    direction, directivity = _beam(question, radiated, degree)
    return _errors(settled, question, currents) | {
        "q_e": q_e,
        "q_m": q_m,
        "gap": optimum.value / optimum.lower - 1,
        "ka": size.ka,
        "radius": size.radius,
        "frequency": size.frequency,
        "unit": size.unit,
        "shape": domain.surface.name,
        "unknowns": count_unknowns(settled.mesh, settled.order),
        "order": settled.order,
        "quadrature": settled.quadrature,
        "currents": domain.currents,
        "currents_reason": domain.reason,
        "radiation": question.radiation,
        "axis": None if question.axis is None else list(question.axis),
        "ground": question.ground,
        "antenna": question.antenna_text,
        "direction": direction,
        "directivity": directivity,
        "required_directivity": question.directivity,
        "efficiency": None if resistance is None else efficiency_of(currents, resistance),
        "power_shares": shares | {"higher_modes": max(0.0, 1 - dipoles)},
        "refinements": settled.rounds,
        "warnings": warnings,
        "history": optimum.history,
        "optimum": currents,
    }


@float64()
def answer(
    surface: Surface,
    question: Question,
    ka: Any = None,
    frequency: Any = None,
    unit: str | None = None,
    optimizer: Any = None,
) -> Result:
    """`minimum_q` for a question that is already checked."""
    return result_of(settle(surface, question, ka, frequency, unit), question, optimizer)


def result_of(settled: Settled, question: Question, optimizer: Any = None) -> Result:
    optimum = optimise(settled.certified, optimizer)
    q, ka = settled.estimate or optimum.value, settled.size.ka
    return Result(
        q=q,
        q_mesh=optimum.value,
        q_lower=optimum.lower,
        q_chu=chu_q(ka),
        q_eq20=dual_mode_q(ka),
        bandwidth=fractional_bandwidth(q),
        **_shared(settled, question, optimum),
    )


def minimum_q(
    surface: Surface,
    ka: float | None = None,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    currents: str = "auto",
    radiation: str = "any",
    axis: Any = None,
    tol: float | None = None,
    as_meshed: bool = False,
    order: int | None = None,
    quadrature: int = 4,
    antenna: Any = None,
    ground: bool = False,
    directivity: float | None = None,
    direction: Any = None,
    polarization: Any = None,
    surface_resistance: float | None = None,
    conductivity: float | None = None,
    optimizer: Any = None,
    envelope: str = "auto",
) -> Result:
    """The lowest Q = 2ω max(W^e, W^m)/P of any antenna inside a surface, certified, with its currents.

        result = qopt.minimum_q(qopt.shapes.cylinder(length=2, diameter=1), ka=0.5)

    Args:
        ka: k times the radius of the smallest enclosing sphere. Or give `frequency` (in Hz, or as "2.4GHz")
            and `unit`, the length unit of the surface.
        currents: "equivalent" (J and M, no field inside), "electric", "magnetic", or "auto", which is
            equivalent on a closed surface and electric on an open one.
        radiation: "any"; or "electric-dipole" or "magnetic-dipole", which forbid the other kind of dipole.
        axis: "x", "y", "z" or a vector. Forbids dipoles across it.
        tol: the relative error allowed in the bound of the shape; 0.005 unless given.
        as_meshed: do not refine: give the bound on the surface's own mesh, with a basis of `order` 1 or 2.
        quadrature: Gauss points along each axis of an integration cell, 4 to 8. A tight `tol` raises it.
        antenna: where currents are free, the rest being passive metal: a region's name, or a box as
            "x=40:50", {"x": (40, 50)} or three pairs of limits.
        ground: whether z = 0 is an infinite ground plane. The enclosing sphere then includes the image.
        directivity: the least directivity allowed toward `direction`, in the `polarization` if one is given.
        surface_resistance: in ohms; or `conductivity` in S/m. Adds the efficiency of the optimal current.
        optimizer: an optax optimiser to use in place of L-BFGS. `result.history` shows its course.
        envelope: "hull" or "wrap" gives the bound of that envelope, which the part cannot beat. "none" takes the
            part literally. "auto" does so if that is affordable, and otherwise wraps it.
    """
    question = Question(
        currents,
        radiation,
        axis,
        tol,
        as_meshed,
        order,
        quadrature,
        antenna,
        ground,
        direction,
        polarization,
        directivity,
        surface_resistance,
        conductivity,
        envelope,
    )
    return answer(surface, question, ka, frequency, unit, optimizer)


@float64()
def maximum_gain_over_q(
    surface: Surface,
    ka: float | None = None,
    *,
    direction: Any,
    polarization: Any = None,
    frequency: float | str | None = None,
    unit: str | None = None,
    optimizer: Any = None,
    **options: Any,
) -> GainResult:
    """The highest G/Q of any lossless antenna inside a surface, toward a direction.

    With a `polarization`, such as "x" or (1, 1j, 0), G is the partial gain; otherwise the best polarization is
    found. The other arguments are those of `minimum_q`, but for `directivity`.
    """
    if direction is None or options.get("directivity") is not None:
        raise InputError("G/Q needs a direction and takes no required directivity. For that, use minimum_q.")
    question = Question(direction=direction, polarization=polarization, **options)
    settled = settle(surface, question, ka, frequency, unit, gain=True)
    optimum = optimise(settled.certified, optimizer)
    shared = _shared(settled, question, optimum) | {"history": 1 / optimum.history}
    return GainResult(
        gain_over_q=1 / (settled.estimate or optimum.value),
        gain_over_q_mesh=1 / optimum.value,
        gain_over_q_upper=1 / optimum.lower,
        **shared,
    )

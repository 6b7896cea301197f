"""The bound of a shape: choose what to solve, then refine it and certify each mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qopt.bounds.goals import goal_of
from qopt.bounds.size import Size, size_of
from qopt.energy.currents import Currents
from qopt.energy.reduced import SourceCurrents
from qopt.energy.system import System
from qopt.errors import ConvergenceError, MeshError, NoBoundError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, unit_warnings
from qopt.materials.structure import require_fine_enough
from qopt.operators.basis import count_unknowns
from qopt.operators.waves import l_max_for
from qopt.options import Question
from qopt.refinement.base import own_mesh
from qopt.refinement.cost import announce_if_long, seconds_to_solve
from qopt.refinement.domain import Domain
from qopt.refinement.envelope import checked_radius, looser_domain, working_domain
from qopt.refinement.estimate import MeshValue
from qopt.refinement.refine import quadrature_for, refined
from qopt.refinement.systems import assemble_system, currents_of
from qopt.solver.problem import Goal
from qopt.solver.retrace import prepare_retrace
from qopt.solver.search import MeshBound, Start, certify
from qopt.solver.subspace import subspace_size

Assembler = Callable[[Domain, Mesh, int, int, float], System]
"""Gives the system of a mesh at an order of the basis, an order of quadrature, and k."""


@dataclass(frozen=True)
class ShapeBound:
    """A question, solved on the last mesh that it needs."""

    domain: Domain
    size: Size
    mesh: Mesh
    order: int
    quadrature: int
    on_mesh: MeshBound
    estimate: float | None
    """The bound of the shape itself, and its relative error. Both are None as meshed."""
    error: float | None
    rounds: list[dict[str, float]]
    warnings: list[str]

    @property
    def unknowns(self) -> int:
        """The basis functions of the mesh, or with bodies of material those of all their currents."""
        loading = self.on_mesh.problem.system.loading
        return count_unknowns(self.mesh, self.order) if loading is None else len(loading.structure)

    def in_si_units(self, source: SourceCurrents) -> Currents:
        return currents_of(self.domain, self.mesh, self.order, self.size.k, self.size.metres_per_unit, source)


def bound_of_shape(
    surface: Surface,
    question: Question,
    ka: Any,
    frequency: Any,
    unit: str | None,
    gain: bool = False,
    assembler: Assembler = assemble_system,
) -> ShapeBound:
    """With `gain`, the bound is that of Q over the directivity. A part that cannot be solved gets an envelope."""
    size = size_of(surface, checked_radius(surface, question), ka, frequency, unit)
    question.resistance(size.frequency)  # Raises now if it cannot be known.
    goal = goal_of(question, l_max_for(size.ka), gain)
    if question.method == "subspace":
        prepare_retrace(subspace_size(size.ka)[0], goal.beam is not None)
    domain = working_domain(surface, question)
    try:
        return _on_domain(domain, question, size, goal, assembler)
    except (ConvergenceError, MeshError) as error:
        looser = looser_domain(surface, question, domain, error)
        if looser is None:
            raise
    return _on_domain(looser, question, size, goal, assembler)


def _on_domain(domain: Domain, question: Question, size: Size, goal: Goal, assembler: Assembler) -> ShapeBound:
    warnings = [*domain.surface.warnings, *size.warnings]
    if isinstance(question.antenna_volume, Surface):
        warnings += unit_warnings(question.antenna_volume, size.unit)
    quadrature = question.quadrature if question.as_meshed else quadrature_for(question.tol, question.quadrature)

    def assemble(mesh: Mesh, order: int = 2) -> System:
        return assembler(domain, mesh, order, quadrature, size.k)

    try:
        if question.as_meshed:
            mesh, order = own_mesh(domain), question.order or 1
            if domain.filling is not None:
                require_fine_enough(mesh, order, size.k)
            unknowns = count_unknowns(mesh, order)
            seconds = seconds_to_solve(unknowns, domain.coupled)
            announce_if_long(f"A mesh of {unknowns:,} unknowns", seconds, "Without --as-meshed it would be coarsened.")
            on_mesh = certify(assemble(mesh, order), goal, size.ka)
            return ShapeBound(domain, size, mesh, order, quadrature, on_mesh, None, None, [], warnings)
        found = refined(domain, size.k, question.tol, quadrature, assemble, partial(_mesh_value, goal, size.ka))
    except NoBoundError as error:
        raise NoBoundError(" ".join([str(error), *size.warnings])) from None
    if not found.value > 0:
        raise NoBoundError(f"At ka = {size.ka:.4g} the bound extrapolates to zero or below. Choose a lower frequency.")
    estimate, warnings = float(found.value), warnings + found.warnings
    return ShapeBound(
        domain, size, found.mesh, 2, quadrature, found.detail, estimate, found.error, found.rounds, warnings
    )


def _mesh_value(goal: Goal, ka: float, system: System, precision: float, nu: float) -> MeshValue[MeshBound]:
    bound = certify(system, goal, ka, precision, Start(nu))
    currents = np.hstack(list(bound.minimiser().currents.present().values()))
    # M stores the energies of J the other way round, so together they weigh both alike.
    return MeshValue(bound.value, currents, bound, 0.5 if system.coupled else bound.nu)

"""The bound of a shape: choose what to solve, then refine it and certify each mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from qopt.bounds.goals import goal_of
from qopt.bounds.size import Size, size_of
from qopt.bounds.skin_depth import thin_metal_warnings
from qopt.errors import ConvergenceError, MeshError, NoBoundError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, unit_warnings
from qopt.inputs.options import Question
from qopt.model.ambiguity import ambiguity
from qopt.model.building import Model
from qopt.model.currents import Currents
from qopt.model.reduced import SourceCurrents, source_currents
from qopt.model.table_one import Pair
from qopt.operators.basis import count_unknowns
from qopt.operators.change import Sparse
from qopt.operators.waves import l_max_for
from qopt.refinement.base import own_mesh
from qopt.refinement.cost import announce_if_long, seconds_to_solve
from qopt.refinement.domain import Domain
from qopt.refinement.envelope import checked_radius, looser_domain, working_domain
from qopt.refinement.estimate import MeshValue
from qopt.refinement.refine import Solved, extrapolated, quadrature_for, refined
from qopt.refinement.rounds import first_round
from qopt.refinement.systems import assemble_model, currents_of, materials_of, ohmic_of, require_fine_enough
from qopt.scene.posing import resistances
from qopt.scene.scene import Scene
from qopt.solver.problem import Goal
from qopt.solver.retrace import prepare_retrace
from qopt.solver.search import MeshBound, Start, certify
from qopt.solver.subspace import subspace_size

Assembler = Callable[[Domain, Mesh, int, int, float], Model]
"""Gives the model of a mesh at an order of the basis, an order of quadrature, and k."""


@dataclass(frozen=True)
class ShapeBound:
    """A question, solved on the last mesh that it needs."""

    domain: Domain
    size: Size
    model: Model
    on_mesh: MeshBound
    estimate: float | None
    """The bound of the shape itself, and its relative error. Both are None as meshed."""
    error: float | None
    rounds: list[dict[str, float]]
    warnings: list[str]

    @property
    def mesh(self) -> Mesh:
        return self.model.layout.mesh

    @property
    def thin_metal(self) -> list[str]:
        """Warnings about the loss. They are apart from the others, which a sweep carries to nearby frequencies."""
        return thin_metal_warnings(self.domain.scene, self.mesh, self.size.frequency, self.size.metres_per_unit)

    @cached_property
    def ohmic(self) -> Sparse | None:
        return ohmic_of(self.domain.scene, self.model.layout, self.size.frequency)

    def in_si_units(self, source: SourceCurrents) -> Currents:
        return currents_of(self.domain, self.model.layout, self.size.k, self.size.metres_per_unit, source)

    def loss_of(self, source: SourceCurrents) -> float:
        """The power that a current loses, in metal and in bodies, over that which it radiates."""
        lossy = source_currents(self.model.system._replace(ohmic=self.ohmic), source.currents)
        return float(lossy.lost[0] / lossy.radiated[0])


def bound_of_shape(
    scene: Scene,
    question: Question,
    ka: Any,
    frequency: Any,
    unit: str | None,
    gain: bool = False,
    assembler: Assembler = assemble_model,
) -> ShapeBound:
    """With `gain`, the bound is that of Q over the directivity. A part that cannot be solved gets an envelope."""
    size = size_of(scene.surface, checked_radius(scene, question), ka, frequency, unit)
    resistances(scene, size.frequency)  # Raises now if they cannot be known.
    goal = goal_of(question, scene.ground, l_max_for(size.ka), gain)
    if question.method == "subspace":
        prepare_retrace(subspace_size(size.ka)[0], goal.beam is not None)
    domain = working_domain(scene, question)
    try:
        return _on_domain(domain, question, size, goal, assembler)
    except (ConvergenceError, MeshError) as error:
        looser = looser_domain(scene, question, domain, error)
        if looser is None:
            raise
    return _on_domain(looser, question, size, goal, assembler)


def _on_domain(domain: Domain, question: Question, size: Size, goal: Goal, assembler: Assembler) -> ShapeBound:
    warnings = [*domain.surface.warnings, *size.warnings]
    if isinstance(domain.scene.volume, Surface):
        warnings += unit_warnings(domain.scene.volume, size.unit)

    def solve(mesh: Mesh, before: Solved[Any] | None) -> Solved[MeshValue[tuple[Model, MeshBound]]]:
        model = assembler(domain, mesh, 2, quadrature_for(question.tol, question.quadrature), size.k)
        found = extrapolated(model, partial(_mesh_value, goal, size.ka), question.tolerance, before)
        return replace(found, ambiguity=ambiguity(model, found.detail.currents, size.ka))

    try:
        if question.as_meshed:
            mesh, order = own_mesh(domain), question.order or 1
            if domain.scene.materials:
                require_fine_enough(mesh, materials_of(domain.scene, mesh.labels), order, size.k)
            unknowns = count_unknowns(mesh, order)
            seconds = seconds_to_solve(unknowns, domain.coupled)
            announce_if_long(f"A mesh of {unknowns:,} unknowns", seconds, "Without --as-meshed it would be coarsened.")
            model = assembler(domain, mesh, order, question.quadrature, size.k)
            return ShapeBound(domain, size, model, certify(model.system, goal, size.ka), None, None, [], warnings)
        found = refined(domain, first_round(domain, question.tolerance), question.tol, solve)
    except NoBoundError as error:
        raise NoBoundError(" ".join([str(error), *size.warnings])) from None
    if not found.last.value > 0:
        raise NoBoundError(f"At ka = {size.ka:.4g} the bound extrapolates to zero or below. Choose a lower frequency.")
    (model, on_mesh), estimate = found.last.detail.detail, float(found.last.value)
    warnings += found.warnings
    return ShapeBound(domain, size, model, on_mesh, estimate, float(found.error), found.rounds, warnings)


def _mesh_value(goal: Goal, ka: float, model: Model, precision: float, nu: float) -> MeshValue[tuple[Model, MeshBound]]:
    bound = certify(model.system, goal, ka, precision, Start(nu))
    is_first_order = model.layout.functions.first_order == len(model.layout.functions)  # Its currents are not needed.
    return MeshValue(bound.value, Pair() if is_first_order else bound.minimiser().currents, (model, bound), bound.nu)

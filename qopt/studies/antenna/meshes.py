"""A fed antenna but for its mesh: its first mesh, and its model on any mesh."""

import math
from dataclasses import dataclass, replace

from qopt.geometry.grid import GRID, with_cells_of
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import refine
from qopt.inputs.options import BOARD_TOL, Question
from qopt.inputs.units import SPEED_OF_LIGHT
from qopt.model.anchor import Anchor
from qopt.refinement.base import exact_base
from qopt.refinement.domain import Domain
from qopt.refinement.refine import quadrature_for
from qopt.refinement.rounds import Round, first_round
from qopt.refinement.substrate import chosen
from qopt.refinement.systems import assemble_model, materials_of, too_long
from qopt.studies.antenna.circuit import gaps_on

_LONGEST = 1.7
"""The longest side of a face in the first round, in radians of the wave."""


@dataclass(frozen=True)
class Fed:
    """A fed antenna, but for its mesh."""

    domain: Domain
    question: Question
    metres_per_unit: float
    cheaper: Domain | None = None
    """The same with bound charge, if that may take over."""

    @property
    def tolerance(self) -> float:
        return self.question.tolerance if self.domain.board is None else self.question.tol or BOARD_TOL

    def with_substrate(self, frequency: float) -> "Fed":
        """With the model of the dielectrics that is asked for, or that suits it up to a frequency."""
        choice = chosen(self.domain, self.question, 1e3 * self.metres_per_unit, lambda: self.start(frequency).unknowns)
        return replace(self, domain=choice.domain, cheaper=choice.cheaper)

    def k(self, frequency: float) -> float:
        return 2 * math.pi * frequency * self.metres_per_unit / SPEED_OF_LIGHT

    def anchor(self, frequency: float, mesh: Mesh) -> Anchor:
        question = self.question
        gaps_on(mesh, self.domain.scene)  # Raises before anything is assembled.
        order = (question.order or 1) if question.as_meshed else 2
        quadrature = question.quadrature if question.as_meshed else quadrature_for(question.tol, question.quadrature)
        return Anchor(assemble_model(self.domain, mesh, order, quadrature, self.k(frequency)))

    def start(self, frequency: float) -> Round:
        """The first round, with faces that can follow the wave."""
        tol, k = self.question.tolerance, self.k(frequency)
        if self.domain.board is not None:
            return replace(first_round(self.domain, tol), longest=_LONGEST / k)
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

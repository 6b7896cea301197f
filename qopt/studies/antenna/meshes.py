"""Refining the mesh of a fed antenna until its impedance and its Q are known to a tolerance.

Errors have either sign here, so nothing is extrapolated. The second order is compared with the first on the same
mesh, and each mesh with the one before.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qopt import progress
from qopt.geometry.grid import GRID, with_cells_of
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import refine
from qopt.materials.bodies import media_of
from qopt.materials.media import Frame
from qopt.materials.structure import build_structure, fits, require_fine_enough, too_long
from qopt.materials.unknowns import Unknowns
from qopt.operators.waves import l_max_for
from qopt.options import Question
from qopt.refinement.base import exact_base, own_mesh
from qopt.refinement.cost import announce_if_long, duration, seconds_to_solve
from qopt.refinement.domain import Domain
from qopt.refinement.estimate import unseen_in
from qopt.refinement.refine import quadrature_for
from qopt.refinement.rounds import COMFORTABLE, Round, first_round, next_rounds
from qopt.studies.antenna.feed import checked_feed, excitation
from qopt.studies.antenna.response import Response, distance, response_of
from qopt.threads import threads_for
from qopt.units import SPEED_OF_LIGHT

_MOST_ROUNDS = 8
_LONGEST = 1.7
"""The longest side of a face in the first round, in radians of the wave."""
_OF_ORDERS = 0.65
"""The second order still misses 0.56 of its gain over the first at a rim, and less elsewhere."""
_OF_MESHES = 0.25
"""A round leaves at most this part of its change from the round before."""
_FIRST_ROUND = 0.02
"""No mesh is trusted to better than this on its own."""
_GOOD_ENOUGH = 0.02
"""Unless a tolerance is given, a mesh stays comfortable in size once its error is below this."""
_PATIENCE = 8000
"""And it never has more unknowns than this."""


class Solution(NamedTuple):
    """At one frequency."""

    response: Response
    unknowns: Unknowns
    doubts: np.ndarray
    """(faces,) what each adds to the error, as far as this one mesh shows."""


@dataclass(frozen=True)
class Model:
    """A fed antenna, but for its mesh."""

    domain: Domain
    question: Question
    axis: np.ndarray
    metres_per_unit: float

    def k(self, frequency: float) -> float:
        return 2 * math.pi * frequency * self.metres_per_unit / SPEED_OF_LIGHT

    def solution(self, mesh: Mesh, frequency: float) -> Solution:
        question, domain, k = self.question, self.domain, self.k(frequency)
        order = (question.order or 1) if question.as_meshed else 2
        quadrature = question.quadrature if question.as_meshed else quadrature_for(question.tol, question.quadrature)
        structure = build_structure(mesh, order, quadrature, Frame(domain.centre, l_max_for(k * domain.radius)), k)
        fed = excitation(mesh, order, self.axis, domain.ground), question.resistance(frequency) or 0.0, domain.ground
        with threads_for(len(structure)):
            best = response_of(structure, *fed)
            if question.as_meshed:
                return Solution(best, structure.unknowns, np.zeros(0))
            first = response_of(structure.first_order, *fed)
            of_orders = _OF_ORDERS * distance(first, best) * structure.second_order_shares(best.x, 0.5)
        return Solution(best, structure.unknowns, of_orders + unseen_in(structure, best.x, 0.5))


class Refined(NamedTuple):
    mesh: Mesh
    solution: Solution
    """At the frequency for which it was refined."""
    least: float
    """The error that no frequency is taken to be below, from the change between meshes."""
    of_shape: float
    """That from the distance between the mesh and the surface."""
    warnings: list[str]

    def of_mesh(self, solution: Solution) -> float:
        return max(float(solution.doubts.sum()), self.least, abs(solution.response.imbalance))

    def error(self, solution: Solution) -> float:
        loss_tangent = max(region.medium.loss_tangent for region in solution.unknowns.regions)
        return self.of_mesh(solution) + self.of_shape + loss_tangent**2


def _start(model: Model, k: float) -> Round:
    """The first round, with faces that can follow the wave."""
    tol = model.question.tolerance
    # The field at the ends of a feed is far less singular than at a rim, so a few layers are enough there.
    now = replace(first_round(model.domain, tol), tol=min(20 * tol, 0.1))
    if GRID in now.base.mesh.regions:
        index = max(medium.refraction for medium in media_of(now.base.mesh).values())
        return now.on(with_cells_of(now.base.mesh, _LONGEST / (k * index * math.sqrt(2))))
    while (marked := too_long(now.base.mesh, k, _LONGEST)).any():
        if now.level is None:
            now = now.on(refine(now.base.mesh, marked))
        else:
            now = replace(now, base=exact_base(model.domain, now.level + 1), level=now.level + 1)
    return now


def refined_for(model: Model, frequency: float) -> Refined:
    """The mesh that a frequency needs."""
    question, domain, tol = model.question, model.domain, model.question.tolerance
    if question.as_meshed:
        mesh = own_mesh(domain)
        warnings = checked_feed(mesh, model.axis, domain.ground)
        require_fine_enough(mesh, question.order or 1, model.k(frequency))
        return Refined(mesh, model.solution(mesh, frequency), math.nan, math.nan, warnings)

    now, before = _start(model, model.k(frequency)), None
    warnings = checked_feed(now.base.mesh, model.axis, domain.ground)
    limit = f"{_MOST_ROUNDS} rounds of refinement were not enough"
    for _ in range(_MOST_ROUNDS):
        size = now.unknowns
        announce_if_long(f"A mesh of {size:,} unknowns", seconds_to_solve(size, False), "A looser --tol may avoid it.")
        with progress.stage(f"{size:,} unknowns"):
            solution = model.solution(now.mesh, frequency)
        least = _FIRST_ROUND if before is None else _OF_MESHES * distance(before.response, solution.response)
        found, before = Refined(now.mesh, solution, least, now.base.error, [*warnings, *now.base.notes]), solution
        error = found.error(solution)
        if error <= tol:
            return found
        of_mesh = found.of_mesh(solution)
        room = max(tol - (error - of_mesh), (error - of_mesh) / 2)
        if of_mesh <= room and now.level is None:
            limit = "the shape or its loss is only known to about that"
            break
        most = math.inf if question.tol else COMFORTABLE if error <= _GOOD_ENOUGH else _PATIENCE
        sizes = []
        # If only the change between meshes is in doubt, a small step settles it.
        doubts = (solution.doubts + 1e-15) * max(1, 1.5 * room / (solution.doubts + 1e-15).sum())
        for following in next_rounds(domain, now, doubts, room):
            sizes.append(following.unknowns)
            if size < sizes[-1] <= most and fits(sizes[-1]):
                now = following
                break
        else:
            limit = "a finer mesh would not fit in memory"
            if fits(min(sizes)):
                seconds = duration(seconds_to_solve(min(sizes), False))
                limit = f"the next mesh would take {seconds} or more at each frequency. Give --tol {tol:g} to go on"
            break
    found.warnings.append(f"The tolerance {tol:g} was not met: the estimated error is {error:.2g}, and {limit}.")
    return found

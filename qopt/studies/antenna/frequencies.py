"""A fed antenna at all its frequencies, on one mesh."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.inputs.options import BOARD_TOL
from qopt.inputs.units import format_frequency
from qopt.messages import progress
from qopt.model.currents import Currents
from qopt.model.table_one import Pair
from qopt.refinement.base import own_mesh
from qopt.refinement.refine import refined
from qopt.refinement.systems import currents_from, materials_of, require_fine_enough
from qopt.studies.antenna.circuit import gaps_on
from qopt.studies.antenna.meshes import Fed
from qopt.studies.antenna.solution import Solution
from qopt.studies.antenna.span import Point, Span

_IMBALANCE = 0.02
_OF_ERROR = 0.15
"""The part of the mesh's error, or of the tolerance, that interpolating in frequency may add."""
_AS_MESHED = 1e-4
"""What it may add on a mesh that is used as it is, which has no error estimate."""


class Swept(NamedTuple):
    """Each of the first five has one entry for each frequency that was solved."""

    frequencies: np.ndarray
    """In Hz, rising. They are all that were asked for, unless `interrupted`, and at least one."""
    solutions: list[Solution]
    currents: tuple[Currents, ...]
    errors: np.ndarray | None
    """Relative; None as meshed."""
    ambiguity: np.ndarray
    """The relative error of Q from the definition of stored energy, which is counted apart."""
    warnings: list[str]
    interrupted: bool
    fed: Fed
    """As it was solved."""


def over(fed: Fed, frequencies: np.ndarray) -> Swept:
    """The mesh is made for the highest frequency, and spans work down from there.

    An interrupt is raised only if no frequency is solved yet.
    """
    question, domain, highest = fed.question, fed.domain, frequencies[-1]
    held: list[Span] = []

    def span_at(frequency: float, mesh: Mesh) -> Span:
        """Only the latest is kept, and it is given up before the next is assembled."""
        if not (held and held[0].mesh is mesh and held[0].highest == frequency):
            held.clear()
            held.append(Span(fed, frequency, mesh))
        return held[0]

    if question.as_meshed:
        mesh, found, allowed = own_mesh(domain), None, _AS_MESHED
        gaps_on(mesh, domain.scene)
        require_fine_enough(mesh, materials_of(domain.scene, mesh.labels), question.order or 1, fed.k(highest))
        top = span_at(highest, mesh).solved()
    else:
        soon = math.inf if fed.cheaper is None else max(BOARD_TOL, fed.tolerance)
        found = refined(
            domain, fed.start(highest), question.tol, lambda mesh, last: span_at(highest, mesh).solved(last), soon
        )
        if fed.cheaper is not None and found.error - found.last.ambiguity > soon:
            held.clear()
            return over(replace(fed, domain=fed.cheaper, cheaper=None), frequencies)
        mesh, top, allowed = found.now.mesh, found.last, _OF_ERROR * max(fed.tolerance, found.error)

    points: list[Point] = []
    with suppress(KeyboardInterrupt):
        while len(frequencies) > max(1, len(points)):
            left = frequencies[: len(frequencies) - len(points)]
            with progress.stage(f"{len(left):,} frequencies" if len(left) > 1 else format_frequency(left[0])):
                points = span_at(left[-1], mesh).points(left, allowed) + points
    # The highest frequency keeps the error that refinement has held to the tolerance.
    at_top = points.pop().solution if points else top.detail
    points.append(Point(at_top, float(top.face_errors.sum()), 0.0, top.ambiguity))

    interrupted, frequencies = len(points) < len(frequencies), frequencies[-len(points) :]
    solutions, ambiguity = [point.solution for point in points], np.array([point.ambiguity for point in points])
    swept = Swept(frequencies, solutions, _currents(fed, frequencies, solutions), None, ambiguity, [], interrupted, fed)
    if found is None:
        worst = max(abs(solution.imbalance) for solution in solutions)
        warning = f"On this mesh the powers balance only to {worst:.0%}. Refine it, or leave out --as-meshed."
        return swept._replace(warnings=[warning] if worst > _IMBALANCE else [])
    errors = np.array([max(own.of_mesh, found.floor, abs(own.solution.imbalance)) + own.of_sweep for own in points])
    errors, warnings = found.now.base.together_with(errors) + top.fixed, list(found.warnings)
    if errors[-1] <= fed.tolerance < errors.max() / 1.5:
        warnings.append(
            f"The mesh was made for the highest frequency, and at {format_frequency(frequencies[errors.argmax()])} "
            f"the estimated error is {errors.max():.2g}. Solve a narrower band, or give a tighter --tol."
        )
    return swept._replace(errors=errors, warnings=warnings)


def _currents(fed: Fed, frequencies: np.ndarray, solutions: list[Solution]) -> tuple[Currents, ...]:
    """They are converted together, as the columns of one block, and share their surface."""
    j = np.hstack([solution.amperes.electric for solution in solutions])
    m = np.hstack([solution.amperes.present().get("m", 0 * j[:, :1]) for solution in solutions])
    block = currents_from(fed.domain, solutions[0].layout, 0.0, fed.metres_per_unit, Pair(j, m))
    return tuple(
        replace(
            block,
            k=fed.k(hertz),
            electric=block.electric[:, i],
            magnetic=block.magnetic[:, i],
            metal=None if block.metal is None else block.metal[:, i],
        )
        for i, hertz in enumerate(frequencies)
    )

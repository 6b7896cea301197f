"""A fed antenna at all its frequencies, on one mesh."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qopt.inputs.units import format_frequency
from qopt.messages import progress
from qopt.model.currents import Currents
from qopt.model.table_one import Pair
from qopt.refinement.base import own_mesh
from qopt.refinement.refine import Solved, refined
from qopt.refinement.systems import currents_from, materials_of, require_fine_enough
from qopt.studies.antenna.circuit import gaps_on
from qopt.studies.antenna.meshes import Fed, Solution

_IMBALANCE = 0.02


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


def over(fed: Fed, frequencies: np.ndarray) -> Swept:
    """The highest frequency asks most of the mesh. An interrupt is raised only if no frequency is solved yet."""
    question, domain, highest = fed.question, fed.domain, frequencies[-1]
    known: dict[float, Solved[Solution]] = {}
    if question.as_meshed:
        mesh, found = own_mesh(domain), None
        gaps_on(mesh, domain.scene)
        require_fine_enough(mesh, materials_of(domain.scene, mesh.labels), question.order or 1, fed.k(highest))
    else:
        found = refined(domain, fed.start(highest), question.tol, partial(fed.solved, highest))
        mesh, known[highest] = found.now.mesh, found.last
    try:
        for hertz in frequencies[: len(frequencies) - len(known)]:
            with progress.stage(format_frequency(hertz)):
                known[hertz] = fed.solved(hertz, mesh)
    except KeyboardInterrupt:
        if not known:
            raise
    interrupted, frequencies = len(known) < len(frequencies), np.array(sorted(known))
    solved = [known[hertz] for hertz in frequencies]
    solutions, ambiguity = [each.detail for each in solved], np.array([each.ambiguity for each in solved])
    swept = Swept(frequencies, solutions, _currents(fed, frequencies, solutions), None, ambiguity, [], interrupted)

    if found is None:
        worst = max(abs(solution.imbalance) for solution in solutions)
        warning = f"On this mesh the powers balance only to {worst:.0%}. Refine it, or leave out --as-meshed."
        return swept._replace(warnings=[warning] if worst > _IMBALANCE else [])
    errors = np.array([max(each.face_errors.sum(), found.floor, each.least) + each.fixed for each in solved])
    errors, warnings = errors + found.now.base.error, list(found.warnings)
    if errors[-1] <= question.tolerance < errors.max() / 1.5:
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

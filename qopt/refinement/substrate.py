"""Whether the dielectrics of a fed antenna are exact media, or bound charge."""

from collections.abc import Callable

from qopt.errors import InputError, MeshError, TooLargeError
from qopt.inputs.options import Question
from qopt.operators import memory
from qopt.refinement.domain import Domain
from qopt.refinement.drawn import as_board
from qopt.refinement.rounds import COMFORTABLE
from qopt.scene.boards.faces import NoBoard

_LEAST_TOL = 0.04
"""Below this, bound charge does not meet a tolerance."""
_CERAMIC = 11.0
"""The permittivity above which bound charge is used only if it is asked for."""


def _forced(exact: Domain, mm_per_unit: float) -> Domain:
    try:
        return as_board(exact, mm_per_unit)
    except NoBoard as reason:
        raise InputError(
            f"Bound charge is a model for metal on one thin board, and {exact.scene.name} is none: {reason}. Leave "
            "out the substrate option, and the exact media are used."
        ) from None


def chosen(domain: Domain, question: Question, mm_per_unit: float, first_unknowns: Callable[[], int]) -> Domain:
    """The domain of a fed scene, or that of its board. `first_unknowns` counts those of its own first mesh."""
    if domain.board is not None:
        if question.substrate == "exact":
            raise InputError(
                "The substrate of a KiCad or Gerber board is always solved by its bound charge. Leave out the "
                "substrate option, or for the exact media draw the antenna as a scene of a dielectric and sheets."
            )
        return domain
    if question.substrate == "charge":
        return _forced(domain, mm_per_unit)
    permittivity = max((material.permittivity for material in domain.scene.materials), default=1)
    if question.substrate == "exact" or question.as_meshed or not 1 < permittivity <= _CERAMIC:
        return domain
    try:
        board = as_board(domain, mm_per_unit)
    except (NoBoard, MeshError):
        return domain
    try:
        unknowns = first_unknowns()
    except (MeshError, TooLargeError):
        return board
    needs_exact = question.tol is not None and question.tol < _LEAST_TOL
    return domain if (unknowns <= COMFORTABLE or needs_exact) and memory.fits(unknowns, True) else board

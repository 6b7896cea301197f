"""Whether the dielectrics of a fed antenna are exact media, or bound charge."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from qopt.errors import InputError, MeshError, TooLargeError
from qopt.inputs.options import Question
from qopt.inputs.units import metres_per
from qopt.operators import memory
from qopt.refinement.domain import Domain, domain_of
from qopt.refinement.drawn import as_board
from qopt.refinement.rounds import COMFORTABLE
from qopt.scene.boards.faces import NoBoard
from qopt.scene.scene import Scene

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


class Choice(NamedTuple):
    domain: Domain
    cheaper: Domain | None = None
    """It takes over if the first does not come within the tolerance of a board on meshes that are solved in seconds."""


def chosen(domain: Domain, question: Question, mm_per_unit: float, first_unknowns: Callable[[], int]) -> Choice:
    """The domain of a fed scene, or that of its board. `first_unknowns` counts those of its own first mesh."""
    if domain.board is not None:
        if question.substrate == "exact":
            raise InputError(
                "The substrate of a KiCad or Gerber board is always solved by its bound charge. Leave out the "
                "substrate option, or for the exact media draw the antenna as a scene of a dielectric and sheets."
            )
        return Choice(domain)
    if question.substrate == "charge":
        return Choice(_forced(domain, mm_per_unit))
    permittivity = max((material.permittivity for material in domain.scene.materials), default=1)
    if question.substrate == "exact" or question.as_meshed or not 1 < permittivity <= _CERAMIC:
        return Choice(domain)
    try:
        board = as_board(domain, mm_per_unit)
    except (NoBoard, MeshError):
        return Choice(domain)
    try:
        unknowns = first_unknowns()
    except (MeshError, TooLargeError):
        return Choice(board)
    if not memory.fits(unknowns, True):
        return Choice(board)
    if question.tol is not None and question.tol < _LEAST_TOL:
        return Choice(domain)
    return Choice(domain, board) if unknowns <= COMFORTABLE else Choice(board)


def room_on_board(scene: Scene, question: Question) -> Domain | None:
    """For the bound of an antenna that was solved by bound charge: the same model, if its room is part of a board."""
    if question.substrate != "charge" or scene.board is not None or not scene.antenna:
        return None
    exact = domain_of(scene, question.currents)
    with suppress(NoBoard, MeshError):
        return as_board(exact, 1e3 * metres_per(scene.unit or "mm")) if exact.currents == "electric" else None
    return None

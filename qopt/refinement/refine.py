"""Refining a mesh until the value of the shape is known to a tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from qopt.errors import ConvergenceError, MeshError, TooLargeError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import origin_of
from qopt.inputs.options import BOARD_TOL, DEFAULT_TOL
from qopt.messages import progress
from qopt.messages.text import Note
from qopt.model.building import Model, RegionTooCoarse
from qopt.operators import memory
from qopt.refinement.cost import announce_if_long, duration, seconds_to_solve
from qopt.refinement.domain import Domain
from qopt.refinement.estimate import MeshValue, border_error, estimate
from qopt.refinement.rounds import COMFORTABLE, Round, finer_antenna, next_rounds
from qopt.refinement.singular import heights, singular_lines
from qopt.solver.verdict import NothingRadiates

Detail = TypeVar("Detail")

_MOST_ROUNDS = 12
ROUND_PRECISION = 1e-7
"""Of the certificate on each mesh."""

_GOOD_ENOUGH = 0.02
"""Unless a tolerance is given, a file or a fed antenna gets no mesh that takes long once its error is below this."""
_QUICK = 2500
"""Unknowns beyond which an envelope is not worth refining, since it only stands for its part."""
_MOST_WHEN_FED = 8000
"""And beyond which a fed antenna is not, since each of its frequencies takes as long again."""

_LAST_LEVEL, _MOST_IN_VAIN = 2, 6000
_BOARD_WEIGHT = 1.6
"""With its substrate and a sweep, a board takes the memory of so many times its unknowns in air."""

_FIRST_ROUND = 0.02
_OF_MESHES = 0.25
"""Where errors of both signs can cancel, no mesh is trusted to better than the first on its own, and a later round
leaves at most this part of its change from the round before."""

_FEW_FACES = 32
"""An antenna region of fewer faces may lack a current that a finer mesh has."""


@dataclass(frozen=True)
class Solved(Generic[Detail]):
    """What one round finds."""

    detail: Detail
    on_mesh: Any
    value: Any
    """Extrapolated, where that is possible."""
    face_errors: np.ndarray
    """(faces,) what each adds to the relative error."""
    change: float | None = None
    """The relative change from the round before, if there was one."""
    least: float = 0.0
    """The error of the mesh is at least this."""
    fixed: float = 0.0
    """The error that no finer mesh lowers."""
    ambiguity: float = 0.0
    """That from the definition of stored energy, which is counted apart."""


@dataclass(frozen=True)
class ShapeValue(Generic[Detail]):
    """The value of the shape itself, from its meshes."""

    last: Solved[Detail]
    error: float
    now: Round
    floor: float
    """The error of the mesh that the change between rounds leaves open."""
    rounds: list[dict[str, float]]
    warnings: list[str]


def _quadrature_error(points: int, mesh: Mesh | None = None) -> float:
    """A ceiling on the relative error in Q. On curved faces it grows with their stretch, up to that of any mesh."""
    stretch = math.inf if mesh is None else 1 if mesh.degree == 1 else (mesh.longest_sides / heights(mesh)).max()
    return float(min(1e-4, max(1e-5, 2e-6 * stretch)) / 4.0 ** (points - 4))


def quadrature_for(tol: float | None, least: int) -> int:
    """The Gauss points that leave most of a tolerance to the mesh."""
    return next((points for points in range(least, 8) if _quadrature_error(points) <= 0.3 * (tol or DEFAULT_TOL)), 8)


def _errs_both_ways(mesh: Mesh) -> bool:
    return mesh.labels.has_passive or mesh.labels.has_bodies


def _with_shape(now: Round, of_faces: float) -> float:
    """The errors of the basis and of the shape together. Of two that have opposite signs, only the larger counts."""
    basis_errs_high = not (singular_lines(now.mesh).any() or _errs_both_ways(now.mesh))
    return max(of_faces, now.base.error) if now.base.too_large and basis_errs_high else now.base.together_with(of_faces)


class _Stop(Exception):
    """Why refinement ends short of its tolerance, as the end of a sentence."""


def _finer_board(domain: Domain, now: Round, tol: float, fixed: float, most: float) -> Round:
    """Its next level. A tolerance that its model cannot meet is no reason for a very large mesh."""
    of_model = f"the model of this board alone leaves {fixed:.2g}"
    if now.level == _LAST_LEVEL:
        raise _Stop(of_model if tol < fixed else "a board is meshed no finer than this")
    (following,) = next_rounds(domain, now, np.zeros(0), tol)
    if tol < fixed and following.unknowns > _MOST_IN_VAIN:
        raise _Stop(of_model)
    if not memory.fits(round(_BOARD_WEIGHT * following.unknowns), coupled=True):
        raise _Stop(f"a finer mesh would not fit in the {memory.memory_available() / 1e9:.1f} GB of memory available")
    if following.unknowns > most:
        seconds = seconds_to_solve(round(_BOARD_WEIGHT * following.unknowns), coupled=True)
        raise _Stop(f"the next mesh would take {duration(seconds)} or more. Give --tol {{tol:g}} to go on")
    return following


def _following(domain: Domain, now: Round, face_errors: np.ndarray, tol: float, fixed: float, most: float) -> Round:
    """The most useful next round that fits in memory and has at most so many unknowns."""
    if domain.board is not None:
        return _finer_board(domain, now, tol, fixed, most)
    shape = now.base.error if now.level is not None else 0
    room = max(tol - fixed, 0.5 * fixed)
    if face_errors.sum() + shape <= room:
        raise _Stop(
            "the shape itself is only known to about that"
            if now.base.error - shape > fixed / 2
            else "the loss in its bodies is only known to about that"
            if domain.drive.gaps
            else "only a higher order of quadrature can lower it"
        )
    least = math.inf
    for following in next_rounds(domain, now, face_errors, room):
        if memory.fits(following.unknowns, now.coupled):
            if now.unknowns < following.unknowns <= most or math.isinf(most):
                return following
            least = min(least, seconds_to_solve(following.unknowns, now.coupled))
    if math.isinf(least):
        raise _Stop(f"a finer mesh would not fit in the {memory.memory_available() / 1e9:.1f} GB of memory available")
    raise _Stop(f"the next mesh would take {duration(least)} or more. Give --tol {{tol:g}} to go on")


def _most_unknowns(domain: Domain, asked_tol: float | None, error: float) -> float:
    if asked_tol is not None:
        return math.inf
    if domain.board is not None:
        return COMFORTABLE
    if domain.drive.gaps:
        return COMFORTABLE if error <= _GOOD_ENOUGH else _MOST_WHEN_FED
    if origin_of(domain.surface).exact is not None or error > _GOOD_ENOUGH:
        return math.inf
    is_rough_anyway = domain.envelope is not None and error <= _GOOD_ENOUGH / 2
    return _QUICK if is_rough_anyway else COMFORTABLE


Solve = Callable[[Mesh, Solved[Detail] | None], Solved[Detail]]
"""Solves a mesh, given what the round before found."""


def _for_a_smaller_first_mesh(domain: Domain) -> str:
    """The first mesh follows from the shape, so a looser tolerance is no remedy."""
    is_literal = origin_of(domain.surface).exact is None and domain.envelope is None
    if is_literal and not (domain.scene.materials or domain.drive.gaps):
        return "--envelope wrap, or hull, avoids it."
    return "That is the coarsest mesh of this shape: leave out small features, or parts that are far from the antenna."


def _solved(
    domain: Domain, now: Round, solve: Solve[Detail], before: Solved[Detail] | None
) -> tuple[Round, Solved[Detail]]:
    """Solve a round. If its antenna region is too coarse to hold a current that radiates, that is refined first."""
    remedy = "A looser --tol may avoid it." if before else _for_a_smaller_first_mesh(domain)
    memory.require_room(now.unknowns, now.coupled, remedy)
    announce_if_long(f"A mesh of {now.unknowns:,} unknowns", seconds_to_solve(now.unknowns, now.coupled), remedy)
    try:
        with progress.stage(f"{now.unknowns:,} unknowns"):
            return now, solve(now.mesh, before)
    except (NothingRadiates, RegionTooCoarse):
        if before is not None or now.base.mesh.labels.driven.sum() >= _FEW_FACES:
            raise
    while now.base.mesh.labels.driven.sum() < _FEW_FACES:  # A mesh that holds just one such current says little.
        now = finer_antenna(now)
    return _solved(domain, now, solve, None)


def refined(
    domain: Domain, now: Round, asked_tol: float | None, solve: Solve[Detail], soon: float = math.inf
) -> ShapeValue[Detail]:
    """Refine from a first round until what `solve` finds is known to within the tolerance.

    While the error is above `soon`, no mesh is tried that takes more than seconds.
    """
    rounds, result = list[dict[str, float]](), None
    tol = asked_tol or (DEFAULT_TOL if domain.board is None else BOARD_TOL)
    try:
        while len(rounds) < _MOST_ROUNDS:
            now, found = _solved(domain, now, solve, result.last if result else None)
            floor = _FIRST_ROUND if found.change is None else _OF_MESHES * found.change
            floor, seen = floor * _errs_both_ways(now.mesh), float(found.face_errors.sum())
            of_mesh = max(seen, floor, found.least)
            error = _with_shape(now, of_mesh) + found.fixed
            on_mesh, value = (float(np.abs(x).max()) for x in (found.on_mesh, found.value))
            total = error + found.ambiguity
            rounds.append({"unknowns": now.unknowns, "on_mesh": on_mesh, "estimate": value, "error": total})
            result = ShapeValue(
                found, total, now, floor, rounds, [*now.base.notes, *_of_ambiguity(now, found, total, tol)]
            )
            # The mesh makes up for an ambiguity only where a tolerance was asked for, and half of that is left.
            target = tol - found.ambiguity if asked_tol and found.ambiguity < tol / 2 else tol
            if error <= target:
                return result
            # Refining cannot lower the error of a shape that is only known as a mesh.
            fixed = found.fixed + (now.base.error if now.level is None else now.base.lasting)
            # Face errors that only stand for mistrust call for another round, and not for a much larger one.
            face_errors = found.face_errors + 1e-15
            face_errors = face_errors * min(of_mesh, max(seen, 1.5 * target)) / face_errors.sum()
            most = COMFORTABLE if error > soon else _most_unknowns(domain, asked_tol, error)
            now = _following(domain, now, face_errors, target, fixed, most)
        limit = f"{_MOST_ROUNDS} rounds of refinement were not enough"
    except _Stop as stop:
        limit = str(stop).format(tol=tol)
    except (MeshError, ConvergenceError, TooLargeError):
        if result is None:
            raise
        limit = "a finer mesh could not be solved"
    assert result is not None
    result.warnings.append(
        f"The tolerance {tol:g} was not met: the estimated error is {result.error:.2g}, and {limit}."
    )
    return result


def _of_ambiguity(now: Round, found: Solved[Detail], error: float, tol: float) -> list[str]:
    if found.ambiguity < error / 10 and not error - found.ambiguity <= tol < error:
        return []
    if now.mesh.labels.interfaces is not None:
        text = f"Of the error, {100 * found.ambiguity:.2g}% is the bound charges' model of the dielectrics"
        return [f"{text}, which are too thick or too large for it at this frequency."] if found.ambiguity > tol else []
    return [
        Note(
            f"Of the error, {100 * found.ambiguity:.2g}% is the definition of stored energy, which no mesh lowers: "
            "with a material, Table I is applied to J and M on the outside, and in air to J in the metal. A difference "
            "of that size from the same shape in air is no effect of the material."
        )
    ]


def extrapolated(
    model: Model, measure: Callable[[Model, float, float], MeshValue[Detail]], tol: float, before: Solved[Any] | None
) -> Solved[MeshValue[Detail]]:
    """One round of a quantity that converges with the energy, such as a bound.

    `measure` is also given the relative precision that is wanted of it, and the ν of the solve before.
    """
    first = measure(model.first_order(), min(tol, DEFAULT_TOL) / 100, 0.5 if before is None else before.detail.nu)
    second, mesh = measure(model, ROUND_PRECISION, first.nu), model.layout.mesh
    found = estimate(model, first.value, second)
    change = None if before is None else float(np.abs(found.value - before.value).max() / np.abs(before.value).max())
    fixed = _quadrature_error(model.rule.quadrature, mesh) + border_error(mesh)
    return Solved(second, second.value, found.value, found.face_errors, change, fixed=fixed)

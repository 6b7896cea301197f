"""Refining a mesh until the value of the shape is known to a tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from qopt import progress
from qopt.energy.system import PASSIVE, System
from qopt.errors import ConvergenceError, MeshError, TooLargeError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import origin_of
from qopt.materials.bodies import BODY
from qopt.operators import memory
from qopt.options import DEFAULT_TOL
from qopt.refinement.cost import announce_if_long, duration, seconds_to_solve
from qopt.refinement.domain import Domain
from qopt.refinement.estimate import (
    MeshValue,
    border_error,
    estimate,
    first_order_block,
    with_passive_metal,
)
from qopt.refinement.rounds import COMFORTABLE, Round, first_round, next_rounds
from qopt.refinement.singular import heights, singular_lines

Detail = TypeVar("Detail")

_MOST_ROUNDS = 12
ROUND_PRECISION = 1e-7
"""Of the certificate on each mesh."""

_GOOD_ENOUGH = 0.02
_QUICK = 2500
"""Unknowns beyond which an envelope is not worth refining, since it only stands for its part."""


@dataclass(frozen=True)
class ShapeValue(Generic[Detail]):
    """The value of the shape itself, extrapolated from its meshes."""

    value: Any
    error: float
    mesh: Mesh
    detail: Detail
    """From the finest mesh, at second order."""
    rounds: list[dict[str, float]]
    warnings: list[str]


def _quadrature_error(points: int, mesh: Mesh | None = None) -> float:
    """A ceiling on the relative error in Q. On curved faces it grows with their stretch, up to that of any mesh."""
    stretch = math.inf if mesh is None else 1 if mesh.degree == 1 else (mesh.longest_sides / heights(mesh)).max()
    return float(min(1e-4, max(1e-5, 2e-6 * stretch)) / 4.0 ** (points - 4))


def quadrature_for(tol: float | None, least: int) -> int:
    """The Gauss points that leave most of a tolerance to the mesh."""
    return next((points for points in range(least, 8) if _quadrature_error(points) <= 0.3 * (tol or DEFAULT_TOL)), 8)


def _with_shape(now: Round, doubts: float) -> float:
    """The errors of the basis and of the shape together. Of two that have opposite signs, only the larger counts."""
    basis_errs_high = not (singular_lines(now.mesh).any() or {PASSIVE, BODY} & now.mesh.regions.keys())
    return max(doubts, now.base.error) if now.base.too_large and basis_errs_high else doubts + now.base.error


class _Stop(Exception):
    """Why refinement ends short of its tolerance, as the end of a sentence."""


def _following(domain: Domain, now: Round, doubts: np.ndarray, tol: float, fixed: float, most: float) -> Round:
    """The most useful next round that fits in memory and has at most so many unknowns."""
    shape = now.base.error if now.level is not None else 0
    room = max(tol - fixed, 0.5 * fixed)
    if doubts.sum() + shape <= room:
        raise _Stop(
            "the shape itself is only known to about that"
            if now.base.error - shape > fixed / 2
            else "only a higher order of quadrature can lower it"
        )
    least = math.inf
    for following in next_rounds(domain, now, doubts, room):
        if memory.fits(following.unknowns, domain.coupled):
            if following.unknowns <= most:
                return following
            least = min(least, seconds_to_solve(following.unknowns, domain.coupled))
    if math.isinf(least):
        raise _Stop(f"a finer mesh would not fit in the {memory.memory_available() / 1e9:.1f} GB of memory available")
    raise _Stop(f"the next mesh would take {duration(least)} or more. Give --tol {tol:g} to go on")


def _most_unknowns(domain: Domain, asked_tol: float | None, error: float) -> float:
    """Unless a tolerance was given, a file whose error is small enough gets no mesh that takes long."""
    if asked_tol is not None or origin_of(domain.surface).exact is not None or error > _GOOD_ENOUGH:
        return math.inf
    is_rough_anyway = domain.envelope is not None and error <= _GOOD_ENOUGH / 2
    return _QUICK if is_rough_anyway else COMFORTABLE


def refined(
    domain: Domain,
    k: float,
    asked_tol: float | None,
    quadrature: int,
    assemble: Callable[[Mesh], System],
    measure: Callable[[System, float, float], MeshValue[Detail]],
) -> ShapeValue[Detail]:
    """Refine until what `measure` finds on the systems from `assemble` is known to within the tolerance.

    `measure` is also given the relative precision that is wanted of it, and the ν of the solve before.
    """
    tol = asked_tol or DEFAULT_TOL
    now, rounds, result = first_round(domain, tol), list[dict[str, float]](), None
    nu = 0.5
    try:
        while len(rounds) < _MOST_ROUNDS:
            seconds = seconds_to_solve(now.unknowns, domain.coupled)
            remedy = "A looser --tol avoids it." if rounds else "--envelope wrap, or hull, avoids it."
            announce_if_long(f"A mesh of {now.unknowns:,} unknowns", seconds, remedy)
            with progress.stage(f"{now.unknowns:,} unknowns"):
                system = assemble(now.mesh)
                first = measure(first_order_block(system, now.mesh), min(tol, DEFAULT_TOL) / 100, nu)
                second = measure(system, ROUND_PRECISION, first.nu)
            found = estimate(now.mesh, system, k, first.value, second)
            nu = second.nu
            fixed = _quadrature_error(quadrature, now.mesh) + border_error(now.mesh)
            seen = found.doubts.sum()
            if PASSIVE in now.mesh.regions or system.loading is not None:
                found = with_passive_metal(found, None if result is None else result.value)
            error = _with_shape(now, float(found.doubts.sum())) + fixed
            on_mesh, value = (float(np.abs(x).max()) for x in (second.value, found.value))
            rounds.append({"unknowns": now.unknowns, "on_mesh": on_mesh, "estimate": value, "error": error})
            result = ShapeValue(found.value, error, now.mesh, second.detail, rounds, list(now.base.notes))
            if error <= tol:
                return result
            # Refining cannot lower those, nor the error of a shape that is only known as a mesh.
            fixed += now.base.error if now.level is None else 0
            # Doubts that only stand for mistrust call for another round, and not for a much larger one.
            doubts = found.doubts * min(1, max(seen, 1.5 * tol) / found.doubts.sum())
            now = _following(domain, now, doubts, tol, fixed, _most_unknowns(domain, asked_tol, error))
        limit = f"{_MOST_ROUNDS} rounds of refinement were not enough"
    except _Stop as stop:
        limit = str(stop)
    except (MeshError, ConvergenceError, TooLargeError):
        if result is None:
            raise
        limit = "a finer mesh could not be solved"
    assert result is not None
    result.warnings.append(
        f"The tolerance {tol:g} was not met: the estimated error is {result.error:.2g}, and {limit}."
    )
    return result

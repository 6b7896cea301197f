"""From values on meshes to the value of the shape, with an estimate of its error.

Each round solves with both orders of the basis, on a base mesh lined with layers along its sharp edges, and
again with one layer fewer. That separates the two sources of error:

* At a sharp edge the error falls with each layer at a rate that the angle of the edge fixes. It is
  extrapolated away.
* What then remains between the two orders is the error of the first order elsewhere. The second order leaves
  between none of that (smooth currents) and 0.4 of it (a singularity as strong as a rim's, unresolved).

Whichever is too large gets another layer, or smaller faces where the second-order functions carry most energy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from qopt import progress
from qopt.bounds.base import Base, base_of, exact_base
from qopt.bounds.domain import Domain
from qopt.bounds.solve import PRECISION
from qopt.energy.system import PASSIVE, System
from qopt.errors import ConvergenceError, MeshError, TooLargeError
from qopt.geometry.features import dihedral_angles, sharp_edges
from qopt.geometry.grading import RATIO, toward_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import refine
from qopt.geometry.surface import origin_of
from qopt.operators import memory
from qopt.operators.basis import basis_of, count_unknowns
from qopt.tracing import padded_size

Detail = TypeVar("Detail")

_LEFT_BY_ORDER_2 = 0.08
_DOUBT = 0.32
"""The second order leaves 0.08 ± 0.32 of the first order's error."""

_COMFORTABLE = 5000
"""The first round has no more layers than keep it under this many unknowns."""

_MOST_ROUNDS = 12
_PARENT = "qopt:parent"


@dataclass(frozen=True)
class Measured(Generic[Detail]):
    """What was solved on one system."""

    value: Any
    """A number or an array."""
    currents: np.ndarray
    """(unknowns, n) loop-tree coefficients of the currents involved."""
    detail: Detail


@dataclass(frozen=True)
class Refined(Generic[Detail]):
    value: Any
    error: float
    mesh: Mesh
    detail: Detail
    """From the finest mesh, at second order."""
    rounds: list[dict[str, float]]
    warnings: list[str]


def _lines(mesh: Mesh) -> np.ndarray:
    """Sharp edges, and the border of the antenna region, where the driving field ends abruptly."""
    lines = sharp_edges(mesh)
    if PASSIVE in mesh.regions:
        sides = mesh.edges.neighbours
        lines[mesh.edges.of_face.ravel()[sides[np.diff(mesh.regions[PASSIVE][sides // 3])[:, 0], 0]]] = True
    return lines


@lru_cache(maxsize=8)
def layered(base: Mesh, thickness: float) -> Mesh:
    """The base mesh with its layers; each face remembers the base face that it lies in."""
    return toward_edges(
        Mesh(base.nodes, base.faces, {**base.regions, _PARENT: np.arange(len(base.faces))}), thickness, _lines
    )


def _edge_tail(mesh: Mesh) -> tuple[float, float]:
    """The error left at the edges as a multiple of the last layer's gain, and the doubt in that multiple.

    Where the normal turns by θ, charge grows as distance^(α-1) with α = π/(π+θ), and the error in energy
    falls as thickness^(2α). A wall thinner than the layers acts as a rim, which has the longest tail.
    """
    lines = _lines(mesh)
    turns = np.where(sharp_edges(mesh), dihedral_angles(mesh), np.pi)[lines]
    tails = 1 / (RATIO ** (-2 * np.pi / (np.pi + turns)) - 1)
    lengths = np.linalg.norm(np.diff(mesh.nodes[mesh.edges.ends[lines]], axis=1)[:, 0], axis=1)
    tail = float(np.average(tails, weights=lengths * turns**2))
    return tail, max(RATIO / (1 - RATIO) - tail, tail - float(tails.min()), 0.3 * tail)


def _first_order(system: System, mesh: Mesh) -> System:
    """The basis is hierarchical, so the first-order system is the leading block of the second-order one."""
    count = count_unknowns(mesh, 1)
    size = padded_size(count) if len(system.free) > 1536 else len(system.free)
    kept = np.arange(size) < count
    xe, xm, w, kc = (
        x if x is None or len(x) == size else x[:size, :size] for x in (system.xe, system.xm, system.w, system.kc)
    )
    passive = None if system.passive is None else system.passive[:size] * kept
    return System(xe, xm, np.asarray(system.s)[:, :size] * kept, system.free[:size] * kept, passive, w, kc, system.long)


def _surplus(system: System, mesh: Mesh, currents: np.ndarray) -> np.ndarray:
    """For each base face, the energy in its second-order functions, apart from the innermost layer."""
    basis, first = basis_of(mesh, 2), count_unknowns(mesh, 1)
    diagonal = sum(np.abs(np.asarray(x).diagonal()[: basis.size]) for x in (system.xe, system.xm))
    energy = diagonal * (np.abs(currents[: basis.size]) ** 2).sum(axis=1)
    per_face = energy[2 * first :].reshape(-1, 2).sum(axis=1)
    np.add.at(per_face, mesh.edges.neighbours // 3, energy[first : 2 * first, None] / 2)
    innermost = np.isin(mesh.corners, mesh.edges.ends[_lines(mesh)]).any(axis=1)
    parents = mesh.regions[_PARENT]
    return np.bincount(parents, np.where(innermost & (np.bincount(parents)[parents] > 2), 0.1, 1) * per_face)


def _marked(surplus: np.ndarray, share: float) -> np.ndarray:
    """The fewest faces that hold a share of the surplus, and any that tie with them by symmetry."""
    ranked = np.sort(surplus)[::-1]
    return np.asarray(
        surplus >= 0.97 * ranked[min(np.searchsorted(np.cumsum(ranked), share * ranked.sum()), len(ranked) - 1)]
    )


def _size(array: Any) -> float:
    return float(np.abs(array).max())


def _quadrature_error(points: int) -> float:
    """A ceiling on the relative error in Q. Only a coarse mesh of thin faces comes near it."""
    return 1e-4 / 4.0 ** (points - 4)


def quadrature_for(tol: float, least: int) -> int:
    """The Gauss points that leave most of a tolerance to the mesh."""
    return next((points for points in range(least, 8) if _quadrature_error(points) <= 0.3 * tol), 8)


def first_round(domain: Domain, tol: float) -> tuple[Base, float]:
    """The base mesh and the layer thickness that a refinement starts with."""
    base = base_of(domain, tol)
    thickness = base.width / 16
    while thickness < domain.radius and (
        (count := count_unknowns(layered(base.mesh, thickness), 2)) > _COMFORTABLE
        or not memory.fits(count, domain.coupled)
    ):
        thickness /= RATIO
    return base, thickness


@dataclass(frozen=True)
class _Step:
    """The meshes of one round, before their layers."""

    base: Base
    thickness: float
    level: int | None
    """Of a built-in shape's exact mesh, for as long as the base is that mesh."""

    def mesh(self, fewer_layers: int = 0) -> Mesh:
        return layered(self.base.mesh, self.thickness / RATIO**fewer_layers)


class _Errors(NamedTuple):
    """The parts of a relative error."""

    edges: float
    elsewhere: float
    shape: float
    quadrature: float


def _extrapolated(step: _Step, fine: tuple[Any, Any], coarse: tuple[Any, Any]) -> tuple[Any, float, float]:
    """The value of the shape and its errors at the edges and elsewhere, from both orders on both meshes."""
    gains = [before - after for before, after in zip(coarse, fine, strict=True)]
    tail, doubt = _edge_tail(step.base.mesh) if np.any(gains) else (0.0, 0.0)
    first, second = (value - tail * gain for value, gain in zip(fine, gains, strict=True))
    value = second - _LEFT_BY_ORDER_2 * (first - second)
    return value, doubt * _size(gains[1]) / _size(value), _DOUBT * _size(first - second) / _size(value)


def _next_steps(domain: Domain, step: _Step, errors: _Errors, tol: float, surplus: np.ndarray) -> Iterator[_Step]:
    """The rounds that could follow, the most useful first; none if refining cannot help."""
    fixed = errors.quadrature + (errors.shape if step.level is None else 0)
    room = max(tol - fixed, 0.2 * fixed)
    if sum(errors) - fixed <= room:
        return
    deepen = errors.edges > 0.4 * room
    step = replace(step, thickness=step.thickness * RATIO) if deepen else step
    if not deepen or sum(errors) - fixed - errors.edges > 0.8 * room:
        marks = [_marked(surplus, share) for share in (0.95 if errors.elsewhere > 3 * room else 0.7, 0.6, 0.3)]
        if step.level is not None and (marks[0].mean() > 0.4 or errors.shape > tol / 4):
            yield replace(step, base=exact_base(domain, step.level + 1), level=step.level + 1)
        for marked in marks:
            yield replace(step, base=replace(step.base, mesh=refine(step.base.mesh, marked)), level=None)
    if deepen:
        yield step


def refined(
    domain: Domain,
    tol: float,
    quadrature: int,
    assemble: Callable[[Mesh], System],
    measure: Callable[[System, float], Measured[Detail]],
) -> Refined[Detail]:
    """Refine until what `measure` finds on the systems from `assemble` is known to within `tol`.

    `measure` is also given the relative precision that is wanted of it.
    """
    step = _Step(*first_round(domain, tol), 0 if origin_of(domain.surface).exact else None)
    known: dict[Mesh, tuple[Any, Any]] = {}
    rounds: list[dict[str, float]] = []
    rough = min(tol, 0.01) / 1000  # enough for the values that only feed the estimate
    result: Refined[Detail] | None = None

    def solved(mesh: Mesh, precision: float) -> tuple[Measured[Detail], np.ndarray]:
        with progress.stage(f"{count_unknowns(mesh, 2):,} unknowns"):
            system = assemble(mesh)
            first, second = measure(_first_order(system, mesh), rough).value, measure(system, precision)
        known[mesh] = first, second.value
        return second, _surplus(system, mesh, second.currents)

    while True:
        fine, coarse = step.mesh(), step.mesh(fewer_layers=1)
        coarse = fine if len(coarse.faces) == len(fine.faces) else coarse
        try:
            if coarse is not fine and coarse not in known:
                solved(coarse, rough)
            measured, surplus = solved(fine, PRECISION)
        except (MeshError, ConvergenceError, TooLargeError):
            if result is None:
                raise
            limit = "a finer mesh could not be solved"
            break
        value, *parts = _extrapolated(step, known[fine], known[coarse])
        errors = _Errors(parts[0], parts[1], step.base.error, _quadrature_error(quadrature))
        unknowns, error = count_unknowns(fine, 2), sum(errors)
        rounds.append(
            {"unknowns": unknowns, "on_mesh": _size(measured.value), "estimate": _size(value), "error": error}
        )
        result = Refined(value, error, fine, measured.detail, rounds, list(step.base.notes))
        if error <= tol:
            return result
        limit = (
            "the remeshed shape is off by about that"
            if errors.shape > errors.quadrature
            else "only a higher order of quadrature can lower it"
        )
        if len(rounds) == _MOST_ROUNDS:
            limit = f"{_MOST_ROUNDS} rounds of refinement were not enough"
            break
        for following in _next_steps(domain, step, errors, tol, surplus):
            limit = f"a finer mesh would not fit in the {memory.memory_available() / 1e9:.1f} GB of memory available"
            if memory.fits(count_unknowns(following.mesh(), 2), domain.coupled):
                step = following
                break
        else:
            break
    result.warnings.append(
        f"The tolerance {tol:g} was not met: the estimated error is {result.error:.2g}, and {limit}."
    )
    return result

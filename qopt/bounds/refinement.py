"""From values on meshes to the value of the shape, with an estimate of its error.

Each round solves with both orders of the basis, on a base mesh lined with layers along its sharp edges, and
again with one layer fewer. That separates the two sources of error:

* At a sharp edge the error falls with each layer at a rate that the angle of the edge fixes. It is
  extrapolated away.
* What then remains between the two orders is the error of the first order elsewhere. The second order leaves
  between none of that (smooth currents) and 0.4 of it (a singularity as strong as a rim's, unresolved).

Whichever is too large gets another layer, or smaller faces where the second-order functions carry most energy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from qopt import progress
from qopt.bounds.base import Base, base_of, exact_base
from qopt.bounds.domain import Domain
from qopt.energy.system import PASSIVE, System
from qopt.errors import MeshError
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

_QUADRATURE = 1e-5
"""Bounds the relative error of the default quadrature; each further Gauss point takes off a factor of 5."""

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
    cut = (
        jax.tree.map(lambda a: a[:size, :size], (system.xe, system.xm, system.w, system.kc))
        if size < len(system.free)
        else (system.xe, system.xm, system.w, system.kc)
    )
    passive = None if system.passive is None else system.passive[:size] * kept
    return System(
        *cut[:2],
        np.asarray(system.s)[:, :size] * kept,
        system.free[:size] * kept,
        passive,
        *cut[2:],
        system.long,
    )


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
        surplus
        >= 0.97 * ranked[min(np.searchsorted(np.cumsum(ranked), share * ranked.sum()), len(ranked) - 1)]
    )


def _size(array: Any) -> float:
    return float(np.abs(array).max())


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


def refined(
    domain: Domain,
    tol: float,
    quadrature: int,
    assemble: Callable[[Mesh], System],
    measure: Callable[[System], Measured[Detail]],
) -> Refined[Detail]:
    """Refine until what `measure` finds on the systems from `assemble` is known to within `tol`."""
    base, thickness = first_round(domain, tol)
    mesh, level = base.mesh, 0 if origin_of(domain.surface).exact else None
    known: dict[Mesh, tuple[Any, Any]] = {}
    rounds: list[dict[str, float]] = []
    fixed_by_rule = _QUADRATURE / 5 ** (quadrature - 4)
    result: Refined[Detail] | None = None

    def solved(fine: Mesh) -> tuple[System, Measured[Detail]]:
        with progress.stage(f"{count_unknowns(fine, 2):,} unknowns"):
            system = assemble(fine)
            first = measure(_first_order(system, fine)).value
            second = measure(system)
        known[fine] = first, second.value
        return system, second

    limit = f"{_MOST_ROUNDS} rounds of refinement were not enough"
    for _ in range(_MOST_ROUNDS):
        fine, coarse = layered(mesh, thickness), layered(mesh, thickness / RATIO)
        if len(coarse.faces) == len(fine.faces):
            coarse = fine
        try:
            if coarse is not fine and coarse not in known:
                solved(coarse)
            system, measured = solved(fine)
        except MeshError:
            if result is None:
                raise
            limit = "thinner layers could not be integrated accurately"
            break

        tail, doubt = _edge_tail(mesh) if coarse is not fine else (0.0, 0.0)
        gains = [before - after for before, after in zip(known[coarse], known[fine], strict=True)]
        first, second = (value - tail * gain for value, gain in zip(known[fine], gains, strict=True))
        value = second - _LEFT_BY_ORDER_2 * (first - second)
        at_edges, elsewhere = (
            doubt * _size(gains[1]) / _size(value),
            _DOUBT * _size(first - second) / _size(value),
        )
        fixed = base.error + fixed_by_rule
        error = at_edges + elsewhere + fixed
        rounds.append(
            {
                "unknowns": count_unknowns(fine, 2),
                "on_mesh": _size(measured.value),
                "estimate": _size(value),
                "error": error,
            }
        )
        result = Refined(value, error, fine, measured.detail, rounds, list(base.notes))
        room = max(tol - (fixed if level is None else fixed_by_rule), 0.2 * fixed)
        if error <= tol or (at_edges + elsewhere <= room and (level is None or base.error < room / 2)):
            limit = (
                "the remeshed shape itself is off by about that much"
                if base.error > fixed_by_rule
                else "the quadrature sets that floor, so raise its order"
            )
            break

        surplus = _surplus(system, fine, measured.currents)
        del system, measured
        deepen = at_edges > 0.4 * room
        thinner = thickness * RATIO if deepen else thickness
        options: list[tuple[Mesh, float]] = []
        if not deepen or elsewhere > 0.8 * room:
            marks = [_marked(surplus, share) for share in (0.95 if elsewhere > 3 * room else 0.7, 0.6, 0.3)]
            if level is not None and (marks[0].mean() > 0.4 or base.error > room / 4):
                options.append((exact_base(domain, level + 1).mesh, thinner))
            options += [(refine(mesh, marked), thinner) for marked in marks]
        options += [(mesh, thinner)] if deepen else []
        chosen = next(
            (o for o in options if memory.fits(count_unknowns(layered(*o), 2), domain.coupled)), None
        )
        if chosen is None:
            limit = f"a finer mesh would not fit in the {memory.memory_available() / 1e9:.1f} GB of memory available"
            break
        if level is not None and chosen[0] is not mesh:
            level = level + 1 if chosen is options[0] and len(options) > 3 + deepen else None
            base = base if level is None else exact_base(domain, level)
        mesh, thickness = chosen

    assert result is not None
    if result.error > tol:
        result.warnings.append(
            f"The tolerance {tol:g} was not met: the estimated error is {result.error:.2g}, and {limit}."
        )
    return result

"""From the values of both orders of the basis on one mesh to the value of the shape, and its error.

With D the relative gain from the first order to the second, what the second still misses is estimated face by face.
docs/error-estimate.md derives each term.
"""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from qopt.arrays import Matrix
from qopt.energy.system import FREE_M, PASSIVE, System, layout_of
from qopt.geometry import element
from qopt.geometry.features import SHARP_ANGLE
from qopt.geometry.grid import GRID
from qopt.geometry.mesh import Mesh
from qopt.geometry.vectors import norm
from qopt.materials.bodies import media_of_faces
from qopt.materials.structure import Structure
from qopt.operators.basis import count_unknowns, sample
from qopt.refinement.singular import antenna_border, heights, singular_lines, turns_of
from qopt.tracing import padded_size

Detail = TypeVar("Detail")

_DOUBT = 0.3
"""The part of D by which ρ D may be off, since real faces are triangles and real edges meet in corners."""

_OVERSTATED = 2
"""Taken one by one, the second-order functions have about this many times the energy that they add together."""

_TAIL_OF_A_RIM = 0.6**2 / (1 - 0.6**2)

_STRIP = 4 * (1.5 - np.log(4)) / (2 * np.pi)
"""Spread evenly over a strip, a line charge λ has more energy than at its best by this times (1 - α)² λ²."""

_BORDER_SHIFT = 0.07
"""At the second order, a rim acts as if it lay this part of the last face's depth further in."""

_BORDER_SHIFT_OF_M = 0.01
"""The same beside an antenna of equivalent currents, whose optimal M leaves far less of a singularity there."""


@dataclass(frozen=True)
class MeshValue(Generic[Detail]):
    """What one order of the basis gives on one mesh: a bound, or a polarizability."""

    value: Any
    """A number or an array."""
    currents: np.ndarray
    """(unknowns, n) loop-tree coefficients of the currents involved."""
    detail: Detail
    nu: float = 0.5
    """The weight of the system's Xe in the energy that those currents minimise."""


@dataclass(frozen=True, eq=False)
class Estimate:
    value: Any
    doubts: np.ndarray
    """(faces,) what each face adds to its relative error."""


def first_order_block(system: System, mesh: Mesh) -> System:
    """The basis is hierarchical, so the first-order system is the leading block of the second-order one."""
    if system.loading is not None:
        return system.loading.first_order()
    count = count_unknowns(mesh, 1)
    size = padded_size(count)
    kept = np.arange(size) < count

    def leading(matrix: Matrix) -> Matrix:
        return matrix if len(matrix) == size else jax.device_put(np.asarray(matrix)[:size, :size])

    return system._replace(
        xe=leading(system.xe),
        xm=leading(system.xm),
        s=np.asarray(system.s)[:, :size] * kept,
        free=system.free[:size] * kept,
        passive=None if system.passive is None else system.passive[:size] * kept,
        w=None if system.w is None else leading(system.w),
        kc=None if system.kc is None else leading(system.kc),
    )


def estimate(mesh: Mesh, system: System, k: float, first: Any, second: MeshValue[Any]) -> Estimate:
    """From the value at the first order, and the value and the currents at the second."""
    gain = np.abs(first - second.value).max() / np.abs(second.value).max()
    if system.loading is not None:
        return _with_bodies(mesh, system.loading.structure, first, second)
    energy = _energy(system, second)
    own_energies = _second_order_energies(mesh, system, second) / energy
    shares = own_energies / (own_energies.sum() + 1e-300)
    tail, felt = (tails @ shares for tails in _tails(mesh))
    # A smooth current errs as h³ at the first order and as h⁵ at the second, which leaves D^(2/3) of the gain.
    doubt = min(_DOUBT, max(2 * felt, gain ** (2 / 3)))
    if PASSIVE in mesh.regions and FREE_M not in mesh.regions:
        # The border of the antenna region is an edge too. Gains of both signs can cancel in D, but not in energies.
        # With M, J and M cancel each other's fields, and their energies taken one by one measure nothing.
        doubt, gain = _DOUBT, max(gain, own_energies.sum() / _OVERSTATED)
    # D shows some of the unseen part after all, where faces lie askew: anything from none to all of it may be missing.
    unseen = _unseen(mesh, k, second) / energy

    def extrapolated(coarse: Any, fine: Any) -> Any:
        """For what falls short by just the energy that a basis misses: a polarizability, or 1/Q."""
        return fine + tail * (fine - coarse) + fine * unseen.sum() / 2

    is_q = np.ndim(first) == 0
    value = 1 / extrapolated(1 / first, 1 / second.value) if is_q else extrapolated(first, second.value)
    return Estimate(value, gain * doubt * shares + 0.6 * unseen + _grid_doubts(mesh))


def _energy(system: System, second: MeshValue[Any]) -> float:
    """4ω (ν W^e + (1 - ν) W^m) of the currents."""
    parts = np.hstack([second.currents.real, second.currents.imag])
    by_xe, by_xm = (abs(np.vdot(parts, np.asarray(x) @ parts)) for x in (system.xe, system.xm))
    return float(second.nu * by_xe + (1 - second.nu) * by_xm)


def _second_order_energies(mesh: Mesh, system: System, second: MeshValue[Any]) -> np.ndarray:
    """(faces,) the same energy of the second-order functions on each face, each function taken alone."""
    first, count = count_unknowns(mesh, 1), count_unknowns(mesh, 2)
    electric, magnetic = (np.abs(np.asarray(x).diagonal()[:count]) for x in (system.xe, system.xm))
    energy = (second.nu * electric + (1 - second.nu) * magnetic) * (np.abs(second.currents[:count]) ** 2).sum(axis=1)
    per_face = energy[2 * first :].reshape(-1, 2).sum(axis=1)
    np.add.at(per_face, mesh.edges.neighbours // 3, energy[first : 2 * first, None] / 2)
    return np.asarray(per_face)


def _tails(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """(faces,) ρ, the multiple of a face's gain that is still missing: by the edges it touches, and by those it feels.

    Polynomials of order p miss the energy at an edge by an amount that goes as (p + 1/2)^(-4α). So the second order
    leaves r = (3/5)^(4α) of the first order's error, and ρ = r/(1 - r).
    """
    turns = turns_of(mesh)
    r = (3 / 5) ** (4 * np.pi / (np.pi + turns.angle))
    singular_share = np.minimum(turns.angle / (2 * SHARP_ANGLE), 1)
    touched, felt = np.zeros((2, len(mesh.faces)))
    np.maximum.at(touched, turns.corner // 3, r / (1 - r) * singular_share * turns.at_corner)
    np.maximum.at(felt, turns.corner // 3, r / (1 - r) * singular_share * turns.nearness)
    return touched, felt


def _unseen(mesh: Mesh, k: float, second: MeshValue[Any]) -> np.ndarray:
    """(faces,) the excess of that energy on the faces that span from edge to edge, which D cannot show."""
    functions = layout_of(mesh, 2).split.functions
    return _spanning(mesh, k, functions @ second.currents[: functions.shape[1]], second.nu, 1 - second.nu)


def _spanning(mesh: Mesh, k: float, currents: np.ndarray, electric: Any, magnetic: Any) -> np.ndarray:
    """(faces,) the excess of 4ωW^e and 4ωW^m, with these weights, of plain currents on faces from edge to edge.

    Across such a face the charge rises toward both sides, and a linear function follows that no better than a
    constant. For a face of height h that costs (1 - α)² h ∫ σ² dS times a constant, and likewise for the current.
    """
    turns, at_corners = turns_of(mesh), np.zeros(3 * len(mesh.faces))
    np.maximum.at(at_corners, turns.corner, turns.angle * turns.at_corner)
    angle = at_corners.reshape(-1, 3).min(axis=1)

    uv, weights = element.triangle_rule(4)
    measure, squares = weights / norm(mesh.normals(uv)), np.zeros(len(mesh.faces))
    for column in currents.T:
        current, divergence = sample(mesh, 2, column, uv)
        density = electric * np.abs(divergence) ** 2 / k + magnetic * k * (np.abs(current) ** 2).sum(axis=-1)
        squares += (measure * density).sum(axis=1)
    return np.asarray(_STRIP * (angle / (np.pi + angle)) ** 2 * heights(mesh) * squares)


def unseen_in(structure: Structure, x: np.ndarray, nu: float) -> np.ndarray:
    """(faces,) the same error for metal beside bodies, taken high: a permeability raises it up to twice."""
    mesh = structure.unknowns.mesh
    _, permeability, _ = media_of_faces(mesh)[:, :, None]
    weights = nu, (1 - nu) * 2 / (1 + 1 / permeability)
    energy = abs(np.dot([nu, 1 - nu], structure.energy_forms(x[:, None])[0].real.ravel()))
    return np.asarray(_spanning(mesh, structure.k, structure.metal @ x[:, None], *weights) / energy)


def _with_bodies(mesh: Mesh, structure: Structure, first: float, second: MeshValue[Any]) -> Estimate:
    """Errors of both signs cancel in D. So with any edge, the middle is taken between no tail and that of a rim."""
    x, gain = second.currents[:, 0], first / second.value - 1
    shares, unseen = structure.second_order_shares(x, second.nu), unseen_in(structure, x, second.nu)
    value = second.value * (1 - (_TAIL_OF_A_RIM * singular_lines(mesh).any() * gain + unseen.sum()) / 2)
    return Estimate(value, abs(gain) * _DOUBT * shares + 0.6 * unseen + _grid_doubts(mesh))


def with_passive_metal(found: Estimate, before: float | None) -> Estimate:
    """The estimate with doubts that do not rest on D alone, in which errors of both signs can cancel.

    A round leaves at most a quarter of its change from the round before. The first is not trusted to better than 2%.
    """
    least = 0.02 if before is None else abs(found.value / before - 1) / 4
    doubts = found.doubts + 1e-12
    return Estimate(found.value, doubts * max(1, least / doubts.sum()))


def border_shift(mesh: Mesh) -> float:
    return _BORDER_SHIFT_OF_M if FREE_M in mesh.regions else _BORDER_SHIFT


def border_error(mesh: Mesh) -> float:
    """What the border of an antenna region adds. Q follows the region's area about in proportion.

    Unlike the other parts this one errs low, so it is made small beforehand and is not extrapolated. A grid has no
    layers beforehand, and counts it among the doubts of its faces.
    """
    return 0.0 if GRID in mesh.regions else float(_border_doubts(mesh).sum())


def _grid_doubts(mesh: Mesh) -> np.ndarray:
    return _border_doubts(mesh) if GRID in mesh.regions else np.zeros(len(mesh.faces))


def _border_doubts(mesh: Mesh) -> np.ndarray:
    border = antenna_border(mesh)
    if not border.any():
        return np.zeros(len(mesh.faces))
    passive = mesh.regions[PASSIVE]
    row = 2 * mesh.areas * (passive & border[mesh.edges.of_face].any(axis=1))
    return np.asarray(border_shift(mesh) * row / mesh.areas[~passive].sum())

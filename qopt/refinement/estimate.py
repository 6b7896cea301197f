"""From the values of both orders of the basis on one mesh to the value of the shape, and its error.

With D the relative gain from the first order to the second, what the second still misses is estimated face by face.
docs/error-estimate.md derives each term.
"""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from qopt.geometry import element
from qopt.geometry.features import SHARP_ANGLE
from qopt.geometry.grid import GRID
from qopt.geometry.mesh import Mesh
from qopt.geometry.vectors import norm
from qopt.model.building import Model
from qopt.model.impedance import inverse_of, weights_of
from qopt.model.system import energies_in, energy_slope
from qopt.model.table_one import Pair, weighted
from qopt.operators.basis import sample
from qopt.refinement.singular import antenna_border, heights, singular_lines, turns_of

Detail = TypeVar("Detail")

_UNCERTAINTY = 0.3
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
    currents: Pair
    """Loop-tree coefficients of the currents involved."""
    detail: Detail
    nu: float = 0.5
    """The weight of W^e in the energy that those currents minimise."""


@dataclass(frozen=True, eq=False)
class Estimate:
    value: Any
    face_errors: np.ndarray
    """(faces,) what each face adds to its relative error."""


def estimate(model: Model, first: Any, second: MeshValue[Any]) -> Estimate:
    """From the value at the first order, and the value and the currents at the second."""
    mesh, gain = model.layout.mesh, np.abs(first - second.value).max() / np.abs(second.value).max()
    if mesh.labels.has_bodies:
        return _with_bodies(model, first, second)
    # M stores the energies of J the other way round, so together they weigh both alike.
    currents = np.hstack(list(second.currents.present().values()))
    of_xe = {"electric": second.nu, "magnetic": 1 - second.nu, "equivalent": 0.5}[mesh.labels.currents]
    energy = _energy(model, currents, of_xe)
    own_energies = _second_order_energies(model, currents, of_xe) / energy
    shares = own_energies / (own_energies.sum() + 1e-300)
    tail, felt = (tails @ shares for tails in _tails(mesh))
    # A smooth current errs as h³ at the first order and as h⁵ at the second, which leaves D^(2/3) of the gain.
    uncertainty = min(_UNCERTAINTY, max(2 * felt, gain ** (2 / 3)))
    if mesh.labels.has_passive and not mesh.labels.free_m:
        # The border of the antenna region is an edge too. Gains of both signs can cancel in D, but not in energies.
        # With M, J and M cancel each other's fields, and their energies taken one by one measure nothing.
        uncertainty, gain = _UNCERTAINTY, max(gain, own_energies.sum() / _OVERSTATED)
    # D shows some of the unseen part after all, where faces lie askew: anything from none to all of it may be missing.
    unseen = _spanning(model, currents, of_xe, 1 - of_xe) / energy

    def extrapolated(coarse: Any, fine: Any) -> Any:
        """For what falls short by just the energy that a basis misses: a polarizability, or 1/Q."""
        return fine + tail * (fine - coarse) + fine * unseen.sum() / 2

    is_q = np.ndim(first) == 0
    value = 1 / extrapolated(1 / first, 1 / second.value) if is_q else extrapolated(first, second.value)
    return Estimate(value, gain * uncertainty * shares + 0.6 * unseen + _grid_errors(mesh))


def _energy(model: Model, currents: np.ndarray, of_xe: float) -> float:
    """The weighted energy of currents in air, each taken alone."""
    parts, air = np.hstack([currents.real, currents.imag]), model.system.air
    by_xe, by_xm = (abs(np.vdot(parts, np.asarray(x) @ parts)) for x in (air.xe, air.xm))
    return float(of_xe * by_xe + (1 - of_xe) * by_xm)


def _second_order_energies(model: Model, currents: np.ndarray, of_xe: float) -> np.ndarray:
    """(faces,) the same energy of the second-order functions on each face, each function taken alone."""
    functions, air = model.layout.functions, model.system.air
    own = slice(functions.first_order, len(functions))
    electric, magnetic = (np.abs(np.asarray(x).diagonal()[own]) for x in (air.xe, air.xm))
    energies = (of_xe * electric + (1 - of_xe) * magnetic) * (np.abs(currents[own]) ** 2).sum(axis=1)
    return np.asarray(model.layout.support[:, own] @ energies)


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


def _spanning(model: Model, currents: np.ndarray, electric: Any, magnetic: Any) -> np.ndarray:
    """(faces,) the excess of 4ωW^e and 4ωW^m, with these weights, on faces from edge to edge, which D cannot show.

    Across such a face the charge rises toward both sides, and a linear function follows that no better than a
    constant. For a face of height h that costs (1 - α)² h ∫ σ² dS times a constant, and likewise for the current.
    """
    mesh, k, to_plain = model.layout.mesh, model.setting.k, model.layout.plain_in_metal
    turns, at_corners = turns_of(mesh), np.zeros(3 * len(mesh.faces))
    np.maximum.at(at_corners, turns.corner, turns.angle * turns.at_corner)
    angle = at_corners.reshape(-1, 3).min(axis=1)

    uv, weights = element.triangle_rule(4)
    measure, squares = weights / norm(mesh.normals(uv)), np.zeros(len(mesh.faces))
    for column in (to_plain @ currents[: to_plain.shape[1]]).T:
        current, divergence = sample(mesh, 2, column, uv)
        density = electric * np.abs(divergence) ** 2 / k + magnetic * k * (np.abs(current) ** 2).sum(axis=-1)
        squares += (measure * density).sum(axis=1)
    return np.asarray(_STRIP * (angle / (np.pi + angle)) ** 2 * heights(mesh) * squares)


def unseen_in(model: Model, currents: Pair, nu: float) -> np.ndarray:
    """(faces,) that excess relative to the energy, and taken high: a permeability raises it up to twice."""
    refraction, impedance, *_ = model.setting.materials
    permeability = np.r_[refraction * impedance, 1][model.layout.mesh.labels.sides].max(axis=1, keepdims=True)
    of_j = nu, (1 - nu) * 2 / (1 + 1 / permeability)
    excess = _spanning(model, np.asarray(currents.j), *of_j)
    if model.layout.mesh.labels.free_m:
        excess += _spanning(model, np.asarray(currents.m), *of_j[::-1])
    return np.asarray(excess / abs(np.dot([nu, 1 - nu], energies_in(model.system.applied_to(currents))[:, 0])))


def second_order_shares(model: Model, currents: Pair, nu: float) -> np.ndarray:
    """(faces,) the share of each face in the energy of what the first order cannot follow of a current.

    That is δ, the current less its projection on the first order, in the energy ν W^e + (1 - ν) W^m. On thin faces
    the second-order coefficients themselves say little, since they largely cancel.
    """
    layout, system, energy = model.layout, model.system, weighted(float(np.clip(nu, 0.05, 0.95)))
    is_first = np.arange(len(layout.functions)) < layout.functions.first_order
    first = layout.unknowns(
        *({kind: mask & is_first for kind, mask in own.items()} for own in layout.masks), gathered=True
    )
    assert first is not None
    delta = currents.map(lambda x: x * (np.arange(len(x)) >= layout.functions.first_order)[:, None])
    slopes = first.tested(energy_slope(energy, system.applied_to(delta)))
    delta = delta.plus(first.currents(-inverse_of(system, first, weights_of(energy)).times(slopes)))
    slope = energy_slope(energy, system.applied_to(delta)).present()
    of_functions = sum((block.conj() * slope[kind]).real[:, 0] for kind, block in delta.present().items())
    shares = np.abs(layout.support @ np.asarray(of_functions)[: len(is_first)])
    return np.asarray(shares / (shares.sum() + 1e-300))


def _with_bodies(model: Model, first: float, second: MeshValue[Any]) -> Estimate:
    """Errors of both signs cancel in D. So with any edge, the middle is taken between no tail and that of a rim."""
    mesh, gain = model.layout.mesh, first / second.value - 1
    shares, unseen = (find(model, second.currents, second.nu) for find in (second_order_shares, unseen_in))
    value = second.value * (1 - (_TAIL_OF_A_RIM * singular_lines(mesh).any() * gain + unseen.sum()) / 2)
    return Estimate(value, abs(gain) * _UNCERTAINTY * shares + 0.6 * unseen + _grid_errors(mesh))


def border_shift(mesh: Mesh) -> float:
    return _BORDER_SHIFT_OF_M if mesh.labels.free_m else _BORDER_SHIFT


def border_error(mesh: Mesh) -> float:
    """What the border of an antenna region adds. Q follows the region's area about in proportion.

    Unlike the other parts this one errs low, so it is made small beforehand and is not extrapolated. A grid has no
    layers beforehand, and counts it among the errors of its faces.
    """
    return 0.0 if GRID in mesh.regions else float(_border_errors(mesh).sum())


def _grid_errors(mesh: Mesh) -> np.ndarray:
    return _border_errors(mesh) if GRID in mesh.regions else np.zeros(len(mesh.faces))


def _border_errors(mesh: Mesh) -> np.ndarray:
    border = antenna_border(mesh)
    if not border.any():
        return np.zeros(len(mesh.faces))
    passive = ~mesh.labels.driven
    row = 2 * mesh.areas * (passive & border[mesh.edges.of_face].any(axis=1))
    return np.asarray(border_shift(mesh) * row / mesh.areas[~passive].sum())

"""From the values of both orders of the basis on one mesh to the value of the shape, and its error.

Errors on a mesh have one sign, and each face adds its own. Where the normal turns by θ at an edge, charge grows
toward it as distance^(α-1), with α = π/(π+θ). Polynomials of order p miss the energy of that by an amount that goes
as (p + 1/2)^(-4α), so the second order leaves r = (3/5)^(4α) of the first order's error. With D the gain from the
first order to the second, what is left is

    ρ D,   ρ = r/(1 - r):   0.56 at a rim, and 0.34 at the edge of a box.

Each face gets its share of D by the energy in its second-order functions, and its ρ from the edges near it.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from scipy.spatial import KDTree

from qopt.energy.system import PASSIVE, System
from qopt.geometry import element
from qopt.geometry.features import SHARP_ANGLE, convex_edges, sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.vectors import dot, norm, unit
from qopt.operators.basis import count_unknowns
from qopt.tracing import padded_size

_DOUBT = 0.3
"""The part of ρ D by which it may be off, since real faces are triangles and real edges meet in corners."""

_RIM_SHIFT = 0.12
"""From the first order to the second, the charge on a rim moves outward by this part of the last face's depth."""

_REACH = 0.4
"""A face feels the edges that lie within this part of its height, the less the further they are."""


@dataclass(frozen=True, eq=False)
class Estimate:
    value: Any
    """A number or an array."""
    doubts: np.ndarray
    """(faces,) what each face adds to its relative error."""


def estimate(mesh: Mesh, first: Any, second: Any, shares: np.ndarray) -> Estimate:
    """From the values of the two orders, and each face's share of the difference."""
    gain, rho = np.abs(first - second).max() / np.abs(second).max(), _tails(mesh)
    # A smooth current errs as h³ at the first order and as h⁵ at the second, which leaves D^(5/3) of a gain D.
    smooth = shares * np.maximum(1 - rho / _tail(np.pi / 2), 0)
    doubts = gain * (_DOUBT * rho * shares + (gain * smooth.sum()) ** (2 / 3) * smooth) + _border_doubts(mesh)
    return Estimate(second - (rho @ shares) * (first - second), doubts)


def _border_doubts(mesh: Mesh) -> np.ndarray:
    """(faces,) what the border of an antenna region adds, which D may not show.

    Coarse faces make passive metal act a little smaller, as they do any sheet. That errs low and can cancel the
    rest of D. Q changes about in proportion to the depth of the region, which is its area over its border.
    """
    on_border = _antenna_border(mesh)[mesh.edges.of_face].any(axis=1)
    if not on_border.any():
        return np.zeros(len(on_border))
    passive = mesh.regions[PASSIVE]
    # The area of a face on the border is half its share of the row's depth times the border's length.
    row = 2 * mesh.areas * (on_border & passive)
    return np.asarray(_DOUBT * _tail(np.pi) * _RIM_SHIFT * row / mesh.areas[~passive].sum())


def _tail(turn: Any) -> Any:
    """ρ beside an edge. The singular part of the charge fades away with the turn, and so does its weight."""
    r = (3 / 5) ** (4 * np.pi / (np.pi + turn))
    return r / (1 - r) * np.minimum(turn / (2 * SHARP_ANGLE), 1)


@lru_cache(maxsize=8)
def _tails(mesh: Mesh) -> np.ndarray:
    """(faces,) ρ, from how far the surface turns within reach of a face's corners.

    To a large face, a thin wall is then a rim and a small fillet is a sharp edge.
    """
    steps = np.linspace(0, 1, 5)[:, None, None]
    along_sides = (element.CORNERS + steps * (np.roll(element.CORNERS, -1, axis=0) - element.CORNERS)).reshape(-1, 2)
    points, normals = mesh.points(along_sides).reshape(-1, 3), unit(mesh.normals(along_sides)).reshape(-1, 3)
    owner = np.repeat(np.arange(len(mesh.faces)), len(along_sides))
    reach = np.repeat(_REACH * 2 * mesh.areas / mesh.longest_sides, 3)

    corners = np.flatnonzero(np.arange(len(points)) % len(along_sides) < 3)
    found = KDTree(points).query_ball_point(points[corners], reach)
    which = np.repeat(np.arange(len(corners)), [len(near) for near in found])
    here, there = corners[which], np.concatenate(found).astype(int)
    cosine = dot(normals[here], normals[there])
    # A sheet has two sides and no winding of its own. On a body, the field is weak in a hollow.
    side = outer_skin(mesh).side
    cosine = np.where(side[owner[here]] == 0, np.abs(cosine), cosine * side[owner[here]] * side[owner[there]])
    toward = mesh.points(np.array([[1 / 3, 1 / 3]]))[owner[there], 0] - points[here]
    counted = (side[owner[here]] * dot(toward, normals[here]) <= 0) & (
        np.abs(side[owner[here]]) == np.abs(side[owner[there]])
    )
    nearness = 1 - norm(points[here] - points[there]) / reach[which]
    tails = np.zeros(len(mesh.faces))
    np.maximum.at(tails, owner[here], _tail(np.arccos(np.clip(cosine, -1, 1))) * nearness * counted)
    return np.where(touching(mesh, (mesh.edges.valence == 1) | _antenna_border(mesh)), _tail(np.pi), tails)


def touching(mesh: Mesh, edges: np.ndarray) -> np.ndarray:
    """Mask of the faces that have a corner on one of the masked edges."""
    return np.asarray(np.isin(mesh.corners, mesh.edges.ends[edges]).any(axis=1))


def _antenna_border(mesh: Mesh) -> np.ndarray:
    """Mask of the edges where the driving field ends abruptly."""
    border = np.zeros(len(mesh.edges.ends), bool)
    if PASSIVE in mesh.regions:
        sides = mesh.edges.neighbours
        border[mesh.edges.of_face.ravel()[sides[np.diff(mesh.regions[PASSIVE][sides // 3])[:, 0], 0]]] = True
    return border


def singular_lines(mesh: Mesh) -> np.ndarray:
    """Mask of the edges at which the currents are singular: all sharp ones but those in the hollows of a body."""
    on_body = np.zeros(len(mesh.edges.ends), bool)
    on_body[mesh.edges.of_face[outer_skin(mesh).side > 0]] = True
    hollow = on_body & (mesh.edges.valence == 2) & ~convex_edges(mesh)
    return np.asarray((sharp_edges(mesh) & ~hollow) | _antenna_border(mesh))


def first_order_block(system: System, mesh: Mesh) -> System:
    """The basis is hierarchical, so the first-order system is the leading block of the second-order one."""
    count = count_unknowns(mesh, 1)
    size = padded_size(count)
    kept = np.arange(size) < count
    xe, xm, w, kc = (
        x if x is None or len(x) == size else jax.device_put(np.asarray(x)[:size, :size])
        for x in (system.xe, system.xm, system.w, system.kc)
    )
    passive = None if system.passive is None else system.passive[:size] * kept
    return System(xe, xm, np.asarray(system.s)[:, :size] * kept, system.free[:size] * kept, passive, w, kc, system.long)


def second_order_shares(system: System, mesh: Mesh, currents: np.ndarray, nu: float) -> np.ndarray:
    """(faces,) the share of each face in the energy of the second-order functions, for currents (unknowns, n).

    The energy is ν W^e + (1 - ν) W^m. Currents that store only an energy with no weight are no sign of error.
    """
    first, count = count_unknowns(mesh, 1), count_unknowns(mesh, 2)
    diagonal = sum(w * np.abs(np.asarray(x).diagonal()[:count]) for w, x in ((nu, system.xe), (1 - nu, system.xm)))
    energy = diagonal * (np.abs(currents[:count]) ** 2).sum(axis=1)
    per_face = energy[2 * first :].reshape(-1, 2).sum(axis=1)
    np.add.at(per_face, mesh.edges.neighbours // 3, energy[first : 2 * first, None] / 2)
    return np.asarray(per_face / (per_face.sum() + 1e-300))

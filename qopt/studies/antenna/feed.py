"""The feed: a uniform field along an axis, over the faces that are not passive.

For a voltage V over a length ℓ the field is V/ℓ, and the current is the mean of that through its cross sections:

    I = (1/ℓ) ∫ J · axis dS
"""

import numpy as np

from qopt.energy.system import PASSIVE
from qopt.errors import InputError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_parts, label_groups
from qopt.materials.bodies import BARE, marks
from qopt.operators.basis import basis_of, reference_values
from qopt.refinement.singular import antenna_border

_MIDDLE = np.array([[1 / 3, 1 / 3]])


def _above(mesh: Mesh, ground: bool) -> np.ndarray:
    """Mask of the faces that are no image."""
    return np.asarray(mesh.points(_MIDDLE)[:, 0, 2] > (0 if ground else -np.inf))


def _length(mesh: Mesh, axis: np.ndarray, ground: bool) -> float:
    return float(np.ptp(mesh.nodes[mesh.faces[~mesh.regions[PASSIVE] & _above(mesh, ground)]] @ axis))


def excitation(mesh: Mesh, order: int, axis: np.ndarray, ground: bool) -> np.ndarray:
    """∫ f · E for each plain function, at 1 V. The image of a field keeps its z and reverses the rest."""
    field = np.where(_above(mesh, ground)[:, None], axis, axis * [-1, -1, 1]) / _length(mesh, axis, ground)
    field[mesh.regions[PASSIVE]] = 0
    basis, (uv, weights) = basis_of(mesh, order), element.triangle_rule(6)
    along = np.einsum("tpac,tc->tpa", mesh.tangents(uv), field)
    tested = np.einsum("p,pba,tpa->tb", weights, reference_values(order, uv)[0], along)
    by_slots = np.bincount(basis.slots.ravel() + 1, (tested * basis.signs).ravel(), basis.to_slots.shape[0] + 1)
    return np.asarray(basis.to_slots.T @ by_slots[1:])


def checked_feed(mesh: Mesh, axis: np.ndarray, ground: bool) -> list[str]:
    """Raise unless the feed is a gap across a conductor. Returns warnings."""
    above, passive = _above(mesh, ground), mesh.regions[PASSIVE]
    feed, length = mesh.select(~passive & above), _length(mesh, axis, ground)
    if not (passive & ~marks(mesh, BARE)).any():
        raise InputError("There is no metal beside the feed. Make the feed smaller, or say which faces are metal.")
    if length < 1e-3 * feed.longest_sides.max():
        raise InputError("The feed has no length along its axis. Choose the axis along which the current flows.")
    border = antenna_border(mesh) & np.isin(np.arange(len(mesh.edges.ends)), mesh.edges.of_face[above])
    if not border.any():
        raise InputError("The feed touches no metal. Move it, or say which faces are metal.")

    # Metal is at one potential, so no stretch of the border may run along the field.
    for stretch in _stretches(mesh.edges.ends[border]):
        if np.ptp(mesh.nodes[stretch] @ axis) > 0.5 * length:
            x, y, z = mesh.nodes[stretch].mean(axis=(0, 1))
            raise InputError(
                f"Metal runs beside the feed near ({x:.4g}, {y:.4g}, {z:.4g}) and shorts it. The feed must cross the "
                "whole width of a conductor, with its axis along the current."
            )
    pieces = face_parts(feed).max() + 1
    if pieces == 1:
        return []
    return [
        f"The feed cuts the metal in {pieces} places, which are all driven, in parallel. If one is meant, limit its "
        "box along the other axes too."
    ]


def _stretches(ends: np.ndarray) -> list[np.ndarray]:
    """The connected sets among some edges."""
    labels = label_groups(ends.max() + 1, ends)[ends[:, 0]]
    return [ends[labels == label] for label in np.unique(labels)]

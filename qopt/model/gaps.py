"""The field that one volt puts across a port or a lumped part.

The metal at the two ends of a gap makes its terminals. The field is E = -∇φ, where φ is 1 on one terminal and 0 on
the other, and solves Laplace's equation on the faces between. So every path across has one volt, whatever the gap's
outline, and in a rectangle the field is uniform. The current through the gap is the reaction I = ∫ J · E dS.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from qopt.errors import InputError
from qopt.geometry import element
from qopt.geometry.labels import Role
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent, face_parts, label_groups, members, place
from qopt.model.layout import Layout
from qopt.operators.basis import reference_values
from qopt.runtime.arrays import Array, Nodes
from qopt.runtime.sparse import sparse_times
from qopt.runtime.tracing import fused, namespace

_ACROSS = 0.1
"""An axis whose cosine with the way from one terminal to the other is below this runs across the current."""


class Gap(NamedTuple):
    faces: np.ndarray
    nodes: np.ndarray
    """The numbers of their nodes."""
    potential: np.ndarray
    """On each of those that lie on a terminal, and NaN on the others."""
    places: int
    """How many separate pieces are driven, in parallel."""
    axis: np.ndarray
    """The direction in which its current counts as positive."""


def _terminals(mesh: Mesh, piece: np.ndarray, beside: np.ndarray) -> list[np.ndarray]:
    """The nodes of each stretch along which some faces meet the faces `beside` them."""
    face, side = np.nonzero(np.isin(mesh.edges.of_face[piece], mesh.edges.of_face[beside]))
    between = 3 + (mesh.degree - 1) * side[:, None] + np.arange(mesh.degree - 1)
    nodes = np.take_along_axis(mesh.faces[piece[face]], np.column_stack([side, (side + 1) % 3, between]), axis=1)
    labels = label_groups(len(mesh.nodes), nodes[:, :2])[nodes[:, 0]]
    return [np.unique(nodes[labels == label]) for label in np.unique(labels)]


def _default_axis(mesh: Mesh, terminals: list[np.ndarray], noun: str) -> np.ndarray:
    """From one terminal to the other, toward the rising coordinate."""
    if len(terminals) > 2:
        raise InputError(
            f"The {noun} touches metal in {len(terminals)} places. Add an axis along the current, such as x."
        )
    way = np.subtract(*(mesh.nodes[nodes].mean(axis=0) for nodes in (terminals[-1], terminals[0]))) + 1e-300
    return np.asarray(way / np.abs(way).max() * np.sign(way[np.abs(way).argmax()]))


def _is_high(mesh: Mesh, piece: np.ndarray, terminals: list[np.ndarray], axis: np.ndarray, noun: str) -> np.ndarray:
    """Which terminals are at the higher potential. Raises unless the piece is a gap with metal at both ends."""
    points, axis = mesh.nodes[np.unique(mesh.faces[piece])], axis / np.linalg.norm(axis)
    length, size, near = np.ptp(points @ axis), np.ptp(points, axis=0).max(), place(points.mean(axis=0), extent(mesh))
    middles = np.array([mesh.nodes[nodes].mean(axis=0) for nodes in terminals])
    levels, apart = middles @ axis, np.linalg.norm(middles - middles[0], axis=1).max()
    if len(terminals) == 2 and apart < 1e-3 * size:  # One surrounds the other, as at the end of a coaxial line.
        return np.argsort([np.ptp(mesh.nodes[nodes], axis=0).max() for nodes in terminals]) == 0
    if length < 1e-3 * size:
        raise InputError(f"The {noun} has no length along its axis. Choose the axis along which the current flows.")
    lengthwise = any(np.ptp(mesh.nodes[nodes] @ axis) > 0.5 * length for nodes in terminals)
    if np.ptp(levels) < _ACROSS * apart or (lengthwise and len(terminals) != 2):
        raise InputError(
            f"Metal runs beside the {noun} near {near} and shorts it. It must cross the whole width of a conductor, "
            "with its axis along the current."
        )
    if len(terminals) == 1:
        raise InputError(
            f"The {noun} has metal at one end only, near {near}, so no current can pass through it. Move it into a "
            "conductor, or onto a gap between two."
        )
    return np.asarray(levels < (levels.min() + levels.max()) / 2)


def gap_of(mesh: Mesh, number: int, axis: tuple[float, ...] | None, ground: bool, noun: str) -> Gap:
    """One of the gaps of a labelled mesh. The image of a field keeps its z and reverses the rest."""
    labels = mesh.labels
    own = (labels.role == Role.GAP) & (labels.part == number)
    faces, beside = np.flatnonzero(own), ~own & ~labels.bare
    if not labels.metal.any():
        raise InputError(f"There is no metal beside the {noun}. Make it smaller, or say which faces are metal.")
    potential, places, along = np.full(len(mesh.nodes), np.nan), 0, None if axis is None else np.array(axis)
    pieces = [faces[piece] for piece in members(face_parts(mesh.select(faces)))]
    for piece in sorted(pieces, key=lambda piece: -mesh.nodes[mesh.faces[piece], 2].max()):
        if not (terminals := _terminals(mesh, piece, beside)):
            raise InputError(f"The {noun} touches no metal. Move it, or say which faces are metal.")
        heights = mesh.nodes[mesh.faces[piece], 2]
        is_image = ground and heights.max() <= 0
        # A gap that stands on the ground plane is one piece with its image, across which lie two volts.
        volts = 2 if ground and heights.min() < 0 < heights.max() else 1
        along = _default_axis(mesh, terminals, noun) if along is None else along
        high = _is_high(mesh, piece, terminals, along * ([-1, -1, 1] if is_image else 1), noun)
        if volts == 2 and not all((mesh.nodes[nodes, 2] * mesh.nodes[nodes[0], 2] > 0).all() for nodes in terminals):
            raise InputError(f"The ground plane runs beside the {noun} and shorts it. Raise it, or give it the axis z.")
        for nodes, is_high in zip(terminals, high, strict=True):
            potential[nodes] = volts * is_high
        places += not is_image
    assert along is not None
    nodes = np.unique(mesh.faces[faces])
    return Gap(faces, nodes, potential[nodes], places, along / np.linalg.norm(along))


@fused(0, 1)
def _tested(degree: int, order: int, control: Array, own: Array, given: Array) -> Float[Array, "faces functions"]:
    """∫ f · E on each face, from the nodes of the faces, which of the gap's nodes those are, and the given φ."""
    xp, (uv, weights) = namespace(control), element.triangle_rule(6)
    slopes = element.shape_gradients(degree, uv)

    # ∫ ∇φ · ∇ψ dS = 0 for each ψ that is zero on the terminals.
    tangents = slopes @ control[:, None]
    metric = tangents @ tangents.swapaxes(-1, -2)
    scaled = xp.linalg.inv(metric) * (weights * xp.sqrt(xp.linalg.det(metric)))[..., None, None]
    blocks = xp.einsum("pam,tpab,pbn->tmn", slopes, scaled, slopes)
    stiffness = own.reshape(-1, len(given)).T @ (blocks @ own).reshape(-1, len(given))
    equations = xp.where(xp.isfinite(given)[:, None], np.eye(len(given)), stiffness)
    potential = xp.linalg.solve(equations, xp.nan_to_num(given))

    # By the Piola map, f · ∇φ dS is the same product on the reference triangle.
    return -(own @ potential) @ np.einsum("p,pba,pan->nb", weights, reference_values(order, uv)[0], slopes)


def tested_field(mesh: Mesh, order: int, gap: Gap, nodes: Nodes) -> tuple[np.ndarray, Float[Array, " local"]]:
    """The numbers of the local functions of the gap's faces, and ∫ f · E for each at 1 V."""
    faces = mesh.faces[gap.faces]
    own = np.eye(len(gap.nodes))[np.searchsorted(gap.nodes, faces)]
    tested = _tested(mesh.degree, order, nodes[faces], own, gap.potential)
    return (gap.faces[:, None] * tested.shape[1] + np.arange(tested.shape[1])).ravel(), tested.ravel()


def gap_vector(layout: Layout, gap: Gap, nodes: Nodes) -> Float[Array, " functions"]:
    """∫ f · E for each function, at 1 V."""
    rows, tested = tested_field(layout.mesh, layout.order, gap, nodes)
    vector = sparse_times(layout.in_metal[rows].T, tested)
    return namespace(vector).pad(vector, (0, layout.size - len(layout.functions)))

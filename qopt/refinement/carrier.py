"""The faces that carry current on a surface whose nodes may be traced: its skin, its image and its chassis."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from qopt.arrays import Nodes
from qopt.errors import InputError, MeshError
from qopt.geometry.embedding import motion_of_cut
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of, reference_of, wrap
from qopt.geometry.validity import require_apart
from qopt.options import CurrentsChoice, Question
from qopt.refinement.domain import choose_currents, domain_of, skin_of
from qopt.sparse import sparse_times
from qopt.tracing import checked, is_traced, known, namespace

_ON_GROUND = 1e-6
"""Nodes within this part of the extent from z = 0 lie on the ground plane."""


class Carrier(NamedTuple):
    surface: Surface
    """Its nodes follow those of the user's surface, and its mesh has any passive metal marked."""
    currents: CurrentsChoice


class _Layout(NamedTuple):
    mesh: Mesh
    currents: CurrentsChoice
    motion: sparse.csr_array
    """The derivative of its flattened nodes by those of the surface."""


def carrier_of(surface: Surface, question: Question) -> Carrier:
    """What `minimum_q` solves as meshed, as a differentiable function of the nodes."""
    reference = reference_of(surface)
    require_apart(reference)
    if question.antenna is None and not question.ground:
        currents, _ = choose_currents(reference, question.currents)
        mesh = skin_of(reference) if currents == "equivalent" else reference
        return Carrier(wrap(mesh, nodes=surface.nodes, sphere=(surface.center, surface.radius)), currents)

    nodes, near = surface.nodes, _nodes_to_lay_out(surface, question)
    if is_traced(known(nodes)) and question.ground:
        nodes = namespace(nodes).asarray(checked(nodes, _require_same_footing, nodes, near))
    mesh, currents, motion = _layout(reference, near.tobytes(), question)
    moved = mesh.nodes + sparse_times(motion, (nodes - near).ravel()).reshape(-1, 3)
    sphere = surface.center, surface.radius
    if question.ground:
        centre, radius = enclosing_sphere(moved, mesh.faces)
        sphere = centre * np.array([1, 1, 0]), radius
    return Carrier(wrap(mesh, nodes=moved, sphere=sphere), currents)


def _nodes_to_lay_out(surface: Surface, question: Question) -> np.ndarray:
    """Known positions for which the image and the cuts are worked out: the present ones, if they are known."""
    present, reference = known(surface.nodes), reference_of(surface).nodes
    if not is_traced(present):
        return np.asarray(present, float)
    if isinstance(question.antenna, tuple):
        raise InputError(
            "Under jit or vmap a box cannot tell which faces are the antenna, since the nodes are unknown. Tag "
            "those faces as a region of the Surface, and give its name."
        )
    # A mesh that was built below the ground plane can only be meant to be lifted clear of it.
    extent, lowest = np.ptp(reference, axis=0).max(), reference[:, 2].min()
    is_sunk = lowest < -_ON_GROUND * extent or reference[:, 2].max() <= _ON_GROUND * extent
    return reference + np.array([0, 0, extent - lowest]) if question.ground and is_sunk else reference


def _require_same_footing(nodes: np.ndarray, laid_out: np.ndarray) -> None:
    def footing(x: np.ndarray) -> np.ndarray:
        return np.sign(x[:, 2]) * (np.abs(x[:, 2]) > _ON_GROUND * np.ptp(x, axis=0).max())

    if (footing(nodes) != footing(laid_out)).any():
        raise MeshError(
            "Under jit or vmap, the nodes that lay on the ground plane when the Surface was built must stay on it, "
            "and all others above it. Build the Surface where it stands."
        )


@lru_cache(maxsize=4)
def _layout(reference: Mesh, nodes: bytes, question: Question) -> _Layout:
    surface = wrap(reference, nodes=np.frombuffer(nodes).reshape(-1, 3))
    domain, mesh = domain_of(surface, question), mesh_of(surface)
    carrier = domain.carrier(mesh)
    motion = motion_of_cut(carrier, domain.boxes)
    if domain.ground:
        motion = motion @ _motion_of_image(mesh, carrier.nodes)
    return _Layout(domain.embedded(carrier), domain.currents, motion)


def _motion_of_image(mesh: Mesh, with_image: Nodes) -> sparse.csr_array:
    """A node of the image mirrors its original, and one on the ground plane stays on it."""
    used, side = np.unique(mesh.faces), np.sign(with_image[:, 2:])
    flips = np.hstack([np.ones((len(side), 2)), side])
    original = used[KDTree(mesh.nodes[used]).query(with_image * flips)[1]]
    places = np.arange(flips.size), (3 * original[:, None] + np.arange(3)).ravel()
    return sparse.csr_array((flips.ravel(), places), shape=(flips.size, mesh.nodes.size))

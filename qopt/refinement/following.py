"""The mesh of one scene, moved to another that differs only in its numbers."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from qopt.arrays import Nodes
from qopt.errors import InputError, MeshError
from qopt.geometry.embedding import with_images
from qopt.geometry.labels import Role
from qopt.geometry.mesh import Mesh
from qopt.geometry.morph import misfit_of, motion_of
from qopt.geometry.repair.common import doubled_areas, extent
from qopt.geometry.sides import edges_between
from qopt.geometry.surface import Surface, mesh_of
from qopt.geometry.vectors import dot
from qopt.refinement.volume import volume_mesh
from qopt.scene.parts import Dielectric
from qopt.scene.placing import placed_nodes
from qopt.scene.scene import Scene
from qopt.sparse import sparse_times
from qopt.tracing import checked, is_traced, namespace

_MISFIT = 1e-4
"""The part of the extent by which a node may leave its body."""
_SQUEEZED = 0.02
"""The least part of its area that a face must keep."""


def _outline(scene: Scene) -> dict[str, Any]:
    """All that a mesh and its labels depend on, but for the positions of the nodes."""
    volume = scene.volume
    return {
        "bodies": [(isinstance(body, Dielectric), body.name, body.shape.nodes.shape) for body in scene.bodies],
        "materials": [material.tag for material in scene.materials],
        "conductors with a metal of their own": [
            body.name for body in scene.bodies if vars(body).get("conductivity") or vars(body).get("surface_resistance")
        ],
        "metal": scene.plating,
        "antenna": (scene.antenna, volume.nodes.shape if isinstance(volume, Surface) else volume),
        "ports and lumped parts": [gap.where for gap in scene.gaps],
        "ground plane": scene.ground,
    }


def _require_alike(before: Scene, scene: Scene) -> None:
    for (subject, then), now in zip(_outline(before).items(), _outline(scene).values(), strict=True):
        if then != now:
            raise InputError(
                f"The scene differs from that of like= in its {subject}. Build both in the same way and with the same "
                "options, so that only dimensions, materials and lumped values differ."
            )
    for then, now in zip(before.materials, scene.materials, strict=True):
        if then[1:] == (1, 1, 0) and (is_traced(now[1:]) or now[1:] != then[1:]):
            raise InputError("A body was air in like=, so its mesh lacks that body. Solve it with a material in it.")


def _own_nodes(scene: Scene) -> list[Nodes]:
    """Of each body where it stands, and of an antenna volume that is a surface."""
    of_volume = [scene.volume.nodes] if isinstance(scene.volume, Surface) else []
    return [*(placed_nodes(body.shape, body.at, scene.unit) for body in scene.bodies), *of_volume]


def _on_boxes(mesh: Mesh, scene: Scene) -> list[tuple[np.ndarray, int]]:
    """The nodes that keep a coordinate: those of the ground plane, and those where a box ends a role."""
    slack, corners = 1e-6 * extent(mesh), mesh.nodes[mesh.faces]
    borders = np.any([edges_between(mesh, mesh.labels.role == role) for role in Role], axis=0)
    on_border = np.isin(np.arange(len(mesh.nodes)), mesh.edges.ends[borders])
    fixed = [(np.flatnonzero(np.abs(mesh.nodes[:, 2]) < slack), 2)] if scene.ground else []
    places = *scene.antenna, *(scene.plating or ()), *(gap.where for gap in scene.gaps)
    for limits in (limits for box in places if not isinstance(box, str) for limits in with_images(box, scene.ground)):
        within = on_border & ((mesh.nodes > limits[:, 0] - slack) & (mesh.nodes < limits[:, 1] + slack)).all(axis=1)
        for axis in range(3):
            # A box that ends with a face or a rim of a body takes that wherever it goes.
            with_body = np.r_[
                mesh.faces[np.ptp(corners[..., axis], axis=1) < slack].ravel(), _on_rims(mesh, axis, slack)
            ]
            at_end = np.abs(mesh.nodes[:, axis, None] - limits[axis]).min(axis=1) < slack
            fixed.append((np.setdiff1d(np.flatnonzero(within & at_end), with_body), axis))
    return fixed


def _on_rims(mesh: Mesh, axis: int, slack: float) -> np.ndarray:
    ends = mesh.edges.ends[mesh.edges.valence == 1]
    return np.asarray(ends[np.ptp(mesh.nodes[ends, axis], axis=1) < slack].ravel())


@lru_cache(maxsize=4)
def _motion(mesh: Mesh, scene: Scene) -> list[sparse.csr_array]:
    """From the moves of the bodies to those of the nodes, and to the distances by which nodes leave their bodies."""
    shapes = [*(body.shape for body in scene.bodies), *([scene.volume] if isinstance(scene.volume, Surface) else [])]
    bodies = [
        replace(mesh_of(shape), nodes=np.asarray(at)) for shape, at in zip(shapes, _own_nodes(scene), strict=True)
    ]
    still = [volume_mesh(scene.volume, mesh_of(scene.surface))[0]] if isinstance(scene.volume, tuple) else []
    arguments = mesh, [*bodies, *still], _on_boxes(mesh, scene)
    return [find(*arguments)[:, : sum(body.nodes.size for body in bodies)] for find in (motion_of, misfit_of)]


def _require_followed(mesh: Mesh, nodes: np.ndarray, misfit: np.ndarray) -> None:
    remedy = "Solve the scene at its present dimensions, and pass that result as like=."
    if np.abs(misfit).max(initial=0) > _MISFIT * extent(mesh):
        raise MeshError(f"Bodies that touch in like= have moved apart, into each other or through a box. {remedy}")
    before, after = (doubled_areas(points[mesh.corners]) for points in (mesh.nodes, nodes))
    if (dot(before, after) < _SQUEEZED * dot(before, before)).any():
        raise MeshError(f"The bodies have moved so far from like= that its mesh folds or collapses. {remedy}")


def following(mesh: Mesh, before: Scene, scene: Scene) -> Nodes:
    """The nodes of a mesh of the scene `before`, once its bodies have moved to those of `scene`. Boxes stay."""
    _require_alike(before, scene)
    moves = [now - then for now, then in zip(_own_nodes(scene), _own_nodes(before), strict=True)]
    if not is_traced(moves) and not any(np.any(move) for move in moves):
        return mesh.nodes
    shifts, misfit = (sparse_times(matrix, namespace(moves).vstack(moves).ravel()) for matrix in _motion(mesh, before))
    nodes = mesh.nodes + shifts.reshape(-1, 3)
    return checked(nodes, partial(_require_followed, mesh), nodes, misfit)

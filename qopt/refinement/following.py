"""The mesh of one scene, moved to another that differs only in its numbers."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qopt.errors import InputError, MeshError
from qopt.geometry.embedding import with_images
from qopt.geometry.labels import Role
from qopt.geometry.mesh import Mesh
from qopt.geometry.morph import misfit_of, motion_of, nodes_on
from qopt.geometry.repair.common import doubled_areas, extent
from qopt.geometry.sides import edges_between
from qopt.geometry.surface import Surface, mesh_of
from qopt.geometry.vectors import dot
from qopt.inputs.boxes import Box
from qopt.refinement.volume import volume_mesh
from qopt.runtime.arrays import Array, Nodes
from qopt.runtime.sparse import sparse_times
from qopt.runtime.tracing import checked, is_traced, namespace
from qopt.scene.parts import Dielectric
from qopt.scene.placing import placed_nodes
from qopt.scene.scene import Scene
from qopt.scene.values import Selection

_MISFIT = 1e-4
"""The part of the extent by which a node may leave its body."""
_SQUEEZED = 0.02
"""The least part of its area that a face must keep."""


def _open_ends(where: Selection) -> Any:
    return where if isinstance(where, str) else [not is_traced(end) and math.isinf(end) for end in where]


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
        "antenna": [*map(_open_ends, scene.antenna), volume.nodes.shape if isinstance(volume, Surface) else None],
        "antenna volume": isinstance(volume, tuple) and _open_ends(volume),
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


def _boxes(scene: Scene) -> list[Box]:
    places = *scene.antenna, *(scene.plating or ()), *(gap.where for gap in scene.gaps)
    return [where for where in places if not isinstance(where, str)]


def _bodies(scene: Scene) -> list[Mesh]:
    """Each where it stands, and last the antenna volume."""
    meshes = [
        replace(mesh_of(body.shape), nodes=placed_nodes(body.shape, body.at, scene.unit)) for body in scene.bodies
    ]
    if isinstance(scene.volume, tuple):
        return [*meshes, volume_mesh(scene.volume, mesh_of(scene.surface))[0]]
    return meshes if scene.volume is None else [*meshes, mesh_of(scene.volume)]


def _moves_of_bodies(before: Scene, scene: Scene) -> Nodes:
    """Of the nodes of `_bodies`, one after another."""
    bodies = _bodies(before)
    now = [placed_nodes(body.shape, body.at, scene.unit) for body in scene.bodies]
    now += [scene.volume.nodes] if isinstance(scene.volume, Surface) else []
    xp, then = namespace(now, scene.volume), np.vstack([body.nodes for body in bodies[: len(now)]])
    moves = xp.vstack(now) - then
    if not isinstance(before.volume, tuple):
        return moves
    # An open end of a volume's box is that of the bodies, and goes with them.
    outermost = np.column_stack([then.argmin(axis=0), then.argmax(axis=0)]).ravel()
    ends = zip(before.volume, scene.volume, outermost, np.arange(3).repeat(2), strict=True)  # type: ignore[arg-type]
    shifts = xp.array([moves[node, axis] if math.isinf(old) else new - old for old, new, node, axis in ends])
    corners = bodies[-1].nodes
    return xp.vstack([moves, xp.where(corners > corners.mean(axis=0), shifts[1::2], shifts[::2])])


class _Side(NamedTuple):
    """A side of a box, or of its image in the ground plane."""

    box: int
    limit: int
    """Which of the six it is."""
    sign: int
    """-1 if it moves against that limit, as an image does along z."""
    level: float
    facing: np.ndarray
    """The nodes that are within the other limits."""
    on_it: np.ndarray
    """Those of them that lie in its plane."""
    pinned: np.ndarray
    """Those of them at which it ends a role. They move with it."""

    @property
    def axis(self) -> int:
        return self.limit // 2


@lru_cache(maxsize=4)
def _sides(mesh: Mesh, scene: Scene) -> list[_Side]:
    slack, corners, sides = 1e-6 * extent(mesh), mesh.nodes[mesh.faces], []
    on_border = nodes_on(mesh, np.any([edges_between(mesh, mesh.labels.role == role) for role in Role], axis=0))
    used = np.isin(np.arange(len(mesh.nodes)), mesh.faces)
    for number, box in enumerate(_boxes(scene)):
        for is_image, limits in enumerate(with_images(box, scene.ground)):
            within = (mesh.nodes > limits[:, 0] - slack) & (mesh.nodes < limits[:, 1] + slack)
            for axis, end in np.argwhere(np.isfinite(limits)):
                limit, sign = (5 - end, -1) if is_image and axis == 2 else (2 * axis + end, 1)
                if scene.ground and axis == 2 and box[limit] < 0:  # The ground plane ends the box, and stays.
                    continue
                facing = used & np.delete(within, axis, axis=1).all(axis=1)
                on_it = facing & (np.abs(mesh.nodes[:, axis] - limits[axis, end]) < slack)
                # A box that ends with a face or a rim of a body takes that wherever it goes.
                flat = mesh.faces[np.ptp(corners[..., axis], axis=1) < slack]
                pinned = np.setdiff1d(
                    np.flatnonzero(on_it & on_border), np.r_[flat.ravel(), _on_rims(mesh, axis, slack)]
                )
                nodes = np.flatnonzero(facing), np.flatnonzero(on_it), pinned
                sides.append(_Side(number, int(limit), sign, limits[axis, end], *nodes))
    return sides


def _on_rims(mesh: Mesh, axis: int, slack: float) -> np.ndarray:
    ends = mesh.edges.ends[mesh.edges.valence == 1]
    return np.asarray(ends[np.ptp(mesh.nodes[ends, axis], axis=1) < slack].ravel())


@lru_cache(maxsize=4)
def _motion(mesh: Mesh, scene: Scene) -> list[sparse.csr_array]:
    """From the moves of the bodies and the sides to those of the nodes, and to how far nodes leave their bodies."""
    on_ground = scene.ground & (np.abs(mesh.nodes[:, 2]) < 1e-6 * extent(mesh))
    planes = [(side.pinned, side.axis) for side in _sides(mesh, scene)]
    return [find(mesh, _bodies(scene), [(on_ground, 2)], planes) for find in (motion_of, misfit_of)]


class Followed(NamedTuple):
    nodes: Nodes
    misfit: Array
    """The distances by which nodes have left their bodies, or a side that has moved. They must stay zero."""
    clearance: Array
    """The distances of the other nodes from such a side. They are negative for those that it has passed."""


def followed(mesh: Mesh, before: Scene, scene: Scene) -> Followed:
    """A mesh of the scene `before`, once its bodies and its antenna's boxes have moved to those of `scene`."""
    _require_alike(before, scene)
    sides, old, new = _sides(mesh, before), _boxes(before), _boxes(scene)
    of_sides = [side.sign * (new[side.box][side.limit] - old[side.box][side.limit]) for side in sides]
    of_bodies = _moves_of_bodies(before, scene)
    xp = namespace(of_sides, of_bodies)
    moves = xp.concatenate([of_bodies.ravel(), xp.array(of_sides, float)])
    if not is_traced(moves) and not moves.any():
        return Followed(mesh.nodes, np.zeros(0), np.zeros(0))

    shifts, of_nodes = (sparse_times(matrix, moves) for matrix in _motion(mesh, before))
    nodes, misfit, clearance = mesh.nodes + shifts.reshape(-1, 3), [of_nodes], [np.zeros(0)]
    for side, move in zip(sides, of_sides, strict=True):
        if is_traced(move) or move:
            heights = nodes[:, side.axis] - side.level - move
            misfit.append(heights[side.on_it])
            clearance.append((heights * np.sign(mesh.nodes[:, side.axis] - side.level))[side.facing])
    return Followed(nodes, xp.concatenate(misfit), xp.concatenate(clearance))


def area_ratios(mesh: Mesh, nodes: Nodes) -> np.ndarray:
    """(faces,) the area on other nodes over that on the mesh's own. It is negative where a face has folded."""
    before, after = (doubled_areas(points[mesh.corners]) for points in (mesh.nodes, np.asarray(nodes)))
    return np.asarray(dot(before, after) / dot(before, before))


def require_followed(mesh: Mesh, found: Followed) -> None:
    remedy, allowed = (
        "Solve the scene at its present dimensions, and pass that result as like=.",
        _MISFIT * extent(mesh),
    )
    if np.abs(found.misfit).max(initial=0) > allowed:
        raise MeshError(f"Bodies or boxes that touch in like= have moved apart or into each other. {remedy}")
    if (area_ratios(mesh, found.nodes) < _SQUEEZED).any():
        raise MeshError(f"The scene has moved so far from like= that its mesh folds or collapses. {remedy}")
    if found.clearance.min(initial=0) < -allowed:
        raise MeshError(f"A side of the antenna's box has reached faces that it did not cut in like=. {remedy}")


def following(mesh: Mesh, before: Scene, scene: Scene) -> Nodes:
    """The nodes of `followed`, once they are known to make a mesh of the scene."""
    found = followed(mesh, before, scene)
    return checked(found.nodes, partial(require_followed, mesh), found)

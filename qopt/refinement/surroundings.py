"""The bodies beside a circuit board, such as a battery and a housing: metal with currents, plastic as bound charge."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qopt.errors import InputError
from qopt.geometry.boards.outlines import Length
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import edge_lengths, extent
from qopt.geometry.repair.pieces import flattened
from qopt.geometry.split import bisect
from qopt.geometry.surface import mesh_of, origin_of
from qopt.scene.labelling import metal_and_walls
from qopt.scene.parts import Conductor, Dielectric, Filling, Plating
from qopt.scene.scene import Scene, with_parts

_MOST_METAL, _MOST_WALL = 300, 700
"""Faces that are taken as they are."""
_DEVIATION = 0.004
"""Of the extent, by which remeshing may move a body."""


class Surroundings(NamedTuple):
    metal: Mesh | None = None
    walls: tuple[Mesh | None, ...] = ()
    """The closed surface of each material, wound outward."""
    warnings: tuple[str, ...] = ()


def _coarse(mesh: Mesh, most: int) -> Mesh:
    from qopt.geometry.remesh import remesh

    if len(mesh.faces) <= most:
        return mesh.compacted()
    size = extent(mesh)
    return remesh(mesh, deviation=_DEVIATION * size, size=size / 3, max_faces=most).mesh


def coarse_metal(metal: Mesh) -> Mesh | None:
    return _coarse(metal, _MOST_METAL) if len(metal.faces) else None


def coarse_wall(wall: Mesh) -> Mesh | None:
    return flattened(_coarse(wall, _MOST_WALL), 2)[0] if len(wall.faces) else None


def graded(mesh: Mesh, size: Length) -> Mesh:
    """With the longest sides halved until none is much longer than the size at its middle."""
    while True:
        lengths, of_face = edge_lengths(mesh), mesh.edges.of_face
        too_long = lengths > 1.5 * size(mesh.nodes[mesh.edges.ends].mean(axis=1))
        if not too_long.any():
            return mesh
        longest = of_face[np.arange(len(of_face)), lengths[of_face].argmax(axis=1)]
        mesh = bisect(mesh, np.isin(np.arange(len(lengths)), longest[too_long[of_face].any(axis=1)]))


@lru_cache(maxsize=2)
def _of_bodies(scene: Scene) -> Surroundings:
    origin = origin_of(scene.surface)
    metal, walls = metal_and_walls(mesh_of(scene.surface) if origin.exact is None else origin.exact(0), scene)
    return Surroundings(coarse_metal(metal), tuple(map(coarse_wall, walls)), origin.warnings)


def surroundings_of(scene: Scene) -> Surroundings:
    if scene.ground or scene.volume is not None:
        raise InputError(
            "A circuit board cannot be solved with an infinite ground plane or an antenna volume. Give a large plate "
            "as a body, and the antenna's room as a region of the board."
        )
    if any(material.permeability != 1 for material in scene.materials):
        raise InputError("A circuit board cannot be solved with a magnetic body. Leave that out, or its permeability.")
    bodies = [body for body in scene.bodies if isinstance(body, Conductor | Dielectric)]
    if not bodies:
        return Surroundings()
    parts = [*bodies, *(part for part in scene.parts if isinstance(part, Filling | Plating))]
    return _of_bodies(with_parts(scene, parts))

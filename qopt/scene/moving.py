"""Shapes and whole scenes at another place, and in another unit."""

from dataclasses import replace
from typing import Any

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of, origin_of, wrap
from qopt.scene.boards.board import Board
from qopt.scene.boards.places import point_from, point_text
from qopt.scene.parts import AntennaRegion, AntennaVolume, Body, Gap, GroundPlane, Part, Plating
from qopt.scene.placing import in_unit, scale_between
from qopt.scene.scene import Scene, tags_used


def moved_parts(scene: Scene, at: np.ndarray, unit: str | None) -> list[Part]:
    """The parts of a scene but for its ground plane, with its origin put `at` a point that is given in `unit`."""
    scale = scale_between(scene.unit, unit)
    names = (body.name for body in scene.bodies)

    def placed(where: Any) -> Any:
        if isinstance(where, str) and scene.board is not None and (point := point_from(where)):
            return point_text(*(point + at[:2]))
        return where if isinstance(where, str) else np.array(where) * scale + np.repeat(at, 2)

    def stating_unit(shape: Surface) -> Surface:
        origin = origin_of(shape)
        return shape if origin.unit or scale == 1 else wrap(mesh_of(shape), replace(origin, unit=scene.unit))

    def moved(part: Part) -> Part:
        if isinstance(part, Board):
            return replace(part, name=str(next(names)), at=part.at + at)
        if isinstance(part, Body):
            name = next(names)  # One that was made up from the body's number must stay, if parts refer to it.
            part = replace(part, name=name) if name in tags_used(scene) else part
            return replace(part, shape=stating_unit(part.shape), at=np.array(part.at) * scale + at)
        if isinstance(part, AntennaVolume) and isinstance(part.shape, Surface):
            return AntennaVolume(moved_shape(in_unit(stating_unit(part.shape), unit), at))
        if isinstance(part, AntennaVolume):
            return AntennaVolume(placed(part.shape))
        if isinstance(part, Plating):
            return Plating([placed(where) for where in part.where])
        return replace(part, where=placed(part.where)) if isinstance(part, AntennaRegion | Gap) else part

    return [moved(part) for part in scene.parts if not isinstance(part, GroundPlane)]


def moved_shape(shape: Surface, at: np.ndarray) -> Surface:
    if not at.any():
        return shape
    mesh = mesh_of(shape)
    return wrap(Mesh(mesh.nodes + at, mesh.faces, mesh.regions), replace(origin_of(shape), exact=None, solids={}))

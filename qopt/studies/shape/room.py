"""What limits an antenna on a chassis: its size, and the box that it must stay in."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qopt.errors import InputError
from qopt.geometry import templates
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, reference_of, wrap
from qopt.inputs.boxes import Box, box_from
from qopt.inputs.checks import positive
from qopt.runtime.arrays import Array, Nodes, Real
from qopt.runtime.tracing import is_traced, known, namespace
from qopt.scene.labelling import selected
from qopt.scene.placing import placed_nodes
from qopt.scene.posing import has_chassis
from qopt.scene.scene import Scene
from qopt.studies.shape.limits import sides_from

_OUTWARD = np.array([-1.0, 1.0])


def bounds_of(nodes: Nodes) -> Any:
    """(3, 2) the lowest and the highest of each coordinate."""
    return namespace(nodes).column_stack([nodes.min(axis=0), nodes.max(axis=0)])


def _placed(scene: Scene) -> list[Surface]:
    return [body.shape.with_nodes(placed_nodes(body.shape, body.at, scene.unit)) for body in scene.bodies]


def chassis_of(scene: Scene) -> Any:
    """The bounds of the bodies that are not the antenna, or else of all."""
    nodes = [shape.nodes for shape in _placed(scene)]
    passive = [own for own, body in zip(nodes, scene.bodies, strict=True) if body.name not in scene.antenna]
    return bounds_of(namespace(nodes).vstack(passive or nodes))


def _solid(box: Box, chassis: Any, clipped: bool) -> Surface:
    """A box whose open ends are those of the chassis. If it is `clipped`, so are those that lie beyond the chassis."""
    xp, cube, ends = namespace(box, chassis), templates.box(1, 1, 1), []
    for end, outermost, outward in zip(box, chassis.ravel(), np.tile(_OUTWARD, 3), strict=True):
        is_open = not is_traced(end) and (math.isinf(end) or (clipped and outward * (end - known(outermost)) > 0))
        ends.append(outermost if is_open else end)
    return wrap(cube, nodes=xp.where(cube.nodes > 0, xp.array(ends[1::2]), xp.array(ends[::2])))


def pieces_of(scene: Scene) -> list[Surface]:
    """The antenna's volume, its boxes and its tagged faces. Without an antenna, all bodies."""
    if scene.volume is not None:
        return [scene.volume if isinstance(scene.volume, Surface) else _solid(scene.volume, chassis_of(scene), False)]
    pieces = [_solid(where, chassis_of(scene), True) for where in scene.antenna if not isinstance(where, str)]
    for body, shape in zip(scene.bodies, _placed(scene), strict=True):
        tagged = [shape.regions[where] for where in scene.antenna if isinstance(where, str) and where in shape.regions]
        if body.name in scene.antenna or not scene.antenna:
            pieces.append(shape)
        elif tagged:
            pieces.append(wrap(reference_of(shape).select(np.any(tagged, axis=0)), nodes=shape.nodes))
    return pieces


def _points(piece: Surface) -> Nodes:
    return piece.nodes[np.unique(piece.faces)]


@dataclass(frozen=True, eq=False)
class Room:
    """The limits. Those of size hold for each piece of the antenna, but an area or a volume is that of all."""

    walls: np.ndarray
    """(3, 2) the box to stay in."""
    at_chassis: np.ndarray
    """(3, 2) where the chassis's own end is the wall."""
    kept: list[np.ndarray] | None
    """The sides of the pieces, if they keep their size."""
    radius: float | None
    sides: tuple[float, ...] | None
    volume: float | None
    area: float | None

    def gauges(self, scene: Scene, before: Scene, mesh: Mesh, nodes: Nodes) -> tuple[list[Array], list[Array]]:
        """Lengths that must be zero, and lengths that must not be positive. A mesh of `before` lies on these nodes."""
        pieces = pieces_of(scene)
        xp, bounds = namespace(pieces, nodes), [bounds_of(_points(piece)) for piece in pieces]
        spans, walls = (
            [own[:, 1] - own[:, 0] for own in bounds],
            xp.where(self.at_chassis, chassis_of(scene), self.walls),
        )
        is_wall = self.at_chassis | np.isfinite(self.walls)
        zero, below = [], [(_OUTWARD * (own - walls))[is_wall] for own in bounds]
        if self.kept is not None:
            zero += [now - then for now, then in zip(spans, self.kept, strict=True)]
        if self.volume is not None:
            zero.append(sum(piece.volume for piece in pieces) ** (1 / 3) - self.volume ** (1 / 3))
        if self.area is not None:
            zero.append(_area(before, mesh, nodes) ** 0.5 - self.area**0.5)
        if self.sides is not None:
            below += [span - np.array(self.sides) for span in spans]
        if self.radius is not None:
            below += [enclosing_sphere(piece.nodes, piece.faces)[1] - self.radius for piece in pieces]
        return zero, below


def _area(scene: Scene, mesh: Mesh, nodes: Nodes) -> Real:
    """Of the antenna's regions on a mesh of the scene, without their image."""
    faces = np.any([selected(mesh, where, scene.ground, "antenna region") for where in scene.antenna], axis=0)
    return wrap(mesh.select(faces & mesh.labels.driven), nodes=nodes).area / (1 + scene.ground)


def room_of(scene: Scene, radius: Any, box: Any, volume: Any, area: Any, within: Any, keeps_size: bool) -> Room:
    """From the arguments of a study. Without a limit of size, the antenna may be told that it `keeps_size`."""
    pieces, chassis = pieces_of(scene), chassis_of(scene)
    if area is not None and not scene.antenna:
        raise InputError("An area is the limit of an antenna region. Give a volume, a box or a radius.")
    if volume is not None and not (all(piece.closed for piece in pieces) and _are_solids(scene)):
        raise InputError("An antenna region or a sheet has no volume to hold. Give an area, a box or a radius.")
    walls = np.reshape(box_from("within", "x=:" if within is None else within, "a box such as x=-60:60,z=:8"), (3, 2))
    bounds = [bounds_of(_points(piece)) for piece in pieces]
    if scene.ground:
        walls[2, 0] = max(walls[2, 0], 0)
    is_inside = np.all([_OUTWARD * (own - chassis) <= 1e-9 * np.ptp(chassis) for own in bounds], axis=0)
    is_unlimited = all(limit is None for limit in (radius, box, volume, area))
    return Room(
        walls,
        at_chassis=is_inside & np.isinf(walls) & has_chassis(scene),
        kept=[np.ptp(own, axis=1) for own in bounds] if keeps_size and is_unlimited else None,
        radius=None if radius is None else positive("radius", radius),
        sides=None if box is None else sides_from(box),
        volume=None if volume is None else positive("volume", volume),
        area=None if area is None else positive("area", area),
    )


def _are_solids(scene: Scene) -> bool:
    """Whether no part of the antenna is a box that only selects faces."""
    return all(isinstance(where, str) for where in scene.antenna)

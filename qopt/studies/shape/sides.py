"""A scene as a function of the sides of its antenna."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qopt.errors import InputError
from qopt.geometry.surface import Surface
from qopt.runtime.arrays import Nodes
from qopt.runtime.tracing import is_traced, namespace
from qopt.scene.parts import AntennaRegion, AntennaVolume, Body, Conductor, Dielectric, Part
from qopt.scene.placing import placed_nodes
from qopt.scene.posing import has_chassis
from qopt.scene.scene import Scene, with_parts
from qopt.studies.shape.room import bounds_of, chassis_of

_NAMES = [f"{axis}{end}" for axis in "xyz" for end in ("min", "max")]


def _stretched(shape: Surface, nodes: Nodes, old: np.ndarray, new: list[Any]) -> Surface:
    """The shape on these nodes, taken from one box to another."""
    low, high = namespace(new).array(new).reshape(3, 2).T
    before, is_flat = old[:, 1] - old[:, 0], old[:, 1] == old[:, 0]
    if not is_traced(new) and (high <= low)[~is_flat].any():
        raise InputError("The antenna would have no thickness.")
    return shape.with_nodes(low + (nodes - old[:, 0]) * (high - low) / np.where(is_flat, 1, before))


def _movable(scene: Scene, part: Part, name: str | None) -> tuple[np.ndarray, np.ndarray, Callable[..., Part]] | None:
    """The six sides of a part of the antenna, which of them can vary, and the part as a function of all six."""
    if isinstance(part, AntennaRegion) and not isinstance(part.where, str):
        sides, (low, high) = np.array(part.where), chassis_of(scene).T.repeat(2, axis=1)
        return sides, (low <= sides) & (sides <= high) & (low < high), AntennaRegion
    if isinstance(part, AntennaVolume) and not isinstance(part.shape, Surface):
        return np.array(part.shape), np.isfinite(part.shape), AntennaVolume
    if isinstance(part, AntennaVolume):
        nodes = part.shape.nodes
    elif isinstance(part, Conductor | Dielectric) and name in scene.antenna and len(scene.bodies) > 1:
        nodes, part = placed_nodes(part.shape, part.at, scene.unit), replace(part, at=(0, 0, 0))
    else:
        return None
    old = bounds_of(nodes)
    varies = (old[:, 0] < old[:, 1]).repeat(2)
    return old.ravel(), varies, lambda new: replace(part, shape=_stretched(part.shape, nodes, old, new))


def by_sides(scene: Scene) -> tuple[Callable[..., Scene], dict[str, float]]:
    """The function, and its parameters as the scene has them. Those of several pieces are numbered, as in "xmin 2"."""
    names = iter(body.name for body in scene.bodies)
    found = [_movable(scene, part, next(names) if isinstance(part, Body) else None) for part in scene.parts]
    pieces = {place: piece for place, piece in enumerate(found) if piece is not None}
    keys = {
        place: [f"{name} {n}" for name in _NAMES] if len(pieces) > 1 else _NAMES for n, place in enumerate(pieces, 1)
    }
    parameters = {
        key: float(side)
        for place, (sides, varies, _) in pieces.items()
        for key, side, is_free in zip(keys[place], sides, varies, strict=True)
        if is_free
    }
    if not parameters:
        cause = (
            "A file's tag, or a box round the whole chassis, cannot move"
            if has_chassis(scene)
            else "There is no antenna to move"
        )
        raise InputError(
            f"{cause}. Give the antenna as a box that cuts the chassis, such as x=40:50, as a volume or as a body of "
            "its own, or pass a function that returns the scene."
        )

    def function(**values: Any) -> Scene:
        parts = list(scene.parts)
        for place, (sides, _, rebuilt) in pieces.items():
            parts[place] = rebuilt([values.get(key, side) for key, side in zip(keys[place], sides, strict=True)])
        return with_parts(scene, parts)

    return function, parameters

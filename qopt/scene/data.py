"""A scene as plain data and back: what JSON can hold, and arrays of numbers. It needs none of its files again."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, get_args

import numpy as np

from qopt import shapes
from qopt.errors import InputError
from qopt.geometry.artwork import Artwork
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, Surface, mesh_of, origin_of, wrap
from qopt.messages.text import restored
from qopt.runtime.tracing import is_traced, known
from qopt.scene.boards.stored import artwork_data, artwork_from
from qopt.scene.parts import METAL, Part
from qopt.scene.scene import Scene

_KINDS = {kind.__name__: kind for kind in get_args(Part)}
_OF_SCENE = "unit", "name", *METAL
_OF_BOARD = "scene_board"
_OF_ORIGIN = "name", "unit", "deviation", "error", "envelope"

_MOST_SOLIDS = 64
"""The whole solids of a file are kept only if it has no more regions, since each must first be made."""


def to_data(scene: Scene) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """What `json.dumps` takes, and the arrays that it refers to, whose names begin with "scene_"."""
    arrays: dict[str, np.ndarray] = {}

    def stored(value: Any) -> Any:
        if isinstance(value, Surface):
            return _surface_data(value, arrays)
        if isinstance(value, Artwork):
            data, arrays[_OF_BOARD] = artwork_data(value)
            return {"artwork": data}
        if isinstance(value, tuple):
            return [stored(item) for item in value]
        if value is None or isinstance(value, str | bool):
            return value
        if is_traced(known(value)):
            raise InputError("A scene with traced values cannot be stored. Store it outside jit and vmap.")
        number = float(known(value))
        return number if math.isfinite(number) else {"infinite": math.copysign(1, number)}

    parts = [
        {"kind": type(part).__name__, **{field.name: stored(getattr(part, field.name)) for field in fields(part)}}
        for part in scene.parts
    ]
    return {**{name: getattr(scene, name) for name in _OF_SCENE}, "parts": parts}, arrays


def from_data(data: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Scene:
    """The inverse of `to_data`. Other arrays may lie among its own.

    Damaged data raises KeyError, IndexError, TypeError, AttributeError or ValueError.
    """

    def value_of(value: Any) -> Any:
        if isinstance(value, dict) and "artwork" in value:
            return artwork_from(value["artwork"], arrays[_OF_BOARD])
        if isinstance(value, dict):
            return value["infinite"] * math.inf if "infinite" in value else _surface_from(value, arrays)
        return [value_of(item) for item in value] if isinstance(value, list) else value

    parts = [
        _KINDS[part["kind"]](**{name: value_of(value) for name, value in part.items() if name != "kind"})
        for part in data["parts"]
    ]
    return Scene(*parts, **{name: data[name] for name in _OF_SCENE})


def _surface_data(surface: Surface, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    origin = origin_of(surface)
    solids = origin.solids if 1 < len(surface.regions) <= _MOST_SOLIDS else {}
    return {
        **{name: getattr(origin, name) for name in _OF_ORIGIN},
        "warnings": list(origin.warnings),
        "built_in": origin.built_in if origin.exact else None,
        "sphere": [np.asarray(surface.center).tolist(), float(surface.radius)],
        "mesh": _mesh_data(mesh_of(surface), arrays),
        "solids": [[name, _mesh_data(mesh, arrays)] for name, mesh in solids.items()],
        "part": origin.part and _surface_data(origin.part, arrays),
    }


def _surface_from(data: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Surface:
    origin = Origin()
    if data["built_in"]:
        name, sizes = data["built_in"]
        origin = origin_of({name: getattr(shapes, name) for name in shapes.BY_SIZES}[name](**sizes))
    origin = replace(
        origin,
        **{name: data[name] for name in _OF_ORIGIN},
        warnings=tuple(map(restored, data["warnings"])),
        solids={name: _mesh_from(mesh, arrays) for name, mesh in data["solids"]},
        part=data["part"] and _surface_from(data["part"], arrays),
    )
    center, radius = data["sphere"]
    return wrap(_mesh_from(data["mesh"], arrays), origin, sphere=(np.array(center, float), float(radius)))


def _mesh_data(mesh: Mesh, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    key = f"scene_{len(arrays) // 3}"
    masks = np.array(list(mesh.regions.values()), bool).reshape(-1, len(mesh.faces))
    arrays |= {f"{key}_nodes": mesh.nodes, f"{key}_faces": mesh.faces, f"{key}_regions": masks}
    return {"arrays": key, "regions": list(mesh.regions)}


def _mesh_from(data: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Mesh:
    nodes, faces, masks = (arrays[f"{data['arrays']}_{name}"] for name in ("nodes", "faces", "regions"))
    if nodes[faces].shape[1:] not in ((3, 3), (6, 3), (15, 3)) or masks.shape[1:] != faces.shape[:1]:
        raise ValueError("the arrays of a body do not match")
    return Mesh(nodes, faces, dict(zip(data["regions"], masks, strict=True)))

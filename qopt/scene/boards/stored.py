"""The artwork of a board as plain data and back."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from qopt.geometry.artwork import Area, Artwork, Component, Layer, Pad, Via
from qopt.messages.text import restored


def artwork_data(artwork: Artwork) -> tuple[dict[str, Any], np.ndarray]:
    """What `json.dumps` takes, and the bytes of the shapes, to which that refers by number."""
    shapes: list[Geometry] = []

    def stored(value: Any) -> Any:
        if isinstance(value, Geometry):
            shapes.append(value)
            return len(shapes) - 1
        if isinstance(value, tuple | frozenset):
            return [*map(stored, value if isinstance(value, tuple) else sorted(value))]
        return value.item() if isinstance(value, np.generic) else value

    data = {field.name: stored(getattr(artwork, field.name)) for field in fields(artwork)}
    return data, np.frombuffer(shapely.to_wkb(shapely.GeometryCollection(shapes), byte_order=1), np.uint8)


def artwork_from(data: Mapping[str, Any], array: np.ndarray) -> Artwork:
    try:
        shapes = shapely.get_parts(shapely.from_wkb(array.tobytes()))
    except shapely.errors.ShapelyError as error:
        raise ValueError("the shapes of a board are damaged") from error

    def pads(rows: list[Any]) -> tuple[Pad, ...]:
        return tuple(Pad(number, tuple(layers), shapes[shape], net) for number, layers, shape, net in rows)

    nested = {
        "outline": shapes[data["outline"]],
        "layers": tuple(Layer(name, z, thickness, shapes[copper]) for name, z, thickness, copper in data["layers"]),
        "vias": tuple(Via(*via) for via in data["vias"]),
        "components": tuple(Component(*row)._replace(pads=pads(row[3])) for row in data["components"]),
        "areas": tuple(Area(name, shapes[shape], tuple(layers), out) for name, shape, layers, out in data["areas"]),
        "assumed": frozenset(data["assumed"]),
        "warnings": tuple(map(restored, data["warnings"])),
    }
    return Artwork(**{**data, **nested})


@lru_cache(maxsize=4)
def digest_of(artwork: Artwork) -> str:
    """The same for the same board, whatever its file is called."""
    data, array = artwork_data(artwork)
    return hashlib.sha256(json.dumps(data | {"name": "", "warnings": []}).encode() + array.tobytes()).hexdigest()

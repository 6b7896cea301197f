"""From the bodies of a scene, each in its own unit and place, to one surface."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

from qopt.errors import InputError
from qopt.geometry.arrangement import boundary_tag, combined
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import Surface, mesh_of, origin_of, reference_of, wrap
from qopt.inputs.units import metres_per
from qopt.messages.text import Note
from qopt.runtime.tracing import is_traced, namespace

Placed = tuple[str, Surface, tuple[Any, Any, Any]]
"""A body's name, its shape, and where the origin of that is put."""


def surface_of_bodies(bodies: tuple[Placed, ...], name: str, unit: str | None, tagged: bool) -> Surface:
    """Without `tagged`, a lone body needs no tags of its own. The same bodies always give the same object."""
    (_, shape, at), is_lone = bodies[0], len(bodies) == 1
    if is_lone and not tagged and not is_traced(at) and not any(at):
        if origin_of(shape).unit == unit:
            return shape
        if not is_traced(shape):
            return _alone(shape, name, unit)
    if not is_traced(bodies):
        return _fixed(bodies, name, unit)
    if is_lone:
        return _traced(bodies[0], unit)
    raise InputError(
        "Several bodies are joined from concrete shapes and places. To trace them, give qopt.q_bound or "
        "qopt.response a result for plain numbers as like=."
    )


@lru_cache(maxsize=8)
def _alone(shape: Surface, name: str, unit: str | None) -> Surface:
    """Nothing is joined, so a part with faults or much detail can still be wrapped."""
    shape = in_unit(shape, unit)
    origin = replace(origin_of(shape), name=name, unit=unit)
    return wrap(reference_of(shape), origin, nodes=shape.nodes, sphere=(shape.center, shape.radius))


@lru_cache(maxsize=8)
def _fixed(bodies: tuple[Placed, ...], name: str, unit: str | None) -> Surface:
    return combined([(tag, in_unit(shape, unit), at) for tag, shape, at in bodies], name, unit)


def _traced(body: Placed, unit: str | None) -> Surface:
    """A lone body keeps its faces, so its tags follow from its topology alone."""
    name, shape, at = body
    mesh, skin = reference_of(shape), outer_skin(reference_of(shape))
    tags = {name: (skin.side != 0) | skin.sheet, **({} if skin.sheet.all() else {boundary_tag(name): ~skin.sheet})}
    scale, shift = scale_between(origin_of(shape).unit, unit), namespace(at).array(at)
    sphere = shape.center * scale + shift, shape.radius * scale
    origin = replace(origin_of(shape), unit=unit, exact=None)
    return wrap(
        replace(mesh, regions={**mesh.regions, **tags}), origin, nodes=shape.nodes * scale + shift, sphere=sphere
    )


def placed_nodes(shape: Surface, at: Any, unit: str | None) -> Any:
    """The nodes of a body where it stands in its scene."""
    return shape.nodes * scale_between(origin_of(shape).unit, unit) + namespace(at).array(at)


def scale_between(own: str | None, unit: str | None) -> float:
    """The factor that takes lengths from their own unit to another. Those that have none are taken to be in it."""
    return 1.0 if own is None or unit is None else metres_per(own) / metres_per(unit)


def in_unit(shape: Surface, unit: str | None) -> Surface:
    """The shape in the scene's unit, with a note if its file states another."""
    scale, origin = scale_between(origin_of(shape).unit, unit), origin_of(shape)
    if math.isclose(scale, 1):
        return shape
    note = Note(f"{shape.name} is in {origin.unit}, and was scaled by {scale:g} to the scene's {unit}.")
    origin = replace(origin, unit=unit, warnings=(*origin.warnings, note), deviation=origin.deviation * scale)
    mesh = mesh_of(shape)
    return wrap(Mesh(mesh.nodes * scale, mesh.faces, mesh.regions), replace(origin, exact=None, part=None, solids={}))

"""The options of a function or a command, as a short way to write a scene or to change one."""

from dataclasses import replace
from typing import Any

from qopt.errors import InputError
from qopt.geometry.surface import Surface, reference_of
from qopt.inputs import checks
from qopt.runtime.arrays import Real
from qopt.scene import values
from qopt.scene.boards.board import Board
from qopt.scene.boards.places import feeds_from
from qopt.scene.boards.stack import is_perfect, values_from
from qopt.scene.parts import (
    AntennaRegion,
    AntennaVolume,
    Body,
    Conductor,
    Dielectric,
    Filling,
    GroundPlane,
    Part,
    Plating,
    Port,
)
from qopt.scene.scene import Scene, with_parts
from qopt.scene.solids import with_solids_apart

ByProperty = dict[str, dict[str | None, Real]]
"""For each property of a material that is given, its values by tag. A plain number has the tag None."""


def scene_of(
    shape: Surface | Scene,
    *,
    antenna: Any = None,
    antenna_volume: Any = None,
    ground: bool = False,
    permittivity: Any = None,
    permeability: Any = None,
    loss_tangent: Any = None,
    metal: Any = None,
    conductivity: float | None = None,
    surface_resistance: float | None = None,
    thickness: Any = None,
    part: Any = None,
    layers: Any = None,
    feed: Any = None,
    feed_axis: Any = None,
) -> Scene:
    """The scene that a shape and the options say together. An option takes the place of what a scene has of its kind.

    The ports that `feed` names or places come first, and the scene's other ports stay behind them.
    """
    typed = {"permittivity": permittivity, "permeability": permeability, "loss_tangent": loss_tangent}
    materials = {name: values.by_tag(name, value) for name, value in typed.items() if value is not None}
    scene = shape if isinstance(shape, Scene) else _of_surface(shape)
    of_board = {"thickness": thickness, "part": part, "layers": layers}
    of_board = {name: value for name, value in of_board.items() if value is not None}
    if scene.board is not None:
        board, materials = _board(scene.board, materials, of_board, conductivity, surface_resistance)
        scene = with_parts(scene, [board if isinstance(own, Board) else own for own in scene.parts])
        if is_perfect(conductivity):
            scene, conductivity = with_parts(scene, scene.parts, conductivity=None, surface_resistance=None), None
        if feed_axis is not None:
            raise InputError("The pads of a circuit board give its feed a direction. Leave out the feed axis.")
    elif of_board:
        raise InputError(
            f"{next(iter(of_board))} is of a circuit board, and {scene.name} has none. Leave it out, or give a KiCad "
            "or Gerber file."
        )
    tags = frozenset(tag for by_tag in materials.values() for tag in by_tag if tag is not None)
    scene = with_solids_apart(scene, tags, plated=metal is None)

    parts = _with_materials(scene, materials, tags)
    if antenna is not None or antenna_volume is not None:
        parts = [*_without(parts, AntennaRegion | AntennaVolume), *_antenna(antenna, antenna_volume)]
    if metal is not None:
        parts = [*_without(parts, Plating), Plating(metal)]
    if feed is not None or feed_axis is not None:
        parts = [*_without(parts, Port), *_ports(scene, feed, feed_axis)]
    if ground and not scene.ground:
        parts.append(GroundPlane())
    of_metal = {"conductivity": conductivity, "surface_resistance": surface_resistance}
    scene = with_parts(scene, parts, **(of_metal if any(value is not None for value in of_metal.values()) else {}))

    has_antenna = scene.antenna or scene.volume is not None or scene.ports
    if (scene.plating is not None and not scene.materials) or (metal is not None and not has_antenna):
        raise InputError(
            "Metal is marked on bodies of a material, beside an antenna region. Add a permittivity or a "
            "permeability, and the region in which currents are free."
        )
    return scene


def _of_surface(surface: Surface) -> Scene:
    reference_of(surface)
    return Scene(Conductor(surface), name=surface.name)


def _board(
    board: Board, materials: ByProperty, given: dict[str, Any], conductivity: Any, surface_resistance: Any
) -> tuple[Board, ByProperty]:
    """The board with the options that are for it, and the materials that are for others. A plain value is its own."""
    own = None, board.name
    changes: dict[str, Any] = {name: by_tag[tag] for name, by_tag in materials.items() for tag in own if tag in by_tag}
    if "permeability" in changes:
        raise InputError("A circuit board has no permeability. Give one to another body by its name, as in core=10.")
    changes |= {name: value for name, value in given.items() if name != "part"}
    if "part" in given:
        typed = dict(values_from("part", given["part"]))
        kept = {name: text for name, text in board.values if name.casefold() not in map(str.casefold, typed)}
        changes["values"] = kept | typed
    if is_perfect(conductivity) and surface_resistance is not None:
        raise InputError("Give either a surface resistance or a conductivity, not both.")
    if conductivity is not None or surface_resistance is not None:
        changes["conductivity"] = conductivity if is_perfect(conductivity) else None
    others: ByProperty = {
        name: {tag: x for tag, x in by_tag.items() if tag not in own} for name, by_tag in materials.items()
    }
    return replace(board, **changes), others


def _without(parts: list[Part], kind: Any) -> list[Part]:
    return [part for part in parts if not isinstance(part, kind)]


def _antenna(regions: Any, volume: Any) -> list[Part]:
    places = () if regions is None else values.selections("antenna", regions)
    if regions is not None and not places:
        raise InputError("The list of antenna regions is empty. Give a tag or a box, or None for currents everywhere.")
    return [*map(AntennaRegion, places), *([] if volume is None else [AntennaVolume(volume)])]


def _with_materials(scene: Scene, materials: ByProperty, tags: frozenset[str]) -> list[Part]:
    """A value by tag is for the body of that name, or else a filling. A plain one is for every material.

    In a scene with no material, a plain permittivity or permeability fills all closed bodies.
    """
    plain = {name: by_tag[None] for name, by_tag in materials.items() if None in by_tag}

    def given_for(tag: str | None) -> dict[str, Any]:
        return plain | {name: by_tag[tag] for name, by_tag in materials.items() if tag in by_tag}

    parts, names = [], iter(body.name for body in scene.bodies)
    for part in scene.parts:
        tag = next(names) if isinstance(part, Body) else part.tag if isinstance(part, Filling) else None
        if isinstance(part, Dielectric | Filling):
            part = replace(part, **given_for(tag))
        elif isinstance(part, Conductor) and tag in tags:
            part = Dielectric(part.shape, name=tag, at=part.at, **given_for(tag))
        parts.append(part)

    if plain and not scene.materials and (not tags or plain.keys() != {"loss_tangent"}):
        parts.append(Filling(**given_for(None)))
    for_all = next((filling for filling in scene.fillings if filling.tag is None), Filling())
    others = tags - {body.name for body in scene.bodies} - {filling.tag for filling in scene.fillings}
    return [*parts, *(replace(for_all, tag=tag, **given_for(tag)) for tag in sorted(others))]


def _ports(scene: Scene, feed: Any, axis: Any) -> list[Port]:
    if feed is None and len(scene.ports) != 1:
        raise InputError("A feed axis belongs to one feed. Say which, by a port's name, a tag or a box such as x=-1:1.")
    known = {port.where: port for port in scene.ports} | {port.name: port for port in scene.ports}
    places = [scene.ports[0].name] if feed is None else feeds_from("feed", feed)
    if not places:
        raise InputError("The list of feeds is empty. Give a port's name, a tag or a box such as x=-1:1.")
    fed = [known.get(place) or Port(place) for place in places]
    others = [port for port in scene.ports if port not in fed]
    if axis is not None:
        fed = [replace(port, axis=checks.direction("feed_axis", axis)) for port in fed]
    return [*fed, *others]

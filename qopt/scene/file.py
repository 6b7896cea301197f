"""A scene from a TOML file. Its tables are the parts, and the keys at its top are the options of the same names."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from qopt import shapes
from qopt.errors import FileError, InputError
from qopt.files.boards import is_board, read_board
from qopt.files.load import load_surface
from qopt.geometry.surface import Surface, mesh_of
from qopt.inputs.units import metres_per
from qopt.messages.text import plain
from qopt.scene import values
from qopt.scene.boards.board import Board
from qopt.scene.document import naming, read_document, require_keys, tables_of, typed
from qopt.scene.moving import moved_parts, moved_shape
from qopt.scene.parts import (
    MATERIAL,
    METAL,
    AntennaRegion,
    AntennaVolume,
    Conductor,
    Dielectric,
    Filling,
    GroundPlane,
    Lumped,
    Part,
    Plating,
    Port,
)
from qopt.scene.placing import in_unit
from qopt.scene.scene import Scene
from qopt.scene.solids import with_solids_apart
from qopt.scene.typed_shapes import built_in

_TABLES: dict[str, Any] = {"filling": Filling, "port": Port, "lumped": Lumped}
_OF_SCENE = "unit", "name", "ground", *METAL, "antenna", "antenna_volume", "metal"
_OF_SHAPE = "shape", "region", "outline", "holes", "at"
_OF_BODY = "name", *_OF_SHAPE, *MATERIAL, *METAL
_OF_BOARD = "shape", *(field.name for field in fields(Board)[1:])

_MOST_PARTS = 2000
_MOST_NESTED = 8


def is_scene_file(path: Any) -> bool:
    return Path(path).suffix.lower() == ".toml"


def read_scene(path: str | os.PathLike[str], within: tuple[str, ...] = ()) -> Scene:
    """`within` holds the real paths of the scene files that include this one."""
    file = Path(os.path.expanduser(path))
    if os.path.realpath(file) in within:
        raise InputError(f"{plain(file.name)} includes itself. Name a mesh or CAD file, or a built-in shape.")
    if len(within) > _MOST_NESTED:
        raise InputError(f"Scenes lie more than {_MOST_NESTED} deep in each other. Put their bodies into one file.")
    document = read_document(file)
    with naming(file.name):
        require_keys(document, [*_OF_SCENE, "body", *_TABLES])
        unit = typed(document, "unit", str, '"mm"')
        if unit is not None:
            metres_per(unit)
        parts: list[Part] = []
        for entry, table in tables_of(document, "body"):
            with naming(entry):
                parts += _body(table, document, file.parent, (*within, os.path.realpath(file)))
            if len(parts) > _MOST_PARTS:
                raise InputError(f"There are over {_MOST_PARTS:,} parts. Join small bodies in one mesh or CAD file.")
        if not parts:
            raise InputError('There is no body. Add a line [[body]], and below it one such as shape = "sphere".')
        parts += [*_from_options(document, file.parent), *_from_tables(document)]
        of_metal = {key: document.get(key) for key in METAL}
        scene = Scene(*parts, unit=unit, name=typed(document, "name", str, '"tracker"', file.name), **of_metal)
        _require_gaps_on_bodies(scene)
        return with_solids_apart(scene)


def _body(table: dict[str, Any], document: dict[str, Any], folder: Path, within: tuple[str, ...]) -> list[Part]:
    text = typed(table, "shape", str, '"board.step"', "")
    if (path := _board_at(text, folder)) is not None:
        require_keys(table, _OF_BOARD, _OF_SCENE)
        return [Board(read_board(path), **{key: value for key, value in table.items() if key != "shape"})]
    require_keys(table, _OF_BODY, _OF_SCENE)
    if is_scene_file(text):
        return _included(table, document, read_scene(_existing(table["shape"], folder), within))
    given = {key: value for key, value in table.items() if key == "at" or key not in _OF_SHAPE}
    if given.keys().isdisjoint(MATERIAL):
        return [Conductor(_shape(table, folder), **given)]
    if not given.keys().isdisjoint(METAL):
        raise InputError(
            "A body is metal or of a material, and this one has keys of both. Give a dielectric a loss_tangent, and "
            "the metal on it a conductivity at the top of the file."
        )
    return [Dielectric(_shape(table, folder), **given)]


def _shape(table: dict[str, Any], folder: Path) -> Surface:
    text, region = typed(table, "shape", str, '"board.step"'), typed(table, "region", str, '"board"')
    if ("outline" in table) == (text is not None):
        raise InputError('Give either a shape, such as shape = "box:x=70,y=40,z=1.6" or a file, or an outline.')
    if "holes" in table and text is not None:
        raise InputError("Only an outline has holes. Leave them out, or give an outline in place of the shape.")
    found = None if text is None else built_in(text, folder)
    if region is not None and (text is None or found):
        raise InputError("Only a file has regions. Leave the region out.")
    if text is None:
        return shapes.polygon(table["outline"], typed(table, "holes", list, "[[[1, 1], [2, 1], [2, 2]]]", ()))
    return found[0](**found[1]) if found else load_surface(_existing(text, folder), region, "auto")


def _paths(text: str, folder: Path) -> list[Path]:
    """What a path from the scene's folder may name, with either kind of slash."""
    return [folder / os.path.expanduser(way) for way in (text, text.replace("\\", "/")) if "\0" not in way]


def _board_at(text: str, folder: Path) -> Path | None:
    if not text or text.partition(":")[0].strip().lower() in shapes.BY_SIZES:
        return None
    if text.lower().endswith((".kicad_pcb", ".zip")):
        _existing(text, folder)
    return next((path for path in _paths(text, folder) if os.path.exists(path) and is_board(path)), None)


def _existing(text: str, folder: Path) -> Path:
    for path in _paths(text, folder):
        if os.path.isfile(path):
            return path
    raise FileError(
        f"There is no file {text!r} in {plain(os.path.abspath(folder))}. Give its path from the scene file's folder, "
        f"or a built-in shape: {', '.join(shapes.BY_SIZES)}."
    )


def _included(table: dict[str, Any], document: dict[str, Any], inner: Scene) -> list[Part]:
    """The parts of another scene, at their place and in the unit of this one."""
    if others := [key for key in table if key not in ("shape", "at")]:
        raise InputError(f"{inner.name} is a scene, whose bodies have their own names and materials. Drop {others[0]}.")
    for key in ("ground", *METAL):
        if getattr(inner, key) and getattr(inner, key) != document.get(key):
            raise InputError(f"{inner.name} sets {key}, which is of a whole scene. Give this file the same value.")
    if inner.unit is not None and "unit" not in document:
        raise InputError(f'{inner.name} has a unit and this file has none. Add one at its top: unit = "{inner.unit}".')
    return moved_parts(inner, _place(table), document.get("unit"))


def _place(table: dict[str, Any]) -> np.ndarray:
    return np.array(values.position("at", table.get("at", (0, 0, 0))))


def _from_options(document: dict[str, Any], folder: Path) -> list[Part]:
    parts: list[Part] = [*map(AntennaRegion, values.selections("antenna", document.get("antenna", [])))]
    volume = document.get("antenna_volume")
    if isinstance(volume, dict) and not volume.keys() <= set("xyz"):
        with naming("antenna_volume"):
            require_keys(volume, ("shape", "region", "at"), _OF_SCENE)
            volume = moved_shape(in_unit(_shape(volume, folder), document.get("unit")), _place(volume))
    parts += [] if volume is None else [AntennaVolume(volume)]
    parts += [Plating(document["metal"])] if "metal" in document else []
    return [*parts, GroundPlane()] if typed(document, "ground", bool, "true") else parts


def _from_tables(document: dict[str, Any]) -> list[Part]:
    parts = []
    for kind, make in _TABLES.items():
        keys = [field.name for field in fields(make)]
        for entry, table in tables_of(document, kind):
            with naming(entry):
                require_keys(table, keys, _OF_SCENE)
                if keys[0] not in table:
                    example = '"substrate"' if make is Filling else '"x=-1:1", or the name of a body'
                    raise InputError(f"It does not say where it is. Add a line such as {keys[0]} = {example}.")
                parts.append(make(**table))
    return parts


def _require_gaps_on_bodies(scene: Scene) -> None:
    """Refuse a box that is clear of all faces. Whether it crosses a conductor shows only once the mesh is cut."""
    gaps = [("port", port) for port in scene.ports] + [("lumped part", part) for part in scene.lumped]
    if not gaps or scene.board is not None:
        return
    meshes = [(mesh_of(in_unit(body.shape, scene.unit)), body.at) for body in scene.bodies]
    faces = [mesh.nodes[mesh.faces] + at for mesh, at in meshes]
    low, high = (np.concatenate([extreme(points, axis=1) for points in faces]) for extreme in (np.min, np.max))
    slack = 1e-3 * (high.max(axis=0) - low.min(axis=0)).max()
    for kind, gap in gaps:
        if isinstance(gap.where, str):
            continue
        if not ((low <= np.array(gap.where[1::2]) + slack) & (high >= np.array(gap.where[::2]) - slack)).all(1).any():
            spans = ",".join(f"{a}={b:.4g}:{c:.4g}" for a, b, c in zip("xyz", low.min(0), high.max(0), strict=True))
            raise InputError(
                f"The {kind} {gap.name!r} at {values.selection_text(gap.where)} touches nothing. The bodies span "
                f"{spans}. Put the box across a conductor, or let it reach both sides of a gap."
            )

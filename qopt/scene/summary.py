"""What a scene holds, as plain values and in words."""

from dataclasses import fields
from typing import Any

from qopt.geometry.surface import Surface
from qopt.scene.boards.board import Board
from qopt.scene.boards.markings import quantity_text
from qopt.scene.parts import CIRCUIT, MATERIAL, METAL, Dielectric
from qopt.scene.scene import Scene
from qopt.scene.values import RANGES, selection_text

_SYMBOLS = dict(zip(MATERIAL, ("εr", "μr", "tanδ"), strict=True))
_UNITS = dict(zip((*CIRCUIT, *METAL), ("Ω", "H", "F", "S/m", "Ω a square"), strict=True))


def contents(scene: Scene) -> dict[str, Any]:
    """The parts of a scene for JSON, with shapes by their names and boxes as they are typed."""

    def shown(name: str, value: Any) -> Any:
        return _place(value) if name in ("shape", "where") else list(value) if isinstance(value, tuple) else value

    def of(part: Any) -> dict[str, Any]:
        if isinstance(part, Board):
            own = {"name": part.name, "shape": part.artwork.name, "at": list(part.at), **part.material}
            return own | {
                "thickness": part.placed.thickness,
                "values": dict(part.values),
                "layers": shown("", part.layers),
            }
        return {field.name: shown(field.name, getattr(part, field.name)) for field in fields(part)}

    return {
        "bodies": [{"kind": type(body).__name__.lower(), **of(body)} for body in scene.bodies],
        "fillings": [*map(of, scene.fillings)],
        "metal": None if scene.plating is None else [*map(_place, scene.plating)],
        "antenna": [*map(_place, scene.antenna)],
        "antenna_volume": None if scene.volume is None else _place(scene.volume),
        "ports": [*map(of, scene.ports)],
        "lumped": [*map(of, scene.lumped)],
        "ground": scene.ground,
        **{name: getattr(scene, name) for name in METAL},
    }


def summary(scene: Scene) -> list[tuple[str, str]]:
    """A row for each part: its kind, and what it is."""
    rows = []
    for body in scene.bodies:
        at = f" at ({', '.join(f'{x:g}' for x in body.at)})" if any(body.at) else ""
        if isinstance(body, Board):
            made_of = f"{body.placed.thickness:g} mm, {material_text(body.placed)}"
            rows.append(("board", f"{body.name}: {body.artwork.name}{at}; {made_of}"))
            continue
        is_bare = isinstance(body, Dielectric)
        made_of = material_text(body) if is_bare else ", ".join(_quantities(body, METAL))
        text = f"{body.name}: {body.shape.name}{at}" + (f"; {made_of}" if made_of else "")
        rows.append(("dielectric" if is_bare else "body" if scene.fillings else "conductor", text))
    rows += [("filling", f"{part.tag or 'closed bodies'}: {material_text(part)}") for part in scene.fillings]
    rows += [] if scene.plating is None else [("plating", " and ".join(map(_place, scene.plating)) or "none")]
    rows += [("metal", text) for text in _quantities(scene, METAL)]
    rows += [("antenna", _place(where)) for where in scene.antenna]
    rows += [] if scene.volume is None else [("antenna", f"the volume {_place(scene.volume)}")]
    rows += [("port", f"{port.name}: {_gap(port)}") for port in scene.ports]
    for part in scene.lumped:
        joint = " in parallel with " if part.parallel else " in series with "
        rows.append(("lumped", f"{part.name}: {_gap(part)}; {joint.join(_quantities(part, CIRCUIT))}"))
    return [*rows, ("ground", "an infinite plane at z = 0")] if scene.ground else rows


def material_text(material: Any) -> str:
    """Such as "εr = 4.4, tanδ = 0.02": those properties that are not air's."""
    given = [name for name in MATERIAL if getattr(material, name, RANGES[name][0]) != RANGES[name][0]]
    return ", ".join(f"{_SYMBOLS[name]} = {getattr(material, name):g}" for name in given) or "air"


def _place(where: Any) -> str:
    return where.name if isinstance(where, Surface) else selection_text(where)


def _gap(gap: Any) -> str:
    if gap.axis is None:
        return _place(gap.where)
    along = [f"{'-' * (x < 0)}{name}" for name, x in zip("xyz", gap.axis, strict=True) if x]
    return f"{_place(gap.where)} along {along[0] if len(along) == 1 else ','.join(f'{x:.3g}' for x in gap.axis)}"


def _quantities(owner: Any, names: tuple[str, ...]) -> list[str]:
    texts = []
    for name in names:
        if (value := getattr(owner, name)) is not None:
            texts.append(quantity_text(value, _UNITS[name]))
    return texts

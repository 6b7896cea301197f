"""What a scene's board holds and what was found on it, as plain values and in words."""

import shlex
from typing import Any, NamedTuple

from shapely import Geometry

from qopt.errors import InputError
from qopt.geometry.artwork import Area, Artwork, Bridge
from qopt.scene.boards.circuit import Circuit
from qopt.scene.boards.clearance import extent_text, likely_clearances, named_areas
from qopt.scene.boards.likely import Likely, likely_feeds
from qopt.scene.boards.places import span_text
from qopt.scene.boards.resolved import circuit_in, clearance_in, metal_of_board
from qopt.scene.boards.stack import spaces_of
from qopt.scene.scene import Scene
from qopt.scene.summary import summary


class Survey(NamedTuple):
    artwork: Artwork
    metal: dict[str, float]
    areas: dict[str, Area]
    feeds: tuple[Likely, ...]
    clearances: list[Geometry]
    """The likely ones."""
    circuit: Circuit
    chosen: tuple[Geometry, str] | None
    """The clearance that a bound would take, and words for it."""


def survey_of(scene: Scene) -> Survey:
    assert scene.board is not None
    artwork, circuit = scene.board.placed, circuit_in(scene)
    clearances = likely_clearances(artwork)
    try:
        chosen = clearance_in(scene, circuit)
    except InputError:
        if scene.antenna:
            raise
        chosen = None
    return Survey(
        artwork, metal_of_board(scene), named_areas(artwork), likely_feeds(artwork), clearances, circuit, chosen
    )


def facts_of(survey: Survey) -> dict[str, Any]:
    """For JSON. Lengths are in mm, and lists of layers go from the top down."""
    artwork = survey.artwork
    names = [layer.name for layer in artwork.layers]

    def region(shape: Geometry) -> dict[str, Any]:
        return {"box": span_text(shape), "area": shape.area}

    def strip(bridge: Bridge) -> dict[str, Any]:
        ends = {"start": list(bridge.start), "end": list(bridge.end), "layers": [names[n] for n in bridge.layers]}
        return bridge._asdict() | ends

    return {
        "format": artwork.format,
        "outline": region(artwork.outline),
        "layers": [{"name": layer.name, "z": layer.z, "thickness": layer.thickness} for layer in artwork.layers],
        "copper_area": [layer.copper.area for layer in artwork.layers],
        **{name: getattr(artwork, name) for name in ("thickness", "permittivity", "loss_tangent", "mask_thickness")},
        "conductivity": survey.metal.get("conductivity"),
        "assumed": sorted(artwork.assumed),
        "vias": len(artwork.vias),
        "components": len(artwork.components),
        "rule_areas": [
            {"name": name, **region(area.shape), "layers": [names[n] for n in area.layers]}
            for name, area in survey.areas.items()
        ],
        "likely_feeds": [likely._asdict() | {"point": list(likely.point)} for likely in survey.feeds],
        "likely_clearances": [*map(region, survey.clearances)],
        "clearance": survey.chosen and region(survey.chosen[0]),
        "ports": [*map(strip, survey.circuit.ports)],
        "parts": [
            strip(part.bridge) | {name: value for name, value in part._asdict().items() if name != "bridge"}
            for part in survey.circuit.parts
        ],
    }


def board_rows(scene: Scene, survey: Survey) -> list[tuple[str, str]]:
    """Names and values. A name stands only on the first of its rows."""
    artwork, circuit = survey.artwork, survey.circuit
    left, bottom, right, top = artwork.outline.bounds
    size = f"{right - left:.4g} × {top - bottom:.4g} × {artwork.thickness:.4g} mm{_mark(artwork, 'thickness')}"
    parts = f"{len(artwork.components):,} parts" if artwork.components else "no named parts"
    chosen = (
        [survey.chosen[1] + ("" if scene.antenna else ", unless --antenna is given")]
        if survey.chosen
        else ["none found; give --antenna a box"]
    )
    others = [shape for shape in survey.clearances if not _is_within(shape, survey)]
    feeds = [(f"--feed {shlex.quote(likely.feed)}", likely.why) for likely in survey.feeds]
    areas = [(f"--antenna {shlex.quote(name)}", extent_text(area.shape)) for name, area in survey.areas.items()]
    sections = {
        "size": [f"{size}; {span_text(artwork.outline)}"],
        "read as": [f"{artwork.format}, {len(artwork.vias):,} vias, {parts}".replace(", 1 parts", ", 1 part")],
        "stack-up": _stack_up(survey),
        "likely feeds": _aligned(feeds) or ["none found; give --feed a part, a pad such as L1.1, or a point x,y"],
        "rule areas": _aligned(areas),
        "clearance": chosen,
        "also likely": [f"--antenna {span_text(shape)}" for shape in others],
        "ports": [f"{port.name}: {_strip_text(artwork, port)}" for port in circuit.ports],
        "parts": [*map(str, circuit.parts)] or (["none fitted"] if circuit.ports else []),
    }
    others_of_scene = [row for row in summary(scene) if row[0] not in ("antenna", "port", "metal")]
    rows = [("" if n else name, text) for name, texts in sections.items() for n, text in enumerate(texts)]
    return [*others_of_scene, *rows] if len(others_of_scene) > 1 else rows


def _is_within(shape: Geometry, survey: Survey) -> bool:
    return survey.chosen is not None and bool((shape & survey.chosen[0]).area > 0.8 * shape.area)


def _mark(artwork: Artwork, *names: str) -> str:
    return " (assumed)" if artwork.assumed.intersection(names) else ""


def _stack_up(survey: Survey) -> list[str]:
    artwork, rows = survey.artwork, []
    for layer, space in zip(artwork.layers, [*spaces_of(artwork), None], strict=True):
        rows.append((layer.name, f"{layer.copper.area:.1f} mm² of copper at z = {layer.z:.4g}"))
        rows += [] if space is None else [("", f"{space:.4g} mm{_mark(artwork, 'thickness', 'spacing')}")]
    material = f"εr = {artwork.permittivity:.4g}{_mark(artwork, 'permittivity')}"
    rows.append(("substrate", f"{material}, tanδ = {artwork.loss_tangent:.3g}{_mark(artwork, 'loss_tangent')}"))
    units = {"conductivity": "S/m", "surface_resistance": "Ω a square"}
    metal = next((f"{value:.3g} {units[name]}" for name, value in survey.metal.items()), "perfect")
    rows.append(("copper", f"{artwork.layers[0].thickness:g} mm{_mark(artwork, 'copper')}, {metal}"))
    mask = f"{artwork.mask_thickness:g} mm" if artwork.mask_thickness else "none"
    return _aligned([*rows, ("mask", mask + _mark(artwork, "mask"))])


def _aligned(rows: list[tuple[str, str]]) -> list[str]:
    width = max((len(first) for first, _ in rows), default=0)
    return [f"{first:{width}}  {second}" for first, second in rows]


def _strip_text(artwork: Artwork, bridge: Bridge) -> str:
    first, second = (artwork.layers[n].name for n in bridge.layers)
    start, end = (f"{x:.2f},{y:.2f}" for x, y in (bridge.start, bridge.end))
    if first == second:
        return f"from {start} to {end} on {first}, {bridge.width:.2g} mm wide"
    return f"from {first} straight to {second}, between {start} and {end}"

"""A board as few shapes: a sheet on each layer, the slab of stitched ground, vias, gaps and the substrate."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, LineString, Polygon

from qopt.errors import MeshError
from qopt.geometry.artwork import Artwork, Bridge
from qopt.geometry.boards.ground import closed, exposed, joined, recessed, without_islands
from qopt.geometry.boards.outlines import GRID, Drawing, area_of, distance_from, grown, polygons_of
from qopt.geometry.boards.vias import across, vias_kept

_FINEST = 0.09
"""In mm, the tolerance of the antenna's own outline, which is a third of a narrow track."""
_OF_A_ROOM = 0.02
"""The same round a clearance, in parts of its mean width."""
_SLOPE = 0.07
"""By which the tolerance grows with the distance from the antenna."""
_FARTHEST = 0.2
"""In radii of the board, beyond which it grows no more: Q goes as the cube of the board's length."""
_CHANNEL = 0.35
"""In mm, the space beside the antenna that is never closed."""
_STUB = 0.15
"""In mm, how far a bridge reaches into the copper at its ends, and is kept clear along its sides."""


class Ribbon(NamedTuple):
    """An upright strip between two layers."""

    line: LineString
    layers: tuple[int, int]
    tag: str | None = None


class Patch(NamedTuple):
    """A tagged part of some sheets."""

    tag: str
    shape: Geometry
    layers: tuple[int, ...]


class Simplified(NamedTuple):
    heights: tuple[float, ...]
    sheets: tuple[Geometry, ...]
    slab: Geometry
    ribbons: tuple[Ribbon, ...]
    patches: tuple[Patch, ...]
    substrate: Geometry
    focus: Geometry
    """The antenna or its room, from above."""
    lined: tuple[int, ...]
    """The layers whose rims matter: the outer ones, and those of the antenna."""

    @property
    def track_width(self) -> float:
        """The mean width of that."""
        return float(2 * self.focus.area / self.focus.length)


def strip_of(bridge: Bridge, longer: float = 0.0, wider: float = 0.0) -> Polygon:
    start, end = complex(*bridge.start), complex(*bridge.end)
    along = (end - start) / abs(end - start)
    start, end, across = start - longer * along, end + longer * along, 1j * along * (bridge.width / 2 + wider)
    return Polygon([(z.real, z.imag) for z in (start - across, end - across, end + across, start + across)])


def _is_flat(bridge: Bridge) -> bool:
    return bridge.layers[0] == bridge.layers[1]


def _grounds(
    artwork: Artwork, rests: Sequence[Geometry], focus: Geometry, scale: float
) -> tuple[list[Geometry], Geometry]:
    rough = shapely.simplify(focus, _FINEST)
    layers = [closed(rest, rough, artwork.outline, scale) for rest in rests]
    layers = [without_islands(layer, rough, scale) for layer in layers]
    return joined(layers, rough, artwork, scale)


def _pieces(shape: Geometry, focus: Geometry) -> tuple[int, int]:
    """How many separate pieces touch the antenna, and how many of their holes do."""
    pieces = [piece for piece in polygons_of(shape) if piece.intersects(focus)]
    holes = [hole for piece in pieces for hole in piece.interiors if hole.dwithin(focus, _FINEST)]
    return len(pieces), sum(Polygon(hole).area > _STUB**2 for hole in holes)


def _drawn(
    sheets: Sequence[Geometry], own: Sequence[Geometry], focus: Geometry, pins: np.ndarray, finest: float, slope: float
) -> tuple[Drawing, list[Geometry]]:
    """The sheets with few corners. If that would short or cut the antenna's `own` copper, with more of them."""
    distance, farthest = distance_from(focus), _FARTHEST * float(np.nanmax(shapely.minimum_bounding_radius(sheets)))

    def tolerance(least: float, points: np.ndarray) -> np.ndarray:
        return least + slope * np.minimum(distance(points), farthest)

    for least in finest / 2.0 ** np.arange(5):
        drawing = Drawing(partial(tolerance, least), pins)
        drawn = [Polygon()] * len(sheets)
        for number in sorted(range(len(sheets)), key=lambda number: -own[number].area):
            drawn[number] = drawing.add(drawing.traced(sheets[number]))
        if all(_pieces(a, mine) == _pieces(b, mine) for a, b, mine in zip(sheets, drawn, own, strict=True)):
            return drawing, drawn
    raise MeshError(
        f"Copper comes within {2 * least:.3f} mm of the antenna, or joins it by no more than that, which no etching "
        "can make. Open or close that place in the layout."
    )


def _ribbon(drawing: Drawing, sheets: Sequence[Geometry], lines: Sequence[LineString], layers: Sequence[int]) -> Ribbon:
    """The longest part of any of the lines that has copper on the first and the last layer."""
    both = sheets[layers[0]] & sheets[layers[-1]]
    parts = shapely.get_parts(shapely.intersection(lines, both))
    longest = max(parts, key=lambda part: round(part.length, 3), default=LineString())
    if longest.length == 0:
        return Ribbon(LineString(), (layers[0], layers[-1]))
    ends = shapely.get_coordinates(longest)[[0, -1]] @ [1, 1j]
    moved = drawing.onto_lines(ends)
    ends = moved if abs(moved[1] - moved[0]) > longest.length / 2 else ends
    return Ribbon(LineString(np.column_stack([ends.real, ends.imag])), (layers[0], layers[-1]))


def _finished(
    artwork: Artwork,
    drawing: Drawing,
    sheets: list[Geometry],
    slab: Geometry,
    focus: Geometry,
    own: Sequence[Geometry],
) -> Simplified:
    if slab:  # Its far side is that of the sheets as they were drawn.
        slab = recessed(area_of(sheets[0] & sheets[-1]), focus, artwork)
        slab = drawing.with_tolerance(artwork.thickness / 6).traced(slab)
        slab = drawing.add(area_of(slab.difference(grown(focus, artwork.thickness / 20), grid_size=GRID)))
    whole = shapely.union_all([drawing.traced(artwork.outline), *sheets], grid_size=GRID)
    substrate = area_of(whole.difference(slab, grid_size=GRID))
    substrate = area_of(grown(grown(substrate, -_STUB / 2), _STUB).intersection(substrate, grid_size=GRID))
    vias = [_ribbon(drawing, sheets, across(via), on) for via, on in vias_kept(artwork, sheets, own, slab, focus)]
    ribbons = tuple(ribbon for ribbon in vias if ribbon.line.length)
    lined = tuple(number for number, copper in enumerate(own) if copper or number in (0, len(own) - 1))
    heights = tuple(layer.z for layer in artwork.layers)
    return Simplified(heights, tuple(sheets), slab, ribbons, (), substrate, focus, lined)


def as_fed(artwork: Artwork, antenna: Sequence[Geometry], bridges: Sequence[Bridge], scale: float) -> Simplified:
    """With the antenna's copper on each layer, and a patch or a ribbon for each bridge, tagged with its name."""
    flat = [bridge for bridge in bridges if _is_flat(bridge)]
    own = [
        shapely.union_all([copper, *(strip_of(bridge) for bridge in flat if bridge.layers[0] == number)])
        for number, copper in enumerate(antenna)
    ]
    focus = shapely.union_all(own)
    rests = [layer.copper - grown(copper, 1e-3) for layer, copper in zip(artwork.layers, antenna, strict=True)]
    grounds, slab = _grounds(artwork, rests, focus, scale)

    # Beside the antenna, the copper stays as it is drawn.
    sheets = []
    for layer, ground, mine in zip(artwork.layers, grounds, own, strict=True):
        sheets.append((ground - grown(mine, _CHANNEL)) | area_of(layer.copper & grown(mine, _CHANNEL + 1e-3)))
    sheets = exposed(sheets, slab, focus, artwork.thickness)
    sheets = [sheet | copper if copper else sheet for sheet, copper in zip(sheets, antenna, strict=True)]
    for bridge in flat:
        cleared = sheets[bridge.layers[0]] - strip_of(bridge, wider=_STUB)
        pieces = [cleared, strip_of(bridge, longer=_STUB), strip_of(bridge)]
        sheets[bridge.layers[0]] = shapely.union_all(pieces, grid_size=GRID / 100)

    pins = np.reshape([shapely.get_coordinates(strip_of(bridge))[:4] for bridge in flat], (-1, 2))
    drawing, sheets = _drawn(sheets, own, focus, pins, _FINEST * scale, _SLOPE * scale)
    found = _finished(artwork, drawing, sheets, slab, focus, antenna)
    upright = [
        _ribbon(drawing, sheets, [LineString([start, end])], sorted(layers))._replace(tag=name)
        for name, start, end, layers, _ in bridges
        if layers[0] != layers[1]
    ]
    patches = tuple(Patch(bridge.name, strip_of(bridge), bridge.layers[:1]) for bridge in flat)
    return found._replace(ribbons=(*found.ribbons, *upright), patches=patches)


def with_room(artwork: Artwork, patch: Patch, reach: float, scale: float) -> Simplified:
    """With the copper in a clearance taken away, and the clearance as a patch, which meets ground within `reach`."""
    tag, room, layers = patch
    grounds, slab = _grounds(artwork, [layer.copper - room for layer in artwork.layers], room, scale)
    grounds = exposed([ground - room for ground in grounds], slab, Polygon(), artwork.thickness)
    ground = shapely.union_all([grounds[number] for number in layers])
    room = area_of(room | (grown(grown(room | ground, reach / 2), -reach / 2) & grown(room, reach)) - ground)
    filled = [grown(grown(sheet | room, _CHANNEL), -_CHANNEL) for sheet in grounds]
    sheets = [filled[number] if number in layers else sheet for number, sheet in enumerate(grounds)]
    nothing = [Polygon()] * len(sheets)
    finest = max(_OF_A_ROOM * 2 * room.area / room.length, _FINEST)
    drawing, sheets = _drawn(sheets, nothing, room, np.zeros((0, 2)), finest * scale, _SLOPE * scale)
    patch = Patch(tag, drawing.add(drawing.traced(room)), tuple(layers))
    found = _finished(artwork, drawing, sheets, slab, room, nothing)
    ribbons = tuple(ribbon for ribbon in found.ribbons if not ribbon.line.intersects(room))
    return found._replace(ribbons=ribbons, patches=(patch,), lined=(*found.lined, *layers))

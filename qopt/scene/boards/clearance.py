"""The clearance of a board: the region, from above, that an antenna may use."""

import math

import numpy as np
import shapely
from shapely import Geometry

from qopt.errors import InputError
from qopt.geometry.artwork import Area, Artwork
from qopt.inputs.boxes import Box, box_text, region_or_box
from qopt.messages.text import plain
from qopt.scene.boards.circuit import Circuit
from qopt.scene.boards.copper import GROUND, Copper, copper_of
from qopt.scene.boards.likely import likely_antennas
from qopt.scene.boards.path import path_from
from qopt.scene.boards.places import missed, part_in, span_text
from qopt.scene.boards.pour import DETAIL, closed, grown, opened, polygons, united

_BORDER = 0.75
"""In mm, half the width of the widest bare border round a pour that is not counted as room for an antenna."""


def clearance_of(artwork: Artwork, where: str | Box | None, circuit: Circuit | None = None) -> tuple[Geometry, str]:
    """The region within the outline, and words for it.

    `where` is the name of a rule area or a box. Without it, the region is the bare board round the antenna of the
    circuit, or round the likeliest antenna.
    """
    if where is None:
        region = _found(artwork, circuit)
        return region, f"the clearance round the antenna, {extent_text(region)}"
    where = region_or_box("antenna", where)
    if isinstance(where, str):
        region = _of_area(artwork, where)
        return region, f"the rule area {plain(where)!r}, {extent_text(region)}"
    region = united(polygons(part_in(artwork, where)))
    if region.is_empty:
        mirrored = (*where[:2], -where[3] + 0, -where[2] + 0, *where[4:])
        hint = missed(artwork, box_text(mirrored) if part_in(artwork, mirrored).area else None)
        raise InputError(f"The antenna's box {box_text(where)} is off the board. {hint}")
    return region, f"the box {extent_text(region)}"


def extent_text(region: Geometry) -> str:
    return f"{span_text(region)} ({region.area:.{max(0, 2 - int(math.log10(region.area)))}f} mm²)"


def named_areas(artwork: Artwork) -> dict[str, Area]:
    """The rule areas that lie on the board. Those without a name are area1 and so on, and namesakes are one."""
    named: dict[str, Area] = {}
    taken = {area.name for area in artwork.areas}
    free = (name for n in range(1, 2 * len(artwork.areas) + 1) if (name := f"area{n}") not in taken)
    for area in artwork.areas:
        shape = united(polygons(area.shape & artwork.outline))
        if shape.area:
            name = area.name or next(free)
            named[name] = area._replace(name=name, shape=shape | named[name].shape if name in named else shape)
    return named


def _of_area(artwork: Artwork, name: str) -> Geometry:
    areas = named_areas(artwork)
    if name not in areas:
        known = f"It has: {', '.join(areas)}." if areas else "It has none."
        raise InputError(
            f"{artwork.name} has no rule area {name!r}. {known} A box such as x=40:50,y=-20:0 will do, and without "
            "--antenna qopt finds the clearance itself."
        )
    return areas[name].shape


def likely_clearances(artwork: Artwork) -> list[Geometry]:
    """The bare board round each of the likely antennas, the likeliest first."""
    copper = copper_of(artwork)
    found: list[Geometry] = []
    for node in likely_antennas(copper):
        # The parts of an antenna that a coil or a capacitor joins have one clearance.
        nodes = path_from(copper, [node], [], {}).nodes
        region = _holding(_rooms(copper, nodes), united([*map(copper.exposed, nodes)]))
        if region.area and not any(region.equals(other) for other in found):
            found.append(region)
    return found


def _found(artwork: Artwork, circuit: Circuit | None) -> Geometry:
    copper = copper_of(artwork)
    if circuit is not None and circuit.ports:
        nodes = {
            int(node)
            for layer, shape in enumerate(circuit.antenna)
            for node in copper.nodes[copper.near(shape, layer)]
            if node != GROUND
        }
        regions = [_holding(_rooms(copper, nodes), united([*map(copper.exposed, nodes)]))]
    else:
        regions = likely_clearances(artwork) or _vacant(copper)
    if not regions or regions[0].is_empty:
        areas = named_areas(artwork)
        by_name = f", or one of its rule areas: {', '.join(areas)}" if areas else ""
        raise InputError(
            f"Found no clearance on {artwork.name}: no antenna stands clear of its ground. Give --antenna a box within "
            f"{span_text(artwork.outline)}{by_name}."
        )
    return regions[0]


def _rooms(copper: Copper, antennas: set[int]) -> np.ndarray:
    """The pieces of the board that hold nothing but these nodes, and copper that is joined to nothing."""

    def is_in_the_way(node: int) -> bool:
        is_loose = not copper.pads_on(node) and copper.exposed(node).area > 0.99 * copper.shape_of({node}).area
        return node not in antennas and (copper.is_grounded(node) or not is_loose)

    ragged = copper.pieces[(copper.nodes == GROUND) & ~shapely.intersects(copper.pour, copper.pieces)]
    others = united([*(copper.exposed(node) for node in copper.outlying if is_in_the_way(node)), *ragged])
    taken = closed(copper.pour | shapely.simplify(others, DETAIL), _BORDER) if others.area else copper.pour
    return polygons(opened(copper.artwork.outline - taken, _BORDER))


def _holding(rooms: np.ndarray, antenna: Geometry) -> Geometry:
    """The rooms that hold a fair share of an antenna."""
    shares = shapely.area(shapely.intersection(rooms, antenna))
    return united(rooms[shares > 0.1 * shares.max(initial=0)])


def _vacant(copper: Copper) -> list[Geometry]:
    """On a board that has no antenna yet, the largest bare region, if it is wide enough for one."""
    rooms = [room for room in _rooms(copper, set()) if not grown(room, -1.5).is_empty]
    return sorted(rooms, key=shapely.area, reverse=True)[:1]

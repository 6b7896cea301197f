"""Which vias of a board are solved: the antenna's own, and those that no wall or nearer via stands for."""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Geometry, LineString

from qopt.geometry.artwork import Artwork, Via
from qopt.geometry.boards.outlines import GRID, polygons_of


def vias_kept(
    artwork: Artwork, sheets: Sequence[Geometry], own: Sequence[Geometry], slab: Geometry, focus: Geometry
) -> list[tuple[Via, list[int]]]:
    """Each with the layers that it joins.

    One stands for another if a straight way of copper leads to it that is short beside the distance from the antenna.
    """
    points = shapely.points(np.reshape([via[:2] for via in artwork.vias], (-1, 2)))
    distances, walls = shapely.distance(points, focus), polygons_of(slab)
    roomy = [shapely.buffer(sheet, 10 * GRID, join_style="bevel") for sheet in sheets]
    shapely.prepare([*roomy, *(layer.copper for layer in artwork.layers)])
    kept: list[tuple[Via, list[int]]] = []
    for i in np.argsort(distances)[~shapely.intersects(points, slab)[np.argsort(distances)]]:
        via, point = artwork.vias[i], points[i]
        layers = [
            number
            for number in range(via.first, via.last + 1)
            if sheets[number].contains(point) and artwork.layers[number].copper.dwithin(point, via.diameter / 2)
        ]
        is_own = any(own[number].contains(point) for number in layers)
        reach = via.diameter + (via.diameter if is_own else 0.7 * distances[i])
        others = [shapely.Point(other[:2]) for other, theirs in kept if set(layers) <= set(theirs)]
        ways = shapely.shortest_line(point, others if is_own else [*others, *walls])
        short = [way for way in ways if way.length < reach]
        if len(layers) > 1 and not any(all(roomy[number].covers(way) for number in layers) for way in short):
            kept.append((via, layers))
    return kept


def across(via: Via) -> list[LineString]:
    """The lines on which its strip may stand. A strip acts as a wire of half its width across."""
    ways = via.diameter * np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])
    return [LineString([via[:2] - way, via[:2] + way]) for way in ways]

"""The ground pour of a board from above: the solid body of its ground, without the antennas that grow out of it."""

from itertools import combinations

import numpy as np
import shapely
from shapely import Geometry

DETAIL = 0.02
"""In mm. The pour follows the edge of the copper to within this."""

TRACK = 0.45
"""Half the width of the widest line that is dropped before slits are closed, so that no meander turns solid."""
_SLIT = 0.6
"""Half the width of the slit that a track and its clearance cut into a pour."""
_CROWD = 2.5
"""How far from the ground a crowd of tracks may reach."""
_ELEMENT = 0.6, 3.0
"""The range of half the width of the widest element of an antenna. Within it, that grows with the ground."""
_LEAST = 2.0
"""Half the width of the narrowest pour. What is narrower is an arm of a dipole."""
_SMALL_HOLE = 2.0
"""In mm²."""


def polygons(shape: Geometry | np.ndarray) -> np.ndarray:
    """The pieces that have an area."""
    pieces = shapely.get_parts(shapely.get_parts(shape))
    return np.asarray(pieces[shapely.area(pieces) > 0])


def united(shapes: np.ndarray | list[Geometry]) -> Geometry:
    """The union, which is an empty polygon if there is nothing."""
    return shapely.union_all(shapes) if len(shapes) else shapely.Polygon()


def grown(shape: Geometry, distance: float) -> Geometry:
    """With its corners kept. A negative distance shrinks it."""
    with np.errstate(all="ignore"):  # GEOS divides by zero at a straight corner, and copes.
        return shapely.buffer(shape, distance, join_style="mitre", mitre_limit=2.0)


def opened(shape: Geometry, radius: float) -> Geometry:
    """Without what is narrower than twice the radius."""
    return united(polygons(grown(grown(shape, -radius), radius) & shape))


def closed(shape: Geometry, radius: float) -> Geometry:
    """Without the gaps that are narrower than twice the radius."""
    return grown(grown(shape, radius), -radius) | shape


def pour_of(ground: list[np.ndarray], others: np.ndarray) -> Geometry:
    """From the pieces of the ground on each layer, and all other pieces of copper. It is empty if nothing is wide."""
    planes = [united([*map(_plain, pieces)]) for pieces in ground]
    shadow = united(planes)
    shadow = _without_small_holes(shadow)
    pieces = polygons(closed(opened(shadow | _crowd(shadow, others), TRACK), _SLIT))
    if not len(pieces):
        return shapely.Polygon()
    largest = shapely.Polygon(max(pieces, key=shapely.area).exterior)
    inradius = shapely.maximum_inscribed_circle(largest, 0.2).length
    if inradius < _LEAST:
        return shapely.Polygon()
    radius = float(np.clip(0.3 * inradius, *_ELEMENT))
    tree = shapely.STRtree(others)
    solid = united([_filled(piece, tree, 2 * radius) for piece in pieces])
    blobs = polygons(opened(solid, radius))
    # A wide element of an antenna is left as a small blob of its own.
    areas = shapely.area(blobs)
    body = united(blobs[areas >= 0.4 * areas.max(initial=0)])
    return body if body.is_empty else _with_corners(body, planes, radius)


def _crowd(shadow: Geometry, others: np.ndarray) -> Geometry:
    """Where tracks and pads have crowded the ground out. Unlike an antenna, they hardly leave it."""
    near = shapely.simplify(shadow, 0.2).buffer(_CROWD, quad_segs=1)
    shapely.prepare([shadow, near])
    others = others[~shapely.covers(shadow, others)]
    tracks = shapely.simplify(others[shapely.covers(near, others)], 0.1)
    # Only what lies between pieces of ground counts, so that the edge of the pour stays where it is.
    between = closed(shapely.simplify(shadow, DETAIL), _CROWD)
    return united(polygons(united(shapely.buffer(tracks, _SLIT, quad_segs=1)) & between))


def _with_corners(body: Geometry, planes: list[Geometry], radius: float) -> Geometry:
    """Opening takes the corners off a ragged pour. Unlike most antennas, they have copper on several layers."""
    lost = (shapely.oriented_envelope(body) & grown(body, 2 * radius)) - grown(body, -DETAIL)
    parts = [united(polygons(plane & lost)) for plane in planes]
    doubled = united([first & second for first, second in combinations(parts, 2)])
    corners = polygons(opened(united(polygons(doubled)), TRACK))
    return united([body, *corners[shapely.intersects(body, corners)]])


def _plain(piece: Geometry) -> Geometry:
    return shapely.make_valid(shapely.simplify(_without_small_holes(piece), DETAIL, preserve_topology=False))


def _without_small_holes(shape: Geometry) -> Geometry:
    def filled(piece: Geometry) -> Geometry:
        rings = shapely.get_rings(piece)
        return shapely.Polygon(rings[0], list(rings[1:][shapely.area(shapely.polygons(rings[1:])) > _SMALL_HOLE]))

    return united([filled(piece) for piece in polygons(shape)])


def _filled(piece: Geometry, others: shapely.STRtree, rim: float) -> Geometry:
    """With only the empty holes near its rim, such as the loop between the feed and the short of an inverted-F."""

    def is_loop(ring: Geometry) -> bool:
        hole = shapely.Polygon(ring)
        is_empty = not len(others.query(grown(hole, -0.1), "intersects"))
        return bool(hole.area > _SMALL_HOLE and is_empty and ring.distance(piece.exterior) < rim)

    return shapely.Polygon(piece.exterior, [*filter(is_loop, piece.interiors)])

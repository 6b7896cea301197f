"""The copper that is not the antenna's, closed into solid ground.

A gap of width g at the distance d from the antenna changes its field by about (g/d)², so the gaps that are closed
grow in proportion to the distance. Planes above each other are joined into one slab, as their vias join them.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry, Polygon

from qopt.geometry.artwork import Artwork
from qopt.geometry.boards.outlines import area_of, grown, polygons_of

_ZONES = 0.0, 1.5, 4.5, 13.5, np.inf
_RADII = 0.21, 0.45, 1.2, 3.6
"""In mm: the distances from the antenna between which gaps are closed, and half the widest gap in each."""

_FAR = 6
"""Beyond this many thicknesses of the board from the antenna, its layers act as one."""
_DEEPEST_WALL = 2
"""In thicknesses, the farthest from the edge of the planes that vias count as its fence."""
_PLANE = 0.25
"""Two layers are planes if they overlap on this part of all the copper."""


def _without_specks(shape: Geometry, area: float) -> Geometry:
    """Without the holes that are smaller than an area."""
    return shapely.union_all(
        [
            Polygon(piece.exterior, [hole for hole in piece.interiors if Polygon(hole).area > area])
            for piece in polygons_of(shape)
        ]
    )


def closed(copper: Geometry, antenna: Geometry, outline: Geometry, scale: float) -> Geometry:
    """One layer, with its gaps closed. A `scale` below 1 moves the zones out from the antenna."""
    within = [Polygon(), *(grown(antenna, distance / scale) for distance in _ZONES[1:-1]), grown(outline, 1)]
    pieces = []
    for (inner, outer), radius in zip(pairwise(within), _RADII, strict=True):
        # Each zone begins with what the one before has closed, which has far fewer corners.
        copper = _without_specks(copper, 4 * radius**2).simplify(radius / 8)
        copper = grown(grown(copper, radius), -radius)
        pieces.append(area_of(copper & outer) - grown(inner, -1e-3))
    return area_of(shapely.union_all(pieces) & outline)


def without_islands(ground: Geometry, antenna: Geometry, scale: float) -> Geometry:
    """Without the loose pieces that are small beside their distance d from the antenna. They add (size/d)³."""
    pieces = np.array(polygons_of(ground), object)
    if not len(pieces):
        return ground
    sizes, distances = 2 * shapely.minimum_bounding_radius(pieces), shapely.distance(pieces, antenna)
    return shapely.MultiPolygon(list(pieces[(sizes > 0.4 * scale * distances) | (sizes == sizes.max())]))


def _without_holes(ground: Geometry, antenna: Geometry, scale: float) -> Geometry:
    """Without the holes that are small beside their distance from the antenna."""
    holes = np.array([Polygon(hole) for piece in polygons_of(ground) for hole in piece.interiors], object)
    if not len(holes):
        return ground
    is_small = shapely.minimum_bounding_radius(holes) < 0.7 * scale * shapely.distance(holes, antenna)
    return shapely.union_all([ground, *holes[is_small]])


def joined(
    layers: Sequence[Geometry], antenna: Geometry, artwork: Artwork, scale: float
) -> tuple[list[Geometry], Geometry]:
    """The layers, made alike far from the antenna, and the slab: where no field is left between the outer ones."""
    half, everywhere, thickness = len(layers) // 2, shapely.union_all(layers), artwork.thickness
    both = area_of(shapely.union_all(layers[:half]) & shapely.union_all(layers[half:]))
    if both.area <= _PLANE * everywhere.area:
        return list(layers), Polygon()
    planes = grown(grown(everywhere, -thickness), thickness) & everywhere
    far = area_of(planes - grown(antenna, _FAR * thickness / scale))
    both = _without_holes(both | far, antenna, scale)
    return [layer | far for layer in layers], recessed(both, antenna, artwork)


def recessed(both: Geometry, antenna: Geometry, artwork: Artwork) -> Geometry:
    """Field enters between two planes by half their distance, or up to their first vias. There the wall stands."""
    thickness, least = artwork.thickness, artwork.thickness / 2
    clear = polygons_of(grown(grown(artwork.outline - both, -thickness), thickness))
    near = shapely.union_all([piece for piece in clear if piece.dwithin(antenna, 2 * thickness)])
    depths = shapely.distance(shapely.points(np.reshape([via[:2] for via in artwork.vias], (-1, 2))), near)
    fence = depths[(depths > 0) & (depths < _DEEPEST_WALL * thickness)]
    slab = both - grown(antenna, least) - grown(near, max(np.quantile(fence, 0.25) if len(fence) else 0, least))
    return area_of(grown(grown(slab, -least), least) & slab)


def exposed(layers: Sequence[Geometry], slab: Geometry, antenna: Geometry, reach: float) -> list[Geometry]:
    """Each layer, less what lies deeper than `reach` between other copper. The outer ones cover the slab."""
    last = len(layers) - 1
    kept = {0: layers[0] | slab, last: layers[last] | slab}
    for number in sorted(range(1, last), key=lambda number: min(number, last - number)):
        above, below = (
            shapely.union_all([own for other, own in kept.items() if (other - number) * side > 0]) for side in (-1, 1)
        )
        # A narrow gap in the copper above hides this layer, unless the antenna's line runs in it.
        hidden, near = above & below, grown(antenna, reach / 4)
        seen = grown(layers[number] - hidden, -reach / 4) | grown((layers[number] & near) - hidden, -reach / 16)
        kept[number] = area_of(layers[number] & grown(seen, reach))
    return [kept[number] for number in range(len(layers))]


def unstitched_span(slab: Geometry, vias: Sequence[tuple[float, float]]) -> float:
    """Twice the farthest that a point of the slab lies from a via, or its whole length if it has none."""
    if slab.is_empty or not vias:
        return 2 * float(shapely.minimum_bounding_radius(slab))
    left, bottom, right, top = slab.bounds
    grid = np.mgrid[left:right:50j, bottom:top:50j].reshape(2, -1)
    return 2 * float(KDTree(vias).query(grid.T[shapely.intersects_xy(slab, *grid)])[0].max(initial=0))

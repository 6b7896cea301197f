"""Level and upright triangles as the sheets and the ribbons of a board, with none of them left out or joined.

Triangles are arrays (n, 3, 3), in lengths of the order of mm, and the board lies along x and y.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import shapely
from shapely import Geometry, LineString, Polygon

from qopt.errors import QoptError
from qopt.geometry.boards.outlines import GRID, area_of, polygons_of
from qopt.geometry.boards.simplified import Patch, Ribbon, Simplified
from qopt.geometry.boards.triangles import NEAR
from qopt.geometry.repair.common import doubled_areas
from qopt.scene.boards.pour import closed, grown, opened, united

_SQUARE = 1.695
"""The side of a square post, over the radius of a round one that has its inductance."""

_NARROW = 0.33
"""Copper is the antenna's if it is narrower than this part of the widest plane."""
_PLANE = 0.1
"""In radii of the board, half the width of the narrowest plane."""
_GROUND = 0.7
"""A plane with this part of the area of the largest is ground."""


class NoBoard(QoptError):
    """Why a scene is no circuit board, as a clause."""


def is_level(triangles: np.ndarray) -> np.ndarray:
    return np.asarray(np.ptp(triangles[..., 2], axis=1) < GRID)


def is_upright(triangles: np.ndarray) -> np.ndarray:
    normals = doubled_areas(triangles)
    return np.asarray(np.abs(normals[:, 2]) < 1e-5 * np.linalg.norm(normals, axis=1))


def from_above(triangles: np.ndarray) -> Geometry:
    shape = united(shapely.polygons(triangles[is_level(triangles), :, :2]))
    return area_of(shapely.set_precision(shapely.simplify(shape, GRID / 2), GRID))


def _section(triangles: np.ndarray, z: float) -> Geometry:
    """The lines in which upright triangles meet a level plane."""
    start = triangles[(triangles[..., 2].min(axis=1) < z) & (z < triangles[..., 2].max(axis=1))]
    end = np.roll(start, 1, axis=1)
    crosses = (start[..., 2] < z) != (end[..., 2] < z)
    start, end = start[crosses], end[crosses]
    points = start[:, :2] + (end - start)[:, :2] * (z - start[:, 2:]) / (end - start)[:, 2:]
    return shapely.line_merge(shapely.multilinestrings(points.round(8).reshape(-1, 2, 2)))


def _lines(triangles: np.ndarray, high: float, low: float) -> list[LineString]:
    """On which upright triangles stand between two heights. Their outline must be level or upright too."""
    middle, *others = (_section(triangles, low + share * (high - low)) for share in (0.4871, 0.0113, 0.9887))
    if any(
        abs(other.length - middle.length) > 10 * GRID
        or shapely.hausdorff_distance(*_straight(other, middle)) > 10 * GRID
        for other in others
    ):
        raise NoBoard("an upright piece of its metal has a slanted edge")
    return [*shapely.get_parts(_straight(middle)[0])]


def _straight(*lines: Geometry) -> list[Geometry]:
    return [shapely.simplify(line, GRID / 2) for line in lines]


def _heights(groups: Mapping[str | None, np.ndarray], thickness: float) -> tuple[float, ...]:
    """From the top down: those of the level faces, and of the level edges at which upright ones end."""
    found = [np.array([0.0, thickness])]
    for triangles in groups.values():
        found.append(triangles[is_level(triangles), 0, 2])
        upright = triangles[~is_level(triangles)]
        edges = np.stack([upright, np.roll(upright, 1, axis=1)], axis=2).reshape(-1, 2, 3)
        edges = edges[np.ptp(edges[..., 2], axis=1) < GRID]
        keys = np.column_stack([edges.min(axis=1), edges.max(axis=1), edges.mean(axis=1)])
        distinct, counts = np.unique(keys, axis=0, return_counts=True)
        found.append(distinct[counts != 2, 2])
    heights = np.sort(np.concatenate(found))
    inner = heights[1:][np.diff(heights) > GRID]
    return thickness, *inner[inner < thickness - GRID][::-1].tolist(), 0.0


def as_drawn(groups: Mapping[str | None, np.ndarray], substrate: Geometry, thickness: float) -> Simplified:
    """From the triangles of each tag, and under None all others. Its focus is still empty."""
    heights, sheets = _heights(groups, thickness), list[Geometry]()
    patches, ribbons = list[Patch](), list[Ribbon]()
    for number, z in enumerate(heights):
        on_layer = {tag: own[(np.abs(own[..., 2] - z) <= GRID).all(axis=1)] for tag, own in groups.items()}
        sheets.append(from_above(np.concatenate(list(on_layer.values()))))
        patches += [Patch(tag, from_above(own), (number,)) for tag, own in on_layer.items() if tag and len(own)]
    for tag, own in groups.items():
        for number, (high, low) in enumerate(pairwise(heights)):
            ribbons += [Ribbon(line, (number, number + 1), tag) for line in _lines(own[~is_level(own)], high, low)]

    # The substrate's mesh need not follow a post, since no field enters that.
    solid = polygons_of(grown(grown((sheets[0] & sheets[-1]) - substrate, -10 * GRID), 10 * GRID))
    walls = united([ribbon.line for ribbon in ribbons]).buffer(10 * GRID)
    solid = [piece for piece in solid if walls.covers(piece.boundary)]
    holes = [Polygon(hole) for piece in polygons_of(substrate) for hole in piece.interiors]
    posts = [hole for hole in holes if hole.length < 8 * thickness and walls.covers(hole.boundary)]
    substrate = area_of(united([substrate, *posts]))
    slab = united([piece for piece in solid if not substrate.contains(piece.representative_point())])
    lined = tuple(range(len(heights)))
    return Simplified(heights, tuple(sheets), slab, tuple(ribbons), tuple(patches), substrate, Polygon(), lined)


def require_no_hairline(board: Simplified) -> None:
    """The mesher makes lines meet that nearly do, which must neither close a gap nor cut a track."""

    def counts(shape: Geometry) -> tuple[int, int]:
        pieces = polygons_of(shape)
        return len(pieces), sum(len(piece.interiors) for piece in pieces)

    for shape in (*board.sheets, *(patch.shape for patch in board.patches)):
        if any(counts(grown(shape, distance)) != counts(shape) for distance in (2 * NEAR, -2 * NEAR)):
            raise NoBoard("its metal has a hairline gap or track, or pieces that meet in a point")


def _round_a_square(sheet: Geometry, post: Geometry, square: Geometry, room: Geometry) -> Geometry | None:
    """A sheet once a post is square, if in the room round that it is a plane, the post's own end, or nothing."""
    if not sheet.intersects(room):
        return sheet
    if (sheet | grown(post, 10 * GRID)).covers(room):
        return area_of(sheet | room)
    return area_of((sheet - room) | square) if grown(post, 10 * GRID).covers(sheet & room) else None


def with_square_posts(board: Simplified) -> tuple[Simplified, bool]:
    """With each round post as a square one where there is room for that, and whether there was any."""
    ribbons, sheets = list(board.ribbons), board.sheets
    lines = np.array([ribbon.line for ribbon in ribbons], object)
    for number, line in enumerate(lines):
        if not line.is_closed or len(line.coords) < 8 or line.length > 8 * board.heights[0]:
            continue
        post = Polygon(line)
        radius = (post.area / np.pi) ** 0.5
        square = post.centroid.buffer(_SQUARE / 2 * radius, cap_style="square")
        room = post.centroid.buffer(1.5 * radius)
        is_round = line.length < 1.05 * 2 * np.pi * radius
        is_alone = shapely.dwithin(lines[shapely.intersects(lines, room)], line, 10 * GRID).all()
        on_border = any(patch.shape.boundary.intersects(room) for patch in board.patches)
        fits = all(_round_a_square(sheet, post, square, room) is not None for sheet in board.sheets)
        if is_round and is_alone and fits and not on_border and board.substrate.covers(room):
            ribbons[number] = ribbons[number]._replace(line=LineString(square.exterior))
            # A post that passes an inner layer has a ribbon on each side of it, and the first has made the change.
            sheets = tuple(_round_a_square(sheet, post, square, room) or sheet for sheet in sheets)
    return board._replace(sheets=sheets, ribbons=tuple(ribbons)), sheets is not board.sheets


def antenna_of(board: Simplified, gaps: Geometry, covered: Geometry) -> Geometry:
    """From above, where the mesh must be fine: the gaps, the slots that they cross, and all copper but the ground.

    What other bodies have `covered` is no antenna.
    """
    pieces = [piece for sheet in board.sheets for piece in polygons_of(sheet)]
    widest = max((shapely.maximum_inscribed_circle(piece, 0.05).length for piece in pieces), default=0.0)
    if widest < _PLANE * shapely.minimum_bounding_radius(board.substrate):
        return area_of(united([*pieces, gaps]))
    wide = [polygons_of(opened(sheet - gaps, _NARROW * widest)) for sheet in board.sheets]
    largest = max((piece.area for own in wide for piece in own), default=0.0)
    found = [gaps]
    for sheet, own in zip(board.sheets, wide, strict=True):
        ground = united([piece for piece in own if piece.area >= _GROUND * largest])
        found += polygons_of(opened(sheet - ground - covered, 100 * GRID))
        slots = polygons_of(opened(closed(ground, widest / 2) - ground, 100 * GRID))
        found += [slot for slot in slots if slot.intersects(gaps) and ((slot & sheet) - gaps).area < slot.area / 50]
    return area_of(united(found))

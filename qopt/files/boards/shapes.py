"""Plane figures from points x + jy, in mm."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from qopt.files.boards.limits import MOST_CORNERS, MOST_SHAPES, require_at_most

SAG = 0.005
"""The most by which a chord strays from its arc."""
NOTHING = shapely.Polygon()
_MOST_CHORDS = 720
_POUR = 500
"""A shape with more corners than this is taken for a pour."""


def xy(points: Any) -> np.ndarray:
    return np.ascontiguousarray(points, dtype=complex).view(float).reshape(-1, 2)


def chords(radius: float, sweep: float) -> int:
    """How many an arc needs. A chord over the angle θ strays by r θ² / 8."""
    in_circle = min(max(2 * math.pi * math.sqrt(abs(radius) / (8 * SAG)), 12), _MOST_CHORDS)
    return max(math.ceil(in_circle * min(abs(sweep) / (2 * math.pi), 1)), 1)


def arc(centre: complex, start: complex, sweep: float) -> np.ndarray:
    steps = chords(abs(start - centre), sweep)
    return centre + (start - centre) * np.exp(1j * sweep / steps * np.arange(steps + 1))


def arc_between(centre: complex, start: complex, end: complex, is_positive: bool) -> np.ndarray:
    """An arc that turns from x towards y, or the other way. It is a circle if its ends are the same."""
    turn = (cmath.phase(end - centre) - cmath.phase(start - centre)) * (1 if is_positive else -1)
    sweep = turn % (2 * math.pi) or 2 * math.pi
    points = arc(centre, start, sweep if is_positive else -sweep)
    points[0], points[-1] = start, end
    return points


def arc_through(start: complex, middle: complex, end: complex) -> np.ndarray:
    if start == end:
        return arc_between((start + middle) / 2, start, end, True)
    a, b = middle - start, end - start
    cross = (a.conjugate() * b).imag
    if abs(cross) < 1e-5 * abs(b):
        return np.array([start, end])
    centre = start + (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * cross)
    return arc_between(centre, start, end, cross > 0)


def disc(diameter: float, centre: complex = 0) -> Geometry:
    """A regular polygon with the area of the circle."""
    sides = 4 * math.ceil(chords(diameter / 2, 2 * math.pi) / 4)
    angle = 2 * math.pi / sides
    radius = diameter / 2 * math.sqrt(angle / math.sin(angle))
    return filled(centre + radius * np.exp(1j * angle * (np.arange(sides) + 0.5))) if diameter > 0 else NOTHING


def rectangle(width: float, height: float, radius: float = 0.0) -> Geometry:
    """About the origin, with its corners rounded."""
    radius = min(radius, width / 2, height / 2)
    if min(width, height) <= 0:
        return NOTHING
    if radius <= 0:
        return shapely.box(-width / 2, -height / 2, width / 2, height / 2)
    if width == height == 2 * radius:
        return disc(width)
    corner = arc(0, radius, math.pi / 2) + complex(width / 2 - radius, height / 2 - radius)
    half = np.concatenate([corner, -corner[::-1].conj()])
    return filled(np.round(np.concatenate([half, -half]), 9))


def filled(points: Any) -> Geometry:
    """The inside of a closed path, which may reach its holes by cuts of no width."""
    if len(points) < 3:
        return NOTHING
    return mended(shapely.polygons(xy(np.append(points, points[0]))))


def mended(shape: Geometry) -> Geometry:
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)


def strokes(paths: Sequence[Any], widths: Sequence[float]) -> np.ndarray:
    """What round pens leave along paths, one shape for each."""
    lines, sizes = _lines(paths), np.array(widths)
    for width in set(widths):
        lines[sizes == width] = grown(lines[sizes == width], width / 2)
    return lines


def joined_strokes(paths: Sequence[Any], width: float) -> np.ndarray:
    """The same for one pen, with paths that follow each other made one, which leaves less to unite."""
    return grown(shapely.get_parts(shapely.line_merge(shapely.multilinestrings(_lines(paths)))), width / 2)


def _lines(paths: Sequence[Any]) -> np.ndarray:
    require_at_most(len(paths), MOST_SHAPES, "tracks")
    sizes = [len(path) for path in paths]
    require_at_most(sum(sizes), MOST_CORNERS, "corners")
    if not sizes:
        return np.zeros(0, dtype=object)
    return shapely.linestrings(xy(np.concatenate(paths)), indices=np.repeat(np.arange(len(sizes)), sizes))


def grown(shape: Any, distance: float) -> Any:
    return shapely.buffer(shape, distance, quad_segs=chords(distance, math.pi / 2))


def slot(start: complex, end: complex, diameter: float) -> Geometry:
    return disc(diameter, start) if start == end else strokes([[start, end]], [diameter])[0]


def placed(shape: Geometry, origin: complex, turn: complex = 1) -> Geometry:
    """With each point p at origin + turn p."""
    return shapely.set_coordinates(shape, xy(origin + turn * points_of(shape))) if not shape.is_empty else shape


def all_placed(shapes: Any, origins: Any, turns: Any = 1) -> np.ndarray:
    """The same for many at once."""
    shapes = np.array(shapes, dtype=object)
    counts = shapely.get_num_coordinates(shapes)
    require_at_most(int(counts.sum()), MOST_CORNERS, "corners on a layer")
    origins, turns = (np.repeat(np.broadcast_to(values, len(shapes)), counts) for values in (origins, turns))
    return shapely.set_coordinates(shapes, xy(origins + turns * points_of(shapes)))


def mirrored(shape: Any) -> Any:
    """With y negated."""
    return shapely.transform(shape, lambda points: points * (1, -1))


def united(shapes: Any) -> Geometry:
    require_at_most(len(shapes), MOST_SHAPES, "shapes on a layer")
    parts = shapely.get_parts(np.array(shapes, dtype=object))
    parts = parts[shapely.area(parts) > 0]
    if not len(parts):
        return NOTHING
    sizes = shapely.get_num_coordinates(parts)
    require_at_most(int(sizes.sum()), MOST_CORNERS, "corners on a layer")
    parts, is_pour = _rounded(parts), sizes > _POUR
    if is_pour.all() or not is_pour.any():
        return shapely.disjoint_subset_union_all(parts)
    # A pour joins last, or its corners would be gone through at every level of the union.
    pour, rest = shapely.disjoint_subset_union_all(parts[is_pour]), parts[~is_pour]
    shapely.prepare(pour)
    rest = rest[~shapely.contains_properly(pour, rest)]
    return pour | shapely.disjoint_subset_union_all(rest) if len(rest) else pour


def _rounded(parts: np.ndarray) -> np.ndarray:
    """Pads that abut may have been left apart by the rounding of their places, and this welds them."""
    rounded = shapely.transform(parts, lambda points: points.round(10))
    return np.where(shapely.is_valid(rounded), rounded, parts)


def painted(shapes: Any, is_dark: Any) -> Geometry:
    """Shapes laid down in their order, of which the clear ones erase what lies under them."""
    shapes, dark, clear = (
        np.array(shapes, dtype=object),
        np.flatnonzero(is_dark),
        np.flatnonzero(np.logical_not(is_dark)),
    )
    if len(clear):
        tree = shapely.STRtree(shapes[clear])
        for i in dark[dark < clear[-1]].tolist():
            erasers = clear[tree.query(shapes[i])]
            if (erasers > i).any():
                shapes[i] = shapes[i] - united(shapes[erasers[erasers > i]])
    return united(shapes[dark])


def points_of(shape: Any) -> np.ndarray:
    return shapely.get_coordinates(shape).view(complex).ravel()

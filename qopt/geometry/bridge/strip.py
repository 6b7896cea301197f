"""The flat strip between two terminals, where they face each other."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from qopt.geometry.bridge.terminals import closest_points, level_points
from qopt.geometry.mesh import Mesh
from qopt.geometry.planar import triangulated
from qopt.geometry.repair.common import doubled_areas
from qopt.geometry.vectors import norm, unit

_MOST_FLARE = 0.6
"""Two rims face each other if the gap grows by less than this for each unit of width."""

_LEAST_COSINE = 0.3
"""Of the angle between a strip and the feed's axis."""


@dataclass(frozen=True, eq=False)
class Strip:
    ends: np.ndarray
    """(2, n, 3) points along the first terminal, and those opposite them on the second."""
    frame: np.ndarray
    """(2, 3) the directions across and along it."""
    is_facing: bool
    """If not, it fills the flare between two tips."""

    @property
    def width(self) -> float:
        return float(np.ptp(self.ends[0] @ self.frame[0]))

    @property
    def length(self) -> float:
        """The mean over the width."""
        lengths = (self.ends[1] - self.ends[0]) @ self.frame[1]
        return float(np.trapezoid(lengths, self.ends[0] @ self.frame[0])) / self.width

    @property
    def middles(self) -> np.ndarray:
        """(2, 3) the middle of each end."""
        places = self.ends[0] @ self.frame[0]
        return np.array([[np.interp(places[[0, -1]].mean(), places, x) for x in end.T] for end in self.ends])

    def mesh(self, gap: float) -> Mesh:
        import shapely

        origin = self.ends[0, 0]
        first, second = (shapely.LineString((end - origin) @ self.frame.T).simplify(gap).coords for end in self.ends)
        plan = triangulated(shapely.Polygon([*first, *second[::-1]]))
        return Mesh(origin + plan.nodes[:, :2] @ self.frame, plan.faces)


def strip_between(
    first: np.ndarray, second: np.ndarray, axis: np.ndarray | None, bare: np.ndarray, gap: float
) -> Strip | None:
    """The strip between two sets of triangles, which lies on one of the `bare` triangles if it can.

    It takes the shortest way, unless one along the axis, or from end to end of two offset arms, is wider.
    """
    pairs, triangles = closest_points(first, second, gap)
    shortest = (pairs[:, 1] - pairs[:, 0]).mean(axis=0)
    if norm(shortest) <= gap:
        return None
    centre, across = _middle_line(pairs.mean(axis=1), unit(shortest), triangles, bare, gap)
    ways = [unit(shortest)]
    if axis is not None:
        forward = axis * np.sign(axis @ shortest)
        end_to_end = _front(second, -forward, gap) - _front(first, forward, gap)
        ways += [forward, unit(end_to_end)] if end_to_end @ forward > gap else []
        ways = [way for way in ways if way @ forward > _LEAST_COSINE]
    best = None
    for way in ways:
        strip = _swept(first, second, centre, np.stack([unit(across - (across @ way) * way), way]), gap)
        if strip and (best is None or (strip.is_facing, strip.width) > (best.is_facing, 1.05 * best.width)):
            best = strip
    return best


def _front(triangles: np.ndarray, forward: np.ndarray, gap: float) -> np.ndarray:
    """The middle of what is furthest forward."""
    levels = triangles @ forward
    points = triangles[levels >= levels.max() - gap]
    return np.asarray(points.min(axis=0) + points.max(axis=0)) / 2


def _middle_line(
    points: np.ndarray, way: np.ndarray, triangles: np.ndarray, bare: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """A point and the direction of the line that runs lengthwise through points in a plane across the way."""
    import shapely

    plane = np.linalg.svd(way[None])[2][1:]
    plan = (points - points[0]) @ plane.T
    if np.ptp(plan, axis=0).max() <= 2 * gap:  # Only tips are closest, so the strip continues a face there.
        normals = doubled_areas(triangles)
        crossings = np.cross(way, unit(normals[norm(normals) > gap**2]))
        return points[0], unit(max([*crossings, 1e-3 * plane[0]], key=lambda line: line @ line))
    corners = shapely.get_coordinates(shapely.oriented_envelope(shapely.multipoints(plan)))[:4]
    sides = np.diff(corners, axis=0)
    centre, across = points[0] + corners.mean(axis=0) @ plane, unit(sides[norm(sides).argmax()]) @ plane
    normal = np.cross(way, across)
    levels = (bare - centre) @ normal
    is_beside = (np.ptp(levels, axis=1) <= gap) & (np.abs(levels[:, 0]) <= np.ptp(points @ normal) / 2 + gap)
    return centre + normal * (levels[is_beside][0, 0] if is_beside.any() else 0), across


def _swept(first: np.ndarray, second: np.ndarray, centre: np.ndarray, frame: np.ndarray, gap: float) -> Strip | None:
    """The strip in a plane along its second direction, around the place where the terminals are closest."""
    sections = [_section(terminal - centre, frame, gap) for terminal in (first, second)]
    stops = np.sort(np.concatenate(sections)[..., 0].ravel())
    stops = stops[np.diff(stops, prepend=-np.inf) > gap]
    if len(stops) < 2 or not all(len(section) for section in sections):
        return None
    spans = np.stack([stops[:-1], stops[1:]], axis=1)
    levels = np.stack([_skyline(sections[0], spans), -_skyline(sections[1] * [1, -1], spans)])
    lengths = levels[1] - levels[0]
    is_open = (lengths > gap).all(axis=1)
    is_facing = is_open & (np.abs(np.diff(lengths)) <= _MOST_FLARE * np.diff(spans) + gap)[:, 0]
    usable = is_facing if is_facing.any() else is_open
    if not usable.any():
        return None
    continues = usable[:-1] & usable[1:] & (np.abs(levels[:, 1:, 0] - levels[:, :-1, 1]) <= 2 * gap).all(axis=0)
    run = np.cumsum([0, *~continues])
    chosen = run == run[np.where(usable, lengths.min(axis=1), np.inf).argmin()]
    plan = np.stack(np.broadcast_arrays(spans[chosen], levels[:, chosen]), axis=-1)
    plan = np.concatenate([plan[:, :1, 0], plan[:, :, 1]], axis=1)
    return Strip(centre + plan @ frame, frame, bool(is_facing.any()))


def _section(triangles: np.ndarray, frame: np.ndarray, gap: float) -> np.ndarray:
    """(n, 2, 2) the segments in which triangles meet a plane through the origin."""
    points, is_level = level_points(triangles, triangles @ np.cross(*frame), gap)
    pairs = np.array(list(combinations(range(6), 2)))
    return np.asarray(points[:, pairs][is_level[:, pairs].all(axis=2)] @ frame.T)


def _skyline(segments: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """(spans, 2) the height, at both ends of each span, of the highest segment over it; NaN if there is none."""
    heights = np.full(spans.shape, np.nan)
    middles = spans.mean(axis=1)
    for segment in segments:
        places, levels = segment[segment[:, 0].argsort()].T
        own = np.interp(spans, places, levels)
        is_higher = (places[0] < middles) & (middles < places[1]) & ~(own.sum(axis=1) <= heights.sum(axis=1))
        heights[is_higher] = own[is_higher]
    return heights

"""Where the strip of a port or a part lies: between two pads, from a pad to the ground, or across a gap."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, LineString, Point

from qopt.geometry.artwork import Bridge, Pad
from qopt.scene.boards.copper import GROUND, Copper
from qopt.scene.boards.pour import united

REACH = 5.0
"""In mm, the longest strip from a pad to the ground, or across a gap."""

_TOUCH = 1e-3
_ASKEW = 1.15
"""A strip that is not square to its pad must be shorter by this factor to be chosen."""


class Link(NamedTuple):
    """A strip, and the nodes at its start and its end."""

    bridge: Bridge
    nodes: tuple[int, int]

    def reversed(self) -> "Link":
        name, start, end, layers, width = self.bridge
        ends = (end, start) if layers[0] == layers[1] else (start, end)
        return Link(Bridge(name, *ends, layers[::-1], width), self.nodes[::-1])


def between_pads(copper: Copper, name: str, first: Pad, second: Pad) -> Link | None:
    """Along the line through their middles. None if copper joins them all along it."""
    shared = sorted(set(first.layers) & set(second.layers))
    if not shared:
        layers = min(((a, b) for a in first.layers for b in second.layers), key=lambda pair: abs(pair[0] - pair[1]))
        overlap = first.shape & second.shape
        nodes = copper.node_of(first), copper.node_of(second)
        return Link(_upright(name, overlap, layers), nodes) if overlap.area else None
    start, end, layer = middle_of(first.shape), middle_of(second.shape), shared[0]
    length = math.dist(start, end)
    if length < _TOUCH:
        return None
    along = (end - start) / length
    gaps = _gaps(_around(copper, start, layer, length + 1), start, along, length)
    if not gaps:
        return None
    width = min(_breadth(pad.shape, along) for pad in (first, second))
    return _link(copper, name, start + gaps[0][0] * along, start + gaps[-1][1] * along, layer, width)


def to_ground(copper: Copper, name: str, pad: Pad) -> Link | None:
    """The shortest strip from a pad to the ground, on one of its layers or straight to the next plane."""
    node = copper.node_of(pad)
    found = [option for layer in pad.layers for option in _beside(copper, name, pad.shape, layer, node)]
    if len(pad.layers) == 1:
        found += _beneath(copper, name, pad.shape, pad.layers[0], node)
    if not found:
        return None
    bridge = min(found, key=lambda option: round(option[0], 4))[1]
    # Without a pour, what stands for the ground is the other arm of the antenna.
    return Link(bridge, (node, GROUND if copper.pour else copper.node_at(Point(bridge.end), bridge.layers[1])))


def across_gap(copper: Copper, name: str, point: np.ndarray, layer: int) -> Link | None:
    """The shortest strip through a point that is bare of copper."""
    local = _around(copper, point, layer, REACH)
    found = []
    for cost, along in _directions(np.array([1.0, 0.0])):
        ahead, behind = (_gaps(local, point, way, REACH) for way in (along, -along))
        if ahead and behind and (length := ahead[0][1] + behind[0][1]) < REACH:
            found.append((cost * length, point - behind[0][1] * along, point + ahead[0][1] * along, along))
    if not found:
        return None
    _, start, end, along = min(found, key=lambda option: option[0])
    # It is as wide as the narrower of its two ends, and lies in the middle of that.
    across = _normal(along)
    chords = [_chord(local, tip, across) for tip in (start - 0.05 * along, end + 0.05 * along)]
    low, high = max(chord[0] for chord in chords), min(chord[1] for chord in chords)
    if not _TOUCH < high - low < REACH:
        low, high = -0.25, 0.25
    shift = (low + high) / 2 * across
    return _link(copper, name, start + shift, end + shift, layer, high - low)


def pad_at(copper: Copper, point: np.ndarray, layer: int) -> Pad:
    """The copper round a point as a pad: a square as wide as the copper is there."""
    local = _around(copper, point, layer, REACH)
    chords = [(cost, along, _chord(local, point, along)) for cost, along in _directions(np.array([1.0, 0.0]))]
    _, across, (low, high) = min(chords, key=lambda chord: chord[0] * (chord[2][1] - chord[2][0]))
    width, along = max(high - low, _TOUCH), _normal(across)
    middle = point + (low + high) / 2 * across
    back, ahead = _chord(local, middle, along)
    # Near the end of a track, the pad is that end.
    back, ahead = (end if abs(end) < width else math.copysign(width / 2, end) for end in (back, ahead))
    square = _strip(middle + back * along, middle + ahead * along, width)
    own = united(copper.pieces[copper.near(Point(middle), layer)])
    return Pad("", (layer,), square & own, "")


def crosses_copper(copper: Copper, link: Link) -> bool:
    """Whether other copper runs beneath a strip."""
    _, start, end, (layer, other), _ = link.bridge
    if layer != other:
        return False
    length, origin = math.dist(start, end), np.array(start)
    return len(_gaps(_around(copper, origin, layer, length + 1), origin, (end - origin) / length, length)) > 1


def middle_of(shape: Geometry) -> np.ndarray:
    point = shape.centroid if shape.contains(shape.centroid) else shape.representative_point()
    return np.array([point.x, point.y])


def _beside(copper: Copper, name: str, pad: Geometry, layer: int, node: int) -> list[tuple[float, Bridge]]:
    middle, (axis, _, size) = middle_of(pad), _axes(pad)
    reach = REACH + size
    local = _around(copper, middle, layer, reach)
    near = copper.near(Point(middle).buffer(reach), layer)
    is_own = copper.nodes[near] == node
    ground = _clipped(copper.pieces[near[copper.is_earthed[near] & ~is_own]], middle, reach)
    foreign = _clipped(copper.pieces[near[~copper.is_earthed[near] & ~is_own]], middle, reach)
    found = []
    for cost, along in _directions(axis):
        gaps = _gaps(local, middle, along, reach)
        if not gaps:
            continue
        start, end = (middle + distance * along for distance in gaps[0])
        if not (pad.dwithin(Point(start), 0.05) and ground.dwithin(Point(end), _TOUCH)):
            continue
        # Both of its corners must land on the ground, whose edge may be curved.
        for width in min(_breadth(pad, along), _breadth(pad, _normal(along)) * 2) * np.array([1, 0.75, 0.5, 0.25]):
            corners = shapely.points([end + side * width / 2 * _normal(along) for side in (-1, 1)])
            if shapely.dwithin(ground, corners, width / 8).all() and not foreign.intersects(_strip(start, end, width)):
                narrowing = (_breadth(pad, along) / width) ** 0.25
                found.append((cost * narrowing * math.dist(start, end), _bridge(name, start, end, layer, width)))
                break
    return found


def _beneath(copper: Copper, name: str, pad: Geometry, layer: int, node: int) -> list[tuple[float, Bridge]]:
    layers, found = copper.artwork.layers, []
    for others in (range(layer + 1, len(layers)), range(layer - 1, -1, -1)):
        for other in others:
            bridge = _upright(name, pad, (layer, other))
            foot = LineString([bridge.start, bridge.end])
            if len(met := copper.near(foot, other)):
                is_ground = copper.is_earthed[met].all() and (copper.nodes[met] != node).all()
                if is_ground and united(copper.pieces[met]).covers(foot):
                    found.append((abs(layers[layer].z - layers[other].z), bridge))
                break
    return found


def _upright(name: str, pad: Geometry, layers: tuple[int, int]) -> Bridge:
    """A wall across the middle of a pad, the short way."""
    middle, across = middle_of(pad), _normal(_axes(pad)[0])
    low, high = _chord(pad, middle, across)
    return Bridge(name, _xy(middle + low * across), _xy(middle + high * across), layers, round(high - low, 6))


def _link(copper: Copper, name: str, start: np.ndarray, end: np.ndarray, layer: int, width: float) -> Link:
    nodes = copper.node_at(Point(start), layer), copper.node_at(Point(end), layer)
    return Link(_bridge(name, start, end, layer, width), nodes)


def _bridge(name: str, start: np.ndarray, end: np.ndarray, layer: int, width: float) -> Bridge:
    return Bridge(name, _xy(start), _xy(end), (layer, layer), round(float(width), 6))


def _xy(point: np.ndarray) -> tuple[float, float]:
    return round(float(point[0]), 6), round(float(point[1]), 6)


def _strip(start: np.ndarray, end: np.ndarray, width: float) -> Geometry:
    return LineString([start, end]).buffer(width / 2, cap_style="flat")


def _normal(along: np.ndarray) -> np.ndarray:
    return np.array([-along[1], along[0]])


def _directions(axis: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """Unit vectors all round, each with the factor by which a length along it counts."""
    turns = sorted(range(24), key=lambda turn: turn % 6 != 0)
    cos, sin = (np.round(part(np.radians(15 * np.array(turns))), 15) for part in (np.cos, np.sin))
    return [(_ASKEW if n % 6 else 1.0, c * axis + s * _normal(axis)) for n, c, s in zip(turns, cos, sin, strict=True)]


def _axes(pad: Geometry) -> tuple[np.ndarray, float, float]:
    """The direction of a pad's longer side, its width and its length."""
    upright, turned = shapely.envelope(pad), shapely.oriented_envelope(pad)
    corners = shapely.get_coordinates(turned if turned.area < 0.97 * upright.area else upright)
    short, long = sorted(np.diff(corners[:3], axis=0), key=lambda side: math.hypot(*side))
    return long / math.hypot(*long), math.hypot(*short), math.hypot(*long)


def _breadth(shape: Geometry, along: np.ndarray) -> float:
    """Through its middle, at right angles to a direction."""
    low, high = _chord(shape, middle_of(shape), _normal(along))
    return high - low


def _clipped(pieces: np.ndarray, middle: np.ndarray, reach: float) -> Geometry:
    return united(list(shapely.intersection(pieces, shapely.box(*(middle - reach), *(middle + reach)))))


def _around(copper: Copper, middle: np.ndarray, layer: int, reach: float) -> Geometry:
    return copper.sheets[layer] & shapely.box(*(middle - reach), *(middle + reach))


def _gaps(copper: Geometry, origin: np.ndarray, along: np.ndarray, reach: float) -> list[tuple[float, float]]:
    """The stretches of a ray that are bare, as distances from its origin."""
    bare = shapely.get_parts(LineString([origin, origin + reach * along]) - copper)
    ends = [(shapely.get_coordinates(line) - origin) @ along for line in bare if line.length > _TOUCH]
    return sorted((float(distances.min()), float(distances.max())) for distances in ends)


def _chord(copper: Geometry, point: np.ndarray, along: np.ndarray) -> tuple[float, float]:
    """How far copper reaches from a point, against a direction and along it."""
    back, ahead = (next(iter(_gaps(copper, point, way, 4 * REACH)), (4 * REACH,))[0] for way in (-along, along))
    return -back, ahead

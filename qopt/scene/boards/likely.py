"""Guesses at where a board's antennas are, and where each is fed."""

import re
from typing import NamedTuple

import numpy as np
import shapely

from qopt.errors import InputError
from qopt.geometry.artwork import Artwork
from qopt.scene.boards.circuit import SHORTEST
from qopt.scene.boards.copper import GROUND, Copper, copper_of
from qopt.scene.boards.feeds import feed_of, terminals
from qopt.scene.boards.kinds import is_antenna
from qopt.scene.boards.markings import kind_of
from qopt.scene.boards.path import is_supply, path_from
from qopt.scene.boards.places import point_text
from qopt.scene.boards.pour import grown, opened, polygons
from qopt.scene.boards.strips import middle_of

_MOST_ANTENNAS = 4
_APART = 0.6
"""In mm. An antenna keeps at least this far from other copper."""
_LONG = 60.0
"""In mm. Greater length makes copper no likelier an antenna."""
_PORT = "across"
_MOST_FEEDS = 3
"""Of one antenna."""


class Likely(NamedTuple):
    feed: str
    """As it is typed."""
    point: tuple[float, float]
    layer: int
    why: str


def likely_antennas(copper: Copper) -> list[int]:
    """The nodes that look like antennas, the likeliest first: long copper that stands alone, clear of the pour."""
    long = sorted(copper.outlying, key=copper.exposure, reverse=True)[:40]
    scores = {node: _score(copper, node) for node in long}
    best = max(scores.values(), default=0)
    likely = [node for node in long if scores[node] >= max(SHORTEST, best / 3)]
    return sorted(likely, key=scores.__getitem__, reverse=True)[:_MOST_ANTENNAS]


def _score(copper: Copper, node: int) -> float:
    """The length of a node that is clear of the pour and of other copper, weighted by what its parts say."""
    exposed, pads = copper.exposed(node), copper.pads_on(node)
    if any(is_antenna(part) for part, _ in pads):
        return 3 * max(copper.exposure(node), SHORTEST)
    if copper.exposure(node) < SHORTEST or is_supply(copper, node):
        return 0.0
    edge = shapely.line_interpolate_point(exposed.boundary, np.linspace(0, 1, 60, endpoint=False), normalized=True)
    others = copper.pieces[copper.nodes != node]
    crowded = np.unique(shapely.STRtree(edge).query(others, "dwithin", _APART)[1])
    alone = min(copper.exposure(node) * (1 - len(crowded) / len(edge)), _LONG)
    # A coil for NFC is wound round and round.
    alone /= 2 if copper.exposure(node) > 2.5 * exposed.convex_hull.length else 1
    # A track ends on the pins of parts out there, and a guard ring or a logo has no line.
    pins = sum(len(terminals(part)) > 3 and pad.shape.intersects(exposed) for part, pad in pads)
    has_line = bool(pads) or (not copper.artwork.components and bool(_line_ends(copper, node)))
    return float(alone / (1 + 2 * pins) * (1 if has_line else 0.2))


def likely_feeds(artwork: Artwork) -> tuple[Likely, ...]:
    """Feeds that can be driven, for each antenna from the likeliest on."""
    copper, found = copper_of(artwork), []
    for node in likely_antennas(copper):
        own = [likely for likely in _by_parts(copper, node) if _works(copper, likely)]
        own = own or [likely for likely in _by_points(copper, node) if _works(copper, likely)]
        found += own[:_MOST_FEEDS] + [likely for likely in _connectors(copper, node) if _works(copper, likely)]
    return tuple({likely.feed: likely for likely in found}.values())


def _works(copper: Copper, likely: Likely) -> bool:
    try:
        feed_of(copper, likely.feed)
    except InputError:
        return False
    return True


def _by_parts(copper: Copper, node: int) -> list[Likely]:
    """Ports and connectors, then the pads of series parts, then the pins of chips, then shunt parts."""
    ranked = []
    for part, pad in copper.pads_on(node):
        pads, kind = terminals(part), kind_of(part.reference)
        others = {copper.node_of(other) for other in pads if other.number != pad.number}
        at_pad, value = f"{part.reference}.{pad.number}", f" ({part.value})" if part.value else ""
        if is_antenna(part):
            rank, feed, why = 4, at_pad, "the antenna's own pad"
        elif not copper.pour and len(pads) == 2 and min(map(copper.exposure, others), default=0) > SHORTEST:
            rank, feed, why = 0, part.reference, f"{_PORT} {part.reference}{value}, between two arms"
        elif others == {GROUND} and kind is None and not re.match(r"D|TVS|ESD", part.reference):
            rank, feed, why = 0, part.reference, f"{_PORT} {part.reference}{value}"
        elif others == {GROUND}:
            rank, feed, why = 3, part.reference, f"in the place of the shunt part {part.reference}{value}"
        elif len(pads) == 2 and node not in others:
            rank, feed, why = 1, at_pad, f"the antenna's side of the series part {part.reference}{value}"
        else:
            rank, feed, why = 2, at_pad, f"a pin of {part.reference}{value}"
        if pad.number and pad.shape.area:
            x, y = middle_of(pad.shape)
            ranked.append((rank, Likely(feed, (float(x), float(y)), pad.layers[0], why)))
    has_others = any(rank < 4 for rank, _ in ranked)
    return [*{likely.feed: likely for rank, likely in sorted(ranked) if rank < 4 or not has_others}.values()]


def _by_points(copper: Copper, node: int) -> list[Likely]:
    why = "the end of the antenna's line"
    return [Likely(point_text(*end), end, layer, why) for end, layer in _line_ends(copper, node)]


def _connectors(copper: Copper, node: int) -> list[Likely]:
    """Those that an antenna reaches through its matching parts."""
    beyond = sorted(path_from(copper, [node], [], {}).nodes - {node})[:_MOST_ANTENNAS]
    return [likely for other in beyond for likely in _by_parts(copper, other) if likely.why.startswith(_PORT)]


def _line_ends(copper: Copper, node: int) -> list[tuple[tuple[float, float], int]]:
    """Where a node's copper on an outer layer ends over the pour, or else comes nearest to it."""
    exposed, ends = copper.exposed(node), []
    if copper.pour.is_empty:
        return []
    for layer in sorted({0, len(copper.artwork.layers) - 1}):
        own = copper.shape_of({node}, layer)
        # A short runs into the ground, and a line stops before it.
        ground = copper.pieces[copper.near(grown(own, 1e-3), layer)] if own.area else np.array([])
        roots = [grown(own, 0.01) & piece for piece in ground if not own.covers(piece.representative_point())]
        for piece in polygons(own & grown(copper.pour, 1.0)):
            corners = shapely.points(shapely.get_coordinates(piece))
            if any(piece.intersects(root) for root in roots) and not (piece - grown(exposed, 0.3)).area:
                continue
            depth = shapely.distance(corners, exposed) - shapely.distance(corners, copper.pour)
            tip = piece & corners[depth.argmax()].buffer(0.7)
            circle = shapely.maximum_inscribed_circle(opened(tip, 0.02) or tip, 0.01)
            x, y = shapely.get_coordinates(circle)[0]
            ends.append((depth.max(), (round(float(x), 2), round(float(y), 2)), layer))
    return [(end, layer) for _, end, layer in sorted(ends, reverse=True)[:1]]

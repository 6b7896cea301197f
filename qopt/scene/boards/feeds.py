"""From a feed as it is typed, which is a part, a pad or a point, to the strip of its port."""

import difflib
from typing import NamedTuple

import numpy as np
from shapely import Geometry, Point

from qopt.errors import InputError
from qopt.geometry.artwork import Artwork, Component, Pad
from qopt.scene.boards import strips
from qopt.scene.boards.copper import GROUND, NOTHING, Copper
from qopt.scene.boards.kinds import is_antenna
from qopt.scene.boards.places import missed, point_from, point_text
from qopt.scene.boards.pour import grown, polygons, united

_LISTED = "qopt inspect lists likely feeds."


class Feed(NamedTuple):
    link: strips.Link
    replaces: Component | None
    """The part that is taken off."""


def feed_of(copper: Copper, text: str) -> Feed:
    """The port has the text as its name. Across two pads or a gap, it may start at either end."""
    if (point := point_from(text)) is not None:
        return _at_point(copper, text, np.array(point))
    artwork = copper.artwork
    reference, dot, number = text.strip().rpartition(".")
    if not dot or any(part.reference == text for part in artwork.components):
        return _in_place_of(copper, text, component_of(artwork, text.strip()))
    part = component_of(artwork, reference)
    pads = [pad for pad in terminals(part) if pad.number.casefold() == number.casefold()]
    if not pads:
        numbers = ", ".join(pad.number for pad in terminals(part)) or "none"
        raise InputError(f"{part.reference} has no pad {number!r}. Its pads are: {numbers}. {_LISTED}")
    return _against_ground(copper, text, pads[0], part)


def component_of(artwork: Artwork, reference: str) -> Component:
    found = [part for part in artwork.components if part.reference == reference]
    found = found or [part for part in artwork.components if part.reference.casefold() == reference.casefold()]
    if len(found) > 1:
        raise InputError(
            f"{artwork.name} has {len(found)} parts called {reference}. Give them references of their own, or for a "
            "feed give a point as x,y."
        )
    if not artwork.components:
        raise InputError(
            f"{artwork.name} names no parts, so it has no {reference!r}. Its feed is a point in mm, given as x,y. "
            + _LISTED
        )
    if not found:
        nearest = difflib.get_close_matches(reference.upper(), {part.reference for part in artwork.components}, n=3)
        guess = f" Did you mean {' or '.join(nearest)}?" if nearest else ""
        raise InputError(f"{artwork.name} has no part {reference!r}.{guess} {_LISTED}")
    return found[0]


def terminals(part: Component) -> list[Pad]:
    """One pad of copper for each number. Of several with one number, the smallest is where a line arrives."""
    pads = sorted((pad for pad in part.pads if pad.layers and pad.shape.area), key=lambda pad: -pad.shape.area)
    numbered = {pad.number: pad for pad in pads if pad.number} or {str(n): pad for n, pad in enumerate(pads)}
    return sorted(numbered.values(), key=lambda pad: (len(pad.number), pad.number))


def _in_place_of(copper: Copper, text: str, part: Component) -> Feed:
    pads = terminals(part)
    if len(pads) == 2 == sum(bool(pad.layers and pad.number) for pad in part.pads):
        link = strips.between_pads(copper, text, *pads)
        if link is None:
            raise InputError(
                f"There is no gap between the pads of {part.reference} for a source to lie in. Drive one pad against "
                f"the ground, as in --feed {part.reference}.{pads[0].number}."
            )
        return Feed(link, part)
    signals = {node: pad for pad in pads[::-1] if (node := copper.node_of(pad)) > GROUND}
    if len(signals) > 1:  # A connector's ground pads may stand clear of the pour.
        numbers = [pad.number for pad in part.pads]
        signals = {n: pad for n, pad in signals.items() if numbers.count(pad.number) == 1 or not copper.is_grounded(n)}
    if len(signals) != 1:
        best = max(signals, key=copper.exposure, default=None)
        remedy = _LISTED if best is None else f"Name one, as in --feed {part.reference}.{signals[best].number}."
        raise InputError(f"{part.reference} has {len(signals) or 'no'} pads that are not on the ground. {remedy}")
    return _against_ground(copper, text, signals.popitem()[1], part)


def _against_ground(copper: Copper, text: str, pad: Pad, part: Component | None) -> Feed:
    if copper.node_of(pad) <= GROUND:
        others = [other for other in terminals(part) if copper.node_of(other) > GROUND] if part else []
        guess = f" Did you mean {part.reference}.{others[0].number}?" if part and len(others) == 1 else ""
        raise InputError(
            f"The feed {text} lies on the ground, so it cannot be driven against it.{guess} To drive a slot or a "
            f"shorted patch, give a point in its gap as x,y. {_LISTED}"
        )
    link = strips.to_ground(copper, text, _where_fed(copper, pad, part) if part else pad)
    if link is None:
        raise InputError(
            f"The feed {text} has no ground beneath it, nor a clear way to any within {strips.REACH:g} mm. Give a pad "
            "nearer to the ground, a part with two pads, or a point in a gap as x,y."
        )
    return Feed(link, part)


def _where_fed(copper: Copper, pad: Pad, part: Component) -> Pad:
    """A printed antenna may be one great pad, or many of one number. It is fed where its line arrives."""
    whole = united([other.shape for other in part.pads if other.number == pad.number])
    if not is_large(whole):
        return pad
    layer = pad.layers[0]
    lines = copper.shape_of({copper.node_of(pad)}, layer) - grown(whole, 0.01)
    arrivals = polygons(grown(lines, 0.1) & whole)
    if not len(arrivals) and copper.pour:  # It has no line, and is fed where it comes nearest to the pour.
        arrivals = polygons(whole & copper.pour.buffer(whole.distance(copper.pour) + 0.2))
    if not len(arrivals):
        return pad
    nearest = min(arrivals, key=(copper.pour or copper.artwork.outline).centroid.distance)
    return strips.pad_at(copper, strips.middle_of(nearest), layer)


def is_large(pad: Geometry) -> bool:
    """Whether a pad is a piece of an antenna, more than a place to solder."""
    return bool(pad.length > 16)


def _at_point(copper: Copper, text: str, point: np.ndarray) -> Feed:
    artwork, spot = copper.artwork, Point(point)
    if not artwork.outline.intersects(spot):
        fits = artwork.outline.intersects(Point(point[0], -point[1]))
        hint = missed(artwork, point_text(point[0], -point[1]) if fits else None)
        raise InputError(f"The feed {text} is off the board. {hint}")

    # The point may meet something on each side of the board. What leads to an antenna comes first, and then the top.
    outer = sorted({0, len(artwork.layers) - 1})
    nodes = {layer: copper.node_at(spot, layer) for layer in outer}
    gaps = [strips.across_gap(copper, text, point, layer) for layer in outer if nodes[layer] == NOTHING]
    options: list[tuple[int, int | strips.Link]] = [(node, layer) for layer, node in nodes.items() if node > GROUND]
    options += [(max(gap.nodes, key=copper.exposure), gap) for gap in gaps if gap]
    if not options:
        where = "on the ground" if GROUND in nodes.values() else "on no copper, and in no gap"
        raise InputError(f"The feed {text} lies {where}. Give a point on the antenna's pad or line. {_LISTED}")
    node, chosen = max(options, key=lambda option: copper.exposure(option[0]) > 0)
    if isinstance(chosen, strips.Link):
        return Feed(chosen, _part_over(copper, chosen))
    for part, pad in copper.pads_on(node):
        if chosen in pad.layers and pad.shape.intersects(spot) and not is_large(pad.shape) and not is_antenna(part):
            return _against_ground(copper, text, pad, part)
    return _against_ground(copper, text, strips.pad_at(copper, point, chosen), None)


def _part_over(copper: Copper, link: strips.Link) -> Component | None:
    """The part whose pads are the two ends of a strip."""
    ends = Point(link.bridge.start), Point(link.bridge.end)
    for part, _ in copper.pads_on(max(link.nodes)):
        pads = [pad for pad in part.pads if link.bridge.layers[0] in pad.layers]
        if all(any(pad.shape.dwithin(end, 0.05) for pad in pads) for end in ends):
            return part
    return None

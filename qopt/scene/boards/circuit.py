"""The circuit of a board's antenna: its ports, the parts on its path, and the copper that belongs to it."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import shapely
from shapely import Geometry, LineString, Point

from qopt.errors import InputError
from qopt.geometry.artwork import Artwork, Bridge, Component
from qopt.messages.text import Note, plain
from qopt.scene.boards import strips
from qopt.scene.boards.copper import GROUND, MARGIN, Copper, copper_of
from qopt.scene.boards.feeds import component_of, feed_of, terminals
from qopt.scene.boards.markings import kind_of
from qopt.scene.boards.path import Fitted, Path, path_from
from qopt.scene.boards.pour import grown, polygons, united

SHORTEST = 5.0
"""In mm. Less copper than this, clear of the pour, is no antenna."""

_LONGEST_SLOT = 40.0
_EXAMPLES = {"resistance": "0R", "inductance": "2.2nH", "capacitance": "1pF"}


class Circuit(NamedTuple):
    ports: tuple[Bridge, ...]
    """In the order of the feeds, whose texts are their names. Each starts on the antenna's side."""
    parts: tuple[Fitted, ...]
    antenna: tuple[Geometry, ...]
    """For each layer, the copper of the antennas and their lines. A short reaches a little way into the pour."""
    warnings: tuple[str, ...]


def circuit_of(artwork: Artwork, feeds: Sequence[str], values: Mapping[str, str] = MappingProxyType({})) -> Circuit:
    """`feeds` are parts, pads or points. `values`, by reference, take the place of those on the board."""
    copper = copper_of(artwork)
    values = {component_of(artwork, reference).reference: text for reference, text in values.items()}
    found = [feed_of(copper, text) for text in feeds]
    removed = [feed.replaces for feed in found if feed.replaces]

    def reach(node: int) -> tuple[float, bool]:
        return sum(map(copper.exposure, path_from(copper, [node], removed, values).nodes)), node != GROUND

    ports = [link if reach(link.nodes[0]) >= reach(link.nodes[1]) else link.reversed() for link, _ in found]
    _require_apart(ports)
    path = path_from(copper, [node for port in ports for node in port.nodes], removed, values)
    _require_known(path, [part for part in path.unread if _leads_to_antenna(copper, path, part, removed, values)])

    antenna = [_with_roots(copper, path.nodes, layer) for layer in range(len(artwork.layers))]
    for port in ports:
        if port.nodes == (GROUND, GROUND):
            antenna[port.bridge.layers[0]] |= _round_slot(artwork, port.bridge)
    warnings = _of_parts(path, removed, values) if ports else []
    if ports and not artwork.components:
        warnings.append(Note(f"{artwork.name} names no parts, so its copper is taken with none fitted."))
    warnings += [text for port in ports for text in _of_port(copper, port, removed, values)]
    for link in (*ports, *path.links):
        if strips.crosses_copper(copper, link):
            warnings.append(Note(f"Other copper runs between the pads of {plain(link.bridge.name)}."))
    return Circuit(tuple(port.bridge for port in ports), tuple(path.fitted), tuple(antenna), tuple(warnings))


def _require_apart(ports: list[strips.Link]) -> None:
    lines = [LineString([port.bridge.start, port.bridge.end]) for port in ports]
    for n, port in enumerate(ports):
        for other, line in zip(ports[:n], lines, strict=False):
            if set(port.bridge.layers) == set(other.bridge.layers) and line.dwithin(lines[n], port.bridge.width / 2):
                raise InputError(f"The feeds {other.bridge.name} and {port.bridge.name} lie in one place. Drop one.")


def _leads_to_antenna(
    copper: Copper, path: Path, part: Component, removed: list[Component], values: Mapping[str, str]
) -> bool:
    """Whether much copper that is clear of the ground lies beyond a part whose value cannot be read."""
    unread, beyond = [part], path
    while unread:
        values = {**values, **dict.fromkeys((other.reference for other in unread), "0R")}
        beyond = path_from(copper, sorted(path.nodes), removed, values)
        unread = [other for other in beyond.unread if other not in path.unread and other.reference not in values]
    return sum(map(copper.exposure, beyond.nodes - path.nodes)) >= SHORTEST


def _flags(parts: list[Component]) -> str:
    examples = (f"--part {part.reference}={_EXAMPLES[kind_of(part.reference) or 'resistance']}" for part in parts)
    return plain(" ".join(examples))


def _require_known(path: Path, needed: list[Component]) -> None:
    if path.chips:
        chip = path.chips[0]
        raise InputError(
            f"{_named([chip])} seems to be a chip antenna. The board does not say what is inside it, so it cannot be "
            f"solved. qopt band bounds any antenna in its clearance, and --part {chip.reference}=dnp solves the "
            "copper without it."
        )
    if needed:
        raise InputError(
            f"Cannot read the value of {_named(needed)}, between the feed and the antenna. Give it as in "
            f"{_flags(needed)}, or take a part off with --part {plain(needed[0].reference)}=dnp."
        )


def _named(parts: list[Component]) -> str:
    return plain(", ".join(f"{part.reference} ({part.value or 'no value'})" for part in parts))


def _of_parts(path: Path, removed: list[Component], values: Mapping[str, str]) -> list[str]:
    listed = [*map(str, path.fitted)]
    listed += [f"{part.reference} not placed" for part in path.absent]
    listed += [f"{reference} taken off for the feed" for reference in dict.fromkeys(part.reference for part in removed)]
    warnings: list[str] = []
    if path.fitted or path.absent:
        ideal = " Parts are ideal, and --part sets their values." if path.fitted else ""
        warnings.append(Note(plain(f"On the antenna's path: {', '.join(listed)}.{ideal}")))
    if path.unread:
        warnings.append(
            f"Cannot read the value of {_named(path.unread)}, on the antenna's path, so that is taken as open. Give it "
            f"as in {_flags(path.unread)}, or confirm it with --part {plain(path.unread[0].reference)}=dnp."
        )
    if path.open:
        first = min(path.open, key=lambda part: len(terminals(part)) != 2)
        name, example = plain(first.reference), _EXAMPLES.get(kind_of(first.reference) or "", "0.3pF")
        by_value = f"--part {name}={example} gives a value, and " if len(terminals(first)) == 2 else ""
        warnings.append(
            f"Taken as open, on the antenna's path: {_named(path.open)}. {by_value}--part {name}=dnp confirms it."
        )
    used = {part.bridge.name for part in path.fitted} | {part.reference for part in path.absent}
    if unused := [reference for reference in values if reference not in used]:
        warnings.append(
            plain(f"The value given for {', '.join(unused)} has no effect: only parts with two pads that lie on the ")
            + "antenna's path count, and a feed takes its own part off."
        )
    return warnings


def _of_port(copper: Copper, port: strips.Link, removed: list[Component], values: Mapping[str, str]) -> list[str]:
    name = plain(port.bridge.name)
    if port.nodes == (GROUND, GROUND):
        return [f"Both sides of the feed {name} are the ground. That is right only for a slot or a shorted patch."]
    ahead, behind = (path_from(copper, [node], removed, values) for node in port.nodes)
    warnings = []
    if sum(map(copper.exposure, ahead.nodes)) < SHORTEST and copper.shape_of(ahead.nodes).area < SHORTEST**2:
        warnings.append(
            f"The feed {name} reaches hardly any copper that is clear of the ground, so it may not be on the antenna's "
            f"side of the parts. qopt inspect lists likely feeds."
        )
    if not behind.grounded and sum(map(copper.exposure, behind.nodes)) < SHORTEST:
        warnings.append(
            f"The feed {name} is in series with a line that ends open, so little current can flow. To drive the "
            "antenna against the ground, give the pad on its side, as in --feed L1.1, or a point on that pad."
        )
    return warnings


def _with_roots(copper: Copper, nodes: set[int], layer: int) -> Geometry:
    """The copper of some nodes on a layer, continued across the cut at the edge of the pour."""
    own = copper.shape_of(nodes, layer)
    if own.is_empty or not any(map(copper.is_grounded, nodes)):
        return own
    pieces = polygons(grown(own, 2 * MARGIN) & copper.sheets[layer])
    return united(pieces[shapely.intersects(pieces, own)])


def _round_slot(artwork: Artwork, port: Bridge) -> Geometry:
    """The rim of the opening in the ground that a port lies across."""
    metal, middle = artwork.layers[port.layers[0]].copper, LineString([port.start, port.end]).centroid
    openings = polygons((artwork.outline & Point(middle).buffer(_LONGEST_SLOT)) - metal)
    slot = united(openings[shapely.dwithin(openings, middle, port.width)])
    return united(polygons(grown(slot, 1.0) & metal))

"""The antenna's path: the copper that a port reaches, and the parts that lie on it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from qopt.geometry.artwork import Bridge, Component
from qopt.scene.boards import strips
from qopt.scene.boards.copper import GROUND, Copper
from qopt.scene.boards.feeds import terminals
from qopt.scene.boards.kinds import is_antenna, is_chip
from qopt.scene.boards.markings import UNITS, kind_of, quantity_text, typed_value, value_of

MOST_PADS = 12
"""Copper with more pads, most of it over the pour, is a supply and no line of an antenna."""


class Fitted(NamedTuple):
    """A resistor, a coil or a capacitor, in SI units. Its bridge has its reference as its name."""

    bridge: Bridge
    resistance: float | None = None
    inductance: float | None = None
    capacitance: float | None = None
    text: str = ""
    """What the value was read from."""
    shunt: bool = False
    """Whether it ends on the ground."""

    def __str__(self) -> str:
        value = next(quantity_text(x, unit) for name, unit in UNITS.items() if (x := getattr(self, name)) is not None)
        source = "" if value.replace(" ", "") == self.text else f" ({self.text})"
        return f"{self.bridge.name} = {value}{source} in {'shunt' if self.shunt else 'series'}"


@dataclass
class Path:
    nodes: set[int] = field(default_factory=set)
    links: list[strips.Link] = field(default_factory=list)
    fitted: list[Fitted] = field(default_factory=list)
    absent: list[Component] = field(default_factory=list)
    unread: list[Component] = field(default_factory=list)
    chips: list[Component] = field(default_factory=list)
    """Antennas that are parts, and not copper."""
    open: list[Component] = field(default_factory=list)
    """All else: what is no resistor, coil or capacitor, leads to a supply, or is of files that hold no values."""
    grounded: bool = False


def path_from(copper: Copper, nodes: Iterable[int], removed: list[Component], values: Mapping[str, str]) -> Path:
    """What some nodes reach through the parts that are not `removed`. `values` take the place of the board's."""
    waiting = list(dict.fromkeys(nodes))
    path = Path(grounded=any(map(copper.is_grounded, waiting)))
    waiting = [node for node in waiting if node > GROUND]
    path.nodes.update(waiting)
    seen = {id(part) for part in removed}
    while waiting:
        node = waiting.pop(0)
        for part, _ in copper.pads_on(node):
            if id(part) in seen:
                continue
            seen.add(id(part))
            beyond = _add(path, copper, part, node, values.get(part.reference))
            path.grounded |= beyond is not None and copper.is_grounded(beyond)
            if beyond is not None and beyond > GROUND and beyond not in path.nodes:
                path.nodes.add(beyond)
                waiting.append(beyond)
    return path


def _add(path: Path, copper: Copper, part: Component, node: int, typed: str | None) -> int | None:
    """Enter a part that has a pad on a node. Returns the node to which it leads, if it leads anywhere."""
    pads, kind = terminals(part), kind_of(part.reference)
    value = value_of(part.value, kind) if typed is None else typed_value(part.reference, typed)
    if typed is None and is_antenna(part):
        path.chips += [part] if part.fitted and is_chip(copper, part) else []
    elif value == {} or (typed is None and not part.fitted):
        path.absent.append(part)
    elif len(pads) != 2 or (typed is None and kind is None and value != {"resistance": 0.0}):
        path.open += [part] if len({copper.node_of(pad) for pad in pads}) > 1 else []
    elif link := strips.between_pads(copper, part.reference, *pads):
        link = link if link.nodes[0] == node else link.reversed()
        beyond = link.nodes[1]
        has_values = typed is not None or any(other.value for other in copper.artwork.components)
        if not has_values or (beyond > GROUND and beyond not in path.nodes and is_supply(copper, beyond)):
            path.open.append(part)
        elif value is None:
            path.unread.append(part)
        else:
            path.fitted.append(Fitted(link.bridge, **value, text=typed or part.value, shunt=beyond == GROUND))
            path.links.append(link)
            return beyond
    return None


def is_supply(copper: Copper, node: int) -> bool:
    pads = [pad for part, pad in copper.pads_on(node) if not is_antenna(part)]
    return len(pads) > MOST_PADS and copper.exposed(node).area < copper.shape_of({node}).area / 2

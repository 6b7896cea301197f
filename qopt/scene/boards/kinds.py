"""Which parts of a board are antennas, and which of those are more than their copper."""

import re

from qopt.geometry.artwork import Component
from qopt.scene.boards.copper import GROUND, Copper
from qopt.scene.boards.markings import kind_of

_ANTENNA = re.compile(r"antenn|aerial|(?<![a-z])(ant|m?p?ifa)(?![a-z])|swra\d", re.IGNORECASE)
_CHIP = re.compile(
    r"chip|ceramic|ltcc|johanson|\d{4}AT\d|AMCA\d|ACAG\d|ANT\d{4}|RFANT|AN\d{4}-|W3\d{3}|NN0\d-|fractus|ignion|antenova",
    re.IGNORECASE,
)


def is_antenna(part: Component) -> bool:
    """Whether its names say that a part is an antenna, printed or not."""
    if kind_of(part.reference) or re.search(r"u\.?fl|ipex|sma(?![a-z])|coax|conn", part.footprint, re.IGNORECASE):
        return False
    by_reference = re.fullmatch(r"(AE|ANT)\d*", part.reference, re.IGNORECASE)
    return bool(by_reference or (len({pad.number for pad in part.pads}) <= 8 and _ANTENNA.search(part.footprint)))


def is_chip(copper: Copper, part: Component) -> bool:
    """By its names, or because it has too little copper to be an antenna itself."""
    nodes = {copper.node_of(pad) for pad in part.pads}
    is_small = max(map(copper.exposure, nodes)) < 10 and sum(pad.shape.area for pad in part.pads) < 20
    return bool(_CHIP.search(f"{part.footprint} {part.value}")) or (is_small and len(nodes - {GROUND}) > 1)

"""Materials as people type them: 4.4 for all closed bodies, or substrate=4.4,core=10 by tag."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from qopt.boxes import Box, box_text, region_or_box
from qopt.errors import InputError

ByTag = float | tuple[tuple[str, float], ...]
"""One value for all closed bodies, or pairs of a tag and its value."""

Parts = tuple[str | Box, ...]
"""Tags and boxes. Together they select the faces that any of them holds."""

MOST_LOSS_TANGENT = 0.1
"""Loss is taken to first order, which leaves a relative error of about its square."""

_NO_PARTS = "none"


class Filling(NamedTuple):
    """What closed bodies are made of, and which of their faces are metal."""

    permittivity: ByTag | None = None
    permeability: ByTag | None = None
    loss_tangent: ByTag | None = None
    metal: Parts | None = None

    @property
    def is_air(self) -> bool:
        """Whether every value that is given is that of air."""
        given = [(value, of_air) for value, of_air in zip(self[:3], (1, 1, 0), strict=True) if value is not None]
        return all(number == of_air for value, of_air in given for _, number in _pairs(value))

    @property
    def tags(self) -> set[str]:
        """Those that name a material."""
        values = self.permittivity, self.permeability, self.loss_tangent
        return {tag for value in values if isinstance(value, tuple) for tag, _ in value}


def by_tag(name: str, value: Any, least: float, most: float) -> ByTag:
    """From a number, from text such as "substrate=4.4,core=10" or several such texts, or from a mapping."""
    try:
        pairs = [(tag, float(number)) for tag, number in _pairs(value)]
    except (TypeError, ValueError):
        pairs = []
    tags = [tag for tag, _ in pairs]
    if not pairs or len(set(tags)) < len(tags) or (None in tags and len(tags) > 1) or "" in tags:
        raise InputError(
            f"{name} must be one real number for all closed bodies, or one for each tag as in substrate=4.4,core=10; "
            f"got {value!r}."
        )
    for _, number in pairs:
        if not least <= number <= most:
            raise InputError(f"{name} is a relative value, and must be from {least:g} to {most:g}, not {number:g}.")
    return pairs[0][1] if tags == [None] else tuple(sorted((str(tag), number) for tag, number in pairs))


def _pairs(value: Any) -> list[tuple[str | None, Any]]:
    if isinstance(value, Mapping):
        return [(str(tag), number) for tag, number in value.items()]
    if isinstance(value, str):
        items = (item.rpartition("=") for item in value.split(","))
        return [(tag.strip() if equals else None, number) for tag, equals, number in items]
    if isinstance(value, list | tuple):
        return [pair for item in value for pair in _pairs(item if isinstance(item, str) else dict([item]))]
    return [(None, math.nan if isinstance(value, bool) else value)] if not isinstance(value, complex) else []


def parts(name: str, value: Any) -> Parts:
    """From a tag or a box, from a list of those, or from "none"."""
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(region_or_box(name, item) for item in items if not (isinstance(item, str) and item == _NO_PARTS))


def parts_text(selected: Parts) -> list[str]:
    """The parts as they would be typed."""
    return [part if isinstance(part, str) else box_text(part) for part in selected]

"""Points and boxes on a board, as people type them, and what to say when they miss it."""

import math
import re
from numbers import Real
from typing import Any

import shapely
from shapely import Geometry

from qopt.geometry.artwork import Artwork
from qopt.inputs.boxes import Box, box_text
from qopt.scene.values import Selection, selection, selections

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)"
_POINT = re.compile(rf"\(?(?:x=)?{_NUMBER},(?:y=)?{_NUMBER}\)?", re.IGNORECASE)


def point_from(text: str) -> tuple[float, float] | None:
    """From "133.2,-63.7" or "x=133.2,y=-63.7". None if the text is no point."""
    found = _POINT.fullmatch(text.replace(" ", ""))
    return (float(found[1]), float(found[2])) if found else None


def feed_from(name: str, value: Any) -> Selection:
    """A tag or a box. A point, which may also be a pair of numbers, becomes text that is neither."""
    return selection(name, _as_text(value))


def feeds_from(name: str, value: Any) -> tuple[Selection, ...]:
    """From one of those, or a list of them."""
    value = _as_text(value)
    is_points = isinstance(value, list | tuple) and (len(value) != 3 or any(isinstance(item, str) for item in value))
    return selections(name, [*map(_as_text, value)] if is_points else value)


def _as_text(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 2 and all(isinstance(x, Real) for x in value):
        return point_text(*value)
    point = point_from(value) if isinstance(value, str) and "=" in value else None
    return value if point is None else point_text(*point)


def point_text(x: float, y: float) -> str:
    return f"{round(x, 6) + 0:.10g},{round(y, 6) + 0:.10g}"


def span_text(shape: Geometry) -> str:
    """The box round a shape, as it would be typed."""
    left, bottom, right, top = (round(end, 2) + 0 for end in shape.bounds)
    return box_text((left, right, bottom, top, -math.inf, math.inf))


def part_in(artwork: Artwork, box: Box) -> Geometry:
    """The part of the board that lies in a box, from above."""
    left, bottom, right, top = artwork.outline.bounds
    x0, x1, y0, y1 = max(box[0], left), min(box[1], right), max(box[2], bottom), min(box[3], top)
    return artwork.outline & shapely.box(x0, y0, x1, y1) if x0 < x1 and y0 < y1 else shapely.Polygon()


def missed(artwork: Artwork, mirrored: str | None) -> str:
    """The remedy for a place that is off the board. `mirrored` is the place with y negated, if that is on it."""
    span = f"The board spans {span_text(artwork.outline)}"
    if mirrored:
        return f"{span}: y points up here, and down in KiCad's editor. Did you mean {mirrored}?"
    return f"{span}, in mm. qopt inspect draws it."

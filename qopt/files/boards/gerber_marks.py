"""What a Gerber file puts on its layer, in order."""

from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from qopt.files.boards import shapes


class Label(NamedTuple):
    """The pad to which a mark belongs."""

    reference: str
    number: str
    net: str


class Mark(NamedTuple):
    """A flash, a region or a stroke."""

    is_dark: bool
    shape: Geometry | None
    """About `origin`. None for the stroke of a round pen."""
    origin: complex = 0
    path: list[complex] | None = None
    """About `origin`, the middle of a stroke or the edge of a region. None for a flash."""
    width: float = 0.0
    """Of a round aperture."""
    label: Label | None = None


def shapes_of(marks: list[Mark]) -> np.ndarray:
    found = np.array([mark.shape for mark in marks], dtype=object)
    pens = [mark for mark in marks if mark.shape is None]
    found[shapely.is_missing(found)] = shapes.strokes([pen.path for pen in pens], [pen.width for pen in pens])
    return shapes.all_placed(found, [mark.origin for mark in marks])


def paths_of(marks: list[Mark]) -> list[np.ndarray]:
    """The lines of an outline. What is flashed there only marks a hole."""
    return [mark.origin + np.array(mark.path) for mark in marks if mark.path]

"""Tell a panel whose boards hang together by tabs, so that it has a single outline."""

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from qopt.files.content import ReadError
from qopt.geometry.artwork import Artwork

PANEL_REMEDY = "Give the files of one board, as they were before the panel was made"


def single(board: Artwork) -> Artwork:
    """Refuse a board whose parts repeat, and warn of one whose copper does."""
    pads: dict[str, Counter[str]] = {}
    for part in board.components:
        if part.pads and part.reference[-1:].isdigit():
            pads.setdefault(part.reference, Counter()).update(pad.number for pad in part.pads)
    repeats = [count for numbers in pads.values() if (count := min(numbers.values())) > 1]
    if len(repeats) >= max(3, 0.8 * len(pads)):
        raise ReadError(f"it is a panel: its parts are there {min(repeats)} times over. {PANEL_REMEDY}")

    # On one board most islands of copper differ in area. On a panel each has a twin.
    areas = np.sort(shapely.area(shapely.get_parts(board.layers[0].copper)))
    twins = np.diff(np.flatnonzero(np.diff(areas, prepend=-1, append=np.inf) > 1e-4))
    if len(twins) >= 8 and (twins > 1).mean() >= 0.85:
        warning = f"The top copper repeats itself, as on a panel, and is taken as one board. {PANEL_REMEDY}."
        return replace(board, warnings=(*board.warnings, warning))
    return board

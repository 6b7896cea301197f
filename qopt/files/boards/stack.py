"""From the sheets of a stack-up, or the lack of one, to the heights of the copper and one substrate."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from shapely import Geometry

from qopt.files.content import ReadError
from qopt.geometry.artwork import Layer
from qopt.messages.text import Note

THICKNESS = 1.6
PERMITTIVITY = 4.4
LOSS_TANGENT = 0.02
COPPER = 0.035
MASK = 0.01
MASK_PERMITTIVITY = 3.3
PREPREG = 0.2
"""Under the outer layers of a board of four or more."""


class Sheet(NamedTuple):
    """One layer of a stack-up. What the file does not say is None."""

    kind: Literal["copper", "dielectric", "mask"]
    thickness: float | None = None
    permittivity: float | None = None
    loss_tangent: float | None = None


def layer_names(count: int) -> list[str]:
    return ["F.Cu", *(f"In{i}.Cu" for i in range(1, count - 1)), "B.Cu"]


def stacked(
    copper: Sequence[Geometry], sheets: Sequence[Sheet], thickness: float | None, warnings: list[str]
) -> dict[str, Any]:
    """The fields of an `Artwork` that follow from its sheets, top down, or else from its overall `thickness`."""
    if any(value is not None and value < 0 for sheet in sheets for value in sheet[1:]) or (thickness or 0) < 0:
        raise ReadError("its stack-up holds a negative number. Correct it in the board's setup")
    assumed: set[str] = set()
    foils = [i for i, sheet in enumerate(sheets) if sheet.kind == "copper"]
    if sheets and len(foils) != len(copper):
        warnings.append(f"The stack-up has {len(foils)} copper layers and the board {len(copper)}, so it is not used.")
        sheets, foils = [], []
    weights = [sheets[i].thickness or 0.0 for i in foils] or [0.0] * len(copper)
    if not all(weights):
        assumed.add("copper")
    weights = [weight or COPPER for weight in weights]

    between = [sheets[above + 1 : below] for above, below in pairwise(foils)]
    gaps = np.array([sum(sheet.thickness or 0.0 for sheet in group) for group in between])
    if len(gaps) and gaps.all():
        # An inner layer lies at the middle of its foil, which adds to the substrate.
        inner = np.array([0, *weights[1:-1], 0])
        gaps = gaps + (inner[:-1] + inner[1:]) / 2
    else:
        gaps = _usual_gaps(len(copper), thickness or THICKNESS)
        assumed.update(["thickness"] * (not thickness), ["spacing"] * (len(copper) > 2))
    if gaps.min() < 1e-3:
        raise ReadError("its copper layers are less than 1 µm apart. Correct its thickness in the board's setup")
    heights = np.round([*np.cumsum(gaps[::-1])[::-1], 0.0], 9).tolist()

    dielectrics = [sheet for group in between for sheet in group if sheet.kind == "dielectric"]
    stated = [sheet.permittivity for sheet in dielectrics if sheet.permittivity]
    if stated and min(stated) < 1:
        raise ReadError(f"its stack-up has the permittivity {min(stated):g}. Correct it in the board's setup")
    fields: dict[str, Any] = {}
    for name, usual in (("permittivity", PERMITTIVITY), ("loss_tangent", LOSS_TANGENT)):
        # KiCad writes 0 for a number that was never entered.
        values = [getattr(sheet, name) for sheet in dielectrics] or [None]
        shares = [sheet.thickness or 1e-9 for sheet in dielectrics] or [1.0]
        if not all(values):
            assumed.add(name)
        fields[name] = round(float(np.average([value or usual for value in values], weights=shares)), 9)
    if stated and max(stated) > 1.1 * min(stated):
        span = f"from {min(stated):g} to {max(stated):g}"
        warnings.append(Note(f"The substrate's permittivity ranges {span}; its mean by thickness is used."))

    masks = [sheet for sheet in sheets if sheet.kind == "mask"]
    if not sheets or any(mask.thickness is None for mask in masks):
        assumed.add("mask")
    coats = [MASK if mask.thickness is None else mask.thickness for mask in masks] if sheets else [MASK]
    return fields | {
        "layers": tuple(map(Layer, layer_names(len(copper)), heights, weights, copper)),
        "mask_thickness": max(coats, default=0.0),
        "mask_permittivity": next((m.permittivity for m in masks if (m.permittivity or 0) >= 1), MASK_PERMITTIVITY),
        "assumed": frozenset(assumed),
    }


def _usual_gaps(layers: int, thickness: float) -> np.ndarray:
    if layers < 4:
        return np.full(layers - 1, thickness / (layers - 1))
    outer = min(PREPREG, thickness / (layers - 1))
    return np.array([outer, *[(thickness - 2 * outer) / (layers - 3)] * (layers - 3), outer])

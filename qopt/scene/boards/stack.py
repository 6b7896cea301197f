"""The stack-up of a board as the user sets it, and what is said of the values that nobody gave."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from qopt.errors import InputError
from qopt.geometry.artwork import Artwork
from qopt.geometry.mesh import Mesh
from qopt.geometry.planar import triangulated
from qopt.geometry.surface import Origin, Surface, wrap
from qopt.inputs import checks
from qopt.messages.text import Note
from qopt.runtime.tracing import is_traced
from qopt.scene.boards.markings import typed_value

COPPER = 5.8e7
"""In S/m."""

Thickness = float | tuple[float, ...]
"""Of the whole substrate, or between each layer and the next."""

_THICKNESSES = 0.005, 50.0
_OUTLINE = 0.05
"""In mm. The bare slab follows the outline to within this."""


def thickness_from(name: str, value: Any) -> Thickness:
    """From a number, several, or text such as "0.2,1.2,0.2"."""
    if is_traced(value):
        raise InputError(f"A board's {name} decides how it is meshed, so it cannot be traced. Give a number.")
    items = value.split(",") if isinstance(value, str) else value if np.ndim(value) else [value]
    try:
        numbers = tuple(checks.positive(name, item) for item in items)
    except InputError:
        numbers = ()
    if not numbers or not all(_THICKNESSES[0] <= number <= _THICKNESSES[1] for number in numbers):
        raise InputError(
            f"{name} is a plain number in mm from {_THICKNESSES[0]:g} to {_THICKNESSES[1]:g}, such as 1.6, or one for "
            f"each space between two layers, as in 0.2,1.2,0.2; got {value!r}."
        )
    return numbers if len(numbers) > 1 else numbers[0]


def coat_from(name: str, value: Any) -> float:
    """The thickness of the copper or of the solder mask."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 0.5:
        raise InputError(f"{name} is a number in mm from 0 to 0.5, such as 0.035, not {value!r}.")
    return float(value)


def is_perfect(conductivity: Any) -> bool:
    return isinstance(conductivity, float | str) and str(conductivity) == "inf"


def conductivity_from(name: str, value: Any) -> float:
    return math.inf if is_perfect(value) else checks.positive(name, value)


def values_from(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    """Pairs of a reference and a value, from a mapping, from text such as "C6=1pF,L2=dnp", or from a list of such."""
    items = list(value.items()) if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else [value]
    pairs: list[Any] = []
    for item in items:
        if isinstance(item, str):
            pairs += [piece.split("=") for piece in re.split(r",(?=[^,]*=)", item)]
        else:
            pairs.append(item)
    found: dict[str, str] = {}
    for pair in pairs:
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not isinstance(pair[0], str) or not pair[0].strip():
            raise InputError(f"{name} takes a reference and a value, as in C6=1pF or L2=dnp, not {value!r}.")
        reference, text = pair[0].strip(), str(pair[1]).strip()
        typed_value(reference, text)
        if reference.casefold() in map(str.casefold, found):
            raise InputError(f"{reference} is given two values. Leave one out.")
        found[reference] = text
    return tuple(sorted(found.items()))


def listed_layers(value: Any) -> list[str]:
    """From a layer, a list of them, or text such as "F.Cu,B.Cu"."""
    items = value if isinstance(value, list | tuple) else [value]
    return [word.strip() for item in items for word in str(item).split(",")]


def layers_from(artwork: Artwork, value: Any) -> tuple[str, ...]:
    """Their names from the top down. A layer is typed by its name, as top or bottom, or by its number from 1."""
    names = [layer.name for layer in artwork.layers]
    known = {"top": names[0], "bottom": names[-1]} | {str(n): name for n, name in enumerate(names, 1)}
    known |= {name.casefold(): name for name in names}
    chosen = {known.get(word.casefold()) for word in listed_layers(value)}
    if not chosen or None in chosen:
        raise InputError(
            f"layers must be some of {', '.join(names)}, or top, bottom or their numbers from 1; got {value!r}."
        )
    return tuple(name for name in names if name in chosen)


def heights_of(artwork: Artwork, thickness: Thickness) -> list[float]:
    """Of the layers, from the top down."""
    spaces = len(artwork.layers) - 1
    if isinstance(thickness, float):
        return [round(layer.z * thickness / artwork.thickness, 9) for layer in artwork.layers]
    if len(thickness) != spaces:
        several = f", or {spaces} for the spaces between them" if spaces > 1 else ""
        raise InputError(
            f"{artwork.name} has {spaces + 1} layers, and thickness has {len(thickness)} numbers. Give one for the "
            f"whole board{several}. The decimal mark is a point."
        )
    return [round(sum(thickness[n:], 0.0), 9) for n in range(spaces + 1)]


@lru_cache(maxsize=8)
def changed(artwork: Artwork, shift: tuple[float, float], **given: Any) -> Artwork:
    """With those values of the stack-up that are not None, and moved in the plane."""
    given = {name: value for name, value in given.items() if value is not None}
    if not given and not any(shift):
        return artwork
    said = {name.removesuffix("_thickness") for name in given}
    layers = artwork.layers
    if "thickness" in given:
        said |= {"spacing"} if isinstance(given["thickness"], tuple) else set()
        heights = heights_of(artwork, given.pop("thickness"))
        layers = tuple(layer._replace(z=z) for layer, z in zip(layers, heights, strict=True))
    if "copper_thickness" in given:
        foil = given.pop("copper_thickness")
        layers = tuple(layer._replace(thickness=foil) for layer in layers)
    artwork = replace(artwork, layers=layers, assumed=artwork.assumed - said, **given)
    return _moved(artwork, shift) if any(shift) else artwork


def _moved(artwork: Artwork, shift: tuple[float, float]) -> Artwork:
    def moved(item: Any, name: str = "shape") -> Any:
        return item._replace(**{name: shapely.transform(getattr(item, name), lambda points: points + shift)})

    return replace(
        artwork,
        outline=shapely.transform(artwork.outline, lambda points: points + shift),
        layers=tuple(moved(layer, "copper") for layer in artwork.layers),
        vias=tuple(via._replace(x=via.x + shift[0], y=via.y + shift[1]) for via in artwork.vias),
        components=tuple(part._replace(pads=tuple(map(moved, part.pads))) for part in artwork.components),
        areas=tuple(map(moved, artwork.areas)),
    )


def spaces_of(artwork: Artwork) -> list[float]:
    """Between each layer and the next, from the top down."""
    return (-np.diff([layer.z for layer in artwork.layers])).round(9).tolist()


def assumptions(artwork: Artwork) -> list[str]:
    """A note on what the files do not say and the user has not set."""
    spaces = ",".join(f"{space:.4g}" for space in spaces_of(artwork))
    texts = {
        "thickness": f"a thickness of {artwork.thickness:g} mm (--thickness)",
        "spacing": f"the spaces between the layers (--thickness {spaces})",
        "permittivity": f"εr = {artwork.permittivity:g} (--permittivity)",
        "loss_tangent": f"tanδ = {artwork.loss_tangent:g} (--loss-tangent)",
        "copper": f"copper of {artwork.layers[0].thickness:g} mm (copper_thickness in a scene file)",
        "mask": f"a solder mask of {artwork.mask_thickness:g} mm (mask_thickness in a scene file)",
    }
    listed = [text for name, text in texts.items() if name in artwork.assumed]
    return [Note(f"{artwork.name} does not give its whole stack-up. Assumed: {', '.join(listed)}.")] if listed else []


@lru_cache(maxsize=8)
def slab_of(artwork: Artwork, thickness: float) -> Surface:
    """The bare substrate."""
    sheet = triangulated(shapely.simplify(artwork.outline, _OUTLINE))
    count = len(sheet.nodes)
    face, side = np.nonzero((sheet.edges.valence == 1)[sheet.edges.of_face])
    a, b = sheet.faces[face, side], sheet.faces[face, (side + 1) % 3]
    walls = np.column_stack([a, b, b + count]), np.column_stack([a, b + count, a + count])
    nodes = np.vstack([sheet.nodes, sheet.nodes + np.array([0, 0, thickness])])
    return wrap(
        Mesh(nodes, np.vstack([sheet.faces[:, ::-1], sheet.faces + count, *walls])), Origin(artwork.name, unit="mm")
    )

"""The copper and the holes of KiCad's pads, about their own origin."""

from functools import lru_cache

import shapely
from shapely import Geometry

from qopt.files.boards import shapes
from qopt.files.boards.kicad_drawings import NAMES, Frame, drawn
from qopt.files.boards.limits import length
from qopt.files.boards.sexpr import Node
from qopt.files.content import ReadError, tidied

_CORNERS = {"top_left": -1 - 1j, "top_right": 1 - 1j, "bottom_left": -1 + 1j, "bottom_right": 1 + 1j}
_rectangle = lru_cache(256)(shapes.rectangle)


def copper_of(pad: Node, layer: str) -> Geometry:
    """The shape of a pad or a via on a layer. Since KiCad 9 it may differ from layer to layer."""
    own = {entry[1]: entry for entry in pad.get("padstack").all("layer")}
    node = own.get(layer) or (own.get("Inner") if layer.startswith("In") else None) or pad
    if pad[0] == "via":
        return _rectangle(*[node.number("size")] * 2, node.number("size") / 2)
    shape = _shape(node, node.word("shape") or pad[3])
    holder = pad.get("drill") if node is pad else node
    return shapes.placed(shape, holder.point("offset")) if holder.get("offset") else shape


def _shape(node: Node, kind: str) -> Geometry:
    size = node.point("size")
    width, height = size.real, size.imag
    if kind == "custom":
        anchor = _shape(node, "rect" if node.get("options").word("anchor") == "rect" else "circle")
        return shapes.united([anchor, *drawn([(item, Frame()) for item in node.get("primitives").all(*NAMES)])])
    if kind == "circle":
        return _rectangle(width, width, width / 2)
    if kind == "oval":
        return _rectangle(width, height, min(width, height) / 2)
    if kind == "trapezoid":
        delta = node.point("rect_delta") if node.get("rect_delta") else 0j
        signs = ((-1, 1), (1, 1), (1, -1), (-1, -1))
        return shapes.filled(
            [complex(x * (width + y * delta.imag), y * (height - x * delta.real)) / 2 for x, y in signs]
        )
    if kind not in ("rect", "roundrect"):
        raise ReadError(f"a pad has the shape '{tidied(kind)}', which is not known. Give the board's Gerber files")
    radius = node.number("roundrect_rratio", 0.25) * min(width, height) if kind == "roundrect" else 0.0
    shape = _rectangle(width, height, radius)
    cut = min(node.number("chamfer_ratio"), 0.5) * min(width, height)
    for name in node.get("chamfer").words if cut > 0 else ():
        # A chamfer takes the place of that corner's rounding.
        x, y = _CORNERS[name].real, _CORNERS[name].imag
        corner = complex(x * width, y * height) / 2
        quarter = shapes.filled([0, corner.real, corner - 1j * y * cut, corner - x * cut, 1j * corner.imag])
        shape = shapely.union(shape - shapely.box(0, 0, x * width, y * height), quarter)
    return shape


def hole_of(pad: Node) -> tuple[complex, float]:
    """The point p such that the drill goes from -p to p, and its diameter, which is 0 if there is no hole."""
    sizes = [length(word) for word in pad.get("drill").words if word != "oval"]
    if not sizes or pad[2] not in ("thru_hole", "np_thru_hole"):
        return 0j, 0.0
    diameter = min(sizes)
    return complex(sizes[0] - diameter, sizes[-1] - diameter) / 2, diameter

"""KiCad's lines, arcs and polygons, in the coordinates of its file, where y points down."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from shapely import Geometry

from qopt.files.boards import shapes
from qopt.files.boards.limits import length
from qopt.files.boards.sexpr import Node, corners
from qopt.files.content import ReadError

KINDS = ("line", "arc", "circle", "rect", "poly", "curve")
NAMES = ("segment", "arc", *(f"{owner}_{kind}" for owner in ("gr", "fp") for kind in KINDS))


class Frame(NamedTuple):
    """Puts the point p of a footprint or a pad at origin + turn p."""

    origin: complex = 0
    turn: complex = 1


def frame_of(node: Node) -> Frame:
    """KiCad's angles are in degrees, anticlockwise on the screen."""
    words = [word for word in node.get("at").words if word != "unlocked"]
    if transform := node.get("transform"):  # a footprint after KiCad 10
        if transform.get("scale") and transform.point("scale") != 1 + 1j:
            raise ReadError("it has a scaled footprint, which is not read. Give the board's Gerber files")
        words = (transform.get("translate").words or ["0", "0"]) + transform.get("rotate").words
    x, y, angle = [*words, "0", "0", "0"][:3]
    turn = cmath.rect(1, -math.radians(length(angle)))
    return Frame(complex(length(x), length(y)), complex(round(turn.real, 15), round(turn.imag, 15)))


def points_of(node: Node) -> np.ndarray:
    """The corners of a polygon, some of whose sides may be arcs."""
    runs = [
        corners(run) if run[0] == "corners" else [Node([run]).point("xy")] if run[0] == "xy" else path_of(run)
        for run in node.get("pts").nodes
    ]
    return np.concatenate(runs) if runs else np.zeros(0, dtype=complex)


def path_of(node: Node) -> np.ndarray:
    """The centre line of a drawing or a track."""
    kind = node[0].rpartition("_")[2]
    if kind == "poly":
        points = points_of(node)
        return np.append(points, points[:1])
    if kind == "curve":
        a, b, c, d = points_of(node)
        t = np.linspace(0, 1, shapes.chords(abs(b - a) + abs(c - b) + abs(d - c), math.pi) + 1)
        return (1 - t) ** 3 * a + 3 * (1 - t) ** 2 * t * b + 3 * (1 - t) * t**2 * c + t**3 * d
    start, end = node.point("center" if node.get("center") else "start"), node.point("end")
    if kind == "circle":
        return shapes.arc_between(start, end, end, True)
    if kind == "rect":
        size = end - start
        box = shapes.rectangle(abs(size.real), abs(size.imag), node.number("radius"))
        return shapes.points_of(box) + (start + end) / 2 if box.area else np.array([start, end])
    if kind == "arc" and node.get("mid"):
        return shapes.arc_through(start, node.point("mid"), end)
    if kind == "arc":  # up to KiCad 5, `start` is the centre
        return shapes.arc(start, end, math.radians(min(max(node.number("angle"), -360), 360)))
    return np.array([start, end])


def width_of(node: Node) -> float:
    return (node.get("stroke") or node).number("width")


def is_filled(node: Node) -> bool:
    kind, fill = node[0].rpartition("_")[2], node.word("fill")
    if kind not in ("poly", "rect", "circle"):
        return False
    if fill:
        return fill not in ("no", "none")
    return kind == "poly" or width_of(node) == 0


def drawn(items: list[tuple[Node, Frame]]) -> list[Geometry]:
    """The copper of drawings and tracks."""
    parts = []
    paths: dict[float, list[np.ndarray]] = {}
    for node, frame in items:
        path, width = frame.origin + frame.turn * path_of(node), width_of(node)
        if is_filled(node) and node[0].endswith("circle"):
            centre = node.point("center" if node.get("center") else "start")
            diameter = 2 * abs(node.point("end") - centre) + width
            parts.append(shapes.disc(diameter, frame.origin + frame.turn * centre))
            continue
        if is_filled(node):
            parts.append(shapes.filled(path))
        if width > 0 and len(path) and (path == path[0]).all():
            parts.append(shapes.disc(width, path[0]))
        elif width > 0 and len(path):
            paths.setdefault(width, []).append(path)
    return parts + [shape for width, own in paths.items() for shape in shapes.joined_strokes(own, width)]

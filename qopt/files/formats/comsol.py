"""COMSOL mphtxt. Selections, and boundaries and domains numbered as COMSOL shows them, are regions."""

import re
from dataclasses import dataclass

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.scan import data_lines, decode, floats, integers

# COMSOL numbers nodes row by row and layer by layer, the corners first.
_TYPES = {
    "tri": ("triangle", "0 1 2", "01 02 12"),
    "quad": ("quad", "0 1 3 2", "01 03 0123 12 32"),
    "tet": ("tetra", "0 1 2 3", "01 02 12 03 13 23"),
    "pyr": ("pyramid", "0 1 3 2 4", "01 03 0123 12 32 04 14 34 24"),
    "prism": ("wedge", "0 1 2 3 4 5", "01 02 12 03 0143 14 0253 1254 25 34 35 45"),
    "hex": (
        "hexahedron",
        "0 1 3 2 4 5 7 6",
        "01 03 0123 12 32 04 0154 15 0374 01234567 1265 37 3267 26 45 47 4567 56 76",
    ),
}
_TYPE_LINE = re.compile(r"\d+\s+([a-z]+)(\d?)")


@dataclass
class _Cells:
    kind: kinds.Kind
    nodes: np.ndarray
    entities: np.ndarray
    dimension: int
    is_domain: bool


def read(data: bytes) -> Content:
    content, text = Content("COMSOL mphtxt"), decode(data)
    lines = data_lines(text)
    starts = [
        i
        for i in range(1, len(lines))
        if re.fullmatch(r"\d+\s+[A-Z]\w+", lines[i]) and lines[i - 1].split() == ["0", "0", "1"]
    ]
    objects = [lines[a:b] for a, b in zip(starts, [start - 1 for start in starts[1:]] + [len(lines)], strict=True)]
    meshes = [body for body in objects if body[0].split()[1] == "Mesh"]
    if not meshes:
        raise ReadError("it holds a COMSOL geometry but no mesh. Export the mesh, or the geometry as STEP")
    if len(objects) < int(lines[1]):
        raise TruncatedError(f"before the {int(lines[1])} objects that it announces")
    selections = [_selection(body) for body in objects if body[0].split()[1] == "Selection"]
    points: list[np.ndarray] = []
    for body in meshes:
        vertices, blocks = _mesh(body)
        for block in blocks:

            def names(entity: int, block: _Cells = block) -> list[object]:
                labels = [label for label, d, chosen in selections if d == block.dimension and entity in chosen]
                return [*labels, entity + (not block.is_domain)]

            if block.nodes.min(initial=0) < 0 or block.nodes.max(initial=0) >= len(vertices):
                raise ReadError("an element uses a vertex that the file does not define")
            tags = content.tags(block.entities, names) if len(block.entities) else 0
            content.add(block.kind, block.nodes + sum(map(len, points)), tags)
        points.append(np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1]))))
    content.set_points(np.concatenate(points))
    return content


def _selection(lines: list[str]) -> tuple[str, int, set[int]]:
    numbers = integers(" ".join(lines[4:]).split()).tolist()
    return lines[2].partition(" ")[2], numbers[0], set(numbers[2:])


def _mesh(lines: list[str]) -> tuple[np.ndarray, list[_Cells]]:
    """What surrounds the tables differs between versions, so they are found from the element type names."""
    space = int(lines[2])
    types = [(i, match) for i, line in enumerate(lines) if (match := _TYPE_LINE.fullmatch(line))]
    if not types or len(types) < int(lines[types[0][0] - 1]):
        raise TruncatedError("before all the element types that it announces")
    end = first = types[0][0] - 1
    while len(lines[first - 1].split()) > 1:
        first -= 1
    vertices = floats(" ".join(lines[first:end]).split()).reshape(-1, space)
    lowest = int(lines[first - 1])
    if lowest == len(vertices):  # from version 8 on, the count is not followed by the lowest index
        lowest = 0
    elif int(lines[first - 2]) != len(vertices):
        raise ReadError("it does not hold as many vertices as it announces")

    blocks = []
    for (at, match), stop in zip(types, [i for i, _ in types[1:]] + [len(lines)], strict=True):
        width, count = int(lines[at + 1]), int(lines[at + 2])
        nodes = integers(" ".join(lines[at + 3 : at + 3 + count]).split())
        rest = lines[at + 3 + count : stop]
        if int(lines[1]) < 3 and len(rest) > 1:  # early versions list parameter values next
            rest = rest[2 + int(rest[1]) :]
        numbers = integers(" ".join(rest).split())
        if len(nodes) != count * width or not len(numbers) or len(numbers) <= numbers[0]:
            raise TruncatedError("within a table of elements")
        kind = _kind(match[1], match[2])
        entities = numbers[1 : 1 + numbers[0]]
        blocks.append(
            _Cells(kind, nodes.reshape(count, width) - lowest, entities, kind.dimension, kind.dimension == space)
        )
    return vertices, blocks


def _kind(name: str, order: str) -> kinds.Kind:
    if name in ("vtx", "edg"):
        return kinds.POINT if name == "vtx" else kinds.LINE
    if name not in _TYPES or order not in ("", "2"):
        raise ReadError(f"it holds COMSOL elements of type {name}{order}. Export them with order 1 or 2")
    shape, corners, middles = _TYPES[name]
    return kinds.listed(shape, f"{corners} {middles}" if order else corners)

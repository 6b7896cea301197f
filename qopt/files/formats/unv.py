"""I-DEAS universal files. Groups are regions; without any, the physical property numbers are."""

import re
from collections import defaultdict
from collections.abc import Iterator

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.scan import decode, floats, integers, whole

_TRIANGLE, _QUAD = "0 01 1 12 2 20", "0 01 1 12 2 23 3 30"
# Plane stress, plane strain, plate, membrane, axisymmetric and shell elements, by their number of nodes.
_SURFACES = {
    3: ("triangle", ""),
    6: ("triangle", _TRIANGLE),
    7: ("triangle", f"{_TRIANGLE} 012"),
    4: ("quad", ""),
    8: ("quad", _QUAD),
    12: ("quad", "0 001 011 1 112 122 2 223 233 3 330 300"),
}
_VOLUMES = {
    4: ("tetra", ""),
    10: ("tetra", f"{_TRIANGLE} 03 13 23 3"),
    5: ("pyramid", ""),
    13: ("pyramid", f"{_QUAD} 04 14 24 34 4"),
    6: ("wedge", ""),
    15: ("wedge", f"{_TRIANGLE} 03 14 25 3 34 4 45 5 53"),
    8: ("hexahedron", ""),
    20: ("hexahedron", f"{_QUAD} 04 15 26 37 4 45 5 56 6 67 7 74"),
}
_GROUP_WIDTHS = {2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}
_BEAMS = 40
"""Descriptors below this are rods, beams and pipes, which have an extra record."""
_ELEMENT = 8
"""The entity type of an element in a group."""


def read(data: bytes) -> Content:
    content = Content("I-DEAS UNV")
    pieces = re.split(r"(?m)^ {0,4}-1[ \t]*$", decode(data))
    if len(pieces) % 2 == 0 or pieces[-1].strip():
        raise TruncatedError("within a dataset")
    nodes: list[str] = []
    elements: list[tuple[int, kinds.Kind, list[int], int]] = []
    groups: dict[int, list[str]] = defaultdict(list)
    for piece in pieces[1::2]:
        header, _, body = piece.lstrip().partition("\n")
        number = int(header.split()[0].rstrip("b"))
        if number in (15, 781, 2411):
            nodes += body.split()
        elif number in (71, 780, 2412):
            elements += _elements(integers(body.split()).tolist(), number)
        elif number in _GROUP_WIDTHS:
            for name, label in _group_members(body, _GROUP_WIDTHS[number]):
                groups[label].append(name)
    content.add_each(
        (kind, cell, content.tag(*(groups.get(label, []) if groups else [table])))
        for label, kind, cell, table in elements
    )
    rows = floats(nodes).reshape(-1, 7)
    content.set_points(rows[:, 4:], whole(rows[:, 0]))
    return content


def _elements(values: list[int], dataset: int) -> Iterator[tuple[int, kinds.Kind, list[int], int]]:
    """Label, kind, nodes and property table of each element."""
    length, first, second = {71: (7, 2, 3), 780: (8, 1, 3), 2412: (6, 1, 2)}[dataset]
    at = 0
    while at < len(values):
        header = values[at : at + length]
        descriptor, count = header[first], header[length - 1]
        at += length + ({71: 0, 780: 5, 2412: 3}[dataset] if descriptor < _BEAMS else 0)
        if not 0 < count <= len(values) - at:
            raise TruncatedError("an element before all of its nodes")
        yield header[0], _kind(descriptor, count), values[at : at + count], header[second]
        at += count


def _kind(descriptor: int, count: int) -> kinds.Kind:
    if descriptor == 161 or count == 1:
        return kinds.POINT
    if descriptor < _BEAMS or 120 < descriptor < 200 or count == 2:  # also springs, gaps and rigid links
        return kinds.LINE
    if 40 < descriptor < 100 and count == 9:
        cubic = descriptor in (43, 53, 63, 73, 93)
        return (
            kinds.listed("triangle", "0 001 011 1 112 122 2 220 200")
            if cubic
            else kinds.listed("quad", f"{_QUAD} 0123")
        )
    table = _SURFACES if descriptor < 100 else _VOLUMES if descriptor < 120 or descriptor == 312 else {}
    if count not in table:
        raise ReadError(
            f"it holds UNV elements of type {descriptor} with {count} nodes, which are not supported. "
            "Export linear or parabolic shells or solids"
        )
    return kinds.listed(*table[count])


def _group_members(body: str, width: int) -> Iterator[tuple[str, int]]:
    """The name of a group with the label of each element in it."""
    lines = iter(body.split("\n"))
    for header in lines:
        if not header.strip():
            continue
        number, *_, count = header.split()
        name = next(lines).strip() or number
        values: list[str] = []
        while len(values) < width * int(count):
            values += next(lines, "").split() or ["end of the dataset"]
        for kind, label in integers(values).reshape(-1, width)[:, :2].tolist():
            if kind == _ELEMENT:
                yield name, label

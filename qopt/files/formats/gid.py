"""GiD text meshes. Mesh names and material numbers are regions."""

import re

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.scan import data_lines, decode, floats, whole

_HEXAHEDRON = "01 12 23 30 04 15 26 37 45 56 67 74"
_SHAPES = {
    "triangle": ("triangle", "01 12 20"),
    "quadrilateral": ("quad", "01 12 23 30 0123"),
    "tetrahedra": ("tetra", "01 12 20 03 13 23"),
    "hexahedra": ("hexahedron", f"{_HEXAHEDRON} 0123 0154 1265 2376 3047 4567 01234567"),
    "prism": ("wedge", "01 12 20 03 14 25 34 45 53"),
    "pyramid": ("pyramid", "01 12 23 30 04 14 24 34"),
}
_HEADER = re.compile(r'(?i)mesh\s+(?:"?(.*?)"?\s+)?dimension\s*=?\s*\d\s+elemtype\s+(\w+)\s+nnode\s*=?\s*(\d+)')


def read(data: bytes) -> Content:
    content, lines = Content("GiD"), iter(data_lines(decode(data)))
    nodes: list[str] = []
    name, shape, width, complete = "", "", 0, False

    def rows(section: str) -> list[list[str]]:
        found: list[list[str]] = []
        for line in lines:
            if line.lower().split() == ["end", section]:
                return found
            found.append(line.split())
        raise TruncatedError(f"without 'End {section.title()}'")

    for line in lines:
        if header := _HEADER.match(line):
            name, shape, width, complete = header[1] or "", header[2].lower(), int(header[3]), False
        elif line.lower() == "coordinates":
            nodes += [word for row in rows("coordinates") for word in (row[0], row[1], row[2], [*row, "0"][3])]
        elif line.lower() == "elements":
            kind, complete = _kind(shape, width), True
            content.add_each(
                (kind, [int(row[1 + i]) for i in range(width)], content.tag(name, *row[1 + width :][:1]))
                for row in rows("elements")
            )
        elif line.lower().startswith("mesh"):
            complete = False
    if not complete:
        raise TruncatedError("before the elements of its last mesh")
    table = floats(nodes).reshape(-1, 4)
    content.set_points(table[:, 1:], whole(table[:, 0]))
    return content


def _kind(shape: str, width: int) -> kinds.Kind:
    if shape in ("point", "line", "linear"):
        return kinds.POINT if shape == "point" else kinds.LINE
    if shape not in _SHAPES:
        raise ReadError(f"it holds GiD elements of type {shape!r}, which have no surface mesh")
    name, extra = _SHAPES[shape]
    return kinds.listed(name, " ".join(extra.split()[: width - kinds.CORNERS[name]]))

"""SU2 meshes of one zone. Markers are regions, by name and as 'tag=N'."""

import re
from dataclasses import replace

import numpy as np

from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.formats import vtk_cells
from qopt.files.scan import decode, floats, normalised

_SIZES = {1: 1, 3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5}
_SIZES |= {21: 3, 22: 6, 23: 8, 24: 10, 25: 20, 26: 15, 28: 9, 29: 27, 32: 18}
"""The nodes of each type. SU2 takes its types from VTK, and Gmsh writes those of second order too."""


def read(data: bytes) -> Content:
    text = re.sub(r"%.*", "", decode(normalised(data)))
    _, *pieces = re.split(r"(?m)^[ \t]*([A-Z][A-Z_\d]*)[ \t]*=(.*)", text)
    sections = list(zip(pieces[::3], map(str.strip, pieces[1::3]), pieces[2::3], strict=True))
    keywords = [keyword for keyword, _, _ in sections]
    if keywords.count("NDIME") > 1:
        raise ReadError("it holds several SU2 zones. Export one zone at a time")
    if not {"NDIME", "NELEM", "NPOIN"} <= set(keywords):
        raise ReadError("it lacks NDIME, NELEM or NPOIN, so it is truncated or not an SU2 mesh. Export it again")
    content, points = Content("SU2"), np.zeros((0, 3))
    values = {keyword: value for keyword, value, _ in sections}
    dimension, tag, markers = int(values["NDIME"]), 0, 0
    for keyword, value, body in sections:
        if keyword == "NPOIN":
            points = _points(_rows(keyword, value, body), dimension)
        elif keyword == "NELEM":
            _add(content, _rows(keyword, value, body), content.tag("tag=0"))
        elif keyword == "MARKER_TAG":
            tag = content.tag(f"tag={value}") if value.isdigit() else content.tag(value, f"tag={markers + 1}")
        elif keyword == "MARKER_ELEMS":
            _add(content, _rows(keyword, value, body), tag)
            markers += 1
    if markers != int(values.get("NMARK", 0)):
        raise TruncatedError("before all the markers that it announces")
    if not len(points):
        raise ReadError("it holds no points, as when Gmsh saves a surface as SU2. Save it in Gmsh's own format")
    if not re.search(r"\n[ \t]*\Z", text) and keywords[-1] in ("NPOIN", "NELEM", "MARKER_ELEMS"):
        content.warnings.append("The file may be truncated: its last line has no line end.")
    content.set_points(points)
    return content


def _rows(keyword: str, value: str, body: str) -> list[list[str]]:
    rows = [words for line in body.split("\n") if (words := line.split())]
    if len(rows) != int(value.split()[0]):
        raise ReadError(
            f"its {keyword} does not match the lines below it, so it is probably truncated. Export it again"
        )
    return rows


def _points(rows: list[list[str]], dimension: int) -> np.ndarray:
    """Each row has its coordinates first, and may go on with its number."""
    if dimension not in (2, 3) or len({len(row) for row in rows}) > 1:
        raise ReadError("its points do not all have two, or all three, coordinates. Export it again")
    return floats([word for row in rows for word in row[:dimension]]).reshape(len(rows), dimension)


def _add(content: Content, rows: list[list[str]], tag: int) -> None:
    """Add rows of a type, nodes and perhaps the cell's number."""
    cells: dict[int, list[list[int]]] = {}
    for row in rows:
        code, *numbers = map(int, row)
        if code not in _SIZES or len(numbers) - _SIZES[code] not in (0, 1):
            raise ReadError(
                f"it holds an SU2 cell of type {code} with {len(numbers)} numbers, which qopt does not read. "
                "Export it with first order, or in Gmsh's format"
            )
        cells.setdefault(code, []).append(numbers[: _SIZES[code]])
    for code, nodes in cells.items():
        count, before = len(nodes), len(content.blocks)
        vtk_cells.add_cells(content, np.full(count, code), np.ravel(nodes), np.full(count, _SIZES[code]), {})
        content.blocks[before:] = [replace(block, tags=np.full(count, tag)) for block in content.blocks[before:]]

"""Netgen .vol files. Boundary and material names are regions, and so are their numbers as 'index=N'."""

import re

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.scan import data_lines, decode, floats, integers, normalised

_SURFACES = {
    3: kinds.listed("triangle"),
    4: kinds.listed("quad"),
    6: kinds.listed("triangle", "12 20 01"),
    8: kinds.listed("quad", "01 23 03 12"),
}
_VOLUMES = {
    4: kinds.listed("tetra"),
    5: kinds.listed("pyramid"),
    6: kinds.listed("wedge"),
    8: kinds.listed("hexahedron"),
    10: kinds.listed("tetra", "01 02 03 12 13 23"),
}
_CELL_SECTIONS = {
    "surfaceelements": (_SURFACES, 1, 4),
    "surfaceelementsgi": (_SURFACES, 1, 4),
    "surfaceelementsuv": (_SURFACES, 1, 4),
    "volumeelements": (_VOLUMES, 0, 1),
}
"""The kinds by their number of nodes, the column of a cell's index, and that of its number of nodes."""
_KEYWORD = re.compile(r"[a-z_][a-z_\d]{3,}")


def read(data: bytes) -> Content:
    text = decode(normalised(data))
    sections = _sections(data_lines(text.partition("\nendmesh")[0]))
    if "mesh3d" not in sections and "dimension" not in sections:
        raise ReadError("it does not start as a Netgen mesh does. Save it from Netgen as .vol")
    if "points" not in sections or (list(sections)[-1] == "points" and not re.search(r"\n\s*\Z|\nendmesh", text)):
        raise TruncatedError("before the end of its points")
    content = Content("Netgen")
    if "curvedelements" in sections:
        content.warnings.append(
            "Netgen's curved elements were read as flat. To keep the curvature, call SecondOrder() before saving."
        )
    if "\nendmesh" not in text:
        content.sign_of_cut = "it lacks the endmesh that closes a Netgen file"
    is_flat = sections.get("dimension") == ["2"]
    for keyword, (known, index_column, count_column) in _CELL_SECTIONS.items():
        names = _names(sections, "materials" if is_flat or known is _VOLUMES else "bcnames")
        cells = []
        for line in _counted(sections, keyword):
            words = line.split()
            index, count = int(words[index_column]), int(words[count_column])
            if count not in known:
                raise ReadError(
                    f"it holds Netgen {keyword} with {count} nodes, which qopt does not read. Mesh with "
                    "tetrahedra, or with first order"
                )
            nodes = [int(word) for word in words[count_column + 1 : count_column + 1 + count]]
            cells.append((known[count], nodes, content.tag(names.get(index, ""), f"index={index}")))
        content.add_each(cells)
    rows = [line.split() for line in _counted(sections, "points")]
    if len({len(row) for row in rows}) > 1:
        raise ReadError("its points do not all have the same number of coordinates. Save it again")
    points = floats([word for row in rows for word in row]).reshape(len(rows), -1)
    content.set_points(points, np.arange(1, len(rows) + 1))
    return content


def _sections(lines: list[str]) -> dict[str, list[str]]:
    """The lines under each keyword."""
    sections: dict[str, list[str]] = {}
    body: list[str] = []
    for line in lines:
        if _KEYWORD.fullmatch(line):
            body = sections.setdefault(line, [])
        else:
            body.append(line)
    return sections


def _counted(sections: dict[str, list[str]], keyword: str) -> list[str]:
    """The lines of a section that starts with their number."""
    lines = sections.get(keyword, ["0"])
    if integers(lines[:1]).tolist() != [len(lines) - 1]:
        raise ReadError(f"its {keyword} are not as many as it announces, so it is probably truncated. Save it again")
    return lines[1:]


def _names(sections: dict[str, list[str]], keyword: str) -> dict[int, str]:
    entries = (line.split(None, 1) for line in sections.get(keyword, [])[1:])
    return {int(entry[0]): entry[1] for entry in entries if len(entry) == 2}

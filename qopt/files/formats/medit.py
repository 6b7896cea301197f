"""Medit meshes, text (.mesh) or binary (.meshb). Reference numbers give the regions 'ref=N'."""

import re

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.scan import Stream, decode, floats, normalised, whole

_CELLS = {
    "edges": (kinds.LINE, 2),
    "edgesp2": (kinds.LINE, 3),
    "triangles": (kinds.listed("triangle"), 3),
    "trianglesp2": (kinds.lagrange("triangle", 2, 6), 6),
    "quadrilaterals": (kinds.listed("quad"), 4),
    "quadrilateralsq2": (kinds.lagrange("quad", 2, 9), 9),
    "tetrahedra": (kinds.listed("tetra"), 4),
    "tetrahedrap2": (kinds.listed("tetra", "01 12 20 03 13 23"), 10),
    "pyramids": (kinds.listed("pyramid"), 5),
    "prisms": (kinds.listed("wedge"), 6),
    "hexahedra": (kinds.listed("hexahedron"), 8),
}
_SPELLINGS = {"hexaedra": "hexahedra", "tetraedra": "tetrahedra", "pentahedra": "prisms", "quads": "quadrilaterals"}
_GMSH_SECOND_ORDER = {"quadrilaterals": (8, 9), "hexahedra": (20, 27)}
"""Gmsh lists these under the keywords of linear cells, with its own numbering."""
_OTHER_CELLS = re.compile(r"(triangles|quadrilaterals|tetrahedra|pyramids|prisms|hexahedra)[pq]\d.*|poly(gons|hedra).*")
_CODES = {
    3: "dimension",
    4: "vertices",
    5: "edges",
    6: "triangles",
    7: "quadrilaterals",
    8: "tetrahedra",
    9: "prisms",
    10: "hexahedra",
    24: "trianglesp2",
    27: "quadrilateralsq2",
    30: "tetrahedrap2",
    49: "pyramids",
    54: "end",
}
_OTHER_CELL_CODES = {33, 46, 47, *range(86, 92), *range(96, 104), *range(129, 141), *range(143, 155)}
_BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}


def read(data: bytes) -> Content:
    return _read_binary(data) if data[:4] in _BYTE_ORDERS else _read_text(decode(normalised(data)))


def _add(content: Content, kind: kinds.Kind, rows: np.ndarray) -> None:
    """Add rows of nodes, counted from 1, that end in a reference number."""
    if len(rows):
        content.add(kind, rows[:, :-1], content.tags(rows[:, -1], lambda number: [f"ref={number}"]))


def _unsupported(what: str) -> ReadError:
    return ReadError(f"it holds Medit {what}, which qopt does not read. Export it in Gmsh's format")


def _read_text(text: str) -> Content:
    if re.match(r"\s*MFEM", text):
        raise ReadError("it is an MFEM mesh, which shares its suffix with Medit. Export it as VTK")
    _, *pieces = re.split(r"(?<!\S)([A-Za-z]{3}\w*)", re.sub(r"#.*", "", text))
    keywords = [_SPELLINGS.get(word.lower(), word.lower()) for word in pieces[::2]]
    if keywords[:1] != ["meshversionformatted"]:
        raise ReadError("it does not start as a Medit mesh does. Export it in Gmsh's format")
    content, dimension, points = Content("Medit text"), 3, np.zeros((0, 3))
    if "end" not in keywords:
        content.warnings.append("The file may be truncated: it lacks the End that closes a Medit mesh.")
    for keyword, original, body in zip(keywords, pieces[::2], pieces[1::2], strict=True):
        if keyword == "end":
            break
        if keyword == "dimension":
            dimension = int(body)
        elif keyword == "vertices":
            points = _table(original, body, (dimension + 1,))[:, :dimension]
        elif keyword in _CELLS:
            kind, width = _CELLS[keyword]
            rows = whole(_table(original, body, tuple(n + 1 for n in (width, *_GMSH_SECOND_ORDER.get(keyword, ())))))
            if rows.shape[1] > width + 1:
                kind = kinds.lagrange(kind.shape, 2, rows.shape[1] - 1)
            _add(content, kind, rows)
        elif _OTHER_CELLS.fullmatch(keyword) and body.split() != ["0"]:
            raise _unsupported(original[:40])
        elif _is_table_of_cells(body):
            content.warnings.append(f"Ignored the section {original[:40]}, which qopt does not know.")
    content.set_points(points, np.arange(1, len(points) + 1))
    return content


def _is_table_of_cells(body: str) -> bool:
    """Whether an unknown section has rows of four or more whole numbers, as cells do."""
    words = body.split()
    return len(words) > 4 and all(word.isdigit() for word in words) and len(words) > 4 * int(words[0]) > 0


def _table(keyword: str, body: str, widths: tuple[int, ...]) -> np.ndarray:
    """The rows after a count, which must have one of these widths."""
    values = floats(body.split())
    count = int(whole(values[:1])[0]) if len(values) else -1
    for width in widths:
        if count * width == len(values) - 1 and count >= 0:
            return values[1:].reshape(count, width)
    raise ReadError(
        f"its {keyword} section does not hold as many numbers as it announces, so it is truncated or of a higher "
        "order. Export it again, or in Gmsh's format"
    )


def _read_binary(data: bytes) -> Content:
    order = _BYTE_ORDERS[data[:4]]
    stream = Stream(data, order)
    version = int(stream.take(2, "i4")[1])
    if version not in (1, 2, 3, 4):
        raise _unsupported(f"data of version {version}")
    real, offset, integer = "f4" if version == 1 else "f8", "i4" if version < 3 else "i8", "i4" if version < 4 else "i8"
    content, dimension, points = Content("Medit binary"), 3, np.zeros((0, 3))
    while True:
        code = int(stream.take(1, "i4")[0])
        keyword = _CODES.get(code)
        if keyword == "end":
            break
        following = int(stream.take(1, offset)[0])
        if keyword == "dimension":
            dimension = int(stream.take(1, "i4")[0])
            if dimension not in (2, 3):
                raise _unsupported(f"points of dimension {dimension}")
        elif keyword == "vertices":
            count = int(stream.take(1, integer)[0])
            layout = np.dtype([("x", order + real, dimension), ("ref", order + integer)])
            start = stream.position
            stream.take(count * layout.itemsize, "u1")
            points = np.frombuffer(data, layout, count, start)["x"]
        elif keyword in _CELLS:
            kind, width = _CELLS[keyword]
            count = int(stream.take(1, integer)[0])
            _add(content, kind, stream.take(count * (width + 1), integer).reshape(count, width + 1))
        elif code in _OTHER_CELL_CODES:
            raise _unsupported(f"cells of a higher order or with any number of corners (keyword {code})")
        elif stream.position <= following <= len(data):
            stream.position = following
        else:
            raise TruncatedError("within a section")
    content.set_points(points, np.arange(1, len(points) + 1))
    return content

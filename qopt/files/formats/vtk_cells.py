"""VTK's cell types, for its legacy and XML files alike. Integer cell arrays give regions 'name=value'."""

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError

STRIP, POLYGON, POLYHEDRON = 6, 7, 42
POLYDATA_TYPES = (2, 4, POLYGON, STRIP)
"""The types of the four lists of cells in polygonal data, in the order that cell data follows."""

_QUAD, _TETRA = "01 12 23 30", "01 12 20 03 13 23"
_WEDGE, _HEXAHEDRON = "01 12 20 34 45 53 03 14 25", f"{_QUAD} 45 56 67 74 04 15 26 37"
_LAYOUTS = {
    5: ("triangle", ""),
    8: ("quad", "0 1 3 2"),
    9: ("quad", ""),
    10: ("tetra", ""),
    11: ("hexahedron", "0 1 3 2 4 5 7 6"),
    12: ("hexahedron", ""),
    13: ("wedge", ""),
    14: ("pyramid", ""),
    22: ("triangle", "01 12 20"),
    23: ("quad", _QUAD),
    24: ("tetra", _TETRA),
    25: ("hexahedron", _HEXAHEDRON),
    26: ("wedge", _WEDGE),
    27: ("pyramid", f"{_QUAD} 04 14 24 34"),
    28: ("quad", f"{_QUAD} 0123"),
    29: ("hexahedron", f"{_HEXAHEDRON} 0374 1265 0154 3267 0123 4567 01234567"),
    32: ("wedge", f"{_WEDGE} 0143 1254 2035"),
    34: ("triangle", "01 12 20 012"),
}
_POINTS, _LINES = (0, 1, 2), (3, 4, 21, 35, 68, 75)
_LAGRANGE_TRIANGLE = 69
_LAGRANGE = {
    (69, 7): 34,
    (70, 4): 9,
    (70, 9): 28,
    (71, 4): 10,
    (71, 10): 24,
    (72, 8): 12,
    (73, 6): 13,
    (73, 18): 32,
}
"""Lagrange cells, by type and size, that are numbered like a fixed type."""
_MOST_VALUES = 1000
"""An array with more values than this numbers the cells rather than tagging them."""


def add_cells(
    content: Content,
    types: np.ndarray,
    nodes: np.ndarray,
    sizes: np.ndarray,
    arrays: dict[str, np.ndarray],
    offset: int = 0,
) -> None:
    """Add cells whose nodes are listed one cell after another, and counted from `offset`."""
    if len(types) != len(sizes) or (sizes < 0).any() or sizes.sum() != len(nodes):
        raise ReadError("its cell types, offsets and connectivity do not match. Export it again")
    if not len(types):
        return
    tags, starts = _tags(content, arrays, len(types)), np.cumsum(sizes) - sizes
    for code, size in np.unique(np.stack([types, sizes], axis=1), axis=0).tolist():
        chosen = np.flatnonzero((types == code) & (sizes == size))
        cells = nodes[starts[chosen, None] + np.arange(size)]
        if code == STRIP:
            for strip, tag in zip(cells + offset, tags[chosen], strict=True):
                content.add_strip(strip, tag)
        elif code == POLYHEDRON:
            content.add_each(
                (kinds.WALL, (wall + offset).tolist(), tag)
                for cell, tag in zip(cells, tags[chosen], strict=True)
                for wall in _walls(cell)
            )
        elif size:
            content.add(_kind(code, size), cells + offset, tags[chosen])


def _walls(stream: np.ndarray) -> list[np.ndarray]:
    """The faces in a polyhedron's list: their number, then each one's size and nodes."""
    nodes, sizes = unpack(stream[1:], stream[0])
    return np.split(nodes, np.cumsum(sizes)[:-1])


def unpack(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and sizes from a list in which each cell's size comes before its nodes."""
    listed, at, starts = values.tolist(), 0, []
    while at < len(listed) and listed[at] >= 0:
        starts.append(at)
        at += listed[at] + 1
    if at != len(listed) or len(starts) != count:
        raise ReadError("a list of cells does not match its announced size. Export it again")
    return np.delete(values, starts), values[starts]


def _kind(code: int, size: int) -> kinds.Kind:
    code = _LAGRANGE.get((code, size), code)
    if code in _POINTS or code in _LINES:
        return kinds.POINT if code in _POINTS else kinds.LINE
    if code == POLYGON:
        return kinds.polygon(size)
    if code == _LAGRANGE_TRIANGLE:
        return kinds.lagrange("triangle", round((np.sqrt(8 * size + 1) - 3) / 2), size)
    if code not in _LAYOUTS:
        raise ReadError(
            f"it holds VTK cells of type {code} with {size} nodes, which are not supported. "
            "Export linear or quadratic cells, or apply ParaView's Extract Surface"
        )
    return kinds.listed(*_LAYOUTS[code])


def _tags(content: Content, arrays: dict[str, np.ndarray], count: int) -> np.ndarray:
    usable = {
        name: values
        for name, values in arrays.items()
        if values.dtype.kind == "i" and len(values) == count and len(np.unique(values)) <= _MOST_VALUES
        if not name.startswith("vtk")
    }
    if not usable:
        return np.zeros(count, dtype=int)
    table = np.stack(list(usable.values()), axis=1)
    return content.tags(table, lambda row: [f"{name}={value}" for name, value in zip(usable, row, strict=True)])

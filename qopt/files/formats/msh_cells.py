"""Gmsh's element type numbers."""

from qopt.files import kinds
from qopt.files.content import ReadError

# For each shape, type number: (order, nodes).
_TYPES = {
    "point": {15: (1, 1)},
    "line": {code: (order, order + 1) for order, code in enumerate([1, 8, 26, 27, 28, 62, 63, 64, 65, 66], 1)},
    "triangle": {code: (p, (p + 1) * (p + 2) // 2) for p, code in enumerate([2, 9, 21, 23, 25, 42, 43, 44, 45, 46], 1)}
    | {code: (p, 3 * p) for p, code in enumerate([20, 22, 24], 3)},
    "quad": {code: (p, (p + 1) ** 2) for p, code in enumerate([3, 10, 36, 37, 38, 47, 48, 49, 50, 51], 1)}
    | {code: (p, 4 * p) for p, code in enumerate([16, 39, 40, 41], 2)},
    "tetra": {
        code: (p, (p + 1) * (p + 2) * (p + 3) // 6) for p, code in enumerate([4, 11, 29, 30, 31, 71, 72, 73, 74, 75], 1)
    }
    | {137: (3, 16), 32: (4, 22), 33: (5, 28)},
    "hexahedron": {code: (p, (p + 1) ** 3) for p, code in enumerate([5, 12, 92, 93, 94, 95, 96, 97, 98], 1)}
    | {17: (2, 20), 99: (3, 32), 100: (4, 44)},
    "wedge": {6: (1, 6), 13: (2, 18), 18: (2, 15), 90: (3, 40), 91: (4, 75), 106: (5, 126), 111: (3, 24)},
    "pyramid": {7: (1, 5), 14: (2, 14), 19: (2, 13), 118: (3, 30), 119: (4, 55), 120: (5, 91), 125: (3, 21)},
}
TYPES = {code: (shape, p, n) for shape, codes in _TYPES.items() for code, (p, n) in codes.items()}


def cell_type(code: int) -> tuple[kinds.Kind, int]:
    """The kind and the number of nodes of an element type."""
    if code not in TYPES:
        raise ReadError(f"it holds Gmsh elements of type {code}, which are not supported. Mesh with order 1 or 2")
    shape, order, count = TYPES[code]
    simple = {"point": kinds.POINT, "line": kinds.LINE}
    return simple.get(shape) or kinds.lagrange(shape, order, count), count

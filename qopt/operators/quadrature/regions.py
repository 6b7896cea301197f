"""Maps from the unit 4-cube onto a pair of triangles, with the singularity of touching faces taken out.

The maps for faces that coincide, share an edge or share a vertex are those of Sauter and Schwab (Boundary
Element Methods, 2011, section 5.2). Each is multilinear, so its values at the 16 corners define it, and its
Jacobian is a monomial. The distance between the two points is another monomial times a smooth function.
"""

from itertools import product
from typing import Any

import numpy as np

APART, VERTEX, EDGE, SAME = range(4)
"""Kinds of pair, which are also the number of corners that the two faces share."""

CUBE_CORNERS = np.array(list(product((0.0, 1.0), repeat=4)))


def _table() -> list[tuple[int, tuple[int, ...], tuple[int, ...], list[Any]]]:
    """Kind, Jacobian powers, distance powers, and both points on the triangle 0 <= x2 <= x1 <= 1."""
    r, a, b, c = CUBE_CORNERS.T
    one = np.ones(16)
    touching = [
        (VERTEX, (3, 0, 1, 0), [one, a, b, b * c]),
        (VERTEX, (3, 0, 1, 0), [b, b * c, one, a]),
        (EDGE, (3, 2, 0, 0), [one, a * c, 1 - a * b, a * (1 - b)]),
        (EDGE, (3, 2, 1, 0), [one, a, 1 - a * b * c, a * b * (1 - c)]),
        (EDGE, (3, 2, 1, 0), [1 - a * b, a * (1 - b), one, a * b * c]),
        (EDGE, (3, 2, 1, 0), [1 - a * b * c, a * b * (1 - c), one, a]),
        (EDGE, (3, 2, 1, 0), [1 - a * b * c, a * (1 - b * c), one, a * b]),
        # Half of a face with itself. The other half is its mirror image, which symmetrising a matrix adds.
        (SAME, (3, 2, 1, 0), [one, 1 - a + a * b, 1 - a * b * c, 1 - a]),
        (SAME, (3, 2, 1, 0), [one, a * (1 - b + b * c), 1 - a * b, a * (1 - b)]),
        (SAME, (3, 2, 1, 0), [1 - a * b * c, a * (1 - b * c), one, a * (1 - b)]),
    ]
    return [(APART, (1, 0, 1, 0), (0, 0, 0, 0), [r, r * a, b, b * c])] + [
        (kind, jacobian, tuple(int(axis < kind) for axis in range(4)), [r * x for x in points])
        for kind, jacobian, points in touching
    ]


KIND, JACOBIAN, DISTANCE, _POINTS = (np.array(column) for column in zip(*_table(), strict=True))

POINTS = np.stack([_POINTS[:, 0::2] - _POINTS[:, 1::2], _POINTS[:, 1::2]], axis=2)
"""(regions, 2 triangles, 2 coordinates, 16) reference coordinates at the corners of the cube.

Corners that the triangles share come first, in the same order on both.
"""

"""Conforming meshes of blocks and sheets that are square to the axes."""

from itertools import pairwise, product

import numpy as np

from qopt.geometry.mesh import Mesh


def sheet(x, y, z):
    """The one rectangle with these limits, of which two are equal. It faces up its axis."""
    return [(np.array([x, y, z], float), 1)]


def block(x, y, z):
    """The six rectangles round a block, facing outward."""
    limits = np.array([x, y, z], float)
    walls = product(range(3), range(2))
    return [(np.where(np.arange(3)[:, None] == a, limits[a, end], limits), 2 * end - 1) for a, end in walls]


def mesh_of_rectangles(parts):
    """A mesh with a tag for each list of rectangles. All are cut by the planes of all, and common faces merged."""
    stops = [np.unique([limits[a] for part in parts.values() for limits, _ in part]) for a in range(3)]
    faces = {}
    for name, part in parts.items():
        for limits, sign in part:
            w = np.ptp(limits, axis=1).argmin()
            us, vs = (stops[a][(limits[a, 0] <= stops[a]) & (stops[a] <= limits[a, 1])] for a in (w - 2, w - 1))
            for (u0, u1), (v0, v1) in product(pairwise(us), pairwise(vs)):
                a, b, c, d = (
                    tuple(np.roll([limits[w, 0], u, v], w)) for u, v in [(u0, v0), (u1, v0), (u1, v1), (u0, v1)]
                )
                for face in ((a, b, c), (a, c, d)):
                    faces.setdefault(face, (face[::sign], set()))[1].add(name)
    nodes, numbers = np.unique(np.reshape([face for face, _ in faces.values()], (-1, 3)), axis=0, return_inverse=True)
    tags = {name: np.array([name in names for _, names in faces.values()]) for name in parts}
    return Mesh(nodes, numbers.reshape(-1, 3), tags)


def housed_board():
    """A board with a battery on it, 1 mm from the walls of a closed housing."""
    mesh = mesh_of_rectangles(
        {
            "board": block((-30, 30), (-18, 18), (-0.5, 0.5)),
            "battery": block((-12, 12), (-8, 8), (0.5, 4.5)),
            "hollow": block((-31, 31), (-19, 19), (-1.5, 5.5)),
            "outside": block((-33, 33), (-21, 21), (-3.5, 7.5)),
        }
    )
    tags = mesh.regions
    solids = {"board boundary": tags["board"], "housing boundary": tags["hollow"] | tags["outside"]}
    return Mesh(mesh.nodes, mesh.faces, {**tags, **solids})

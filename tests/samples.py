"""Small surfaces that several test modules share."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

import qopt
from qopt.geometry import templates


@cache
def potato(divisions=2, degree=2):
    """A closed, curved body with no symmetry."""
    ball = qopt.shapes.sphere(divisions=divisions, degree=degree)
    x, y, z = ball.nodes.T
    nodes = np.stack([0.7 * x + 0.15 * y * y, 0.9 * y + 0.1 * x * z, 1.2 * z + 0.2 * x * y + 0.1 * x * x], axis=1)
    return qopt.Surface(nodes + np.array([0.3, -0.2, 0.1]), ball.faces)


@cache
def leaf():
    """An open, flat-faced sheet with no symmetry."""
    mesh = templates.plate(6, 4)
    x, y, _ = mesh.nodes.T
    return qopt.Surface(
        np.stack([x + 0.2 * y * y, 0.6 * y + 0.1 * x * y, 0.3 * x * x + 0.2 * x * y], axis=1), mesh.faces
    )


def coarse_box(x=1.0, y=1.0, z=1.0, cells=2):
    mesh = templates.box(cells, cells, cells)
    return qopt.Surface(mesh.nodes * [x / 2, y / 2, z / 2], mesh.faces)


def joined(*parts):
    """One surface from (nodes, faces) pairs, with coincident nodes merged."""
    points = np.concatenate([nodes[faces] for nodes, faces in parts])
    nodes, faces = np.unique(points.reshape(-1, 3).round(9) + 0.0, axis=0, return_inverse=True)
    return qopt.Surface(nodes, faces.reshape(points.shape[:2]))


def rotation(seed):
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).as_matrix()


def write_obj(path, surface):
    lines = ["v {:.17g} {:.17g} {:.17g}".format(*node) for node in surface.nodes]
    path.write_text("\n".join(lines + ["f {} {} {}".format(*(face + 1)) for face in surface.faces]) + "\n")
    return path

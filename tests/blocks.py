"""Coarse surfaces with regions."""

import numpy as np

import qopt
from qopt.geometry import templates


def block(counts=(2, 2, 2), sizes=(2, 2, 2), centre=(0, 0, 0), **regions):
    """A coarse box, with regions given as functions of the middles of its faces."""
    mesh = templates.box(*counts)
    nodes = mesh.nodes * sizes / 2 + centre
    middles = nodes[mesh.faces].mean(axis=1).T
    return qopt.Surface(nodes, mesh.faces, {name: where(*middles) for name, where in regions.items()})


def together(**parts):
    starts = np.cumsum([0, *(len(part.nodes) for part in parts.values())])
    names = np.concatenate([[name] * len(part.faces) for name, part in parts.items()])
    faces = np.vstack([part.faces + start for part, start in zip(parts.values(), starts, strict=False)])
    return qopt.Surface(np.vstack([part.nodes for part in parts.values()]), faces, {n: names == n for n in parts})

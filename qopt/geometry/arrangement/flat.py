"""Flat faces for a curved surface, since only those can be cut along each other."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from qopt.geometry import templates
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.pieces import flattened
from qopt.geometry.surface import Surface, mesh_of, origin_of

_FLAT_PIECES = 8000
"""About as many flat faces stand for a curved surface."""

_DIVISIONS = 24
_ROUND: dict[str, Callable[[], Mesh]] = {
    "sphere": lambda: templates.two_domes(_DIVISIONS),
    "ellipsoid": lambda: templates.two_domes(_DIVISIONS),
    "hemisphere": lambda: templates.hemisphere(_DIVISIONS, 1),
    "cylinder": lambda: templates.cylinder(_DIVISIONS, 1, 1),
    "disc": lambda: templates.disc(_DIVISIONS, 1),
}
"""These built-in shapes get one polygon for their circles about z, so that those of equal radius fit each other."""


@lru_cache(maxsize=4)
def flat_mesh(surface: Surface) -> tuple[Mesh, float]:
    """Flat faces for a surface, and the relative error in Q from that, as Q goes as the area to the power -3/2."""
    origin = origin_of(surface)
    mesh = mesh_of(surface) if origin.exact is None else origin.exact(0)
    if mesh.degree == 1:
        return mesh, 0.0
    if origin.exact and origin.built_in and origin.built_in[0] in _ROUND:
        flat = _stretched(_ROUND[origin.built_in[0]](), mesh)
    else:
        flat = flattened(mesh, max(2, round((_FLAT_PIECES / len(mesh.faces)) ** 0.5)))[0]
    return flat, float(1.5 * abs(flat.areas.sum() / mesh.areas.sum() - 1))


def _stretched(template: Mesh, target: Mesh) -> Mesh:
    """The template in the box around the target."""
    columns = zip(template.nodes.T, target.nodes.T, strict=True)
    nodes = [np.interp(ours, [ours.min(), ours.max()], [theirs.min(), theirs.max()]) for ours, theirs in columns]
    return Mesh(np.stack(nodes, axis=1), template.faces)

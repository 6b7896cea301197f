"""An antenna volume, as a box or a surface, made ready to be joined to its structure."""

import numpy as np

from qopt.errors import InputError, MeshError
from qopt.geometry import templates
from qopt.geometry.arrangement import flat_mesh
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import Surface, mesh_of, origin_of
from qopt.geometry.validity import require_apart
from qopt.inputs.boxes import Box, box_text

_ROUNDING = 1e-5
"""A side of a box that is within this part of the extent from a plane of the structure is meant to lie in it."""


def limits_on(box: Box, structure: Mesh, slack: float = 0.0) -> np.ndarray:
    """(3, 2) the limits of a box. An open end is the structure's, and one within `slack` of a corner moves onto it."""
    corners = structure.nodes[np.unique(structure.corners)]
    limits, slack = np.reshape(box, (3, 2)).astype(float), slack + _ROUNDING * extent(structure)
    for axis, end in np.ndindex(3, 2):
        levels = corners[:, axis]
        if not np.isfinite(limits[axis, end]):
            limits[axis, end] = levels.max() if end else levels.min()
        nearest = levels[np.abs(levels - limits[axis, end]).argmin()]
        if abs(nearest - limits[axis, end]) <= slack:
            limits[axis, end] = nearest
    for name, side in zip("xyz", np.diff(limits)[:, 0], strict=True):
        if side <= _ROUNDING * extent(structure):
            raise InputError(
                f"The antenna volume {box_text(box)} has no thickness along {name}. Give both ends there, such as "
                f"{name}=0:6. For a flat region of the structure, use --antenna."
            )
    return limits


def moved_onto(box: Box, metal: Mesh, sheet: Mesh, slack: float) -> tuple[np.ndarray, float]:
    """The limits of a box on the sheet that stands for some thin metal, and the relative change of its volume.

    Where only one end has to move, the other goes with it.
    """
    asked = limits_on(box, metal)
    shifts = limits_on(box, sheet, slack) - asked
    shifts = np.where(shifts == 0, shifts[:, ::-1], shifts)
    return asked + shifts, float(np.abs(np.diff(shifts) / np.diff(asked)).sum())


def volume_mesh(volume: Box | Surface, structure: Mesh) -> tuple[Mesh, float]:
    """The closed, flat mesh of an antenna volume, wound outward, and the relative error in Q from its faces."""
    if isinstance(volume, tuple):
        low, high = limits_on(volume, structure).T
        cube = templates.box(1, 1, 1)
        return Mesh(np.where(cube.nodes > 0, high[None], low[None]), cube.faces), 0.0
    mesh, error = flat_mesh(volume)
    skin = outer_skin(mesh)
    if not skin.closed:
        raise MeshError("The antenna volume must be a closed surface, and this one is open. Close it, or give a box.")
    if origin_of(volume).exact is None:
        require_apart(mesh_of(volume))
    return mesh.flipped(skin.side < 0).select(skin.side != 0), error

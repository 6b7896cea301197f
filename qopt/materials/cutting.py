"""Meshes whose faces end at the boxes that mark metal."""

import numpy as np

from qopt.boxes import Box
from qopt.geometry.embedding import cut_along, with_images
from qopt.geometry.grid import gridded, ground_plane
from qopt.geometry.mesh import Mesh


def cut_for(mesh: Mesh, metal: list[Box], antenna: list[np.ndarray], ground: bool, may_grid: bool) -> Mesh:
    """A block on a grid through all boxes, or else the mesh cut by the planes of the metal's boxes.

    The cuts go right through, so that the two sides of a thin body match.
    """
    boxes = [limits for box in metal for limits in with_images(box, ground)]
    planes = np.hstack([ground_plane(ground), *boxes, *antenna])
    if may_grid and (grid := gridded(mesh, planes)) is not None:
        return grid
    for limits in boxes:
        for axis in range(3):
            mesh = cut_along(mesh, np.where(np.arange(3)[:, None] == axis, limits, [-np.inf, np.inf]))
    return mesh

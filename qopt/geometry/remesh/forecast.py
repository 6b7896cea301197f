"""The shapes of faces as they are, and as edits would make them, without fitting anything."""

import numpy as np

from qopt.geometry.remesh.arrays import any_of, find, group_any, group_sum, picked
from qopt.geometry.remesh.edits import Edits
from qopt.geometry.remesh.patchwork import NEXT, PREVIOUS, Patchwork
from qopt.geometry.remesh.quality import CAP, Limits
from qopt.geometry.vectors import cross, dot, norm, unit


class Forecast:
    def __init__(self, surface: Patchwork, limits: Limits) -> None:
        self._surface, self._limits = surface, limits
        self._patches = surface.patch.max() + 1
        keys = surface.faces * self._patches + surface.patch[:, None]
        self._keys, group = np.unique(keys, return_inverse=True)
        # Weighted by angle, so that slivers, whose own normals are unreliable, count for little.
        weights = np.pi / 2 - np.abs(np.arctan(surface.cotangents))
        own = unit(surface.node_normals[:, :3])
        total = group_sum(group.ravel(), (own * weights[..., None]).reshape(-1, 3), len(self._keys))
        # The tip of a cone has no normal but that of each face.
        self._smooth = norm(total) > 0.85 * group_sum(group.ravel(), weights.ravel(), len(self._keys))
        self._normals, group = unit(total), group.reshape(-1, 3)
        self._at_corners = np.where(self._smooth[group, None], self._normals[group], own)
        corners, on_line = surface.points[surface.faces], surface.on_line[surface.faces]
        shapes = limits.shapes(corners, self._at_corners, on_line, surface.line >= 0)
        self.present = self._with_ears(shapes, surface.faces, surface.line >= 0)

    def shapes(self, batch: Edits) -> np.ndarray:
        """The shapes of the new faces."""
        surface = self._surface
        side_on_line = (batch.heir_of >= 0) & (surface.edge_line[batch.heir_of] >= 0)
        size, ends = len(batch.points), surface.edges.ends[surface.edge_line >= 0]
        start, end = batch.faces, batch.faces[:, NEXT]
        on_line = np.r_[surface.on_line, np.zeros(size - len(surface.points), dtype=bool)]
        if len(ends):  # Only a side between two points of lines can be an edge of one.
            maybe = on_line[start] & on_line[end]
            keys = (np.minimum(start, end) * size + np.maximum(start, end))[maybe]
            side_on_line[maybe] |= find(ends @ [size, 1], keys) >= 0
        on_line[start[side_on_line]] = on_line[end[side_on_line]] = True
        # A new point has about the normal of the point that it replaces.
        known = find(self._keys, batch.faces * self._patches + surface.patch[batch.parent, None])
        smooth = (known >= 0) & self._smooth[known]
        normals = np.where(smooth[..., None], picked(self._normals, known), picked(self._at_corners, batch.parent))
        shapes = self._limits.shapes(picked(batch.points, batch.faces), normals, on_line[batch.faces], side_on_line)
        return self._with_ears(shapes, batch.faces, side_on_line)

    def _with_ears(self, shapes: np.ndarray, faces: np.ndarray, side_on_line: np.ndarray) -> np.ndarray:
        """A face with two sides on one smooth line is a cap, whatever the angle between its chords."""
        smooth = ~np.r_[self._surface.pinned, False].take(faces, mode="clip")
        ear = any_of(side_on_line & side_on_line[:, PREVIOUS] & smooth)
        shapes[ear, CAP] = np.maximum(shapes[ear, CAP], 2)
        return shapes

    def upright(self, batch: Edits) -> np.ndarray:
        """Mask of the edits that turn no face over and flatten none."""
        a, b, c = picked(batch.points, batch.faces).transpose(1, 0, 2)
        flat = cross(b - a, c - a)
        height = dot(flat, picked(unit(self._at_corners.sum(axis=1)), batch.parent))
        over = (height <= 0.3 * norm(flat)) | (height < 1e-9 * dot(b - a, b - a))
        return ~group_any(batch.edit, over, batch.count)

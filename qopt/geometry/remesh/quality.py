"""What makes a face acceptable. Every measure is a ratio to its limit, so up to 1 is good."""

from dataclasses import dataclass

import numpy as np

from qopt.geometry.remesh.arrays import TINY, any_of, largest
from qopt.geometry.remesh.patchwork import NEXT, PREVIOUS, Patchwork
from qopt.geometry.remesh.samples import Samples
from qopt.geometry.vectors import cross, dot, norm, unit

LENGTH, STRETCH, CAP, TILT = range(4)

_LEAST_JACOBIAN = 0.4
"""Relative to that of the flat face."""
_MOST_TILT = np.radians(58)
"""Between the normals of the curved and the flat face."""
_LINE_TURN, _SMALL_LINE_TURN = np.radians(34), np.radians(64)


@dataclass(frozen=True)
class Limits:
    deviation: float
    size: float
    stretch: float = 8
    """Longest side over the height on it."""
    angle: float = np.radians(125)
    """The largest angle between chords."""
    wall_angle: float = np.radians(125)
    """The same in a narrow wall between two lines."""
    tilt: float = np.radians(52)
    """Between the flat face and the surface at its corners."""
    slack: float = 1
    """The factor by which the limits have been relaxed to meet the budget."""

    def errors(self, samples: Samples) -> np.ndarray:
        """Misfit over tolerance. Two walls that each stay within a third of their gap cannot meet."""
        near_wall = np.maximum(samples.gap * min(0.1 * self.slack, 0.3), self.deviation / 50)
        return samples.misfit / np.minimum(self.deviation * self.slack, near_wall)

    def shapes(
        self, corners: np.ndarray, normals: np.ndarray, on_line: np.ndarray, side_on_line: np.ndarray
    ) -> np.ndarray:
        """(faces, 4) LENGTH, STRETCH, CAP and TILT of flat faces, by corners and normals (faces, 3, 3)."""
        chords = corners[:, NEXT] - corners
        lengths, rows = norm(chords), np.arange(len(corners))
        longest = lengths.argmax(axis=1)
        a, b, c = lengths[rows, longest], lengths[rows, NEXT[longest]], lengths[rows, PREVIOUS[longest]]
        flat = cross(chords[:, 0], chords[:, 1])
        area = norm(flat) + 1e-12 * a**2 + TINY
        half_tangent = (b * c + (a**2 - b**2 - c**2) / 2) / area
        # In a narrow wall between two lines, the input dictates the stretch.
        wall = ~any_of(~on_line) & any_of(side_on_line & (lengths > 0.7 * a[:, None]))
        stretch = a**2 / area / (self.stretch * min(self.slack**0.5, 2))
        stretch = np.where(wall, 0.5 * np.tanh(stretch / 4), stretch)
        tilt = np.arccos(np.clip(-largest(-dot(normals, flat[:, None])) / area, -1, 1))
        cap = half_tangent / np.where(wall, np.tan(self.wall_angle / 2), np.tan(self.angle / 2))
        size = self.size * max(1, self.slack / 8)
        return np.column_stack([a / size, stretch, cap, tilt / self.tilt])

    def bends(self, surface: Patchwork) -> np.ndarray:
        """(faces,) how far the lines of a face turn. Tiny arcs may turn more, as they matter less."""
        rise = norm(surface.bulge)
        turn = 4 * np.arctan(2 * rise / (norm(surface.chords) + TINY))
        tiny = np.maximum(turn / _SMALL_LINE_TURN, rise / (2 * self.deviation * self.slack))
        return largest(np.where(surface.line >= 0, np.minimum(turn / _LINE_TURN, tiny), 0))


def distortions(surface: Patchwork) -> np.ndarray:
    """(faces,) how near each curved face comes to folding over."""
    normals = surface.node_normals
    upright = dot(normals, unit(surface.flat_normals)[:, None])
    jacobian = upright / (norm(surface.flat_normals)[:, None] + TINY)
    # The Jacobian is quadratic, so the six nodes give its value at the centre too.
    centre = jacobian @ np.array([-1, -1, -1, 4, 4, 4]) / 9
    jacobian = np.column_stack([jacobian, centre])
    tilt = np.arccos(np.clip(upright / (norm(normals) + TINY), -1, 1))
    squeeze = np.maximum(1 - jacobian, (jacobian - 1) / 1.5) / (1 - _LEAST_JACOBIAN)
    return np.maximum(largest(squeeze), largest(tilt) / _MOST_TILT)


def energy(shapes: np.ndarray) -> np.ndarray:
    """(faces,) a smooth cost of poor shape, for flips and moves to lower."""
    length, stretch, cap, tilt = shapes.T**2
    return 0.5 * length**2 + stretch + cap + tilt**2

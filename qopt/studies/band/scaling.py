"""What grows or shrinks to meet a band: the whole shape, or the antenna on a fixed board."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from qopt.bounds.shape_bound import ShapeBound, bound_of_shape
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of
from qopt.inputs.boxes import Box, box_text
from qopt.inputs.options import DEFAULT_TOL, Question
from qopt.messages import progress
from qopt.model.setting import SMALLEST_KA
from qopt.scene.options import scene_of
from qopt.scene.parts import Conductor
from qopt.scene.posing import has_chassis
from qopt.scene.scene import Scene, with_parts
from qopt.studies.band.search import Limit, ScaleSearch, Solve

Scaled = Literal["shape", "antenna volume", "antenna region", "clearance"]
Posed = tuple[Scene, Question]

OFFERED_DIGITS = 4
"""Of a box that is offered to the user."""

_LARGEST_KA = 1.4
"""About where a sphere's stored energy turns negative."""

_TOL_ON_A_CHASSIS = 0.03
"""Unless one is given. The usual one takes ten times as long there, for digits that the model of a band lacks."""

_LEAST_ANTENNA = Limit(0.05, "it is met even at 5% of the size, where the search ends")


@dataclass(frozen=True, eq=False)
class Scaling:
    """One question at any scale."""

    scene: Scene
    question: Question
    unit: str | None
    scaled: Scaled = "shape"
    boxes: Any = None
    """(boxes, 3, 2) the limits of the antenna at the scale 1."""
    fixed_points: Any = None
    """(boxes, 3) the point of each that stays where it is."""

    reach: ClassVar[float | None] = None
    """Of the search."""

    @classmethod
    def of(cls, scene: Scene, question: Question, unit: str | None) -> "Scaling":
        """An antenna that is a volume or boxes is scaled alone. A tagged region cannot grow, so all is scaled."""
        volume = scene.volume
        places: Any = scene.antenna if volume is None else [volume]
        if not places or any(isinstance(where, str) for where in places):
            return cls(scene, question, unit)
        own = mesh_of(volume) if isinstance(volume, Surface) else None
        boxes = np.reshape(_bounds(own) if own else places, (-1, 3, 2))
        points = np.array([_fixed_point(mesh_of(scene.surface), box, own) for box in boxes])
        return cls(scene, question, unit, "antenna region" if volume is None else "antenna volume", boxes, points)

    def search(
        self, frequency: float, ka: float, first: Solve, seen: Callable[[float, ShapeBound], None]
    ) -> ScaleSearch:
        """A search that begins with the bound at the given size. Each further one is `seen` with its scale."""

        def solve(scale: float) -> Solve:
            scene, question, hertz = self.asked_at((self.scene, self.question), frequency, scale)
            with progress.stage(f"Scale {scale:.3g}"):
                bound = bound_of_shape(scene, question, None, hertz, self.unit)
                seen(scale, bound)
            return Solve(scale, float(bound.estimate or bound.on_mesh.value), bound.error)

        slope = {"shape": -3.0, "antenna volume": -2.0}.get(self.scaled, -1.0)
        return ScaleSearch(solve, first, self._limits(ka), slope, self._tol or DEFAULT_TOL, self.reach)

    def asked_at(self, posed: Posed, frequency: float, scale: float, digits: int = 12) -> tuple[Scene, Question, float]:
        """The scene, the question and the frequency that stand for another scale."""
        scene, question = posed[0], replace(posed[1], tol=self._tol)
        if self.scaled == "shape":
            # A larger shape is the same one at a higher frequency, which keeps its meshes. Its metal must conduct
            # better by the same factor, to keep its surface resistance. No bound depends on the value of a lumped part.
            return _conducting_better(scene, scale), question, scale * frequency
        if self.scaled == "antenna region":
            return scene_of(scene, antenna=self.boxes_at(scale, digits)), question, frequency
        volume, point = scene.volume, self.fixed_points[0]
        if isinstance(volume, Surface):
            volume = volume.with_nodes(point + scale * (volume.nodes - point))
        else:
            (volume,) = self.boxes_at(scale, digits)
        return scene_of(scene, antenna_volume=volume), question, frequency

    def boxes_at(self, scale: float, digits: int = 12) -> list[Box]:
        """The antenna's boxes, whose distances from their fixed points have so many digits. Open ends stay open."""
        points = self.fixed_points[..., None]
        boxes = points + np.vectorize(lambda x: float(f"{x:.{digits}g}"))(scale * (self.boxes - points))
        if self.scene.ground and self.scaled == "antenna volume":
            heights = boxes[0, 2]
            heights[np.isfinite(heights) & (heights < 0)] = 0
        return [tuple(box.ravel().tolist()) for box in boxes]

    def offered_at(self, scale: float) -> str:
        return " and ".join(map(box_text, self.boxes_at(scale, OFFERED_DIGITS)))

    @property
    def axes(self) -> str:
        """Those along which lengths are scaled."""
        return "xyz"

    @property
    def _tol(self) -> float | None:
        asked = self.question
        return _TOL_ON_A_CHASSIS if has_chassis(self.scene) and asked.tol is None and not asked.as_meshed else asked.tol

    def _limits(self, ka: float) -> tuple[Limit, Limit]:
        if self.boxes is None:
            top = max(ka, _LARGEST_KA)
            return (
                Limit(2 * SMALLEST_KA / ka, f"it is met down to ka = {2 * SMALLEST_KA:g}, where the search ends"),
                Limit(top / ka, f"no size up to ka = {top:.3g} is enough, and beyond that Q is no guide"),
            )
        board = _bounds(mesh_of(self.scene.surface))
        if self.scaled == "antenna volume":
            finite = np.isfinite(self.boxes[0])
            growing = np.ptp(np.where(finite, self.boxes[0], board), axis=1)[finite.any(axis=1)]
            most = float(np.linalg.norm(np.ptp(board, axis=1)) / np.linalg.norm(growing)) if growing.any() else 1.0
            return _LEAST_ANTENNA, Limit(max(most, 1), "the board is too small, even with a volume of its own size")
        reach, needed = (np.abs(limits - self.fixed_points[..., None]) for limits in (self.boxes, board))
        most = float(np.max(needed[reach > 0] / reach[reach > 0], initial=1))
        return _LEAST_ANTENNA, Limit(most, "the structure is too small, even if the region grows over all of it")


def _conducting_better(scene: Scene, factor: float) -> Scene:
    def better(metal: Conductor | Scene) -> float | None:
        return metal.conductivity and factor * metal.conductivity

    parts = [replace(part, conductivity=better(part)) if isinstance(part, Conductor) else part for part in scene.parts]
    return with_parts(scene, parts, conductivity=better(scene))


def _bounds(mesh: Mesh) -> np.ndarray:
    points = mesh.nodes[mesh.faces].reshape(-1, 3)
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def _fixed_point(board: Mesh, box: np.ndarray, volume: Mesh | None) -> np.ndarray:
    """Where an antenna touches its board, chosen so that one at an end, an edge or a corner stays there."""
    limits = _bounds(board)
    slack = 1e-6 * np.ptp(limits, axis=1).max()
    point = np.empty(3)
    for axis, ((low, high), (first, last)) in enumerate(zip(box, limits, strict=True)):
        at_first, at_last = low <= first + slack, high >= last - slack
        if np.isinf([low, high]).all():
            point[axis] = (first + last) / 2
        elif at_first and at_last:  # It spans the board: it shrinks into a corner, and onto the floor.
            point[axis] = first if axis == 2 else last
        else:
            point[axis] = first if at_first else last if at_last else (low + high) / 2
    # A board need not fill its bounding box, nor a volume.
    for mesh in [board] if volume is None else [board, volume, board]:
        nearest = _nearest_point(mesh, point)
        point = np.clip(np.where(np.abs(nearest - point) > slack, nearest, point), *box.T)
    return point


def _nearest_point(mesh: Mesh, point: np.ndarray) -> np.ndarray:
    """On the flat triangles, or among the nodes, which on curved faces lie further out."""
    from trimesh.triangles import closest_point

    size = np.ptp(mesh.nodes[mesh.corners], axis=(0, 1)).max()  # Its thresholds are absolute.
    on_faces = point + size * closest_point((mesh.nodes[mesh.corners] - point) / size, np.zeros((len(mesh.faces), 3)))
    candidates = np.vstack([on_faces, mesh.nodes[np.unique(mesh.faces)]])
    return np.asarray(candidates[np.nanargmin(np.linalg.norm(candidates - point, axis=1))])

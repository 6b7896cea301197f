"""A board whose clearance has grown or shrunk from where it meets the board's edge."""

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely import Geometry

from qopt.geometry.artwork import Area, Artwork
from qopt.scene.boards.board import Board
from qopt.scene.boards.places import span_text
from qopt.scene.boards.pour import closed, grown, polygons, united
from qopt.scene.boards.resolved import clearance_in
from qopt.scene.boards.wiring import circuit_for
from qopt.scene.parts import AntennaRegion, Gap
from qopt.scene.scene import Scene, with_parts

_AREA = "clearance"
_BORDER = 1.0
"""In mm. A clearance that comes this near to the board's edge, or to its ground, meets it."""


@dataclass(frozen=True, eq=False)
class Clearance:
    """The pieces of a scene's clearance, each with the point that stays where it is."""

    scene: Scene
    artwork: Artwork
    pieces: np.ndarray
    fixed_points: np.ndarray
    """(pieces, 2)"""
    varies: np.ndarray
    """(pieces, 2) False along an axis on which a piece spans the board, as it then does at any scale."""

    @classmethod
    def of(cls, scene: Scene) -> "Clearance":
        assert scene.board is not None
        room, _ = clearance_in(scene, circuit_for(scene) if scene.ports and not scene.antenna else None)
        artwork, pieces = scene.board.placed, polygons(room)
        points, varies = zip(*(_anchor(artwork.outline, piece) for piece in pieces), strict=True)
        return cls(scene, artwork, pieces, np.array(points), np.array(varies))

    @property
    def depth(self) -> float:
        """In mm, the shortest side that varies, of the largest piece."""
        largest = int(shapely.area(self.pieces).argmax())
        return float(np.ptp(np.reshape(self.pieces[largest].bounds, (2, 2)), axis=0)[self.varies[largest]].min())

    def pieces_at(self, scale: float) -> list[Geometry]:
        """A smaller one lies within the present one, and a larger one holds it."""
        found = []
        for piece, point, varies in zip(self.pieces, self.fixed_points, self.varies, strict=True):
            scaled = _scaled(piece, point, np.where(varies, scale, 1.0))
            found.append(piece & scaled.envelope if scale <= 1 else piece | (scaled & self.artwork.outline))
        return [united(polygons(piece)) for piece in found]

    def share_at(self, scale: float) -> float:
        """Of the board's area."""
        return float(united(self.pieces_at(scale)).area / self.artwork.outline.area)

    def text_at(self, scale: float) -> str:
        return " and ".join(span_text(piece) for piece in self.pieces_at(scale) if piece.area)

    def scene_at(self, scene: Scene, scale: float) -> Scene:
        """A scene of this board with that clearance. Ground fills what it has given up."""
        assert scene.board is not None
        room, before = united(self.pieces_at(scale)), united(self.pieces)
        layers = self.artwork.layers
        if scale < 1:
            layers = tuple(layer._replace(copper=self._filled(layer.copper, before, room)) for layer in layers)
        areas = (Area(_AREA, room, tuple(range(len(layers))), True),)
        artwork = replace(self.artwork, layers=layers, areas=areas)
        board = replace(scene.board, artwork=artwork, at=(0, 0, scene.board.at[2]))
        parts = [part for part in scene.parts if not isinstance(part, AntennaRegion | Gap)]
        return with_parts(
            scene, [*(board if isinstance(part, Board) else part for part in parts), AntennaRegion(_AREA)]
        )

    def _filled(self, copper: Geometry, before: Geometry, room: Geometry) -> Geometry:
        """The ground reaches in on a layer that has a plane beside the clearance."""
        around = grown(before, 3 * _BORDER) & self.artwork.outline
        outside = united(polygons(copper - before))
        beside = united(polygons(outside & around))
        if beside.area <= 0.1 * (around - before).area:
            return outside
        ground = closed(beside | before, _BORDER / 2) & grown(before, _BORDER) & self.artwork.outline
        return outside | united(polygons(united(polygons(ground)) - room))


def _scaled(shape: Geometry, point: np.ndarray, factors: np.ndarray) -> Geometry:
    return shapely.transform(shape, lambda points: point + factors * (points - point))


def _anchor(outline: Geometry, piece: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The fixed point, such that a piece at an end, an edge or a corner stays there, and the axes that vary."""
    (low, high), middle = np.reshape(piece.bounds, (2, 2)), shapely.get_coordinates(piece.centroid)[0]

    def meets_edge(step: np.ndarray) -> bool:
        """Whether a step that way takes the piece off the board, along most of its width."""
        band = shapely.transform(piece, lambda points: points + 2 * _BORDER * step) - piece
        return bool((band - outline).area > 0.25 * band.area)

    at_low, at_high = (np.array([meets_edge(sign * axis) for axis in np.eye(2)]) for sign in (-1, 1))
    spans = at_low & at_high
    if spans.all():  # With the whole board to itself, it shrinks toward one end.
        spans, at_low = np.arange(2) != (high - low).argmax(), np.zeros(2, bool)
    point = np.where(spans, (low + high) / 2, np.where(at_low, low, np.where(at_high, high, middle)))
    nearest = shapely.get_coordinates(shapely.shortest_line(piece, shapely.Point(point)))[0]
    # A piece need not fill its box. A rounded corner is still a corner.
    return nearest if math.dist(nearest, point) > 0.15 * (high - low).min() else point, ~spans

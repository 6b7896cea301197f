"""What each point of a scene is, and so its colour. Boxes act point by point, so the mesh need not be cut."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qopt.geometry.arrangement import boundary_tag
from qopt.geometry.repair.common import extent, face_parts
from qopt.geometry.repair.skin import outer_skin, own_skins
from qopt.geometry.surface import mesh_of
from qopt.scene.parts import Conductor
from qopt.scene.scene import Scene
from qopt.scene.summary import material_text
from qopt.scene.values import Selection


class Ink(NamedTuple):
    meaning: str
    colour: tuple[float, float, float]
    opacity: float = 1.0


METAL = Ink("metal", (0.88, 0.6, 0.25))
ANTENNA = Ink("antenna region", (0.15, 0.45, 0.9))
VOLUME = Ink("antenna volume", (0.3, 0.65, 1.0), 0.3)
PORT = Ink("port", (0.88, 0.05, 0.1))
LUMPED = Ink("lumped part", (0.6, 0.15, 0.75))
GROUND = Ink("ground plane", (0.6, 0.6, 0.6), 0.4)
_DIELECTRICS = (0.1, 0.65, 0.35), (0.85, 0.85, 0.1), (0.95, 0.5, 0.7), (0.0, 0.7, 0.72), (0.35, 0.4, 0.1)

_BARE, _AROUND_OTHERS = 0.6, 0.1
"""The opacity of a dielectric's face, and that of any face that would hide a body."""

_MOST_PARTS = 200


class Paint:
    """The inks of a scene's surface, and which of them each point gets."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.mesh = scene, mesh_of(scene.surface)
        self.slack = 1e-4 * extent(self.mesh)
        self.inks = [METAL, ANTENNA, PORT, LUMPED]
        self._of_face = np.zeros(len(self.mesh.faces), int)
        dielectrics = [body.name for body in scene.bodies if not isinstance(body, Conductor)]
        names = [*dielectrics, *(filling.tag or "body" for filling in scene.fillings)]
        for number, (name, material) in enumerate(zip(names, scene.materials, strict=True)):
            is_filling = number >= len(dielectrics)
            bare = self._bare_under_filling(material.tag) if is_filling else self._bare_on(str(material.tag))
            self._of_face[bare] = len(self.inks)
            colour = _DIELECTRICS[number % len(_DIELECTRICS)]
            self.inks.append(Ink(f"bare {name}: {material_text(material)}", colour, _BARE))

    def _tagged(self, tag: str) -> np.ndarray:
        return np.asarray(self.mesh.regions.get(tag, np.zeros(len(self.mesh.faces), bool)))

    def _of_body(self, name: object) -> np.ndarray:
        return np.asarray(self._tagged(str(name)) | self._tagged(boundary_tag(str(name))))

    def _bare_on(self, boundary: str) -> np.ndarray:
        metal = [self._of_body(body.name) for body in self.scene.bodies if isinstance(body, Conductor)]
        return np.asarray(self._tagged(boundary) & ~np.any(metal, axis=0))

    def _bare_under_filling(self, tag: str | None) -> np.ndarray:
        """By the rules of docs/materials.md for a body whose metal is not marked."""
        part = face_parts(self.mesh)
        closed = (own_skins(self.mesh, part).side != 0) & (self._of_face == 0)
        filled = closed if tag is None else closed & np.isin(part, part[self._tagged(tag)])
        if self.scene.plating is not None:
            return np.asarray(filled)
        if tag is not None:
            others = [mask for mask in self.mesh.regions.values() if not mask[filled].all()]
            further = [mask for mask in others if mask is not self.mesh.regions[tag]]
            return np.asarray(filled & self._tagged(tag) & ~np.any(further, axis=0))
        driven = [*self.scene.antenna, *(port.where for port in self.scene.ports)]
        corners = self.mesh.nodes[self.mesh.corners]
        return np.asarray(filled & ~np.isin(part, part[self._reaching(driven, corners.min(1), corners.max(1))]))

    def _reaching(
        self, places: Sequence[Selection], low: np.ndarray, high: np.ndarray, face: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Which of the spans from `low` to `high`, each on a face, reach into any of the places."""
        found = np.zeros(len(low), bool)
        for where in places:
            if isinstance(where, str):
                found |= self._tagged(where)[face]
            else:
                found |= ((high + self.slack >= where[::2]) & (low - self.slack <= where[1::2])).all(axis=1)
        return found

    def holds(self, places: Sequence[Selection], points: np.ndarray, face: np.ndarray) -> np.ndarray:
        """Which points, each on a face, lie in any of the places."""
        return self._reaching(places, points, points, face)

    def at(self, points: np.ndarray, face: np.ndarray) -> np.ndarray:
        """The number of the ink for points on faces."""
        scene, ink = self.scene, self._of_face[face]
        ink[self.holds(scene.plating or (), points, face)] = self.inks.index(METAL)
        is_metal = ink == self.inks.index(METAL)
        ink[self.holds(scene.antenna, points, face)] = self.inks.index(ANTENNA)
        for gaps, of_gap in ((scene.ports, PORT), (scene.lumped, LUMPED)):
            for gap in gaps:
                inside = self.holds([gap.where], points, face)
                # A box that crosses metal leaves the dielectric beside it alone.
                is_on_metal = not isinstance(gap.where, str) and (inside & is_metal).any()
                ink[inside & is_metal if is_on_metal else inside] = self.inks.index(of_gap)
        return ink

    @cached_property
    def most_opacity(self) -> np.ndarray:
        """For each face: that of a closed body around another lets the eye through."""
        skin, part = outer_skin(self.mesh), face_parts(self.mesh)
        if len(self.scene.bodies) > 1:
            groups = [self._of_body(body.name) for body in self.scene.bodies[:_MOST_PARTS]]
        else:
            groups = [part == number for number in range(min(part.max() + 1, _MOST_PARTS))]
        groups = [group for group in groups if group.any()]
        corners = self.mesh.nodes[self.mesh.corners]
        low = np.array([corners[group].min(axis=(0, 1)) for group in groups])
        high = np.array([corners[group].max(axis=(0, 1)) for group in groups])
        is_hidden = np.array([not ((skin.side != 0) | skin.sheet)[group].any() for group in groups])
        opacity = np.ones(len(part))
        for group, least, most in zip(groups, low, high, strict=True):
            is_within = ((low > least + self.slack) & (high < most - self.slack)).all(axis=1)
            if (is_within & is_hidden).any():
                opacity[group] = _AROUND_OTHERS
        return opacity

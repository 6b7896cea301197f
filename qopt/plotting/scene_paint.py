"""The colour of each face of a scene, by the labels that it is solved with."""

from dataclasses import replace
from functools import cached_property, reduce
from itertools import cycle
from typing import NamedTuple

import numpy as np

from qopt.errors import InputError, MeshError
from qopt.geometry.embedding import cut_along
from qopt.geometry.labels import Role
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent, face_parts
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import mesh_of
from qopt.refinement.domain import domain_of
from qopt.scene.labelling import as_built, of_body
from qopt.scene.parts import Dielectric
from qopt.scene.scene import Scene
from qopt.scene.summary import material_text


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
_UNKNOWN = Ink("surface", (0.72, 0.78, 0.86))
_DIELECTRICS = (0.1, 0.65, 0.35), (0.85, 0.85, 0.1), (0.95, 0.5, 0.7), (0.0, 0.7, 0.72), (0.35, 0.4, 0.1)

_BARE, _AROUND_OTHERS = 0.6, 0.1
"""The opacity of a dielectric's face, and that of any face that would hide a body."""

_MOST_PARTS = 200


def _faces_of(scene: Scene) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """The mesh cut along all boxes; each face's role; and the number of its gap or, if it is bare, of its material."""
    domain = domain_of(scene, None)
    domain = replace(domain, drive=domain.drive._replace(antenna=scene.antenna))
    mesh = reduce(cut_along, domain.cuts, domain.with_surroundings(mesh_of(domain.surface)))
    labels, material = as_built(mesh, scene, domain.drive)
    shown = mesh.nodes[mesh.faces, 2].mean(axis=1) > (0 if scene.ground else -np.inf)
    return mesh.select(shown), labels.role[shown], np.where(labels.bare, material, labels.part)[shown]


class Paint:
    """The inks of a scene's surface, and which of them each face gets."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.fault = scene, ""
        names = [body.name for body in scene.bodies if isinstance(body, Dielectric)]
        names += [filling.tag or "body" for filling in scene.fillings]
        self.bare = [
            Ink(f"bare {name}: {material_text(material)}", colour, _BARE)
            for name, material, colour in zip(names, scene.materials, cycle(_DIELECTRICS))
        ]
        self.inks = [_UNKNOWN, METAL, ANTENNA, PORT, LUMPED, *self.bare]
        try:
            self.mesh, role, number = _faces_of(scene)
        except (InputError, MeshError) as error:  # The picture is how one finds a box that is out of place.
            self.mesh, self.fault = mesh_of(scene.surface), str(error)
            role = number = np.full(len(self.mesh.faces), -1)
        self.slack = 1e-4 * extent(self.mesh)
        self.gap = np.where(role == Role.GAP, number, -1)
        """For each face, its number among the scene's gaps, or -1."""
        kinds = [role == Role.METAL, role == Role.ANTENNA, self.gap >= len(scene.ports), self.gap >= 0]
        inks = [self.inks.index(ink) for ink in (METAL, ANTENNA, LUMPED, PORT)]
        first_bare = len(self.inks) - len(self.bare)
        self.ink = np.select([*kinds, role == Role.BARE], [*inks, first_bare + number], self.inks.index(_UNKNOWN))
        """For each face, its number among `inks`."""

    @cached_property
    def most_opacity(self) -> np.ndarray:
        """For each face: that of a closed body around another lets the eye through."""
        skin, part = outer_skin(self.mesh), face_parts(self.mesh)
        if len(self.scene.bodies) > 1:
            groups = [of_body(self.mesh, body.name) for body in self.scene.bodies[:_MOST_PARTS]]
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

"""Which currents a question gets on a surface, and the mesh that carries them."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from qopt.boxes import Box
from qopt.energy.system import FREE_M, PASSIVE
from qopt.errors import InputError, MeshError
from qopt.filling import Filling
from qopt.geometry.embedding import cut_along, inside, with_image, with_images
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.joining import VOLUME, joined
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import Surface, mesh_of, origin_of, standing_for
from qopt.materials.bodies import filled
from qopt.materials.cutting import cut_for
from qopt.options import DEFAULTS, MESH, CurrentsChoice, Question
from qopt.refinement.volume import flat_mesh, volume_mesh


@lru_cache(maxsize=8)
def choose_currents(mesh: Mesh, asked: CurrentsChoice) -> tuple[CurrentsChoice, str]:
    """The kind of currents, and why."""
    if asked in ("electric", "magnetic"):
        return asked, "as asked"
    sheet = outer_skin(mesh).sheet
    if not sheet.any():
        return "equivalent", "as asked" if asked == "equivalent" else "the surface is closed"
    if asked == "auto":
        return "electric", "the surface is open"
    rims = mesh.edges.ends[mesh.edges.valence == 1]
    x, y, z = mesh.nodes[rims[0] if len(rims) else mesh.corners[sheet][0]].mean(axis=0)
    raise MeshError(
        f"Equivalent currents need a closed surface, and this one is open near ({x:.4g}, {y:.4g}, {z:.4g}). "
        "Close it, or use electric currents."
    )


@lru_cache(maxsize=8)
def skin_of(mesh: Mesh) -> Mesh:
    """What can be seen of a mesh from outside: the skin of its bodies, wound outward, and any sheets."""
    skin = outer_skin(mesh)
    return mesh if (skin.side > 0).all() else mesh.flipped(skin.side < 0).select((skin.side != 0) | skin.sheet)


@dataclass(frozen=True, eq=False)
class Envelope:
    """A shape that is solved in place of a part that it contains."""

    kind: Literal["wrap", "hull"]
    part: Mesh
    mesh: Mesh


@dataclass(frozen=True, eq=False)
class Domain:
    """A surface as one question sees it."""

    surface: Surface
    currents: CurrentsChoice
    reason: str
    centre: np.ndarray
    radius: float
    ground: bool
    antenna: Any
    volume: Mesh | None = None
    """An antenna volume that is joined to the surface. `antenna` is then the name of its region."""
    envelope: Envelope | None = None
    effort: float = math.inf
    """The most rounds of edits that remeshing it may take."""
    filling: Filling | None = None
    fed: bool = False
    """Whether the antenna region is a feed."""

    @property
    def coupled(self) -> bool:
        return self.currents == "equivalent"

    @property
    def by_duality(self) -> bool:
        """Whether the free current is M, so that the solver is given the dual system."""
        return self.currents == "magnetic" or (self.coupled and self.antenna is not None)

    def carrier(self, mesh: Mesh) -> Mesh:
        """The faces that carry current, of the surface's own mesh or of another mesh of the same shape."""
        mesh = mesh if self.volume is None else joined(mesh, self.volume)
        mesh = with_image(mesh) if self.ground else mesh
        return skin_of(mesh) if self.coupled else mesh

    @property
    def boxes(self) -> list[np.ndarray]:
        """The limits (3, 2) of the antenna's box, if it has one, and of its image in a ground plane."""
        return with_images(self.antenna, self.ground) if isinstance(self.antenna, tuple) else []

    @property
    def metal_boxes(self) -> list[Box]:
        """The boxes that mark metal on bodies of material."""
        return [part for part in (self.filling and self.filling.metal) or () if not isinstance(part, str)]

    def embedded(self, mesh: Mesh, as_meshed: bool = False) -> Mesh:
        """A carrier with its passive faces and its bodies of material marked, cut along any boxes."""
        if self.filling is None:
            return self._with_antenna(mesh)
        may_grid = not as_meshed and not self.filling.is_air
        mesh = self._with_antenna(cut_for(mesh, self.metal_boxes, self.boxes, self.ground, may_grid))
        return filled(mesh, self.filling, self.ground, self.fed and not isinstance(self.antenna, str))

    def needs_region(self, name: str) -> bool:
        """Whether a tag must outlast remeshing. With materials by tag, any other tag can mark metal."""
        by_filling = self.filling is not None and (bool(self.filling.tags) or name in (self.filling.metal or ()))
        return by_filling or name == self.antenna

    def _with_antenna(self, mesh: Mesh) -> Mesh:
        if self.antenna is None:
            return mesh
        for limits in self.boxes:
            mesh = cut_along(mesh, limits)
        free = (
            np.any([inside(mesh, limits) for limits in self.boxes], axis=0)
            if self.boxes
            else mesh.regions[self.antenna]
        )
        if not free.any():
            low, high = mesh.nodes[mesh.corners].min(axis=(0, 1)), mesh.nodes[mesh.corners].max(axis=(0, 1))
            spans = ",".join(f"{axis}={a:.4g}:{b:.4g}" for axis, a, b in zip("xyz", low, high, strict=True))
            noun = "feed" if self.fed else "antenna region"
            raise InputError(f"The {noun} holds no part of the surface, which spans {spans}. Move or widen it.")
        return with_chassis(mesh, ~free, self.coupled)


def with_chassis(mesh: Mesh, passive: np.ndarray, coupled: bool) -> Mesh:
    """The mesh with some faces marked as passive metal, for electric currents or for equivalent ones."""
    if not coupled:
        return Mesh(mesh.nodes, mesh.faces, {**mesh.regions, PASSIVE: passive})
    on_sheet = outer_skin(mesh).sheet & ~passive
    if on_sheet.any():
        x, y, z = mesh.nodes[mesh.corners[on_sheet][0]].mean(axis=0)
        raise MeshError(
            f"Equivalent currents need an antenna with a closed surface, and near ({x:.4g}, {y:.4g}, {z:.4g}) it is "
            "a sheet. Give it a volume with --antenna-volume, or use electric currents."
        )
    return Mesh(mesh.nodes, mesh.faces, {**mesh.regions, PASSIVE: passive, FREE_M: np.zeros(len(passive), int)})


def _currents_for(mesh: Mesh, question: Question) -> tuple[CurrentsChoice, str]:
    if question.filling is not None:
        return "electric", "a pattern of metal on the material"
    if question.currents == "auto" and question.needs_metal:
        return "electric", "a chassis or ohmic loss needs currents on metal"
    if question.currents == "auto" and question.antenna_volume is not None:
        return "equivalent", "any material may fill the antenna volume"
    if question.currents == "equivalent" and question.has_chassis:
        return "equivalent", "as asked"
    return choose_currents(mesh, question.currents)


def _side_by_side(first: Mesh, second: Mesh) -> Mesh:
    return Mesh(np.vstack([first.nodes, second.nodes]), np.vstack([first.faces, second.faces + len(first.nodes)]))


@lru_cache(maxsize=4)
def _domain(surface: Surface, question: Question) -> Domain:
    mesh, antenna, volume = mesh_of(surface), question.antenna, None
    if isinstance(antenna, str) and antenna not in mesh.regions:
        known = f"It has: {', '.join(mesh.regions)}." if mesh.regions else "It has none."
        raise InputError(f"The surface has no region {antenna!r}. {known} A box such as x=40:50 will also do.")
    if question.antenna_volume is not None:
        structure, error = flat_mesh(surface)
        volume, own_error = volume_mesh(question.antenna_volume, structure)
        surface, antenna = standing_for(surface, structure, error=error + own_error), VOLUME
        mesh = _side_by_side(structure, volume)

    centre, radius = surface.center, surface.radius
    if question.ground or volume is not None:
        exact = origin_of(surface).exact
        truest = mesh if exact is None else exact(1)
        if question.ground:
            mesh, truest = with_image(mesh), with_image(truest)
        centre, radius = enclosing_sphere(truest.nodes, truest.faces)
    currents, reason = _currents_for(mesh, question)
    domain = Domain(surface, currents, reason, np.asarray(centre), float(radius), question.ground, antenna, volume)
    return replace(domain, filling=question.filling)


def domain_of(surface: Surface, question: Question) -> Domain:
    """Questions that differ only in the mesh or in the radiation get the same object, and so share what is cached."""
    mesh_of(surface)
    return _domain(surface, replace(question.about_shape(), **{name: DEFAULTS[name] for name in ("tol", *MESH)}))

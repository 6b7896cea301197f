"""Which currents a question gets on a surface, and the mesh that carries them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from qopt.energy.system import PASSIVE
from qopt.errors import InputError, MeshError
from qopt.geometry.embedding import cut_along, inside, with_image
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import Surface, mesh_of, origin_of
from qopt.options import CurrentsChoice, Question


@lru_cache(maxsize=8)
def choose_currents(mesh: Mesh, asked: CurrentsChoice, needs_metal: bool = False) -> tuple[CurrentsChoice, str]:
    """The kind of currents, and why."""
    if asked in ("electric", "magnetic"):
        return asked, "as asked"
    if needs_metal:
        return "electric", "a chassis or ohmic loss needs currents on metal"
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
    """The outer skin of a closed mesh, wound outward."""
    side = outer_skin(mesh).side
    return mesh if (side > 0).all() else mesh.flipped(side < 0).select(side != 0)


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
    envelope: Envelope | None = None
    effort: float = math.inf
    """The most rounds of edits that remeshing it may take."""

    @property
    def coupled(self) -> bool:
        return self.currents == "equivalent"

    @property
    def by_duality(self) -> bool:
        """Whether the free current is M, so that the solver is given the dual system."""
        return self.currents == "magnetic"

    def carrier(self, mesh: Mesh) -> Mesh:
        """The faces that carry current, of the surface's own mesh or of another mesh of the same shape."""
        mesh = with_image(mesh) if self.ground else mesh
        return skin_of(mesh) if self.coupled else mesh

    def embedded(self, mesh: Mesh) -> Mesh:
        """A carrier with its passive faces marked, cut along the antenna's box if it has one."""
        if self.antenna is None:
            return mesh
        if isinstance(self.antenna, str):
            free = mesh.regions[self.antenna]
        else:
            boxes = [np.reshape(self.antenna, (3, 2))]
            boxes += [np.vstack([boxes[0][:2], -boxes[0][2, ::-1]])] if self.ground else []
            for limits in boxes:
                mesh = cut_along(mesh, limits)
            free = np.any([inside(mesh, limits) for limits in boxes], axis=0)
        if not free.any():
            low, high = mesh.nodes[mesh.corners].min(axis=(0, 1)), mesh.nodes[mesh.corners].max(axis=(0, 1))
            spans = ",".join(f"{axis}={a:.4g}:{b:.4g}" for axis, a, b in zip("xyz", low, high, strict=True))
            raise InputError(f"The antenna region holds no part of the surface, which spans {spans}. Move or widen it.")
        return Mesh(mesh.nodes, mesh.faces, {**mesh.regions, PASSIVE: ~free})


@lru_cache(maxsize=4)
def _domain(surface: Surface, asked: CurrentsChoice, needs_metal: bool, ground: bool, antenna: Any) -> Domain:
    mesh, centre, radius = mesh_of(surface), surface.center, surface.radius
    if isinstance(antenna, str) and antenna not in mesh.regions:
        known = f"It has: {', '.join(mesh.regions)}." if mesh.regions else "It has none."
        raise InputError(f"The surface has no region {antenna!r}. {known} A box such as x=40:50 will also do.")
    exact = origin_of(surface).exact
    if ground:
        mesh = with_image(mesh)
        truest = mesh if exact is None else with_image(exact(1))
        centre, radius = enclosing_sphere(truest.nodes, truest.faces)
    currents, reason = choose_currents(mesh, asked, needs_metal)
    return Domain(surface, currents, reason, np.asarray(centre), float(radius), ground, antenna)


def domain_of(surface: Surface, question: Question) -> Domain:
    mesh_of(surface)
    return _domain(surface, question.currents, question.needs_metal, question.ground, question.antenna)

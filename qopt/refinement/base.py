"""The base mesh of a refinement: few, well-shaped faces that describe the surface."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.errors import MeshError
from qopt.geometry import element
from qopt.geometry.border import bent_to_planes, misplaced_area
from qopt.geometry.features import sharp_edges
from qopt.geometry.joining import joined
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections
from qopt.geometry.repair.skin import count_bodies
from qopt.geometry.repair.slivers import mend_slivers, without_ledges
from qopt.geometry.split import with_degree
from qopt.geometry.surface import mesh_of, origin_of
from qopt.geometry.validity import require_apart, unsound_faces
from qopt.geometry.vectors import dot
from qopt.inputs.boxes import box_text
from qopt.inputs.options import DEFAULT_TOL
from qopt.messages import progress
from qopt.messages.text import Note
from qopt.operators.memory import require_memory
from qopt.refinement.cost import announce_if_long, seconds_to_remesh
from qopt.refinement.domain import Domain
from qopt.refinement.singular import antenna_border, heights, metal_border

if TYPE_CHECKING:
    from qopt.geometry.remesh import Remeshed

_FEW_FACES = 350
"""A well-shaped mesh of up to this many faces is used as it is."""

_BUDGET = 800
_ENVELOPE_BUDGET = 520
_LONGEST = 0.85
"""Edge, in enclosing radii."""


@dataclass(frozen=True, eq=False)
class Base:
    mesh: Mesh
    width: float
    """A length on the scale of the narrower side of the body."""
    error: float = 0.0
    """The relative error in Q from the distance between this mesh and the surface."""
    notes: tuple[str, ...] = ()
    too_large: bool = False
    """Whether that error is known to lower Q."""
    lasting: float = 0.0
    """The part of it that no further level lowers."""
    is_independent: bool = False
    """Whether it has nothing to do with the error of the currents' basis, so that their squares add."""

    def together_with(self, of_basis: Any) -> Any:
        return np.hypot(of_basis, self.error) if self.is_independent else of_basis + self.error


def _width(mesh: Mesh, radius: float) -> float:
    """The radius for a sphere, half of it for a disc, and the radius of the wire for a wire."""
    area = mesh.areas.sum() * (2 if (mesh.edges.valence == 1).any() else 1)
    return float(min(radius, area / (4 * np.pi * radius)))


def _well_shaped(mesh: Mesh, radius: float) -> bool:
    longest = mesh.longest_sides
    return bool(longest.max() <= _LONGEST * radius and (longest**2 / (2 * mesh.areas)).max() < 6)


def _labelled(domain: Domain, mesh: Mesh) -> tuple[Mesh, float]:
    """The mesh with its labels, and the relative error in Q from where the borders of its roles run."""
    mesh, error = domain.labelled(mesh), 0.0
    border = antenna_border(mesh) | metal_border(mesh)
    if domain.scene.materials:  # The bare faces of a body of air are dropped, which leaves a rim.
        border |= mesh.edges.valence == 1
    for boxes, within in ((domain.boxes, mesh.labels.driven), (domain.metal_boxes, ~mesh.labels.bare)):
        if boxes:
            mesh = bent_to_planes(mesh, border, boxes)
            # Q goes at most as the area within the border to the power -3/2.
            error += 1.5 * misplaced_area(mesh, border, boxes) / float(mesh.areas[within].sum())
    return mesh, error


@lru_cache(maxsize=8)
def exact_base(domain: Domain, level: int) -> Base:
    """That of a level of a built-in shape or of a circuit board."""
    if domain.board is not None:
        mesh = domain.board.at(level)
        return Base(
            mesh,
            _width(mesh, domain.radius),
            domain.board.error(level),
            lasting=domain.board.lasting,
            is_independent=True,
        )
    exact = origin_of(domain.surface).exact
    assert exact is not None
    mesh, of_border = _labelled(domain, domain.with_surroundings(exact(level)))
    # Quartic faces miss the shape by the sixth power of their size, so the next level stands for the shape.
    # Whichever dimension is off, Q changes by no more than its cube.
    excess = _content(exact(level)) / _content(exact(level + 1)) - 1 if mesh.degree > 1 else 0.0
    return Base(mesh, _width(mesh, domain.radius), 3 * abs(excess) + of_border, too_large=excess > 0 and not of_border)


def _content(mesh: Mesh) -> float:
    """The volume of a body or the area of a sheet. Like Q, they follow the mean offset of a mesh and not its ripple."""
    if (mesh.edges.valence == 1).any():
        return float(mesh.areas.sum())
    uv, weights = element.triangle_rule(3 * mesh.degree - 2)
    return float((dot(mesh.points(uv), mesh.normals(uv)) @ weights).sum() / 3)


@lru_cache(maxsize=4)
def base_of(domain: Domain, tol: float) -> Base:
    origin = origin_of(domain.surface)
    if origin.exact is not None or domain.board is not None:
        return exact_base(domain, 0)
    if domain.envelope is None:
        count = len(mesh_of(domain.surface).faces)
        announce_if_long(f"Remeshing {count:,} faces", seconds_to_remesh(count), "--envelope wrap avoids that.")
        progress.report("Looking for intersections")
        require_apart(mesh_of(domain.surface))
    given = domain.with_surroundings(mesh_of(domain.surface))
    given = Mesh(given.nodes, given.faces, {name: m for name, m in given.regions.items() if domain.needs_region(name)})
    base = _coarsest(given, domain, tol)
    structure = mesh_of(domain.surface)
    volume = domain.drive.volume
    if volume is not None and count_bodies(joined(structure, volume)) > count_bodies(structure):
        spans = box_text(tuple(np.column_stack([structure.nodes.min(axis=0), structure.nodes.max(axis=0)]).ravel()), 4)
        warning = f"The antenna volume does not touch the structure, which spans {spans}. Move it if it should."
        base = replace(base, notes=(*base.notes, warning))
    # Q goes as the inverse cube of size.
    error = base.error + origin.error + 3 * origin.deviation / base.width
    mesh, of_border = _labelled(domain, base.mesh)
    return replace(base, mesh=mesh, error=error + of_border)


def _coarsest(given: Mesh, domain: Domain, tol: float) -> Base:
    """The given mesh if it suits the solver, or else a remeshed one."""
    radius, width = domain.radius, _width(given, domain.radius)
    own = Base(given, width) if _well_shaped(given, radius) and len(given.faces) <= 3000 else None
    if own is not None and len(given.faces) <= _FEW_FACES and sharp_edges(given).sum() <= 60:
        return own
    progress.report("Remeshing")
    found = _remeshed(given, domain, 0.8 * min(tol, 0.01) * width)
    # Q goes as the inverse cube of size. Offsets that cancel within a face, or lie along a rim, count less.
    offsets = np.average(np.abs(found.offset) + found.rms / 4, weights=found.mesh.areas)
    error = float(3 * (offsets + found.max_deviation / 20) / width)
    if own is not None and (error > tol / 2 or len(found.mesh.faces) > 0.75 * len(given.faces)):
        return own
    note = (
        f"The {len(given.faces):,} faces were remeshed into {len(found.mesh.faces)}, "
        f"which stay within {found.max_deviation:.2g} of them ({found.max_deviation / radius:.2%} of the radius); "
        "the error estimate includes this."
    )
    note = Note(note) if error < tol else note
    return Base(found.mesh, width, error, (note,) if found.max_deviation > 1e-6 * width else ())


def _remeshed(given: Mesh, domain: Domain, deviation: float) -> "Remeshed":
    """Remesh, and once more with less freedom if a face has bulged through a thin wall."""
    from qopt.geometry.remesh import remesh

    source = with_degree(given, 2) if given.degree > 2 else _without_ledges(given, deviation / 5)
    size, budget = _LONGEST * domain.radius, _BUDGET if domain.envelope is None else _ENVELOPE_BUDGET
    for allowed in (deviation, deviation / 4):
        found = remesh(source, deviation=allowed, size=size, max_faces=budget, effort=domain.effort)
        if found.mesh.degree == 1 or not find_intersections(found.mesh):
            return found
    raise MeshError(
        "Its walls or gaps are too thin for a coarse mesh, which cuts through itself. Use --envelope wrap, "
        "or --as-meshed."
    )


def _without_ledges(mesh: Mesh, width: float) -> Mesh:
    """Without the steps and chamfers below a width, whose corners the remesher would keep at any cost."""
    if mesh.degree > 1 or mesh.edges.valence.max() > 2:  # A collapse beside a junction can unhook its sheet.
        return mesh
    if (mesh.edges.valence == 2).all():  # The walls of a foil are no ledges.
        volume = np.linalg.det(mesh.nodes[mesh.faces] - mesh.nodes[mesh.faces[0, 0]]).sum() / 6
        width = min(width, abs(volume) / mesh.areas.sum() / 10)
    mended = without_ledges(mesh, width)
    if ((heights(mended) < width / 8) & sharp_edges(mended)[mended.edges.of_face].any(axis=1)).any():
        mended = mend_slivers(mended, width / 8)
    is_sound = mended is mesh or (len(mended.faces) and not unsound_faces(mended).any())
    return mended if is_sound and mended.edges.valence.max() <= mesh.edges.valence.max() else mesh


@lru_cache(maxsize=4)
def own_mesh(domain: Domain) -> Mesh:
    """The mesh of an as-meshed answer. An envelope or a joined volume has slivers, so its base mesh stands for it."""
    if domain.envelope is not None or domain.drive.volume is not None or domain.board is not None:
        return base_of(domain, DEFAULT_TOL).mesh
    mesh = domain.with_surroundings(mesh_of(domain.surface))
    require_memory(mesh, 1, domain.coupled)
    if origin_of(domain.surface).exact is None:
        require_apart(mesh_of(domain.surface))
    return domain.labelled(mesh, as_meshed=True)

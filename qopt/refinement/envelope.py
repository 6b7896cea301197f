"""Which shape a bound is computed on: the part itself, or an envelope when the part would take too long."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import unite
from qopt.geometry.repair.common import counted, extent
from qopt.geometry.surface import Surface, mesh_of, origin_of, standing_for
from qopt.geometry.validity import require_apart
from qopt.inputs.boxes import Box
from qopt.inputs.options import Question
from qopt.messages import progress
from qopt.messages.text import InnerFaces, Note, Opening, SmallHoles
from qopt.refinement.base import base_of
from qopt.refinement.domain import Domain, Envelope, domain_of
from qopt.refinement.singular import heights
from qopt.refinement.substrate import room_on_board
from qopt.refinement.volume import moved_onto
from qopt.scene.options import scene_of
from qopt.scene.parts import Gap
from qopt.scene.posing import has_chassis, needs_metal
from qopt.scene.scene import Scene, with_parts

_MOST_INPUT = 60_000
"""Faces that can be searched for intersections and remeshed in seconds. A closed mesh is thinned out to fit."""

_THINNING = 2e-4
"""The distance, in diagonals, by which that may move it."""

_MOST_FORECAST = 600
_MOST_FACES = 800
"""Of the base mesh. Passive metal may have `_FOR_A_CHASSIS` times as many, since a wrap would change the question."""

_FOR_A_CHASSIS = 2
_MOST_SHAPE_ERROR = 0.012
_MOST_STRETCH = 1000
_EFFORT = 450
"""Rounds of edits after which remeshing is given up, where a looser shape can take over."""


@dataclass(frozen=True, eq=False)
class _Part:
    """A surface with its dirt removed, and the scene and the question as they then read."""

    scene: Scene
    surface: Surface
    question: Question
    currents_reason: str | None = None

    def domain(self) -> Domain:
        domain = domain_of(self.scene, self.question.currents, self.surface)
        return replace(domain, reason=self.currents_reason) if self.currents_reason else domain


def working_domain(scene: Scene, question: Question) -> Domain:
    """The domain on which a question is solved. Its surface's warnings say how it differs from the one given."""
    checked_radius(scene, question)
    return _working_domain(scene, question.about_shape())


def checked_radius(scene: Scene, question: Question) -> float:
    """The a of ka, without the work of choosing an envelope. Raises if the question does not fit the surface."""
    literal = _choice(scene, question) == "none"
    return domain_of(scene, question.currents if literal else "electric").radius


def envelope_warnings(domain: Domain, subject: str) -> list[str]:
    """The warnings of a domain for an answer that is no bound, and so says nothing certain about the part."""
    if domain.envelope is None:
        return domain.surface.warnings
    return [*domain.surface.warnings, f"These are the {subject} of the part's {domain.envelope.kind}, not its own."]


def _choice(scene: Scene, question: Question) -> str:
    origin = origin_of(scene.surface)
    choice = origin.envelope if question.envelope == "auto" else question.envelope
    return (
        "none" if choice == "auto" and (question.as_meshed or origin.exact is not None or scene.materials) else choice
    )


class Outlook(NamedTuple):
    """What a bound will be solved on, as far as that shows without wrapping or remeshing."""

    domain: Domain
    """Of the part."""
    envelope: str
    reason: str
    """Why the part will be wrapped, if it will."""
    faces: int
    """About as many as the base mesh will have."""


def outlook(scene: Scene, question: Question) -> Outlook:
    from qopt.geometry.envelope.wrap import MOST_FACES
    from qopt.geometry.remesh import faces_needed

    choice = _choice(scene, question)
    part = _Part(scene, scene.surface, question) if choice == "none" else _tidied(scene, question, choice)
    literal, why = _screened(part) if choice == "auto" else (part.domain(), "")
    domain = literal or part.domain()
    if choice == "auto" and literal is not None:
        try:
            require_apart(mesh_of(literal.surface))
        except MeshError as error:
            why = _cannot_be_meshed(error)
    envelope = choice if choice != "auto" else "wrap" if why else "none"
    faces = MOST_FACES if literal is None else max(faces_needed(domain.with_surroundings(mesh_of(domain.surface))), 80)
    return Outlook(domain, envelope, why, faces if envelope == "none" else min(faces, MOST_FACES))


def fed_domain(scene: Scene, question: Question) -> Domain:
    """A fed antenna is never wrapped, but its solids are united and its thin copper is made a sheet."""
    if _choice(scene, question) == "none":
        return domain_of(scene, None)
    part = _tidied(scene_of(scene, antenna=[gap.where for gap in scene.gaps]), question, "auto")
    # The boxes of the gaps have passed as antenna regions, which end with the metal when that becomes a sheet.
    moved = [replace(gap, where=where) for gap, where in zip(scene.gaps, part.scene.antenna, strict=True)]
    parts = [*(own for own in scene.parts if not isinstance(own, Gap)), *moved]
    return domain_of(with_parts(scene, parts), None, part.surface)


@lru_cache(maxsize=4)
def _working_domain(scene: Scene, question: Question) -> Domain:
    choice = _choice(scene, question)
    if choice == "none":
        return room_on_board(scene, question) or domain_of(scene, question.currents)
    part, why = _tidied(scene, question, choice), "as asked"
    if choice == "auto":
        literal, why = _screened(part)
        if literal is not None and not (why := _obstacle(literal, question)):
            return literal
    return _tightest(part, choice, why)


def _tightest(part: _Part, choice: str, why: str) -> Domain:
    *tighter, hull = _envelopes(part, choice, why)
    return next((domain for domain in tighter if not _obstacle(domain, part.question)), hull)


def looser_domain(scene: Scene, question: Question, failed: Domain, error: Exception) -> Domain | None:
    """What to try if a domain could not be solved: a wrap in place of the part, or the hull in place of a wrap."""
    choice = _choice(scene, question)
    if choice not in ("auto", "wrap"):
        return None
    part = _tidied(scene, question, choice)
    why = f"could not be solved as it is ({_cause(error)})"
    if failed.envelope is None:
        return _tightest(part, choice, why)
    *_, hull = _envelopes(part, choice, why)
    return None if hull.envelope and hull.envelope.mesh is failed.envelope.mesh else hull


def _tidied(scene: Scene, question: Question, choice: str) -> _Part:
    """Unite solids, close small holes, and reduce thin copper to a sheet."""
    from qopt.geometry.envelope.copper import as_sheet
    from qopt.geometry.envelope.solids import without_small_holes

    progress.report("Looking at the shape")
    surface = origin_of(scene.surface).part or scene.surface
    mesh, is_the_antenna = mesh_of(surface), not (needs_metal(scene) or has_chassis(scene))
    if choice == "auto" and len(mesh.faces) <= _MOST_INPUT and (united := unite(mesh)) is not mesh:
        surface, mesh = standing_for(surface, united, Note("Solids that overlap or touch were united.")), united
    if choice == "auto" and question.currents in ("auto", "equivalent") and is_the_antenna and not scene.ground:
        mesh, holes = without_small_holes(mesh, meant_closed=question.currents == "equivalent")
        if holes:
            text = f"Closed {counted(holes, 'small hole')} to make a solid. --envelope none leaves the surface open."
            surface = standing_for(surface, mesh, text, dropping=(SmallHoles,))
    is_metal = question.currents in ("auto", "electric") or scene.volume is not None
    sheet = as_sheet(mesh) if is_metal else None
    if sheet is None:
        return _Part(scene, surface, question)

    text = Note(
        f"The part is metal {sheet.thickness:.3g} thick. It is solved as a sheet"
        + (f" whose rims lie {sheet.widening:.3g} further out, to account for that." if sheet.widening else ".")
        + (" --currents equivalent allows any material in it instead." if is_the_antenna else "")
    )
    error, moved = sheet.error, 1.5 * sheet.widening + sheet.thickness / 2
    if isinstance(scene.volume, tuple):  # A volume that stands on the metal must stand on the sheet.
        limits, resized = moved_onto(scene.volume, mesh, sheet.mesh, moved)
        error += resized
        scene = scene_of(scene, antenna_volume=limits)
    if scene.antenna:  # A box that ends with the metal must still do so.
        scene = scene_of(
            scene, antenna=[box if isinstance(box, str) else _widened(box, moved) for box in scene.antenna]
        )
    if scene.ground:  # Nor may metal that stands on the ground reach into it.
        floor = min(0.0, mesh.nodes[mesh.faces, 2].min())
        raised = np.maximum(sheet.mesh.nodes, [-np.inf, -np.inf, floor])
        sheet = replace(sheet, mesh=replace(sheet.mesh, nodes=raised))
    reason = "the part is thin metal" if question.currents == "auto" and is_the_antenna else None
    return _Part(scene, standing_for(surface, sheet.mesh, text, error=error), question, reason)


def _widened(box: np.ndarray | tuple[float, ...], margin: float) -> Box:
    return tuple((np.reshape(box, (3, 2)) + np.array([-margin, margin])).ravel().tolist())


def _box_around(mesh: Mesh, tag: str) -> Box:
    corners = mesh.nodes[mesh.faces[mesh.regions[tag]]].reshape(-1, 3)
    return _widened(np.column_stack([corners.min(axis=0), corners.max(axis=0)]), 1e-4 * extent(mesh))


def _screened(part: _Part) -> tuple[Domain | None, str]:
    """The part's own domain, or the reason why it is too costly, as far as that shows without remeshing."""
    from qopt.geometry.envelope.solids import looks_solid, thinned_out
    from qopt.geometry.remesh import faces_needed

    mesh, allowance = mesh_of(part.surface), _allowance(part.scene)
    if len(mesh.faces) > _MOST_INPUT and not any(isinstance(where, str) for where in part.scene.antenna):
        progress.report("Thinning out the mesh")
        thinned = thinned_out(mesh, _THINNING * extent(mesh))
        if thinned is not None:
            # The new faces pass through the old ones, so their mean offset is a small part of the largest.
            surface = standing_for(part.surface, thinned, deviation=_THINNING * extent(mesh) / 5)
            part, mesh = replace(part, surface=surface), thinned
    if len(mesh.faces) > _MOST_INPUT * allowance**2:
        return None, f"has {len(mesh.faces):,} faces"
    must_be_closed = part.question.currents == "equivalent" and not has_chassis(part.scene)
    if must_be_closed and not part.surface.closed and looks_solid(mesh):
        return None, "has cracks or stray faces"
    domain = part.domain()
    needed = faces_needed(replace(domain, drive=domain.drive._replace(volume=None)).with_surroundings(mesh))
    if needed > _MOST_FORECAST * allowance:
        return None, f"has detail that needs about {round(needed, -2):,} faces"
    return replace(domain, effort=_EFFORT * allowance), ""


def _allowance(scene: Scene) -> int:
    return _FOR_A_CHASSIS if has_chassis(scene) else 1


def _obstacle(domain: Domain, question: Question) -> str:
    """What keeps a domain from being solved soon and accurately, or nothing."""
    try:
        base = base_of(domain, question.tolerance)
    except MeshError as error:
        return _cannot_be_meshed(error)
    if len(base.mesh.faces) > _MOST_FACES * _allowance(domain.scene):
        return f"needs {len(base.mesh.faces):,} faces"
    if base.mesh.degree > 1 and (base.mesh.longest_sides / heights(base.mesh)).max() > _MOST_STRETCH:
        return "has ledges too narrow to integrate soon"
    if base.error > max(_MOST_SHAPE_ERROR, question.tol or 0):
        return "is too rough for a coarse mesh to follow"
    return ""


def _cause(error: Exception) -> str:
    """The first sentence of a message, fit to stand inside another."""
    sentence = str(error).partition(". ")[0].rstrip(".")
    return sentence[:1].lower() + sentence[1:]


def _cannot_be_meshed(error: MeshError) -> str:
    return f"cannot be meshed as it is ({_cause(error)})"


def _envelopes(part: _Part, choice: str, why: str) -> Iterator[Domain]:
    """The domains of envelopes, from the tightest to the convex hull."""
    from qopt.geometry.envelope.solids import looks_solid
    from qopt.geometry.envelope.wrap import convex_hull, wraps

    scene, mesh, question, reason = part.scene, mesh_of(part.surface), part.question, part.currents_reason
    domain_of(scene, "electric", part.surface)  # Raises if it lies below the ground.
    undecided = choice == "auto" and question.currents == "auto" and scene.volume is None
    if undecided and not (part.surface.closed or looks_solid(mesh)):
        # An envelope that nobody asked for must not turn sheet metal into a volume that any material may fill.
        question, reason = replace(question, currents="electric"), reason or "the part is an open surface"
    kind: Literal["wrap", "hull"] = "hull" if choice == "hull" else "wrap"
    notes: list[str] = []
    if choice == "auto":
        notes.append(Note(f"The part {why}, so it was wrapped. --envelope none takes it literally."))
    if not has_chassis(scene):
        notes.append(Note(f"The shape that was solved is the part's {kind}, whose bound the part cannot beat."))
    else:
        notes.append(
            f"The {kind} fills slots and hollows in the passive metal too, and those can move this bound either way: "
            "it holds for the envelope alone. Check the envelope in the picture of --out, or give a simpler model "
            "that keeps the slots near the antenna."
        )
    if tags := [where for where in scene.antenna if isinstance(where, str)]:
        notes += [f"On the {kind}, currents are free in the whole box around the region {tag!r}." for tag in tags]
        scene = scene_of(
            scene, antenna=[_box_around(mesh, box) if isinstance(box, str) else box for box in scene.antenna]
        )

    shapes = [convex_hull(mesh)] if kind == "hull" else wraps(mesh)
    # A wrap that cannot be meshed costs seconds to find out, so only two are tried.
    for shape, effort in [*((tight, _EFFORT) for tight in shapes[:-1][:2]), (shapes[-1], math.inf)]:
        surface = standing_for(part.surface, shape, *notes, dropping=(Opening, InnerFaces))
        domain = _Part(scene, surface, question, reason).domain()
        yield replace(domain, envelope=Envelope(kind, mesh, shape), effort=effort)

"""Which shape a bound is computed on: the part itself, or an envelope when the part would take too long."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from qopt import progress
from qopt.errors import MeshError
from qopt.geometry.repair import unite
from qopt.geometry.repair.common import counted, extent
from qopt.geometry.surface import Surface, mesh_of, origin_of, standing_for
from qopt.geometry.validity import require_apart
from qopt.options import Question
from qopt.refinement.base import base_of
from qopt.refinement.domain import Domain, Envelope, domain_of
from qopt.refinement.singular import heights
from qopt.refinement.volume import moved_onto
from qopt.text import NOTE

_MOST_INPUT = 60_000
"""Faces that can be searched for intersections and remeshed in seconds. A closed mesh is thinned out to fit."""

_THINNING = 2e-4
"""The distance, in diagonals, by which that may move it."""

_MOST_FORECAST = 600
_MOST_FACES = 800
"""Of the base mesh. Passive metal may have `_PATIENCE` times as many, since a wrap would change the question."""

_PATIENCE = 2
_MOST_SHAPE_ERROR = 0.012
_MOST_STRETCH = 1000
_EFFORT = 450
"""Rounds of edits after which remeshing is given up, where a looser shape can take over."""

_ABOUT_THE_FACES = ("A body is closed but for", "The surface is closed but for", "Open edges face", "The body holds")
"""How the warnings of a repair begin that an envelope makes void."""


@dataclass(frozen=True, eq=False)
class _Part:
    """A surface with its dirt removed, and the question as it then reads."""

    surface: Surface
    question: Question
    currents_reason: str | None = None

    def domain(self) -> Domain:
        domain = domain_of(self.surface, self.question)
        return replace(domain, reason=self.currents_reason) if self.currents_reason else domain


def working_domain(surface: Surface, question: Question) -> Domain:
    """The domain on which a question is solved. Its surface's warnings say how it differs from the one given."""
    return _working_domain(surface, question.about_shape())


def checked_radius(surface: Surface, question: Question) -> float:
    """The a of ka, without the work of choosing an envelope. Raises if the question does not fit the surface."""
    literal = _choice(surface, question) == "none"
    return domain_of(surface, question if literal else replace(question, currents="electric")).radius


def envelope_warnings(domain: Domain, subject: str) -> list[str]:
    """The warnings of a domain for an answer that is no bound, and so says nothing certain about the part."""
    if domain.envelope is None:
        return domain.surface.warnings
    return [*domain.surface.warnings, f"These are the {subject} of the part's {domain.envelope.kind}, not its own."]


def _choice(surface: Surface, question: Question) -> str:
    mesh_of(surface)
    origin = origin_of(surface)
    choice = origin.envelope if question.envelope == "auto" else question.envelope
    return (
        "none" if choice == "auto" and (question.as_meshed or origin.exact is not None or question.filling) else choice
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


def outlook(surface: Surface, question: Question) -> Outlook:
    from qopt.geometry.envelope.wrap import MOST_FACES
    from qopt.geometry.remesh import faces_needed

    choice = _choice(surface, question)
    part = _Part(surface, question) if choice == "none" else _tidied(surface, question, choice)
    literal, why = _screened(part) if choice == "auto" else (part.domain(), "")
    domain = literal or part.domain()
    if choice == "auto" and literal is not None:
        try:
            require_apart(mesh_of(literal.surface))
        except MeshError as error:
            why = _cannot_be_meshed(error)
    envelope = choice if choice != "auto" else "wrap" if why else "none"
    faces = MOST_FACES if literal is None else max(faces_needed(domain.carrier(mesh_of(domain.surface))), 80)
    return Outlook(domain, envelope, why, faces if envelope == "none" else min(faces, MOST_FACES))


@lru_cache(maxsize=4)
def _working_domain(surface: Surface, question: Question) -> Domain:
    choice = _choice(surface, question)
    if choice == "none":
        return domain_of(surface, question)
    part, why = _tidied(origin_of(surface).part or surface, question, choice), "as asked"
    if choice == "auto":
        literal, why = _screened(part)
        if literal is not None and not (why := _obstacle(literal, question)):
            return literal
    return _tightest(part, choice, why)


def _tightest(part: _Part, choice: str, why: str) -> Domain:
    *tighter, hull = _envelopes(part, choice, why)
    return next((domain for domain in tighter if not _obstacle(domain, part.question)), hull)


def looser_domain(surface: Surface, question: Question, failed: Domain, error: Exception) -> Domain | None:
    """What to try if a domain could not be solved: a wrap in place of the part, or the hull in place of a wrap."""
    choice = _choice(surface, question)
    if choice not in ("auto", "wrap"):
        return None
    part = _tidied(origin_of(surface).part or surface, question, choice)
    why = f"could not be solved as it is ({_cause(error)})"
    if failed.envelope is None:
        return _tightest(part, choice, why)
    *_, hull = _envelopes(part, choice, why)
    return None if hull.envelope and hull.envelope.mesh is failed.envelope.mesh else hull


def _tidied(surface: Surface, question: Question, choice: str) -> _Part:
    """Unite solids, close small holes, and reduce thin copper to a sheet."""
    from qopt.geometry.envelope.copper import as_sheet
    from qopt.geometry.envelope.solids import without_small_holes

    progress.report("Looking at the shape")
    mesh = mesh_of(surface)
    if choice == "auto" and len(mesh.faces) <= _MOST_INPUT and (united := unite(mesh)) is not mesh:
        surface, mesh = standing_for(surface, united, NOTE + "Solids that overlap or touch were united."), united
    if (
        choice == "auto"
        and question.currents in ("auto", "equivalent")
        and not (question.needs_metal or question.has_chassis or question.ground)
    ):
        mesh, holes = without_small_holes(mesh, meant_closed=question.currents == "equivalent")
        if holes:
            text = f"Closed {counted(holes, 'small hole')} to make a solid. --envelope none leaves the surface open."
            surface = standing_for(surface, mesh, text, dropping="A body is closed but for")
    is_metal = question.currents in ("auto", "electric") or question.antenna_volume is not None
    sheet = as_sheet(mesh) if is_metal else None
    if sheet is None:
        return _Part(surface, question)

    is_the_antenna = not (question.needs_metal or question.has_chassis)
    text = (
        f"{NOTE}The part is metal {sheet.thickness:.3g} thick. It is solved as a sheet"
        + (f" whose rims lie {sheet.widening:.3g} further out, to account for that." if sheet.widening else ".")
        + (" --currents equivalent allows any material in it instead." if is_the_antenna else "")
    )
    error, moved = sheet.error, 1.5 * sheet.widening + sheet.thickness / 2
    if isinstance(question.antenna_volume, tuple):  # A volume that stands on the metal must stand on the sheet.
        limits, resized = moved_onto(question.antenna_volume, mesh, sheet.mesh, moved)
        error += resized
        question = replace(question, antenna_volume=limits)
    if isinstance(question.antenna, tuple):  # A box that ends with the metal must still do so.
        question = replace(question, antenna=_widened(question.antenna, moved))
    if question.ground:  # Nor may metal that stands on the ground reach into it.
        floor = min(0.0, mesh.nodes[mesh.faces, 2].min())
        raised = np.maximum(sheet.mesh.nodes, [-np.inf, -np.inf, floor])
        sheet = replace(sheet, mesh=replace(sheet.mesh, nodes=raised))
    reason = "the part is thin metal" if question.currents == "auto" and is_the_antenna else None
    return _Part(standing_for(surface, sheet.mesh, text, error=error), question, reason)


def _widened(box: np.ndarray | tuple[float, ...], margin: float) -> np.ndarray:
    return np.reshape(box, (3, 2)) + np.array([-margin, margin])


def _screened(part: _Part) -> tuple[Domain | None, str]:
    """The part's own domain, or the reason why it is too costly, as far as that shows without remeshing."""
    from qopt.geometry.envelope.solids import looks_solid, thinned_out
    from qopt.geometry.remesh import faces_needed

    mesh, patience = mesh_of(part.surface), _patience(part.question)
    if len(mesh.faces) > _MOST_INPUT and not isinstance(part.question.antenna, str):
        progress.report("Thinning out the mesh")
        thinned = thinned_out(mesh, _THINNING * extent(mesh))
        if thinned is not None:
            # The new faces pass through the old ones, so their mean offset is a small part of the largest.
            surface = standing_for(part.surface, thinned, deviation=_THINNING * extent(mesh) / 5)
            part, mesh = replace(part, surface=surface), thinned
    if len(mesh.faces) > _MOST_INPUT * patience**2:
        return None, f"has {len(mesh.faces):,} faces"
    must_be_closed = part.question.currents == "equivalent" and not part.question.has_chassis
    if must_be_closed and not part.surface.closed and looks_solid(mesh):
        return None, "has cracks or stray faces"
    domain = part.domain()
    needed = faces_needed(replace(domain, volume=None).carrier(mesh))
    if needed > _MOST_FORECAST * patience:
        return None, f"has detail that needs about {round(needed, -2):,} faces"
    return replace(domain, effort=_EFFORT * patience), ""


def _patience(question: Question) -> int:
    return _PATIENCE if question.has_chassis else 1


def _obstacle(domain: Domain, question: Question) -> str:
    """What keeps a domain from being solved soon and accurately, or nothing."""
    try:
        base = base_of(domain, question.tolerance)
    except MeshError as error:
        return _cannot_be_meshed(error)
    if len(base.mesh.faces) > _MOST_FACES * _patience(question):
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

    mesh, question, reason = mesh_of(part.surface), part.question, part.currents_reason
    domain_of(part.surface, replace(question, currents="electric"))  # Raises for an unknown region, or below ground.
    undecided = choice == "auto" and question.currents == "auto" and question.antenna_volume is None
    if undecided and not (part.surface.closed or looks_solid(mesh)):
        # An envelope that nobody asked for must not turn sheet metal into a volume that any material may fill.
        question, reason = replace(question, currents="electric"), reason or "the part is an open surface"
    kind: Literal["wrap", "hull"] = "hull" if choice == "hull" else "wrap"
    notes = [f"{NOTE}The part {why}, so it was wrapped. --envelope none takes it literally."] * (choice == "auto")
    if not question.has_chassis:
        notes.append(f"{NOTE}The shape that was solved is the part's {kind}, whose bound the part cannot beat.")
    else:
        notes.append(
            f"The {kind} fills slots and hollows in the passive metal too, and those can move this bound either way: "
            "it holds for the envelope alone. Check the envelope in the picture of --out, or give a simpler model "
            "that keeps the slots near the antenna."
        )
    if isinstance(question.antenna, str):
        corners = mesh.nodes[mesh.faces[mesh.regions[question.antenna]]].reshape(-1, 3)
        box = _widened(np.column_stack([corners.min(axis=0), corners.max(axis=0)]), 1e-4 * extent(mesh))
        notes.append(f"On the {kind}, currents are free in the whole box around the region {question.antenna!r}.")
        question = replace(question, antenna=box)

    shapes = [convex_hull(mesh)] if kind == "hull" else wraps(mesh)
    # A wrap that cannot be meshed costs seconds to find out, so only two are tried.
    for shape, effort in [*((tight, _EFFORT) for tight in shapes[:-1][:2]), (shapes[-1], math.inf)]:
        surface = standing_for(part.surface, shape, *notes, dropping=_ABOUT_THE_FACES)
        domain = _Part(surface, question, reason).domain()
        yield replace(domain, envelope=Envelope(kind, mesh, shape), effort=effort)

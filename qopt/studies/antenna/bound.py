"""The bound that a fed antenna is set against."""

from dataclasses import replace
from typing import Any

import numpy as np

from qopt.bounds.report import SMALL_KA, hint_at_best
from qopt.bounds.shape_bound import bound_of_shape
from qopt.errors import ConvergenceError, MeshError, NoBoundError, TooLargeError
from qopt.geometry.convexity import is_convex
from qopt.geometry.surface import Surface, mesh_of, origin_of
from qopt.inputs.boxes import Box
from qopt.inputs.options import BOARD_TOL, Question
from qopt.messages.text import Note
from qopt.refinement.substrate import room_on_board
from qopt.scene.options import scene_of
from qopt.scene.parts import (
    AntennaRegion,
    AntennaVolume,
    Body,
    Conductor,
    Dielectric,
    Filling,
    GroundPlane,
    Plating,
)
from qopt.scene.posing import antenna_text, has_chassis, posed, require_compatible, volume_text, without_loss
from qopt.scene.scene import Scene, with_parts
from qopt.shapes import plate
from qopt.studies.antenna.result import Antenna
from qopt.studies.measured.between import bound_over
from qopt.studies.measured.impedance import span
from qopt.studies.tables import distinct

_TOLERANCE = 0.02
"""Of the bound, which only serves for a ratio."""


def _room(box: Box, surface: Surface) -> Conductor | AntennaVolume:
    """All that a box leaves to the antenna, as a sheet or as a volume. An open end is that of the structure."""
    points, limits = mesh_of(surface).nodes[np.unique(surface.faces)], np.reshape(box, (3, 2))
    low, high = np.where(np.isfinite(limits), limits, np.column_stack([points.min(axis=0), points.max(axis=0)])).T
    is_flat = np.minimum(high - low, np.ptp(points, axis=0)) < 1e-9 * surface.radius
    if not is_flat.any():
        return AntennaVolume(box)
    middle = np.where(np.ptp(points, axis=0) < 1e-9 * surface.radius, points[0], (low + high) / 2)
    sheet = plate(*(high - low)[~is_flat][:2], divisions=1)
    nodes = middle + np.insert(sheet.nodes[:, :2], is_flat.argmax(), 0, axis=1)
    return Conductor(Surface(nodes, sheet.faces))


def _with_room(scene: Scene) -> Scene:
    """In air the antenna's own metal does not fill its region, so the room that the region's boxes leave is added."""
    rooms = [_room(where, scene.surface) for where in scene.antenna if not isinstance(where, str)]
    if len(scene.antenna) == 1 and rooms and isinstance(rooms[0], AntennaVolume):
        return scene_of(scene, antenna_volume=rooms[0].shape)
    return with_parts(scene, [*scene.parts, *(room for room in rooms if isinstance(room, Conductor))])


def bound_posed(scene: Scene, within: Surface | Scene | None, currents: Any) -> tuple[Scene, Question]:
    """What holds the antenna, and what is asked of that."""
    if scene.board is not None and within is None:  # Its ports tell which clearance is meant.
        return posed(without_loss(scene), currents=currents)
    question = Question(currents=currents, tol=_TOLERANCE)
    holder = scene if within is None else scene_of(within)
    kinds: Any = Body | GroundPlane
    if has_chassis(scene) or has_chassis(holder):
        kinds |= Filling | Plating | AntennaRegion | AntennaVolume
    elif question.currents == "electric":
        kinds |= Filling
    parts = [part for part in holder.parts if isinstance(part, kinds)]
    # A shape that stands in for the antenna's own takes the rest of its scene.
    lacking = {type(part) for part in scene.parts} - {type(part) for part in parts} - {Conductor, Dielectric}
    parts += [part for part in scene.parts if isinstance(part, kinds) and type(part) in lacking]
    if kinds == Body | GroundPlane:  # Equivalent currents bound every material at once.
        parts = [
            Conductor(part.shape, name=part.name, at=part.at) if isinstance(part, Dielectric) else part
            for part in parts
        ]
    holder = without_loss(with_parts(holder, parts))

    if within is None and has_chassis(holder):
        holder = holder if holder.materials else _with_room(holder)
    elif (
        within is None and not holder.materials and not (origin_of(holder.surface).exact and is_convex(holder.surface))
    ):
        question = replace(question, envelope="hull")
    require_compatible(holder, question)
    return holder, question


def with_bound_charge(holder: Scene, question: Question) -> Question:
    """The same model of the dielectrics as the antenna had, and its tolerance, where the bound can have that."""
    cheap = replace(question, substrate="charge", tol=None, usual_tol=BOARD_TOL)
    return question if room_on_board(holder, cheap) is None else cheap


def bound_for(
    scene: Scene, question: Question, frequency: np.ndarray, ka: np.ndarray, unit: str
) -> tuple[np.ndarray, str | None, float, list[str]]:
    """The bound at each frequency, or NaN; what it is the bound of; its relative error; and notes.

    It is solved at a few frequencies and interpolated. A failure costs the bound, and not the antenna's results.
    """
    names, errors, reasons, notes = list[str](), [0.0], list[str](), list[str]()

    def solve(hertz: float) -> float:
        try:
            found = bound_of_shape(scene, question, None, hertz, unit)
        except (NoBoundError, ConvergenceError, MeshError, TooLargeError) as error:
            reasons.append(str(error))
            return np.nan
        name = f"the convex hull of {scene.name}" if question.envelope == "hull" else scene.name
        if found.domain.board is not None:
            name = found.domain.board.room_text
        elif has_chassis(scene):
            name = (
                f"the {'region' if scene.antenna else 'volume'} {antenna_text(scene) or volume_text(scene)} of {name}"
            )
        on_material = scene.materials and scene.board is None
        names.append(f"{name}, {found.domain.currents} currents" + (" on its material" if on_material else ""))
        errors.append(found.error or 0.0)
        told = *scene.surface.warnings, *found.size.warnings, *(scene.board.warnings if scene.board else ())
        news = (text for text in found.warnings if not isinstance(text, Note) and text not in told)
        notes.extend(f"Of the bound: {text}" for text in news)
        return found.estimate or np.nan

    values, _, miss = bound_over(ka, lambda indices: np.array([solve(frequency[i]) for i in indices]))
    notes = distinct(notes)
    if scene.board is not None and (is_large := np.isfinite(values) & (ka > SMALL_KA)).any():
        notes.append(hint_at_best(ka[is_large].min(), ka[is_large].max()))
    if np.isnan(values).any():
        notes.append(Note(f"There is no bound {span(frequency[np.isnan(values)])}. {reasons[-1]}"))
    return values, names[0] if names else None, max(errors) + miss, notes


def below_bound(antenna: Antenna, bound_error: float) -> list[str]:
    """A warning if the antenna beats its bound by more than the errors, which one inside the shape cannot."""
    if antenna.ratio is None:
        return []
    below = antenna.ratio * (1 + bound_error + (0 if antenna.error_estimate is None else antenna.error_estimate)) < 1
    if not below.any():
        return []
    return [
        f"The antenna's Q is below the bound {span(antenna.frequency[below])}. Check that the shape holds the whole "
        "antenna, and that its currents allow for the antenna's material."
        + (" A mesh that is used as it is may also be too coarse." if antenna.error_estimate is None else "")
    ]

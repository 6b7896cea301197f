"""The plated and the bare holes of a set of Gerber files."""

import re
from itertools import pairwise

import numpy as np
import shapely
from shapely import Geometry

from qopt.files.boards import excellon, shapes
from qopt.files.boards.bundle import File, within
from qopt.files.boards.excellon import Digits, Hole
from qopt.files.boards.gerber_job import Job
from qopt.files.boards.gerber_marks import Mark
from qopt.files.boards.gerber_plotter import Plotter
from qopt.files.boards.gerber_roles import function_of
from qopt.files.boards.outline import plated
from qopt.files.content import ReadError
from qopt.geometry.artwork import Via
from qopt.messages.text import Note

_OFF_CENTRE = 0.05
"""How far from the middle of its pad a hole may be."""


def drilled(
    files: list[File], job: Job, marks: list[list[Mark]], copper: list[Geometry], outline: Geometry, warnings: list[str]
) -> tuple[list[Via], Geometry]:
    """The plated holes, and the shape of the others. `marks` and `copper` are those of each layer."""
    pads = shapely.STRtree(_points([mark.origin for mark in marks[0] + marks[-1] if mark.path is None]))
    guess = _best_digits(files, pads, outline, warnings)
    shapely.prepare(copper)
    vias: list[Via] = []
    bare: list[Hole] = []
    for file in files:
        with within(file):
            holes = _holes(file, job, guess)
            first, last = _span(file, job, len(copper))
        centres = np.array([(hole.start + hole.end) / 2 for hole in holes])
        rims = centres[:, None] + np.outer([hole.diameter / 2 + 0.01 for hole in holes], [1, 1j, -1, -1j])
        rings = np.sum([shapely.contains_xy(layer, rims.real, rims.imag).any(axis=1) for layer in copper], axis=0)
        is_lost = [not ringed for hole, ringed in zip(holes, rings, strict=True) if hole.is_plated]
        is_outside = ~shapely.dwithin(outline.envelope, _points(centres), 1)
        if 2 * sum(is_lost) > max(len(is_lost), 4) or (is_outside.sum() > len(holes) / 2):
            raise ReadError(
                f"the holes of {file.name} miss the board's pads. "
                "Export it with the origin of the Gerber files, not mirrored, and with decimal points"
            )
        for hole, count in zip(holes, rings, strict=True):
            if hole.is_plated or (hole.is_plated is None and count > 1):
                vias += plated(hole.start, hole.end, hole.diameter, first, last)
            else:
                bare.append(hole)
        if file.kind == "drill" and re.search(r"(?m)^G0?[23][XY]", file.text):
            warnings.append(f"The curved slots of {file.name} are taken as straight. Draw them in the outline.")
        if any(hole.is_plated is None for hole in holes):
            warnings.append(Note(f"{file.name} does not say which holes are plated: those through copper are taken."))
    _check_pads(files, vias, marks, warnings)
    return vias, shapes.united([shapes.slot(hole.start, hole.end, hole.diameter) for hole in bare])


def _points(points: list[complex] | np.ndarray) -> np.ndarray:
    return shapely.points(shapes.xy(points))


def _share_near(points: list[complex], tree: shapely.STRtree) -> float:
    near, _ = tree.query(_points(points), predicate="dwithin", distance=_OFF_CENTRE)
    return len(set(near.tolist())) / max(len(points), 1)


def _holes(file: File, job: Job, guess: Digits) -> list[Hole]:
    label = function_of(file, job) or file.name.lower()
    is_plated = None
    if re.search(r"npth|non.?plated|unplated|nplt", label):
        is_plated = False
    elif re.search(r"(?<![a-z])(pth|plated)", label):
        is_plated = True
    if file.kind == "drill":
        return excellon.holes_of(file.text, excellon.stated_digits(file.text) or guess, is_plated)
    return [
        Hole(mark.origin + start, mark.origin + end, mark.width, is_plated)
        for mark in Plotter(file.text).marks
        for start, end in pairwise(mark.path or [0j, 0j])
    ]


def _best_digits(files: list[File], pads: shapely.STRtree, outline: Geometry, warnings: list[str]) -> Digits:
    """For files that do not say where the decimal point belongs, the place that puts most holes on pads."""
    vague = [file for file in files if file.kind == "drill" and not excellon.stated_digits(file.text)]

    def fit(digits: Digits) -> float:
        try:
            centres = [hole.start for file in vague for hole in excellon.holes_of(file.text, digits, None)]
        except (ReadError, ValueError, LookupError, ArithmeticError):
            return -1.0  # if no place will do, the fault is reported when the file is read
        points = _points(centres)
        spread = shapely.multipoints(points).envelope.length / outline.envelope.length if centres else 0.0
        return _share_near(centres, pads) + 0.1 * spread * shapely.dwithin(outline.envelope, points, 1).all()

    if vague:
        names = ", ".join(file.name for file in vague)
        warnings.append(Note(f"The format of numbers is not stated in {names}. That which fits the pads is taken."))
    return max(excellon.GUESSES, key=fit) if vague else excellon.GUESSES[0]


def _span(file: File, job: Job, layers: int) -> tuple[int, int]:
    """The first and the last layer that the holes of a file join."""
    if found := re.search(r"plat\w+,(\d+),(\d+)", function_of(file, job)):
        ends = [int(number) - 1 for number in found.groups()]
    elif found := re.search(r"-(front|in\d+)-(back|in\d+)(-drl)?\.\w+$", file.name.lower()):
        ends = [0 if end == "front" else layers - 1 if end == "back" else int(end[2:]) for end in found.groups()[:2]]
    elif re.search(r"(?i)\.tx\d+$|blind|buried", file.name):
        raise ReadError("it is not said which layers its holes join. Export it with X2 attributes")
    else:
        return 0, layers - 1
    if min(ends) == 0 and max(ends) >= layers and not re.search("blind|buried", function_of(file, job)):
        return 0, layers - 1  # inner layers were not plotted
    if not 0 <= min(ends) <= max(ends) < layers:
        raise ReadError(f"its holes reach layer {max(ends) + 1}, and there are files for {layers}. Plot all the copper")
    return min(ends), max(ends)


def _check_pads(files: list[File], vias: list[Via], marks: list[list[Mark]], warnings: list[str]) -> None:
    """Round pads that face each other on the two sides are there for plated holes."""
    top, bottom = ({m.origin for m in marks[side] if m.path is None and m.width and m.is_dark} for side in (0, -1))
    facing = list(top & bottom)
    drilled = _share_near(facing, shapely.STRtree(_points([complex(via.x, via.y) for via in vias])))
    remedy = "Export the drill files as Excellon, with the origin of the Gerber files, and put them beside those"
    if facing and not vias and (not files or len(facing) > 4):
        raise ReadError(f"it has no drill file for its plated holes, so its layers would not be joined. {remedy}")
    if len(facing) > 4 and drilled < 0.5:
        warnings.append(f"{1 - drilled:.0%} of the round pads that are on both sides have no hole. {remedy}.")
    elif not files:
        warnings.append(f"There is no drill file, so the board is taken to have no holes. {remedy}.")

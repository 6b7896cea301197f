"""A board from its Gerber, drill and job files, which keep their own origin."""

from pathlib import Path

import numpy as np
import shapely
from shapely import Geometry

from qopt.files.boards import shapes
from qopt.files.boards.bundle import File, files_in, within
from qopt.files.boards.gerber_drills import drilled
from qopt.files.boards.gerber_job import Job, job_of
from qopt.files.boards.gerber_marks import Mark, paths_of, shapes_of
from qopt.files.boards.gerber_plotter import Plotter
from qopt.files.boards.gerber_roles import Role, copper_files, role_of
from qopt.files.boards.outline import substrate
from qopt.files.boards.stack import stacked
from qopt.files.content import ReadError, tidied
from qopt.geometry.artwork import Artwork, Component, Pad
from qopt.messages.text import Note


def read(path: Path) -> Artwork:
    files = files_in(path)
    warnings: list[str] = []
    job = Job({})
    for file in [file for file in files if file.kind == "job"][:1]:
        with within(file):
            job = job_of(file.text)
    roles = [(file, role_of(file, job)) for file in files if file.kind == "gerber"]

    marks: list[list[Mark]] = []
    figures: list[np.ndarray] = []
    copper: list[Geometry] = []
    negatives: list[int] = []
    for file, role in copper_files(roles, job, warnings):
        with within(file):
            plotter = Plotter(file.text)
            if role.is_negative or plotter.is_negative:
                negatives.append(len(copper))
                warnings.append(Note(f"{file.name} is taken as a negative: it shows where there is no copper."))
            marks.append(plotter.marks)
            figures.append(shapes_of(plotter.marks))
            copper.append(shapes.painted(figures[-1], [mark.is_dark for mark in plotter.marks]))

    outline = _outline(roles, copper, warnings)
    for layer in negatives:
        copper[layer] = outline - copper[layer]
    drills = [file for file in files if file.kind == "drill"] or [file for file, role in roles if role.kind == "drill"]
    vias, holes = drilled(drills, job, marks, copper, outline, warnings)
    stack = stacked(copper, job.sheets, job.thickness, warnings)
    return Artwork(
        name=tidied(path.resolve().name if path.is_dir() else path.stem),
        format="Gerber",
        outline=outline - holes,
        vias=tuple(dict.fromkeys(vias)),
        components=_components(marks, figures),
        least_feature=job.least_feature,
        warnings=tuple(warnings),
        **stack,
    )


def _outline(roles: list[tuple[File, Role]], copper: list[Geometry], warnings: list[str]) -> Geometry:
    """From the likeliest file that goes round the copper. Altium's users draw it on any of several layers."""
    candidates = sorted((pair for pair in roles if pair[1].kind == "outline"), key=lambda pair: pair[1].number)
    faults = []
    for file, role in candidates:
        if faults and candidates[0][1].number < 2:
            break
        remarks: list[str] = []
        try:
            with within(file):
                outline = substrate(paths_of(Plotter(file.text).marks), copper, remarks)
        except ReadError as fault:
            faults.append(fault)
            continue
        if role.number >= 2 and len(candidates) > 1:
            remarks.append(Note(f"The outline is taken from {file.name}."))
        warnings += remarks
        return outline
    if faults:
        raise faults[0]
    raise ReadError("none of its files is named as an outline. Plot the board's edge, and call it Edge_Cuts.gbr")


def _components(marks: list[list[Mark]], figures: list[np.ndarray]) -> tuple[Component, ...]:
    """The parts that X2 attributes name. Copper layers do not hold their values."""
    found: dict[tuple[str, str, str, float, float], tuple[list[int], Geometry]] = {}
    for layer, (own, figure) in enumerate(zip(marks, figures, strict=True)):
        for mark, shape, box in zip(own, figure, shapely.bounds(figure).tolist(), strict=True):
            if mark.label and mark.is_dark and box[0] < box[2]:
                place = (round((box[0] + box[2]) / 2, 3), round((box[1] + box[3]) / 2, 3))
                found.setdefault((*mark.label, *place), ([], shape))[0].append(layer)
    pads: dict[str, list[Pad]] = {}
    for (reference, number, net, *_), (layers, shape) in found.items():
        pads.setdefault(reference, []).append(Pad(number, tuple(sorted(set(layers))), shape, net))
    return tuple(Component(reference, "", "", tuple(own)) for reference, own in pads.items())

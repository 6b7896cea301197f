"""A board from its Gerber, drill and job files, which keep their own origin."""

from pathlib import Path
from typing import NamedTuple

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

_WIDEST_OUTLINE = 0.41
"""A wider line of copper along the board's edge is meant to be there."""


class _Layer(NamedTuple):
    marks: list[Mark]
    shapes: np.ndarray
    is_negative: bool


def read(path: Path) -> Artwork:
    warnings: list[str] = []
    files = files_in(path, warnings)
    job = Job({})
    for file in [file for file in files if file.kind == "job"][:1]:
        with within(file):
            job = job_of(file.text)
    roles = [(file, role_of(file, job)) for file in files if file.kind == "gerber"]

    layers = [_plotted(file, role, warnings) for file, role in copper_files(roles, job, warnings)]
    outline = _outline(roles, [shape for layer in layers for shape in layer.shapes], warnings)
    copper = [_copper(layer, outline, warnings) for layer in layers]
    drills = [file for file in files if file.kind == "drill"] or [file for file, role in roles if role.kind == "drill"]
    vias, holes = drilled(drills, job, [layer.marks for layer in layers], copper, outline, warnings)
    stack = stacked(copper, job.sheets, job.thickness, warnings)
    return Artwork(
        name=tidied(path.resolve().name if path.is_dir() else path.stem),
        format="Gerber",
        outline=outline - holes,
        vias=tuple(dict.fromkeys(vias)),
        components=_components(layers),
        least_feature=job.least_feature,
        warnings=tuple(dict.fromkeys(warnings)),
        **stack,
    )


def _plotted(file: File, role: Role, warnings: list[str]) -> _Layer:
    with within(file):
        plotter = Plotter(file.text)
        if is_negative := role.is_negative or plotter.is_negative:
            warnings.append(Note(f"{file.name} is taken as a negative: it shows where there is no copper."))
        return _Layer(plotter.marks, shapes_of(plotter.marks), is_negative)


def _copper(layer: _Layer, outline: Geometry, warnings: list[str]) -> Geometry:
    is_dark = np.array([mark.is_dark for mark in layer.marks], dtype=bool)
    if layer.is_negative:
        return outline - shapes.painted(layer.shapes, is_dark)
    # Many programs plot the outline on every layer. It is milled away, and must not stay as a loop round the antenna.
    thin = np.flatnonzero([mark.shape is None and mark.width <= _WIDEST_OUTLINE for mark in layer.marks])
    edge = outline.boundary.buffer(4 * shapes.SAG)
    shapely.prepare(edge)
    is_kept = np.ones(len(is_dark), dtype=bool)
    for i in thin[shapely.intersects(edge, layer.shapes[thin])].tolist():
        is_kept[i] = not edge.contains(shapely.linestrings(shapes.xy(paths_of([layer.marks[i]])[0])))
    if not is_kept.all():
        warnings.append(Note("The outline is also plotted on copper layers, and is left out of them."))
    return shapes.painted(layer.shapes[is_kept], is_dark[is_kept])


def _outline(roles: list[tuple[File, Role]], copper: list[Geometry], warnings: list[str]) -> Geometry:
    """From the likeliest file that goes round the copper. Altium's users draw it on any of several layers."""
    candidates = sorted((pair for pair in roles if pair[1].kind == "outline"), key=lambda pair: pair[1].number)
    faults: list[ReadError] = []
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
            remarks.append(f"The outline is taken from {file.name}. If it is another, call that Edge_Cuts.gbr.")
        warnings += remarks
        return outline
    if faults:
        raise faults[0]
    raise ReadError("none of its files is named as an outline. Plot the board's edge, and call it Edge_Cuts.gbr")


def _components(layers: list[_Layer]) -> tuple[Component, ...]:
    """The parts that X2 attributes name. Copper layers do not hold their values."""
    found: dict[tuple[str, str, str, float, float], tuple[list[int], Geometry]] = {}
    for i, layer in enumerate(layers):
        for mark, shape, box in zip(layer.marks, layer.shapes, shapely.bounds(layer.shapes).tolist(), strict=True):
            if mark.label and mark.is_dark and box[0] < box[2]:
                place = (round((box[0] + box[2]) / 2, 3), round((box[1] + box[3]) / 2, 3))
                found.setdefault((*mark.label, *place), ([], shape))[0].append(i)
    pads: dict[str, list[Pad]] = {}
    for (reference, number, net, *_), (sides, shape) in found.items():
        pads.setdefault(reference, []).append(Pad(number, tuple(sorted(set(sides))), shape, net))
    return tuple(Component(reference, "", "", tuple(own)) for reference, own in pads.items())

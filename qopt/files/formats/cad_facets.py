"""STEP and IGES as flat triangles, by OpenCASCADE's tessellation for display, which is quick on any model."""

import re
from pathlib import Path

import numpy as np

from qopt.files import kinds
from qopt.files.child import run_script
from qopt.files.content import Content, ReadError
from qopt.files.formats.cad_scene import Placement, placements
from qopt.files.formats.cad_solids import Solids, solids_of
from qopt.files.formats.step_text import BodyNames, body_names, holds_only_solids
from qopt.files.limits import require_few
from qopt.files.scan import decode
from qopt.geometry.repair.common import counted
from qopt.inputs.units import metres_per
from qopt.messages import progress

UNITS = {"STEP": "m", "IGES": "mm"}
"""The unit that cascadio writes, whatever that of the file."""

_SCRIPT = Path(__file__).with_name("cad_tessellator.py")
_SECONDS, _SECONDS_PER_BYTE = 60, 5e-6
_ANGLE = 0.8
"""Radians. This alone decides on small features, and gives a circle 16 sides."""
_DISTANCE = 2e-4
"""The furthest that a triangle may lie from its face, as a fraction of the size. The mean is about half of it."""
_SEAM = 1.5
"""The widest gap between two tessellations of one edge, as a multiple of that distance."""
_LARGE_FILE = 3_000_000
"""Bytes above which a first tessellation that is good on average saves parsing the file again."""
_SLOW_FILE = 50_000_000
_PATCH = 0.05
"""The widest hole in a solid that is closed, as a fraction of the size."""
_UNNAMED = re.compile(r"|\d+|=>.*|NAUO\d+|Open CASCADE.*|FACE|SHELL|SOLID|COMPOUND|COMPSOLID|ASSEMBLY|NONE")


def tessellate(data: bytes, name: str) -> Content:
    """The triangles of a 'STEP' or 'IGES' file in the unit `UNITS[name]`, with each solid as a region."""
    text = decode(data) if name == "STEP" else ""
    bodies, solid = body_names(text), holds_only_solids(text)
    rough = _assembled(_placed(data, name, None), name, bodies, solid)
    distance = _DISTANCE * float(np.linalg.norm(np.ptp(rough.points, axis=0)))
    if len(data) > _LARGE_FILE and rough.deviation <= distance / 2:
        return rough
    try:
        fine = _assembled(_placed(data, name, distance), name, bodies, solid)
    except ReadError:  # the rough triangles state their deviation, so they can stand in
        return rough
    fine.seam = 0.0 if solid else _SEAM * distance
    if not solid and len(fine.points) != len(rough.points):  # the normals do not show the curved rim of a sheet
        fine.deviation = max(fine.deviation, distance / 2)
    return fine


def _placed(data: bytes, name: str, distance: float | None) -> list[Placement]:
    """Without a distance, each edge is cut according to its own size."""
    millimetres = 0.0 if distance is None else distance * metres_per(UNITS[name]) / metres_per("mm")
    suffixes, options = (f".{name.lower()}", ".glb"), (repr(millimetres), repr(_ANGLE))
    seconds = _SECONDS + _SECONDS_PER_BYTE * len(data)
    if len(data) > _SLOW_FILE:
        progress.report(f"Reading {len(data) / 1e6:.0f} MB of {name} may take minutes; an STL export reads in seconds")
    placed = placements(run_script(_SCRIPT, data, suffixes, *options, tool="OpenCASCADE", seconds=seconds))
    if not placed:
        raise ReadError("it has no surfaces. Export solids or faces; wires must be modelled as strips or tubes")
    require_few(sum(len(placement.part.triangles) for placement in placed))
    return placed


def _assembled(placed: list[Placement], name: str, bodies: BodyNames, only_solids: bool) -> Content:
    widest_patch = _PATCH * _size(placed) if only_solids else 0.0
    solids = {part: solids_of(part, widest_patch) for part in {placement.part for placement in placed}}
    content, points, nodes, number = Content(name), [], 0, 1
    for placement in placed:
        own, turn = solids[placement.part], placement.matrix[:3, :3]
        names = bodies.get(own.sizes, ("",) * len(own.sizes))
        tags = np.array([content.tag(*_names(placement, body), number + i) for i, body in enumerate(names)], dtype=int)
        faces = own.mesh.faces[:, ::-1] if np.linalg.det(turn) < 0 else own.mesh.faces
        content.add(kinds.polygon(3), nodes + faces, tags[own.solid])
        points.append(placement.moved(own.mesh.nodes))
        nodes, number = nodes + len(own.mesh.nodes), number + len(names)
    content.set_points(np.concatenate(points))
    used = [solids[placement.part] for placement in placed]
    content.deviation = sum(own.missed for own in used) / max(sum(own.area for own in used), 1e-300)
    content.warnings += _failures(used, only_solids)
    return content


def _size(placed: list[Placement]) -> float:
    points = np.concatenate([placement.moved(placement.part.points) for placement in placed])
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def _names(placement: Placement, body: str) -> list[str]:
    """The names that a designer gave to a solid, its part and the assemblies around it, but for the outermost."""
    names = (*placement.names[1:], placement.part.name, body)
    return [name for name in names if is_name(name)]


def is_name(label: str) -> bool:
    """Whether a designer gave this label, and not the program that wrote or read the file."""
    return not _UNNAMED.fullmatch(label.strip())


def _failures(used: list[Solids], only_solids: bool) -> list[str]:
    """Warnings about the faces that OpenCASCADE left out."""
    patches = sum(own.patches for own in used)
    notes = [f"Closed {counted(patches, 'small hole')} where a face could not be tessellated."] if patches else []
    if only_solids and any((own.mesh.edges.valence == 1).any() for own in used):
        notes.append("Some faces could not be tessellated, which leaves a solid open. Heal the model, or export STL.")
    return notes

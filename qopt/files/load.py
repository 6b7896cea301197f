"""A file as a `Surface`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from qopt.errors import MeshError
from qopt.files.formats.cad import Mesher
from qopt.files.read import Reading, read_mesh
from qopt.geometry.surface import Origin, Surface, mesh_of, origin_of, wrap
from qopt.geometry.validity import require_sound
from qopt.inputs.options import EnvelopeChoice, Question
from qopt.messages import progress
from qopt.messages.text import plain


def read_surface(
    path: str | os.PathLike[str], region: str | Sequence[str] | None = None, mesher: Mesher = "auto"
) -> tuple[Surface, Reading]:
    progress.report("Reading")
    mesh, reading = read_mesh(path, region=region, mesher=mesher)
    name = plain(Path(path).name)
    try:
        require_sound(mesh)
    except MeshError as error:
        raise MeshError(f"{name}: {error}") from None
    is_faceted_cad = reading.format.startswith(("STEP", "IGES")) and mesh.degree == 1
    again = partial(_by_gmsh, os.path.abspath(path), region) if is_faceted_cad else None
    origin = Origin(
        name, reading.warnings, reading.unit, deviation=reading.deviation, remeshed_by_gmsh=again, solids=reading.solids
    )
    return wrap(mesh, origin), reading


def _by_gmsh(path: str, region: str | Sequence[str] | None) -> Surface:
    return read_surface(path, region, "gmsh")[0]


def load_surface(path: str | os.PathLike[str], region: str | Sequence[str] | None, envelope: EnvelopeChoice) -> Surface:
    """The repaired part in a file, or its envelope."""
    Question(envelope=envelope)
    part = read_surface(path, region)[0]
    if envelope in ("auto", "none"):
        return wrap(mesh_of(part), replace(origin_of(part), envelope=envelope))
    from qopt.geometry.envelope.wrap import convex_hull, wraps

    mesh = convex_hull(mesh_of(part)) if envelope == "hull" else wraps(mesh_of(part))[0]
    return wrap(mesh, replace(origin_of(part), envelope=envelope, part=part))

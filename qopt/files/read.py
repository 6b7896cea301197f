"""Read a mesh or CAD file into a repaired surface mesh."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import numpy as np

from qopt.errors import FileError, MeshError
from qopt.files.cells import mesh_of_cells
from qopt.files.content import ReadError, tidied
from qopt.files.detect import read_content
from qopt.files.formats.cad import Mesher
from qopt.files.limits import require_few
from qopt.files.regions import listing
from qopt.files.solids import solids_in
from qopt.geometry.joining import with_sheets_attached
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections, repair
from qopt.geometry.validity import unsound_faces
from qopt.inputs.checks import one_of
from qopt.messages.text import Note


@dataclass(frozen=True)
class Reading:
    """What a file held, and what was done to it."""

    format: str
    cells: dict[str, int]
    """The number of cells of each type in the file."""
    warnings: tuple[str, ...]
    unit: str | None = None
    """The length unit, which only CAD, 3MF and DXF files declare."""
    deviation: float = 0.0
    """The mean distance of flat faces from the curved CAD shape, in the mesh's unit. It is 0 for mesh files."""
    solids: Mapping[str, Mesh] = field(default_factory=dict, compare=False)
    """Each region that is a closed solid, whole."""


def read_mesh(
    path: str | os.PathLike[str], *, region: str | Sequence[str] | None = None, mesher: Mesher = "auto"
) -> tuple[Mesh, Reading]:
    """The repaired surface in a file, with three-node or six-node faces and no unused nodes.

    `region` keeps only the parts with these tags. An unknown one raises InputError;
    a file that cannot be read raises FileError.

    `mesher` is for STEP and IGES: "gmsh" gives Gmsh's curved faces, "facets" OpenCASCADE's flat ones, and "auto"
    tries Gmsh first if it is installed and the model is simple.
    """
    one_of("mesher", mesher, get_args(Mesher))
    name = tidied(os.fspath(path), limit=500)
    try:
        file = Path(os.path.expanduser(path))
        if file.is_dir():
            raise ReadError("it is a directory. Name a mesh file")
        return _read(file, name, region, mesher)
    except FileNotFoundError:
        raise FileError(f"Cannot read {name}: there is no such file. Check the path.") from None
    except OSError as error:
        raise FileError(f"Cannot read {name}: {(error.strerror or str(error)).lower()}.") from None
    except ReadError as error:
        raise FileError(f"Cannot read {name}: {error}.") from error.__cause__
    except MeshError as error:
        raise MeshError(f"{name}: {error}") from None


def _read(file: Path, name: str, region: str | Sequence[str] | None, mesher: Mesher) -> tuple[Mesh, Reading]:
    with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity are refused below
        content = read_content(file, mesher, region)
    mesh, left_out = mesh_of_cells(content, region, name)
    require_few(len(mesh.faces))
    mesh, repairs = repair(mesh, uniting=not content.has_other_route, seam=content.seam)
    if content.has_other_route and (unsound_faces(mesh).any() or find_intersections(mesh)):
        return _read(file, name, region, "facets")
    if content.format in ("STEP", "IGES") and mesh.degree == 1:  # Gmsh has done the same to its curved faces.
        mesh = with_sheets_attached(mesh)

    warnings = content.warnings + left_out + repairs
    if content.sign_of_cut and (mesh.edges.valence == 1).any():
        warnings.insert(0, f"The file may be truncated: the surface is open, and {content.sign_of_cut}.")
    regions = {key: mask for key, mask in mesh.regions.items() if mask.any()}
    if lost := [key for key in mesh.regions if key not in regions and not key.isdigit()]:
        warnings.append(Note(f"No face of {listing(lost)} is left in the repaired surface."))
    solids = solids_in(content, region, name)
    reading = Reading(content.format, content.counts(), tuple(warnings), content.unit, float(content.deviation), solids)
    return Mesh(mesh.nodes, mesh.faces, regions), reading

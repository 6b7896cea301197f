"""Read a mesh or CAD file into a repaired surface mesh."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qopt.errors import FileError, MeshError
from qopt.files.content import ReadError, plain
from qopt.files.detect import read_content
from qopt.files.surface import build_surface
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import repair


@dataclass(frozen=True)
class Reading:
    """What a file held, and what was done to it."""

    format: str
    cells: dict[str, int]
    """The number of cells of each type in the file."""
    warnings: tuple[str, ...]
    unit: str | None = None
    """The length unit, which only CAD files declare."""


def read_mesh(path: str | os.PathLike[str], *, region: str | Sequence[str] | None = None) -> tuple[Mesh, Reading]:
    """The repaired surface in a file, with three-node or six-node faces and no unused nodes.

    `region` keeps only the parts with these tags. An unknown one raises InputError;
    a file that cannot be read raises FileError.
    """
    name = plain(os.fspath(path), limit=500)
    try:
        file = Path(os.path.expanduser(path))
        if file.is_dir():
            raise ReadError("it is a directory. Name a mesh file")
        with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity are refused below
            content = read_content(file)
        mesh, left_out = build_surface(content, region, name)
        mesh, repairs = repair(mesh)
    except FileNotFoundError:
        raise FileError(f"Cannot read {name}: there is no such file. Check the path.") from None
    except OSError as error:
        raise FileError(f"Cannot read {name}: {(error.strerror or str(error)).lower()}.") from None
    except ReadError as error:
        raise FileError(f"Cannot read {name}: {error}.") from error.__cause__
    except MeshError as error:
        raise MeshError(f"{name}: {error}") from None

    warnings = content.warnings + left_out + repairs
    if content.doubt and (mesh.edges.valence == 1).any():
        warnings.insert(0, f"The file may be truncated: the surface is open, and {content.doubt}.")
    regions = {key: mask for key, mask in mesh.regions.items() if mask.any()}
    reading = Reading(content.format, content.counts(), tuple(warnings), content.unit)
    return Mesh(mesh.nodes, mesh.faces, regions), reading

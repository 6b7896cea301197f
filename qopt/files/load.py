"""A file as a `Surface`."""

import os
from collections.abc import Sequence
from pathlib import Path

from qopt import progress
from qopt.errors import MeshError
from qopt.files.read import Reading, read_mesh
from qopt.geometry.surface import Origin, Surface, wrap
from qopt.geometry.validity import require_sound
from qopt.text import plain


def read_surface(path: str | os.PathLike[str], region: str | Sequence[str] | None = None) -> tuple[Surface, Reading]:
    progress.report("Reading")
    mesh, reading = read_mesh(path, region=region)
    name = plain(Path(path).name)
    try:
        require_sound(mesh)
    except MeshError as error:
        raise MeshError(f"{name}: {error}") from None
    return wrap(mesh, Origin(name, reading.warnings, reading.unit)), reading


def load(path: str | os.PathLike[str], *, region: str | Sequence[str] | None = None) -> Surface:
    """Read a mesh or CAD file, and repair it. `surface.warnings` says what was changed.

    Args:
        region: keep only the parts with this tag, or these tags. `surface.regions` lists a file's tags.
    """
    return read_surface(path, region)[0]

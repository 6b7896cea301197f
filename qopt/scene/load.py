"""Any file that holds a shape or a scene."""

import os
from collections.abc import Sequence
from typing import Any

from qopt.errors import InputError
from qopt.files.boards import is_board, read_board
from qopt.files.load import load_surface
from qopt.inputs.options import DEFAULTS, EnvelopeChoice
from qopt.scene.boards.board import Board
from qopt.scene.file import is_scene_file, read_scene
from qopt.scene.scene import Scene


def load(
    path: str | os.PathLike[str],
    *,
    region: str | Sequence[str] | None = None,
    envelope: EnvelopeChoice = DEFAULTS["envelope"],
) -> Any:
    r"""Read and repair a mesh or CAD file, or read a scene or a circuit board.

    Args:
        path: The file, such as an STL, 3MF, STEP, IGES, DXF, Gmsh or NASTRAN one. One whose name ends in .toml
            holds a scene. A .kicad_pcb file, and a folder or a zip of Gerber files, give a scene with a `board`.
        region: Keep only the parts with this tag, or these tags. The surface's `regions` lists a file's tags.
        envelope: "hull" or "wrap" returns that envelope in place of the part. "none" makes every bound take the
            part literally, and "auto" leaves the choice to each bound.

    Returns:
        The `Surface`, whose `warnings` say what was changed, or the `Scene`.

    Raises:
        FileError: The file is missing, damaged or of an unknown format.
        MeshError: What it holds cannot be repaired.
        InputError: It has no such region, `envelope` is none of the choices, or an entry of a scene is wrong.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("square.obj").write_text("v 0 0 0\nv 9 0 0\nv 9 9 0\nv 0 9 0\nf 1 2 3 4")
        >>> qopt.load("square.obj")
        <Surface 'square.obj': 2 flat faces, open>
    """
    if is_board(path):
        if region or envelope != DEFAULTS["envelope"]:
            raise InputError("A circuit board is read whole, and as it is. Leave out the region and the envelope.")
        artwork = read_board(path)
        return Scene(Board(artwork), name=artwork.name)
    if not is_scene_file(path):
        return load_surface(path, region, envelope)
    if region:
        raise InputError("A scene is read whole. Leave out the region, or give it to one of the bodies in the file.")
    if envelope != DEFAULTS["envelope"]:
        raise InputError("A scene is read as it is. Ask for the envelope where you ask for the bound.")
    return read_scene(path)

"""Tell a board from other files, and hand it to its reader."""

import os
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
from shapely.errors import ShapelyError

from qopt.errors import FileError
from qopt.files.boards import bundle, gerber, kicad, panels
from qopt.files.boards.limits import MOST_BYTES, require_at_most
from qopt.files.content import ReadError, tidied
from qopt.files.scan import decode, normalised
from qopt.geometry.artwork import Artwork

_BOARDS = (".kicad_pcb",)
_BESIDE_A_BOARD = (".kicad_pro", ".kicad_sch", ".kicad_prl", ".kicad_mod")


def is_board(path: str | os.PathLike[str]) -> bool:
    """Whether this is a path for `read_board`: a board, or a part of one, of which that says what to give instead."""
    file = Path(path).expanduser()
    try:
        if file.suffix.lower() in _BOARDS + _BESIDE_A_BOARD:
            return True
        if not _is_bundle(file):
            return _is_lone_layer(file) or _is_renamed_board(file)
        with bundle.entries(file) as found:
            if any(entry.path.suffix.lower() == ".model" for entry in found) and not file.is_dir():
                return False
            return any(entry.path.suffix.lower() in _BOARDS or bundle.kind_of(entry) for entry in found)
    except ReadError:
        return not file.is_dir()
    except (OSError, ValueError):
        return False


def read_board(path: str | os.PathLike[str]) -> Artwork:
    """The board in a `.kicad_pcb` file, or in a folder or a zip of Gerber files. Raises FileError if there is none."""
    name = tidied(os.fspath(path), limit=500)
    try:
        with np.errstate(all="ignore"):  # numbers that fit no board are refused where they are read
            return panels.single(_read(Path(path).expanduser()))
    except FileNotFoundError:
        raise FileError(f"Cannot read {name}: there is no such file. Check the path.") from None
    except OSError as error:
        raise FileError(f"Cannot read {name}: {(error.strerror or str(error)).lower()}.") from None
    except ReadError as error:
        raise FileError(f"Cannot read {name}: {error}.") from error.__cause__
    except (ValueError, LookupError, ArithmeticError, TypeError, AttributeError, ShapelyError) as error:
        raise FileError(f"Cannot read {name}: it is not a valid board; it may be damaged. Save it again.") from error


def _read(file: Path) -> Artwork:
    size = file.stat().st_size
    if _is_bundle(file):
        return gerber.read(file)
    if file.suffix.lower() in _BESIDE_A_BOARD:
        board = tidied(file.stem) * (file.suffix.lower() != ".kicad_mod")
        raise ReadError(f"it is a KiCad file, but not the board. Give the {board}.kicad_pcb file of its project")
    if not file.is_file():
        raise ReadError("it is not a regular file. Save the board to one")
    if _is_lone_layer(file):
        raise ReadError("it is only one of a board's Gerber and drill files. Give the folder or the zip with them all")
    require_at_most(size, MOST_BYTES, "bytes")
    return kicad.read(decode(normalised(file.read_bytes())), file)


def _is_bundle(file: Path) -> bool:
    return file.is_dir() or (file.suffix.lower() == ".zip" and file.is_file())


def _is_renamed_board(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return kicad.begins(decode(normalised(stream.read(100))))


def _is_lone_layer(file: Path) -> bool:
    entry = bundle.Entry(PurePosixPath(file.name), 0, partial(file.open, "rb"))
    return file.is_file() and file.suffix.lower() not in _BOARDS and bundle.kind_of(entry) is not None

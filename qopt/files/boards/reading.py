"""Tell a board from other files, and hand it to its reader."""

from os import PathLike
from pathlib import Path

from shapely.errors import ShapelyError

from qopt.errors import FileError
from qopt.files.boards import kicad
from qopt.files.boards.limits import MOST_BYTES, require_at_most
from qopt.files.content import ReadError
from qopt.files.scan import normalised
from qopt.geometry.artwork import Artwork


def is_board(path: str | PathLike[str]) -> bool:
    """Whether this is a path for `read_board`."""
    return Path(path).suffix.lower() == ".kicad_pcb"


def read_board(path: str | PathLike[str]) -> Artwork:
    """The board in a `.kicad_pcb` file."""
    path = Path(path)
    try:
        require_at_most(path.stat().st_size, MOST_BYTES, "bytes")
        return kicad.read(normalised(path.read_bytes()).decode(errors="replace"), path)
    except ReadError as error:
        raise FileError(f"Cannot read {path}: {error}.") from None
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, LookupError, ArithmeticError, TypeError, AttributeError, ShapelyError) as error:
        raise FileError(f"Cannot read {path}: it is damaged, or not a board. Export it again.") from error

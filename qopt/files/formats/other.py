"""The mesh formats of finite-element and flow solvers, which are told by their suffix."""

from pathlib import Path

from qopt.files.content import Content, ReadError
from qopt.files.formats import abaqus, medit, netgen, su2, xdmf

SUFFIXES = {
    ".inp": "Abaqus",
    ".mesh": "Medit",
    ".meshb": "Medit",
    ".vol": "Netgen",
    ".su2": "SU2",
    ".xdmf": "XDMF",
    ".xmf": "XDMF",
}
_SELF_CONTAINED = {"Medit": medit.read, "Netgen": netgen.read, "SU2": su2.read}
_WITH_NEIGHBORS = {"Abaqus": abaqus.read, "XDMF": xdmf.read}


def read(data: bytes, suffix: str, path: Path) -> Content:
    """The content of unpacked bytes. The path locates the files that they refer to."""
    name = SUFFIXES[suffix]
    try:
        if name in _WITH_NEIGHBORS:
            return _WITH_NEIGHBORS[name](data, path)
        return _SELF_CONTAINED[name](data)
    except (ValueError, LookupError, OverflowError, TypeError) as error:
        raise ReadError(f"it is not valid {name}; it may be damaged or truncated. Export it again") from error

"""Tell the format of a file from its content, and from its suffix where the content leaves it open."""

import gzip
import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from qopt.files import foreign, limits
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.foreign import FORMATS
from qopt.files.formats import (
    cad,
    comsol,
    dxf,
    gid,
    msh,
    nastran,
    obj,
    off,
    other,
    ply,
    stl,
    threemf,
    unv,
    vtk_legacy,
    vtk_xml,
)
from qopt.files.scan import normalised

_COMMENTS = rb"(?:\s*#[^\n]*\n)*+\s*"
_SIGNATURES = {
    "Gmsh": rb"\s*\$(MeshFormat|NOD\b)|(?s:\s*\$Comments.*?\n\$MeshFormat)",
    "PLY": rb"\s*ply\s",
    "VTK": rb"(?i)\s*#\s*vtk DataFile",
    "VTK XML": rb"(?s)\s*(<[?!][^>]*>\s*)*<VTKFile",
    "STEP": rb"\s*ISO-10303-21",
    "IGES": rb"[^\n]{72}S[ 0]{6}1",
    "OFF": _COMMENTS + rb"(ST)?C?N?4?n?OFF(?![A-Za-z])",
    "COMSOL": _COMMENTS + rb"0\s+1\s(?s:.*?)\b\d+ (Mesh|Geom\d)\b",
    "GiD": rb"(?i)" + _COMMENTS + rb"(group\s[^\n]*\n\s*)?mesh\s[^\n]*elemtype",
    "DXF": rb"\s*(999[ \t]*\n[^\n]*\n\s*)*0[ \t]*\n\s*SECTION\s",
    "UNV": rb"\s*-1\s*\n\s*\d+b?\s",
    "STL": rb"(?is)\s*solid.*?\b(facet\s+normal|outer\s+loop|endsolid)",
}
_HINTS = {
    "NASTRAN": rb"(?im)^(BEGIN BULK|GRID[*, \t]\s*,?\s*\d|C(TRIA[36]|QUAD[48]|TETRA|HEXA)[*, \t])",
    "OBJ": rb"(?m)^[ \t]*v[ \t]+[-+.\d]+[^\n]*\n",
}
_SUFFIXES = {
    "Gmsh": ".msh .gmsh .msh2 .msh4",
    "STL": ".stl .stla .stlb .ast",
    "OBJ": ".obj",
    "PLY": ".ply",
    "OFF": ".off",
    "NASTRAN": ".nas .bdf .nastran .fem .blk .bulk",
    "VTK": ".vtk",
    "VTK XML": ".vtu .vtp",
    "UNV": ".unv",
    "COMSOL": ".mphtxt",
    "STEP": ".step .stp",
    "IGES": ".iges .igs",
    "DXF": ".dxf",
    "3MF": ".3mf",
}
_READERS = {
    "Gmsh": msh.read,
    "STL": stl.read_text,
    "OBJ": obj.read,
    "PLY": ply.read,
    "OFF": off.read,
    "VTK": vtk_legacy.read,
    "VTK XML": vtk_xml.read,
    "UNV": unv.read,
    "COMSOL": comsol.read,
    "GiD": gid.read,
}
_CAD_READERS = {"STEP": cad.read_step, "IGES": cad.read_iges}


def read_content(path: Path, mesher: cad.Mesher = "auto", region: str | Sequence[str] | None = None) -> Content:
    """Parse a file with the reader for its format. A reader may leave out what is not in the `region`."""
    raw, name = _unpacked(path)
    if stl.is_binary(raw):
        return stl.read_binary(raw)
    if threemf.is_package(raw):
        return threemf.read(raw)
    data = raw if raw.startswith(dxf.BINARY) else normalised(raw)
    if not data or data.isspace():
        raise ReadError("it is empty. Export or copy it again")
    claimed = next((key for key, suffixes in _SUFFIXES.items() if name.endswith(tuple(suffixes.split()))), None)
    found = _sniff(data, name, claimed)
    if (found or claimed) == "STL" and b"\0" in data:
        return stl.read_binary(raw)
    found = found or (claimed if claimed in ("NASTRAN", "OBJ") and b"\0" not in data else None)
    if found is None and Path(name).suffix in other.SUFFIXES:
        return other.read(raw, Path(name).suffix, path)
    if found is None and claimed:
        raise ReadError(f"its suffix says {claimed}, but its content is not that or any of {FORMATS}")
    if found is None:
        raise ReadError(f"its format is not known. Export it as {FORMATS}")
    limits.require_few(limits.announced_faces(found, data))
    try:
        if found in _CAD_READERS:
            return _CAD_READERS[found](data, mesher)
        if found == "DXF":
            return dxf.read(data, region)
        return nastran.read(data, path) if found == "NASTRAN" else _READERS[found](data)
    except (ValueError, LookupError, ArithmeticError, TypeError, StopIteration) as error:
        raise ReadError(f"it is not valid {found}; it may be damaged or truncated. Export it again") from error


def _sniff(data: bytes, name: str, claimed: str | None) -> str | None:
    head = data[:200_000]
    if head.startswith(dxf.BINARY):
        return "DXF"
    for key, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return key
    foreign.refuse_by_content(head)
    foreign.refuse_by_name(name)
    foreign.refuse_archive(data)
    hinted = [key for key, hint in _HINTS.items() if b"\0" not in head and re.search(hint, head)]
    return claimed if claimed in hinted else next(iter(hinted), None)


def _unpacked(path: Path) -> tuple[bytes, str]:
    """The content of a file that may be gzipped, and its name in lower case without '.gz'."""
    size, name = path.stat().st_size, path.name.lower()
    limits.require_small(size)
    if path.is_file():
        with path.open("rb") as stream:
            limits.require_few(stl.binary_count(stream.read(100), size) or 0)
    data = path.read_bytes()
    return (_gunzip(data), name.removesuffix(".gz")) if data.startswith(b"\x1f\x8b\x08") else (data, name)


def _gunzip(data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            chunks = []
            while chunk := stream.read(2**24):
                chunks.append(chunk)
                limits.require_small((len(chunks) - 1) * 2**24)
    except (EOFError, OSError, zlib.error):
        raise TruncatedError("within its compressed data") from None
    return b"".join(chunks)

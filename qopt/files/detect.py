"""Tell the format of a file from its content, and from its suffix where the content leaves it open."""

import gzip
import io
import re
import zlib
from pathlib import Path

from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.formats import cad, comsol, gid, msh, nastran, obj, off, other, ply, stl, unv, vtk_legacy, vtk_xml
from qopt.files.scan import normalised

_FORMATS = "Gmsh, STL, OBJ, PLY, OFF, NASTRAN, VTK, VTU, VTP, UNV, COMSOL mphtxt, GiD, STEP or IGES"
_LARGEST = 4 * 2**30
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
}
_FOREIGN = {
    rb"version https://git-lfs": "a Git LFS pointer, not the mesh itself. Fetch it with 'git lfs pull'",
    rb"(?i)\s*<(!doctype html|html)": "a web page, not a mesh. Download the raw file",
    rb"PK\x03\x04": f"a ZIP archive (as are 3MF and COMSOL mph files). Unpack it, or export as {_FORMATS}",
    rb"\x89HDF": f"an HDF5 file. Export it as {_FORMATS}",
    rb"\s*\(\d+ [\"(\d]": f"an Ansys Fluent mesh. Export it as {_FORMATS}",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a picture or a document, not a mesh",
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


def read_content(path: Path, mesher: cad.Mesher = "auto") -> Content:
    """Parse a file with the reader for its format."""
    data, name = path.read_bytes(), path.name.lower()
    if data.startswith(b"\x1f\x8b\x08"):
        data, name = _unpack(data), name.removesuffix(".gz")
    if stl.is_binary(data):
        return stl.read_binary(data)
    raw, data = data, normalised(data)
    if not data.strip():
        raise ReadError("it is empty. Export or copy it again")
    claimed = next((key for key, suffixes in _SUFFIXES.items() if name.endswith(tuple(suffixes.split()))), None)
    found = _sniff(data[:200_000], claimed)
    if (found or claimed) == "STL" and b"\0" in data:
        return stl.read_binary(raw)
    found = found or (claimed if claimed in ("NASTRAN", "OBJ") and b"\0" not in data else None)
    if found is None and Path(name).suffix in other.SUFFIXES:
        return other.read(raw, Path(name).suffix, path)
    if found is None and claimed:
        raise ReadError(f"its suffix says {claimed}, but its content is not that or any of {_FORMATS}")
    if found is None:
        raise ReadError(f"its format is not known. Export it as {_FORMATS}")
    try:
        if found in _CAD_READERS:
            return _CAD_READERS[found](data, mesher)
        return nastran.read(data, path) if found == "NASTRAN" else _READERS[found](data)
    except (ValueError, LookupError, OverflowError, TypeError, StopIteration) as error:
        raise ReadError(f"it is not valid {found}; it may be damaged or truncated. Export it again") from error


def _sniff(head: bytes, claimed: str | None) -> str | None:
    for key, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return key
    for signature, what in _FOREIGN.items():
        if re.match(signature, head):
            raise ReadError(f"it is {what}")
    hinted = [key for key, hint in _HINTS.items() if b"\0" not in head and re.search(hint, head)]
    return claimed if claimed in hinted else next(iter(hinted), None)


def _unpack(data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            chunks = []
            while chunk := stream.read(2**24):
                chunks.append(chunk)
                if len(chunks) * 2**24 > _LARGEST:
                    raise ReadError("it unpacks to more than 4 GiB. Export a coarser mesh")
    except (EOFError, OSError, zlib.error):
        raise TruncatedError("within its compressed data") from None
    return b"".join(chunks)

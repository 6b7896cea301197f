"""STEP and IGES: the choice between Gmsh's curved faces and OpenCASCADE's flat ones."""

import importlib.util
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Literal

from qopt.files.child import run_script
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.formats import msh
from qopt.files.formats.cad_facets import UNITS, is_name, tessellate
from qopt.files.formats.cad_units import Lengths, iges_lengths, step_lengths
from qopt.files.formats.step_text import body_names
from qopt.files.scan import decode
from qopt.inputs.units import metres_per

Mesher = Literal["auto", "gmsh", "facets"]

_GMSH_SCRIPT = Path(__file__).with_name("cad_mesher.py")
_GMSH_SECONDS = {"auto": 10, "gmsh": 600}
_SIMPLE = 150
"""The most faces and placed parts of a model that Gmsh is tried on."""
_IGES_FACES = ("143", "144", "510")
_IGES_SURFACES = ("114", "118", "120", "122", "128")


def read_step(data: bytes, mesher: Mesher) -> Content:
    given = decode(data)
    text = given.upper()
    if "END-ISO-10303-21" not in text:
        raise TruncatedError("without END-ISO-10303-21")
    faces = sum(text.count(entity) for entity in ("ADVANCED_FACE", "FACE_SURFACE", "NEXT_ASSEMBLY_USAGE_OCCURRENCE"))
    if mesher == "auto" and faces <= _SIMPLE and _names_bodies(given):
        mesher = "facets"
    return _mesh(data, "STEP", step_lengths(text), faces, mesher)


def _names_bodies(text: str) -> bool:
    """Whether the solids within one part are told apart by names, which Gmsh would lose."""
    return any(len(set(names)) > 1 and any(map(is_name, names)) for names in body_names(text).values())


def read_iges(data: bytes, mesher: Mesher) -> Content:
    lines = [line for line in decode(data).split("\n") if line.strip()]
    if lines[-1][72:73] != "T":
        raise TruncatedError("without its terminate record")
    section = "".join(line[:72] for line in lines if line[72:73] == "G")
    return _mesh(data, "IGES", iges_lengths(section), _iges_faces(lines), mesher)


def _iges_faces(lines: list[str]) -> int:
    """About the number of faces, from the directory, which has two lines for each entity."""
    entities = Counter([line[:8].strip() for line in lines if line[72:73] == "D"][::2])
    return max(sum(entities[kind] for kind in kinds) for kinds in (_IGES_FACES, _IGES_SURFACES))


def _mesh(data: bytes, name: str, lengths: Lengths, faces: int, mesher: Mesher) -> Content:
    content, meshed_in = _meshed(data, name, faces, mesher)
    content.format, content.unit = name, lengths.unit or "mm"
    scale = metres_per(meshed_in) / metres_per(content.unit) / lengths.scale
    content.points = content.points * scale
    content.deviation, content.seam = content.deviation * scale, content.seam * scale
    content.warnings += lengths.warnings
    if lengths.unit is None:
        content.warnings.append("The file's length unit is not a common one. Lengths are given in mm.")
    return content


def _meshed(data: bytes, name: str, faces: int, mesher: Mesher) -> tuple[Content, str]:
    """The cells, and the unit that their mesher works in."""
    if mesher == "gmsh":
        return _by_gmsh(data, name, mesher), "mm"
    if mesher == "auto" and faces <= _SIMPLE:
        with suppress(ReadError):
            return _by_gmsh(data, name, mesher), "mm"
    return tessellate(data, name), UNITS[name]


def _by_gmsh(data: bytes, name: str, mesher: Mesher) -> Content:
    if importlib.util.find_spec("gmsh") is None:
        raise ReadError("meshing it with Gmsh needs the cad extra. Run pip install '.[cad]' in a clone of qopt")
    suffixes = f".{name.lower()}", ".msh"
    content = msh.read(run_script(_GMSH_SCRIPT, data, suffixes, tool="Gmsh", seconds=_GMSH_SECONDS[mesher]))
    content.has_other_route = mesher == "auto"
    return content
